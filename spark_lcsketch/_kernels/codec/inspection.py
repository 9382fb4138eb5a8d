"""Check bodies that came from outside, before kernels that trust them read them."""

import numpy as np

from spark_lcsketch._kernels.data.header import FLOAT
from spark_lcsketch._kernels.data.keys import GRID_REACH, OFF_GRID, key_at, point_below
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Floats,
    Ints,
    Record,
    Records,
    new_floats,
    new_ints,
)
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import power_of_two
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .curve_codec import read_curve
from .level_codec import read_levels

SOUND, UNREADABLE_CURVE, UNREADABLE_LEVELS, OUT_OF_RANGE, FALLING_RANKS, WRONG_WEIGHT = range(6)


@inner
def _within_range(header: Record, first: int, last: int, grid: int) -> bool:
    is_float, minimum, maximum = header["kind"] >= FLOAT, header["minimum"], header["maximum"]
    if grid < 0 or (grid == OFF_GRID and not is_float):
        return False
    if not is_float:  # by division, because a product might overflow
        lowest = minimum // grid + (1 if minimum % grid else 0)
        return bool(lowest <= first and last <= point_below(maximum, grid, False))
    if abs(float(first)) * grid >= GRID_REACH or abs(float(last)) * grid >= GRID_REACH:
        return False
    return bool(minimum <= key_at(first, grid, True) and key_at(last, grid, True) <= maximum)


@allocating
def _fault_in(header: Record, body: Bytes) -> tuple[int, float]:
    middle = int(header["curve_bytes"])
    curve_weight = 0.0
    if middle:
        knots, ranks, grid = read_curve(header, body[:middle])
        if len(knots) == 0:
            return UNREADABLE_CURVE, 0.0
        if not _within_range(header, knots[0], knots[-1], grid):
            return OUT_OF_RANGE, 0.0
        for i in range(len(knots)):
            if not curve_weight <= ranks[i] < np.inf:
                return FALLING_RANKS, 0.0
            curve_weight = ranks[i]
        if curve_weight == 0.0:
            return WRONG_WEIGHT, 0.0
    weight = curve_weight
    if len(body) > middle:
        keys, weights, top = read_levels(body[middle:], int(header["k"]))
        if len(keys) == 0 or power_of_two(top) > 4.0 * header["count"]:
            return UNREADABLE_LEVELS, 0.0
        for i in range(len(keys)):
            if not header["minimum"] <= keys[i] <= header["maximum"]:
                return OUT_OF_RANGE, 0.0
            weight += weights[i]
    # Reading a curve as items conserves weight only on average.
    leeway = 1e-6 + (0.5 if header["sigma"] > 0.025 else 20.0 * header["sigma"])
    if not abs(weight - header["count"]) <= leeway * header["count"]:
        return WRONG_WEIGHT, 0.0
    return SOUND, curve_weight


@kernel
def inspect_bodies(headers: Records, starts: Ints, data: Bytes) -> tuple[Ints, Floats]:
    """Each body's fault, and the weight of its curve. The headers have been checked."""
    faults, curve_weights = new_ints(len(headers)), new_floats(len(headers))
    for i in range(len(headers)):
        end = starts[i] + int(headers[i]["curve_bytes"]) + int(headers[i]["level_bytes"])
        faults[i], curve_weights[i] = _fault_in(headers[i], data[starts[i] : end])
    return faults, curve_weights
