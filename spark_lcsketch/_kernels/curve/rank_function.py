"""The linear compactor's rank function (the paper's Equation 1), and sums of such functions."""

import numpy as np

from spark_lcsketch._kernels.data.measured_error import ROUNDING, FitError, widen_error
from spark_lcsketch._kernels.data.ordinals import fraction
from spark_lcsketch._kernels.data.tuples import EXACT_UP_TO, Curve, first_knots, new_curve
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Floats,
    Ints,
    new_bytes,
    new_floats,
    new_ints,
)
from spark_lcsketch._kernels.runtime.machine import (
    min_float,
    minus,
    pick,
    pick_double,
    plus,
    shift_right,
    widen,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner


@inner
def interpolate(low: int, high: int, below: float, above: float, point: int, grid: int) -> float:
    """Return the rank at `point` on the segment from (low, below) to (high, above)."""
    return min_float(below + (above - below) * fraction(low, point, high, grid), above)


@inlined
def knot_beyond(knots: Ints, point: int) -> int:
    """Return how many knots are at or before a point.

    No step branches on a knot, so the processor can overlap several searches. With branches,
    ranking shuffled values takes 2.6 times as long, and sorted ones 0.8 times.
    """
    before, unknown = 0, len(knots)
    while unknown:
        half = unknown >> 1
        before += pick(knots[np.uint64(before + half)] <= point, unknown - half, 0)
        unknown = half
    return before


@inlined
def rank_at(curve: Curve, point: int) -> float:
    knots, ranks, _, grid = curve
    after = knot_beyond(knots, point)
    if after == 0 or after == len(knots):
        return float(ranks[after - 1]) if after else 0.0
    return interpolate(knots[after - 1], knots[after], ranks[after - 1], ranks[after], point, grid)


@inner
def knot_reaching(ranks: Floats, rank: float) -> int:
    """Return the first knot whose rank is at least `rank`, or else the last."""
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
    """Return the first point whose rank is at least `rank`, or else the last knot."""
    knots, ranks, _, grid = curve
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
def all_exact(knots: int) -> Bytes:
    exact = new_bytes(knots)
    for i in range(knots):
        exact[i] = EXACT_UP_TO
    return exact


@allocating
def staircase(points: Ints, weight_up_to: Floats, grid: int, ramp: float) -> Curve:
    """Return the curve of distinct points. `ramp` of each one's weight rises on the way to it.

    0 gives the exact rank function. One item's weight gives the paper's reading of new points.
    """
    knots, ranks = new_ints(2 * len(points)), new_floats(2 * len(points))
    size = 0
    for i in range(len(points)):
        if i and points[i] - 1 > points[i - 1]:
            rank_before_step = weight_up_to[i - 1] + ramp
            if ramp == 0.0 or rank_before_step < weight_up_to[i]:
                knots[size], ranks[size] = points[i] - 1, rank_before_step
                size += 1
        knots[size], ranks[size] = points[i], weight_up_to[i]
        size += 1
    return Curve(knots[:size], ranks[:size], all_exact(size), grid)


@inner
def _exact_within(mark: int) -> int:
    """Return the mark of any point in the segment that ends at a knot with this mark."""
    return pick(mark == EXACT_UP_TO, EXACT_UP_TO, 0)


@inner
def _add_overlap(first: Curve, second: Curve, a: int, size: int, to: Curve) -> tuple[int, int, int]:
    """Add two curves until one ends, from knot a of the first and knot 1 of the second.

    The knots of the sum go to `to`, after its first `size`. Return the next knot of each curve, and
    the new size. A merge spends time here, so the loop takes no branch that depends on the data.
    """
    knots_a, ranks_a, exact_a, grid = first
    knots_b, ranks_b, exact_b, _ = second
    b = 1
    while a < len(knots_a) and b < len(knots_b):
        # The next point is a knot of one curve, or of both.
        at_a, before_a = np.uint64(a), np.uint64(a - 1)
        at_b, before_b = np.uint64(b), np.uint64(b - 1)
        from_a, from_b = knots_a[at_a] <= knots_b[at_b], knots_b[at_b] <= knots_a[at_a]
        point = pick(from_a, knots_a[at_a], knots_b[at_b])
        own = pick_double(from_a, ranks_a[at_a], ranks_b[at_b])

        # It lies on the other curve's segment from (low, below) to (high, above).
        low = pick(from_a, knots_b[before_b], knots_a[before_a])
        high = pick(from_a, knots_b[at_b], knots_a[at_a])
        below = pick_double(from_a, ranks_b[before_b], ranks_a[before_a])
        above = pick_double(from_a, ranks_b[at_b], ranks_a[at_a])
        other = pick_double(point == high, above, interpolate(low, high, below, above, point, grid))

        mark_a, mark_b = widen(exact_a[at_a]), widen(exact_b[at_b])
        mark_a = pick(from_a, mark_a, _exact_within(mark_a))
        mark_b = pick(from_b, mark_b, _exact_within(mark_b))
        at = np.uint64(size)
        to.knots[at], to.ranks[at], to.exact[at] = point, own + other, mark_a & mark_b
        size += 1
        a += from_a
        b += from_b
    return a, b, size


@inner
def add_into(first: Curve, second: Curve, to: Curve) -> int:
    """Write the sum of two curves, and return its size: at most the knots of both, and one more.

    The curves are on one grid. The sum is exact where both are, and a curve is exact outside its
    own knots.
    """
    if len(second.knots) == 0 or (len(first.knots) and first.knots[0] <= second.knots[0]):
        early, late = first, second
    else:
        early, late = second, first
    knots, ranks, exact, _ = to

    # Until the late curve begins, the sum is the early one.
    a = 0
    while a < len(early.knots) and (len(late.knots) == 0 or early.knots[a] < late.knots[0]):
        knots[a], ranks[a], exact[a] = early.knots[a], early.ranks[a], early.exact[a]
        a += 1
    size = a
    if len(late.knots) == 0:
        return size

    # The late curve begins with a step, which needs a knot just before it.
    start = late.knots[0]
    mark = widen(early.exact[a]) if a < len(early.knots) else EXACT_UP_TO
    if size and knots[size - 1] < start - 1:
        knots[size], ranks[size] = start - 1, rank_at(early, start - 1)
        exact[size] = _exact_within(mark)
        size += 1
    is_shared = a < len(early.knots) and early.knots[a] == start
    knots[size], ranks[size] = start, rank_at(early, start) + late.ranks[0]
    exact[size] = mark if is_shared else _exact_within(mark)

    a, b, size = _add_overlap(early, late, a + 1 if is_shared else a, size + 1, to)

    # After one curve has ended, the sum is the other one, raised by the whole weight of that one.
    rest, ended, taken = (early, late, a) if a < len(early.knots) else (late, early, b)
    for i in range(taken, len(rest.knots)):
        knots[size], ranks[size] = rest.knots[i], rest.ranks[i] + ended.ranks[-1]
        exact[size] = rest.exact[i]
        size += 1
    return size


@allocating
def add(first: Curve, second: Curve) -> Curve:
    to = new_curve(len(first.knots) + len(second.knots) + 1, first.grid)
    return first_knots(to, add_into(first, second, to))


@inner
def measure_error(curve: Curve, fitted: Curve, count: float) -> FitError:
    """Measure how far `fitted` is from a curve with the same ends, as a share of `count`.

    It is enough to look at the knots of both. Between those the difference is linear, and the
    bounds for the tails are concave.
    """
    knots, ranks, _, grid = curve
    kept, kept_ranks, _, _ = fitted
    weight = ranks[-1]
    per_count = 1.0 / count
    fit_error = FitError(ROUNDING, ROUNDING, 0.0, 0.0)
    i = 0
    for j in range(len(kept)):
        low, high = kept[j - 1], kept[j]
        below, above = kept_ranks[j - 1], kept_ranks[j]

        # First the old curve's knots inside this segment of the new one,
        while knots[np.uint64(i)] < high:
            new = interpolate(low, high, below, above, knots[np.uint64(i)], grid)
            error = abs(new - ranks[np.uint64(i)])
            tail = min_float(new, weight - new)
            fit_error = widen_error(fit_error, error * per_count, tail * per_count)
            i += 1

        # and then the segment's end.
        old = ranks[i]
        if knots[i] > high:
            old = interpolate(knots[i - 1], knots[i], ranks[i - 1], old, high, grid)
        error = abs(above - old)
        tail = min_float(above, weight - above)
        fit_error = widen_error(fit_error, error * per_count, tail * per_count)
        if knots[i] == high:
            i += 1
    return fit_error
