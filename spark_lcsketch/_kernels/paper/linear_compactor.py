"""The linear compactor's rank function (the paper's Equation 1), and sums of such functions."""

from spark_lcsketch._kernels.data.bounds import ROUNDING
from spark_lcsketch._kernels.data.keys import fraction
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import (
    greater,
    lesser,
    minus,
    plus,
    shift_right,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner


@inner
def interpolate(low: int, high: int, below: float, above: float, point: int, grid: int) -> float:
    """The rank at `point` on the segment from (low, below) to (high, above)."""
    if below == above:
        return below
    return lesser(below + (above - below) * fraction(low, point, high, grid), above)


@inner
def rank_at(curve: Curve, point: int) -> float:
    knots, ranks, grid = curve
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
def knot_reaching(ranks: Floats, rank: float) -> int:
    """The first knot whose rank is at least `rank`, or else the last."""
    at, end = 0, len(ranks) - 1
    while at < end:
        middle = (at + end) >> 1
        if ranks[middle] < rank:
            at = middle + 1
        else:
            end = middle
    return at


@inner
def point_reaching(curve: Curve, rank: float) -> int:
    """The first point whose rank is at least `rank`, or else the last knot."""
    knots, ranks, grid = curve
    at = knot_reaching(ranks, rank)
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
def staircase(points: Ints, weight_up_to: Floats, grid: int, spread: float) -> Curve:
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
    return Curve(knots[:size], ranks[:size], grid)


@allocating
def add(first: Curve, second: Curve, sign: float) -> Curve:
    """The curve first + sign * second, without error: it has the knots of both."""
    (knots_a, ranks_a, grid), (knots_b, ranks_b, _) = first, second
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
    return Curve(knots[:size], ranks[:size], grid)


@allocating
def largest_error(curve: Curve, fitted: Curve) -> float:
    """The largest difference between two curves, with an allowance for rounding."""
    differences = add(curve, fitted, -1.0).ranks
    largest = 0.0
    for i in range(len(differences)):
        largest = greater(largest, abs(differences[i]))
    return largest + float(curve.ranks[-1]) * ROUNDING
