"""Make each group's *merged header*: that of the exact sum of its parts and rows.

Adding curves makes no new error. If each part's rank is off by at most `error * count`, the sum's
is off by at most the sum of those. As a share of the whole count, that is the mean of the parts'
errors, weighted by count. Rows add to the count and have no error, so they lower that mean.

Later steps change this error, as _core/merge.py lists. data/measured_error.py defines the fields.
"""

import math

import numpy as np

from spark_lcsketch._kernels.data.header import NO_CURVE, UNKNOWN
from spark_lcsketch._kernels.data.measured_error import ROUNDING, TRACE, rounded_up
from spark_lcsketch._kernels.data.ordinals import MAGNITUDE
from spark_lcsketch._kernels.data.tuples import Groups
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

# The weights of equal cells are added one part after another, and each addition can round by 2^-53.
# ROUNDING covers 32 of those, so this has a factor of 2 to spare. Above 32 the bound could fail.
_PARTS_PER_ROUNDING = 16


@kernel
def merge_headers(groups: Groups, independent: bool) -> None:
    """Fill in each group's merged header, which comes with a type, settings and a count of 0.

    `independent` says that no two parts shared a random choice.
    """
    merged_headers, rows = groups.merged_headers, groups.rows
    for group in range(len(merged_headers)):
        merged = merged_headers[group]
        parts = groups.parts.headers[groups.part_offsets[group] : groups.part_offsets[group + 1]]
        start, end = rows.offsets[group], rows.offsets[group + 1]
        _merge_counts_and_settings(merged, parts, rows.ordinals[start:end], rows.weights[start:end])
        _merge_errors(merged, parts, independent)
        if len(parts) == 1 and start == end:  # Nothing was added, so nothing was rounded.
            merged["error"] = parts[0]["error"]
            merged["edge_error"] = parts[0]["edge_error"]
            merged["sigma"] = parts[0]["sigma"]

        # The moments and the body come later.
        merged["centre"], merged["offset"], merged["stddev"] = 0, 0.0, UNKNOWN
        merged["layout"] = NO_CURVE
        merged["curve_bytes"] = merged["level_bytes"] = 0
        merged["unit"] = 0.0


@inner
def _merge_counts_and_settings(
    merged: Record, parts: Records, ordinals: Ints, weights: Floats
) -> None:
    """Set the count, the extremes and the settings. The smallest k and the largest t win."""
    minimum, maximum = MAGNITUDE, -MAGNITUDE - 1
    for i in range(len(ordinals)):
        minimum, maximum = min_int(minimum, ordinals[i]), max_int(maximum, ordinals[i])
    count = 0.0 if len(weights) else float(len(ordinals))
    lost = 0.0  # by rounding
    for i in range(len(weights)):
        count, lost = add_exactly(count, lost, weights[i])
    for i in range(len(parts)):
        part = parts[i]
        count, lost = add_exactly(count, lost, part["count"])
        minimum, maximum = min_int(minimum, part["minimum"]), max_int(maximum, part["maximum"])
        merged["k"] = min_int(merged["k"], part["k"])
        merged["t"] = max_int(merged["t"], part["t"])  # AUTO is the largest
    if count > 0.0:
        merged["count"] = count + lost if count < np.inf else count
        merged["minimum"], merged["maximum"] = minimum, maximum


@inner
def _merge_errors(merged: Record, parts: Records, independent: bool) -> None:
    """Set the errors from the parts', each of which counts by its share of the merged count."""
    error = edge_error = tail_floor = 0.0  # weighted means
    worst_error = tail_slope = 0.0  # the largest of any part
    tail_root_squared = 0.0  # a weighted mean of squares
    sigmas = 0.0  # Independent ones add as squares. Others add plainly, which is always safe.
    for i in range(len(parts)):
        part = parts[i]
        share = part["count"] / merged["count"] + TRACE
        error += share * part["error"]
        edge_error += share * part["edge_error"]
        tail_floor += share * part["tail_floor"]
        worst_error = max_float(worst_error, part["error"])
        tail_slope = max_float(tail_slope, part["tail_slope"])
        tail_root_squared += share * part["tail_root"] * part["tail_root"]
        sigma = share * part["sigma"]
        sigmas += sigma * sigma if independent else sigma
    merged["sigma"] = rounded_up(math.sqrt(sigmas) if independent else sigmas)

    merged["error"] = merged["edge_error"] = 0.0
    merged["tail_floor"] = merged["tail_slope"] = merged["tail_root"] = 0.0
    if error > 0.0:
        rounding = ROUNDING * (1 + len(parts) // _PARTS_PER_ROUNDING)
        # A mean is at most its largest term. Rounding up must not carry it past that, where it
        # could pass a limit of _core/error_budget.py that every part keeps. 1/k is below those
        # limits, so up to there the mean may be rounded up freely.
        ceiling = max_float(worst_error, 1.0 / merged["k"])
        merged["error"] = min_float(rounded_up(error + rounding), ceiling)
        if edge_error > 0.0:
            merged["edge_error"] = min_float(rounded_up(edge_error + rounding), merged["error"])
        merged["tail_floor"] = rounded_up(tail_floor + rounding)
        merged["tail_slope"] = tail_slope
        merged["tail_root"] = rounded_up(math.sqrt(tail_root_squared))
