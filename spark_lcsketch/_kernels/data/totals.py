"""The header of each group's sum."""

import math

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Record, Records
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import add_exactly, greater, least, lesser, most
from spark_lcsketch._kernels.runtime.subroutines import inner

from .bounds import ROUNDING, TRACE, rounded_up
from .header import NO_CURVE, UNKNOWN
from .keys import MAGNITUDE
from .tuples import Groups


@inner
def _total_extent(total: Record, parts: Records, keys: Ints, weights: Floats) -> None:
    """Set the count, the extremes and the settings. The smallest k and the largest t win."""
    count, minimum, maximum = 0.0 if len(weights) else float(len(keys)), MAGNITUDE, -MAGNITUDE - 1
    for i in range(len(keys)):
        minimum, maximum = least(minimum, keys[i]), most(maximum, keys[i])
    lost = 0.0
    for i in range(len(weights)):
        count, lost = add_exactly(count, lost, weights[i])
    for i in range(len(parts)):
        part = parts[i]
        count, lost = add_exactly(count, lost, part["count"])
        minimum, maximum = least(minimum, part["minimum"]), most(maximum, part["maximum"])
        total["k"], total["t"] = least(total["k"], part["k"]), most(total["t"], part["t"])
    if count > 0.0:
        total["count"], total["minimum"], total["maximum"] = (
            count + lost if count < np.inf else count,
            minimum,
            maximum,
        )


@inner
def _total_errors(total: Record, parts: Records, independent: bool) -> None:
    """Unless the parts' coins are `independent`, their scales add, however they are related."""
    error = worst = sigma = floor = slope = root = 0.0
    for i in range(len(parts)):
        part = parts[i]
        share = part["count"] / total["count"] + TRACE
        error, worst = error + share * part["error"], greater(worst, part["error"])
        scale = share * part["sigma"]
        sigma += scale * scale if independent else scale
        floor, slope = floor + share * part["tail_floor"], greater(slope, part["tail_slope"])
        root += share * part["tail_root"] * part["tail_root"]
    if error > 0.0:
        # A mean is at most its largest term, so rounding up never carries it past the budget.
        total["error"] = lesser(rounded_up(error + ROUNDING), greater(worst, 1.0 / total["k"]))
        total["tail_floor"] = rounded_up(floor + ROUNDING)
        total["tail_slope"], total["tail_root"] = slope, rounded_up(math.sqrt(root))
    total["sigma"] = rounded_up(math.sqrt(sigma) if independent else sigma)


@kernel
def total_headers(groups: Groups, independent: bool) -> None:
    """Add each group's parts and rows to its header among the totals, which has a count of 0."""
    totals, rows = groups.totals, groups.rows
    for group in range(len(totals)):
        total, start, end = totals[group], rows.offsets[group], rows.offsets[group + 1]
        parts = groups.parts.headers[groups.part_offsets[group] : groups.part_offsets[group + 1]]
        _total_extent(total, parts, rows.keys[start:end], rows.weights[start:end])
        total["error"] = total["tail_floor"] = total["tail_slope"] = total["tail_root"] = 0.0
        _total_errors(total, parts, independent)
        if len(parts) == 1 and start == end:  # nothing was added, so nothing was rounded
            total["error"], total["sigma"] = parts[0]["error"], parts[0]["sigma"]
        total["centre"], total["offset"], total["spread"] = 0, 0.0, UNKNOWN
        total["layout"], total["curve_bytes"], total["level_bytes"] = NO_CURVE, 0, 0
