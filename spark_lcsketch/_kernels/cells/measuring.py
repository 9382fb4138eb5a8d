"""Measure how far a list of cells can be from the true ranks. See docs/error-bound.md."""

import numpy as np

from spark_lcsketch._kernels.codec.cell_codec import UPPER_EDGE
from spark_lcsketch._kernels.data.measured_error import FitError, widen_error
from spark_lcsketch._kernels.runtime.machine import max_float, max_int, min_float, min_int, widen
from spark_lcsketch._kernels.runtime.subroutines import inner

from .cell_list import ALL_THE_WAY, BOTH_EDGES, NONE, CellList, measure_stray


@inner
def measure_cells(cells: CellList, share: float, least: float) -> FitError:
    """Return the cells' error as a share of the count.

    A unit is `share` of it, and rounding has cost `least`.
    """
    fit_error = FitError(least, least, 0.0, 0.0)
    i = 0 if cells.cells[0]["shift"] < ALL_THE_WAY else NONE
    while i != NONE:
        cell = cells.cells[np.uint64(i)]
        tail = min_int(cell["below"], cells.units - cell["above"])
        fit_error = widen_error(fit_error, measure_stray(cells, cell) * share, tail * share)
        i = widen(cell["after"])
    return fit_error


@inner
def measure_stretches(cells: CellList, earlier: float) -> tuple[float, float]:
    """Return the most that a rank can be off, beyond the edge error, and the widest spread.

    A *stretch* is the cells from one exact edge to the next. A rank in it is off by no more than
    the stretch weighs, and by no more than the `earlier` error and the stretch's own stray. The
    second limit serves where a heavy value lies in the stretch. A stretch's *spread* is its weight
    without such single values. All figures are in units.
    """
    error, most_spread, weight, spread, stray = 0.0, 0, 0, 0, 0.0
    i = 0 if cells.cells[0]["shift"] < ALL_THE_WAY else NONE
    while i != NONE:
        cell = cells.cells[np.uint64(i)]
        units, is_point = cell["above"] - cell["below"], cell["top"] - 1 == cell["foot"]
        weight += 0 if is_point and cell["exact_edges"] == BOTH_EDGES else units
        spread += 0 if is_point else units
        stray = max_float(stray, measure_stray(cells, cell))
        error = max_float(error, min_float(weight, earlier + stray))
        most_spread = max_int(most_spread, spread)
        if cell["exact_edges"] & UPPER_EDGE:
            weight, spread, stray = 0, 0, 0.0
        i = widen(cell["after"])
    return error, float(most_spread)
