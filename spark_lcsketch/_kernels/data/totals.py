"""The header of each group's sum."""

import math

from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Record, Records
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import least, most
from spark_lcsketch._kernels.runtime.subroutines import inner

from .header import NO_CURVE, TRACE, rounded_up
from .keys import MAGNITUDE
from .tuples import Groups


@inner
def _total_extent(total: Record, parts: Records, keys: Ints, weights: Floats) -> None:
    """Set the count, the extremes and the settings. The smallest k and the largest t win."""
    count, minimum, maximum = 0.0 if len(weights) else float(len(keys)), MAGNITUDE, -MAGNITUDE - 1
    for i in range(len(keys)):
        minimum, maximum = least(minimum, keys[i]), most(maximum, keys[i])
    for i in range(len(weights)):
        count += weights[i]
    for i in range(len(parts)):
        part = parts[i]
        count += part["count"]
        minimum, maximum = least(minimum, part["minimum"]), most(maximum, part["maximum"])
        total["k"], total["t"] = least(total["k"], part["k"]), most(total["t"], part["t"])
    if count > 0.0:
        total["count"], total["minimum"], total["maximum"] = count, minimum, maximum


@inner
def _total_errors(total: Record, parts: Records, independent: bool) -> None:
    """Unless the parts' coins are `independent`, their scales add, however they are related."""
    error = sigma = 0.0
    for i in range(len(parts)):
        share = parts[i]["count"] / total["count"] + TRACE
        error += share * parts[i]["error"]
        scale = share * parts[i]["sigma"]
        sigma += scale * scale if independent else scale
    total["error"] = rounded_up(error)
    total["sigma"] = rounded_up(math.sqrt(sigma) if independent else sigma)


@kernel
def total_headers(groups: Groups, independent: bool) -> None:
    """Add each group's parts and rows to its header among the totals, which has a count of 0."""
    totals, rows = groups.totals, groups.rows
    for group in range(len(totals)):
        total, start, end = totals[group], rows.offsets[group], rows.offsets[group + 1]
        parts = groups.parts.headers[groups.part_offsets[group] : groups.part_offsets[group + 1]]
        _total_extent(total, parts, rows.keys[start:end], rows.weights[start:end])
        if len(parts) == 1 and start == end:
            total["error"], total["sigma"] = parts[0]["error"], parts[0]["sigma"]
        else:
            _total_errors(total, parts, independent)
        total["layout"], total["curve_bytes"], total["level_bytes"] = NO_CURVE, 0, 0
