"""The compaction of t="auto": fit a curve with few knots, then make each cheap to store."""

import numpy as np

from spark_lcsketch._kernels.data.keys import OFF_GRID, distance, finite_value_of, key_of
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.paper.linear_compactor import interpolate
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import (
    SMALLEST_EXPONENT,
    bit_length,
    exponent_of,
    greater,
    least,
    lesser,
    lowest_bit,
    minus,
    most,
    plus,
    power_of_two,
    shift_right,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

# Shares of a knot's allowance: how far it may sit off the curve, and what moving it to a
# short position and rounding its rank may each cost.
_OFFSET = 0.6
_MOVE = 0.08
_ROUNDING = 0.125


@allocating
def fit(
    knots: Ints, shares: Floats, lifts: Floats, allowed: Floats, scale: float
) -> tuple[Ints, Floats]:
    """Greedy longest segments: the indices of the knots to keep, and their new ranks.

    From each kept knot, a cone holds the slopes that pass every knot since within its
    allowance. A segment may end off the curve, so that its error falls on both sides.
    At a light step it aims for the middle, `lifts` above the knot: the longest segment tends to
    end at a step's top, and that bias would add up over merges.
    """
    kept, fitted = new_ints(len(knots)), new_floats(len(knots))
    kept[0], fitted[0] = 0, shares[0]
    size, start = 1, 0
    while start < len(knots) - 1:
        origin, base = knots[start], fitted[size - 1]
        flattest, steepest = 0.0, np.inf
        end, end_rise = start + 1, greater(shares[start + 1] - base, 0.0)
        for i in range(start + 1, len(knots)):
            at = np.uint64(i)
            width = greater(distance(origin, knots[at], scale), 1e-300)
            rise, slack, inverse = shares[at] - base, allowed[at] + 1e-16, 1.0 / width
            flattest = greater(flattest, (rise - slack) * inverse)
            steepest = lesser(steepest, (rise + slack) * inverse)
            if flattest > steepest:
                break
            aim = rise + (lifts[at] if abs(lifts[at]) <= _OFFSET * slack else 0.0)
            nearest = lesser(greater(aim, flattest * width), steepest * width)
            if abs(nearest - aim) <= _OFFSET * slack:
                end, end_rise = i, nearest
        kept[size], fitted[size] = end, base + end_rise
        size += 1
        start = end
    return kept[:size], fitted[:size]


@inner
def _shortest_between(origin: int, low: int, high: int) -> int:
    """The point in [low, high] whose distance from `origin` ends in the most zero bits."""
    near, far = minus(low, origin), minus(high, origin)
    zeros = bit_length(minus(near, 1) ^ far) - 1
    return plus(origin, shift_right(far, zeros) << zeros)


@allocating
def shorten(
    curve: Curve, allowed: Floats, kept: Ints, fitted: Floats, scale: float
) -> tuple[Curve, Ints]:
    """Round a fit: its knots, its ranks, and for each rise the power of two that divides it.

    Moving a knot costs its distance times the bend there, so a step stays where it is.
    """
    knots, ranks, grid = curve
    size, total = len(kept), ranks[-1]
    short, short_ranks, units = new_ints(size), new_floats(size), new_ints(size)
    finest = most(exponent_of(total) - 52, SMALLEST_EXPONENT)
    reached = 0.0
    for i in range(size):
        point, share, slack = knots[kept[i]], fitted[i], allowed[kept[i]]
        if slack > 0.0 and 0 < i < size - 1:
            before, after = knots[kept[i - 1]], knots[kept[i + 1]]
            left, right = distance(before, point, scale), distance(point, after, scale)
            bend = abs((share - fitted[i - 1]) / left - (fitted[i + 1] - share) / right)
            reach = lesser(_MOVE * slack / bend, lesser(left, right) / 4)
            if reach > 0.0:
                if grid == OFF_GRID:
                    value = finite_value_of(point)
                    low, high = key_of(value - reach / scale), key_of(value + reach / scale)
                else:
                    low, high = point - int(reach), point + int(reach)
                low = least(most(low, most(short[i - 1], before) + 1), point)
                high = most(least(high, after - 1), point)
                moved = _shortest_between(short[i - 1], low, high)
                if moved < point:
                    share = interpolate(before, point, fitted[i - 1], share, moved, grid)
                else:
                    share = interpolate(point, after, share, fitted[i + 1], moved, grid)
                point = moved

        rise = greater((share * total if slack > 0.0 else ranks[kept[i]]) - reached, 0.0)
        unit = exponent_of(2 * _ROUNDING * slack * total) if slack > 0.0 else lowest_bit(rise)
        units[i] = most(unit, finest) if rise > 0.0 or i == 0 else units[i - 1]
        quantum = power_of_two(units[i])
        reached += quantum * lesser(np.rint(rise / quantum), np.floor((total - reached) / quantum))
        short[i], short_ranks[i] = point, reached
    return Curve(short, short_ranks, grid), units
