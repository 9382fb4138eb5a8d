"""Make the header of each group's sum, which we call its *total*."""

import math

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Record, Records
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import (
    add_exactly,
    max_float,
    max_int,
    min_float,
    min_int,
)
from spark_lcsketch._kernels.runtime.subroutines import inner

from .header import NO_CURVE, UNKNOWN
from .measured_error import ROUNDING, TRACE, rounded_up
from .ordinals import MAGNITUDE
from .tuples import Groups


@inner
def _total_extent(total: Record, parts: Records, ordinals: Ints, weights: Floats) -> None:
    """Set the count, the extremes and the settings. The smallest k and the largest t win."""
    count = 0.0 if len(weights) else float(len(ordinals))
    minimum, maximum = MAGNITUDE, -MAGNITUDE - 1
    for i in range(len(ordinals)):
        minimum, maximum = min_int(minimum, ordinals[i]), max_int(maximum, ordinals[i])
    lost = 0.0
    for i in range(len(weights)):
        count, lost = add_exactly(count, lost, weights[i])
    for i in range(len(parts)):
        part = parts[i]
        count, lost = add_exactly(count, lost, part["count"])
        minimum, maximum = min_int(minimum, part["minimum"]), max_int(maximum, part["maximum"])
        total["k"], total["t"] = min_int(total["k"], part["k"]), max_int(total["t"], part["t"])
    if count > 0.0:
        total["count"] = count + lost if count < np.inf else count
        total["minimum"], total["maximum"] = minimum, maximum


@inner
def _total_errors(total: Record, parts: Records, independent: bool) -> None:
    """Set the error and the coins' scale: the means of the parts', weighted by count.

    The scales of `independent` coins add in squares. Others add plainly, which is always safe.
    """
    error = worst = edge = sigma = floor = slope = root = 0.0
    for i in range(len(parts)):
        part = parts[i]
        share = part["count"] / total["count"] + TRACE
        error, worst = error + share * part["error"], max_float(worst, part["error"])
        edge += share * part["edge_error"]
        scale = share * part["sigma"]
        sigma += scale * scale if independent else scale
        floor, slope = floor + share * part["tail_floor"], max_float(slope, part["tail_slope"])
        root += share * part["tail_root"] * part["tail_root"]
    if error > 0.0:
        rounding = ROUNDING * (1 + len(parts) // 16)  # Equal cells are added one after another.
        # A mean is at most its largest term, so rounding up never carries it past the budget.
        total["error"] = min_float(rounded_up(error + rounding), max_float(worst, 1.0 / total["k"]))
        total["edge_error"] = min_float(rounded_up(edge + rounding * (edge > 0.0)), total["error"])
        total["tail_floor"] = rounded_up(floor + rounding)
        total["tail_slope"], total["tail_root"] = slope, rounded_up(math.sqrt(root))
    total["sigma"] = rounded_up(math.sqrt(sigma) if independent else sigma)


@kernel
def merge_headers(groups: Groups, independent: bool) -> None:
    """Add each group's parts and rows to its total, which must have a count of 0."""
    merged_headers, rows = groups.merged_headers, groups.rows
    for group in range(len(merged_headers)):
        total, start, end = merged_headers[group], rows.offsets[group], rows.offsets[group + 1]
        parts = groups.parts.headers[groups.part_offsets[group] : groups.part_offsets[group + 1]]
        _total_extent(total, parts, rows.ordinals[start:end], rows.weights[start:end])
        total["error"] = total["tail_floor"] = total["tail_slope"] = total["tail_root"] = 0.0
        total["edge_error"] = total["unit"] = 0.0
        _total_errors(total, parts, independent)
        if len(parts) == 1 and start == end:  # Nothing was added, so nothing was rounded.
            total["error"], total["sigma"] = parts[0]["error"], parts[0]["sigma"]
            total["edge_error"] = parts[0]["edge_error"]
        total["centre"], total["offset"], total["stddev"] = 0, 0.0, UNKNOWN
        total["layout"], total["curve_bytes"], total["level_bytes"] = NO_CURVE, 0, 0
