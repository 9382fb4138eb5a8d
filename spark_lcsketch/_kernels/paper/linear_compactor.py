"""The linear compactor's rank function (the paper's Equation 1), and sums of such functions.

A *curve* is two arrays: strictly increasing `knots` on an axis, and the `ranks` there, which
never decrease. It is 0 before the first knot, linear between knots, and constant after the
last. A repeated value is a step: two knots at neighbouring points of the axis.
"""

import numpy as np

from spark_lcsketch._kernels.data.keys import OFF_GRID, fraction, key_at
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import (
    greater,
    lesser,
    minus,
    plus,
    shift_right,
    unsigned,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

# A ramp becomes at least this many steps, and none is heavier than this share of the curve.
_STEPS_PER_RAMP = 32.0
_HEAVIEST_STEP = 2.0**-15


@inner
def interpolate(low: int, high: int, below: float, above: float, point: int, grid: int) -> float:
    """The rank at `point` on the segment from (low, below) to (high, above)."""
    if below == above:
        return below
    return lesser(below + (above - below) * fraction(low, point, high, grid), above)


@inner
def rank_at(knots: Ints, ranks: Floats, grid: int, point: int) -> float:
    after, end = 0, len(knots)
    while after < end:
        middle = (after + end) >> 1
        if knots[middle] <= point:
            after = middle + 1
        else:
            end = middle
    if after == 0 or after == len(knots):
        return float(ranks[after - 1]) if after else 0.0
    return interpolate(knots[after - 1], knots[after], ranks[after - 1], ranks[after], point, grid)


@inner
def point_reaching(knots: Ints, ranks: Floats, grid: int, rank: float) -> int:
    """The first point whose rank is at least `rank`, or else the last knot."""
    at, end = 0, len(knots) - 1
    while at < end:
        middle = (at + end) >> 1
        if ranks[middle] < rank:
            at = middle + 1
        else:
            end = middle
    if at == 0:
        return int(knots[0])
    # Bisecting the rank function, not inverting it, keeps the two consistent in doubles.
    short, enough = knots[at - 1], knots[at]
    while minus(enough, short) != 1:
        point = plus(short, shift_right(minus(enough, short), 1))
        if interpolate(knots[at - 1], knots[at], ranks[at - 1], ranks[at], point, grid) < rank:
            short = point
        else:
            enough = point
    return int(enough)


@allocating
def staircase(points: Ints, weight_up_to: Floats, spread: float) -> tuple[Ints, Floats]:
    """The curve of distinct points, with `spread` of each one's weight spread to its left.

    0 gives the exact rank function. One item's weight gives the paper's reading of new points.
    """
    knots, ranks = new_ints(2 * len(points)), new_floats(2 * len(points))
    size = 0
    for i in range(len(points)):
        if i and points[i] - 1 > points[i - 1]:
            foot = weight_up_to[i - 1] + spread
            if spread == 0.0 or foot < weight_up_to[i]:
                knots[size], ranks[size] = points[i] - 1, foot
                size += 1
        knots[size], ranks[size] = points[i], weight_up_to[i]
        size += 1
    return knots[:size], ranks[:size]


@allocating
def add(
    knots_a: Ints, ranks_a: Floats, knots_b: Ints, ranks_b: Floats, grid: int, sign: float
) -> tuple[Ints, Floats]:
    """The curve a + sign * b, without error: it has the knots of both."""
    size_a, size_b = len(knots_a), len(knots_b)
    knots, ranks = new_ints(size_a + size_b + 1), new_floats(size_a + size_b + 1)
    a = b = size = 0
    while a < size_a or b < size_b:
        from_a = b == size_b or (a < size_a and knots_a[a] <= knots_b[b])
        from_b = a == size_a or (b < size_b and knots_b[b] <= knots_a[a])
        point = knots_a[a] if from_a else knots_b[b]
        begins = (from_a and a == 0) or (from_b and b == 0)
        if begins and size and knots[size - 1] < point - 1:
            point, from_a, from_b = point - 1, False, False  # the foot of the first step

        rank_a = rank_b = 0.0
        if from_a:
            rank_a = ranks_a[a]
            a += 1
        elif a:
            rank_a = ranks_a[a - 1]
            if a < size_a:
                rank_a = interpolate(knots_a[a - 1], knots_a[a], rank_a, ranks_a[a], point, grid)
        if from_b:
            rank_b = ranks_b[b]
            b += 1
        elif b:
            rank_b = ranks_b[b - 1]
            if b < size_b:
                rank_b = interpolate(knots_b[b - 1], knots_b[b], rank_b, ranks_b[b], point, grid)
        knots[size], ranks[size] = point, rank_a + sign * rank_b
        size += 1
    return knots[:size], ranks[:size]


@allocating
def largest_error(knots: Ints, ranks: Floats, kept: Ints, kept_ranks: Floats, grid: int) -> float:
    """The largest difference between two curves, with an allowance for rounding."""
    differences = add(knots, ranks, kept, kept_ranks, grid, -1.0)[1]
    largest = 0.0
    for i in range(len(differences)):
        largest = greater(largest, abs(differences[i]))
    return largest + float(ranks[-1]) * 2.0**-48


@inner
def _steps_in(width: int, share: float) -> int:
    return int(lesser(unsigned(width), greater(_STEPS_PER_RAMP, np.ceil(share / _HEAVIEST_STEP))))


@allocating
def to_rows(knots: Ints, ranks: Floats, grid: int, is_float: bool) -> tuple[Ints, Floats, float]:
    """Weighted keys with nearly the curve's ranks, and their error: 0 for a staircase."""
    room = 1
    for i in range(1, len(knots)):
        if ranks[i] > ranks[i - 1]:
            width = minus(knots[i], knots[i - 1])
            room += 1 if width == 1 else _steps_in(width, (ranks[i] - ranks[i - 1]) / ranks[-1])
    keys, weights = new_ints(room), new_floats(room)
    keys[0], weights[0] = key_at(knots[0], grid, is_float), ranks[0]
    size, error = 1, 0.0
    for i in range(1, len(knots)):
        low, high, below, above = knots[i - 1], knots[i], ranks[i - 1], ranks[i]
        if below == above:
            continue
        width = minus(high, low)
        steps = 1 if width == 1 else _steps_in(width, (above - below) / ranks[-1])
        point, reached = low, below
        for step in range(1, steps + 1):
            previous, point, rank = point, high, above
            if step < steps:
                if unsigned(width) == steps:
                    point = previous + 1
                elif grid == OFF_GRID:  # keys are not evenly spaced in value
                    point = point_reaching(
                        knots, ranks, grid, below + (above - below) * step / steps
                    )
                else:
                    point = plus(low, int(unsigned(width) * (step / steps - 0.5)))
                    point = plus(point, shift_right(width, 1))
                if point < high:
                    rank = interpolate(low, high, below, above, point, grid)
            if minus(point, previous) != 1:
                error = greater(error, rank - reached)
            keys[size], weights[size] = key_at(point, grid, is_float), rank - reached
            size += 1
            reached = rank
    return keys, weights, error
