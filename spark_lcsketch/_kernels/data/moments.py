"""The mean and the standard deviation of rows and of merges.

Values are measured from a *centre*, an ordinal near their mean, so that a large common part cancels
without rounding. Doubles are scaled by a power of two, so that no square overflows or vanishes.
"""

import math

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Record, Records, new_floats
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import (
    exponent_of,
    max_float,
    max_int,
    min_float,
    min_int,
    plus,
    power_of_two,
)
from spark_lcsketch._kernels.runtime.subroutines import inner

from .header import FLOAT, UNKNOWN
from .ordinals import displacement, finite_value_of, ordinal_of
from .tuples import Rows

# Rows take turns in this many sums. That vectorises, and rounds alike on every machine. The number
# is arbitrary while the sums fit the fastest cache, but it decides the last bits of stored moments.
_LANES = 512
_LARGEST = float(np.finfo(np.float64).max)


@inner
def _scale_of(header: Record) -> float:
    """Return the scale for `displacement`: 0 for integers, and a power of two for doubles."""
    if header["kind"] < FLOAT:
        return 0.0
    size = max_float(-finite_value_of(header["minimum"]), finite_value_of(header["maximum"]))
    return power_of_two(max_int(min_int(-exponent_of(abs(size)), 1000), -1000))


@inner
def _set_moments(header: Record, centre: int, shift: float, variance: float) -> None:
    """Store a variance, and a mean that is `shift` above `centre`, about its nearest ordinal."""
    scale = _scale_of(header)
    if scale:
        moved = ordinal_of((finite_value_of(centre) * scale + shift) / scale)
    else:
        half = int(shift * (0.5 - 2.0**-50))  # The whole shift may not fit a word.
        moved = plus(plus(centre, half), half + int(np.rint(shift - 2.0 * half)))
    moved = min_int(max_int(moved, header["minimum"]), header["maximum"])
    unit = scale if scale else 1.0
    header["centre"], header["offset"] = moved, (shift - displacement(centre, moved, scale)) / unit
    header["stddev"] = min_float(math.sqrt(max_float(variance, 0.0)) / unit, _LARGEST)


@inner
def _sum_about(
    header: Record, ordinals: Ints, weights: Floats, centre: int, lanes: Floats
) -> tuple[float, float, float]:
    """Return the rows' weight, their mean's distance above `centre`, and their variance."""
    scale, unit = _scale_of(header), power_of_two(-exponent_of(header["count"]))
    width = min_int(len(ordinals), _LANES)
    zeroth, firsts, seconds = lanes[:width], lanes[_LANES:][:width], lanes[2 * _LANES :][:width]
    for i in range(width):
        zeroth[i] = firsts[i] = seconds[i] = 0.0
    for start in range(0, len(ordinals), _LANES):
        some, their_weights = ordinals[start : start + _LANES], weights[start : start + _LANES]
        for i in range(len(some)):
            share = their_weights[i] * unit if len(weights) else unit
            away = displacement(centre, some[i], scale)
            zeroth[i] += share
            firsts[i] += share * away
            seconds[i] += share * away * away
    weight = first = second = 0.0
    for i in range(width):
        weight, first, second = weight + zeroth[i], first + firsts[i], second + seconds[i]
    if weight == 0.0:
        return 0.0, 0.0, 0.0
    return weight / unit, first / weight, second / weight - (first / weight) ** 2


@kernel
def measure_rows(headers: Records, rows: Rows, which: Ints, sets_count: bool) -> None:
    """Give the headers `which` the moments of their rows, which lie within their extremes."""
    lanes = new_floats(3 * _LANES)
    for place in range(len(which)):
        group = which[place]
        header, start, end = headers[group], rows.offsets[group], rows.offsets[group + 1]
        ordinals, weights = rows.ordinals[start:end], rows.weights[start:end]
        centre = ordinals[len(ordinals) // 2] if len(ordinals) else header["minimum"]
        weight = 0.0
        for _ in range(3):  # Repeat if the centre was so far off that the variance lost digits.
            weight, shift, variance = _sum_about(header, ordinals, weights, centre, lanes)
            _set_moments(header, centre, shift, variance)
            if shift * shift <= 4.0 * variance:
                break
            centre = header["centre"]
        header["count"] = weight if sets_count else header["count"]


@inner
def _merge_about(merged: Record, parts: Records, centre: int, shift: float) -> tuple[float, float]:
    """Return the mean's distance above `centre`, and the mean square about `centre + shift`."""
    scale = _scale_of(merged)
    unit = scale if scale else 1.0
    first = second = 0.0
    for i in range(len(parts)):
        part = parts[i]
        away = displacement(centre, part["centre"], scale) + part["offset"] * unit
        share, stddev = part["count"] / merged["count"], part["stddev"] * unit
        first += share * away
        second += share * ((away - shift) * (away - shift) + stddev * stddev)
    return first, second


@kernel
def merge_moments(merged_headers: Records, parts: Records, offsets: Ints) -> None:
    """Give each merged header the moments of its parts, if all are known. It must have some."""
    for group in range(len(merged_headers)):
        merged, members = merged_headers[group], parts[offsets[group] : offsets[group + 1]]
        heaviest, known = 0, True
        for i in range(len(members)):
            heaviest = i if members[i]["count"] > members[heaviest]["count"] else heaviest
            known &= members[i]["stddev"] != UNKNOWN
        centre = members[heaviest]["centre"]
        shift = _merge_about(merged, members, centre, 0.0)[0]
        variance = _merge_about(merged, members, centre, shift)[1]
        if known and variance < np.inf:
            _set_moments(merged, centre, shift, variance)
