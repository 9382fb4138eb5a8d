"""Draw a sketch."""

from typing import Any

import numpy as np

from ._batch.curves import Curves
from ._kernels.data.header import TIMESTAMP, TIMESTAMP_NTZ
from ._kernels.data.keys import GRID_UNITS, OFF_GRID
from ._values.keys import doubles_of
from ._values.outputs import to_numpy
from ._values.types import TIMES, ValueType


def plot(curve: Curves, value_type: ValueType, ax: Any) -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("plot needs matplotlib; install it, or the extra [plot]") from error
    if ax is None:
        ax = plt.subplots(figsize=(7, 4), layout="constrained")[1]
    header, bound = curve.headers[0], float(curve.error_bounds[0])
    values, label = _positions(curve, value_type)
    ranks = np.minimum(curve.ranks / header["count"], 1)
    values, ranks = np.insert(values, 0, values[0]), np.insert(ranks, 0, 0)
    if values.dtype.kind == "f":
        drawn = np.abs(values) < np.finfo(np.float64).max  # that is the foot of an infinity
        values, ranks = values[drawn], ranks[drawn]
    # Where nothing is interpolated, a step from one point of the grid to the next is upright.
    step = "post" if header["error"] == 0 else None
    (line,) = ax.plot(values, ranks, drawstyle="steps-post" if step else "default", label="rank")
    sure = "certain" if header["sigma"] == 0 else "99%"
    band = np.maximum(ranks - bound, 0), np.minimum(ranks + bound, 1)
    ax.fill_between(
        values,
        *band,
        step=step,
        color=line.get_color(),
        alpha=0.25,
        linewidth=0,
        label=f"error band, ±{bound:.2g} ({sure})",
    )
    ax.plot(values, ranks, ".", color="0.15", markersize=2, label=f"{len(curve.knots):,} knots")
    ax.set(xlabel=label, ylabel="fraction of the weight at or below")
    ax.legend(loc="lower right")
    return ax


def _positions(curve: Curves, value_type: ValueType) -> tuple[np.ndarray, str]:
    grid, label = int(curve.grids[0]), f"value ({value_type})"
    keys = curve.knots if grid == OFF_GRID else curve.knots * grid
    if value_type.has_float_keys and grid != OFF_GRID:
        return keys / GRID_UNITS, label
    if value_type.is_number:
        return doubles_of(keys, value_type), label
    if value_type.kind == TIMESTAMP:
        return to_numpy(keys, ValueType(TIMESTAMP_NTZ, 0, value_type.scale)), "time (UTC)"
    if value_type.kind in TIMES and value_type.kind != TIMESTAMP_NTZ:
        return keys / 10**value_type.scale, "seconds"
    return to_numpy(keys, value_type), label
