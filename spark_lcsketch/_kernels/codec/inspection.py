"""Check what was read from bodies that came from outside, before other kernels trust it."""

import numpy as np

from spark_lcsketch._kernels.data.header import CELLS, FLOAT, KNOTS_PER_K, PACKED
from spark_lcsketch._kernels.data.ordinals import GRID_REACH, NO_GRID, ordinal_at, point_below
from spark_lcsketch._kernels.data.tuples import Contents, Curve, Curves, curve_at
from spark_lcsketch._kernels.runtime.arrays import Ints, Record, Records, new_ints
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import min_float, power_of_two
from spark_lcsketch._kernels.runtime.subroutines import inner

SOUND, UNREADABLE_CURVE, UNREADABLE_LEVELS, OUT_OF_RANGE, FALLING_RANKS, WRONG_WEIGHT = range(6)

# How far the weights may be from the count, as shares of it. The last two are fixed by
# docs/internals/format.md.
_ROUNDING_OF_COUNT = 1e-6  # arbitrary, and far above what rounding loses
_SIGMAS_ALLOWED = 20.0  # so many that no sound sketch is ever refused by chance
_MOST_LEEWAY = 0.5


@inner
def _within_range(header: Record, first: int, last: int, grid: int) -> bool:
    """Return whether the points `first` and `last` lie within the header's extremes."""
    is_float = header["kind"] >= FLOAT
    minimum, maximum = header["minimum"], header["maximum"]
    if grid < 0 or (grid == NO_GRID and not is_float):
        return False
    if not is_float:  # Divide, because a product might overflow.
        lowest = minimum // grid + (1 if minimum % grid else 0)
        return bool(lowest <= first and last <= point_below(maximum, grid, False))
    if abs(float(first)) * grid >= GRID_REACH or abs(float(last)) * grid >= GRID_REACH:
        return False
    return bool(
        minimum <= ordinal_at(first, grid, True) and ordinal_at(last, grid, True) <= maximum
    )


@inner
def _fault_in_curve(header: Record, curve: Curve) -> int:
    knots, ranks, _, grid = curve
    if len(knots) == 0 or (header["layout"] == PACKED and len(knots) > KNOTS_PER_K * header["k"]):
        return UNREADABLE_CURVE
    if not _within_range(header, knots[0], knots[-1], grid):
        return OUT_OF_RANGE
    reached = 0.0
    for i in range(len(knots)):
        if not reached <= ranks[i] < np.inf:
            return FALLING_RANKS
        reached = ranks[i]
    return WRONG_WEIGHT if reached == 0.0 else SOUND


@inner
def _fault_in_items(header: Record, ordinals: Ints, top: int) -> int:
    # An item outweighs the count only by chance, and never by this much.
    if len(ordinals) == 0 or power_of_two(top) > 4.0 * header["count"]:
        return UNREADABLE_LEVELS
    for i in range(len(ordinals)):
        if not header["minimum"] <= ordinals[i] <= header["maximum"]:
            return OUT_OF_RANGE
    return SOUND


@inner
def _adds_up(header: Record, weight: float) -> bool:
    # Reading a curve as KLL items conserves weight only on average.
    leeway = _ROUNDING_OF_COUNT + min_float(_SIGMAS_ALLOWED * header["sigma"], _MOST_LEEWAY)
    return bool(abs(weight - header["count"]) <= leeway * header["count"])


@inner
def are_cells_damaged(header: Record, first: int, last: int, weight: float, grid: int) -> bool:
    """Check a body of cells alone, by its first and last point and its weight. Pass any other.

    This is as strict as `find_faults`, and needs no loop: `read_cells` refuses cells that are out
    of order or weigh less than nothing.
    """
    if header["layout"] != CELLS or header["level_bytes"]:
        return False
    return not (_adds_up(header, weight) and _within_range(header, first, last, grid))


@kernel
def find_damaged_cells(headers: Records, curves: Curves) -> int:
    """Return the first sketch for which `are_cells_damaged`, or -1."""
    for i in range(len(headers)):
        knots, ranks, _, grid = curve_at(curves, i)
        first, last, weight = (knots[0], knots[-1], ranks[-1]) if len(knots) else (0, 0, 0.0)
        if are_cells_damaged(headers[i], first, last, weight, grid):
            return i
    return -1


@kernel
def find_faults(headers: Records, contents: Contents) -> Ints:
    """Return the first fault in each sketch's contents, or SOUND. The headers must be sound."""
    faults, items = new_ints(len(headers)), contents.items
    for i in range(len(headers)):
        header, curve = headers[i], curve_at(contents.curves, i)
        start, end = items.offsets[i], items.offsets[i + 1]
        fault = _fault_in_curve(header, curve) if header["curve_bytes"] else SOUND
        if fault == SOUND and header["level_bytes"]:
            fault = _fault_in_items(header, items.ordinals[start:end], contents.tops[i])
        weight = curve.ranks[-1] if len(curve.ranks) else 0.0
        for item in range(start, end):
            weight += items.weights[item]
        faults[i] = WRONG_WEIGHT if fault == SOUND and not _adds_up(header, weight) else fault
    return faults
