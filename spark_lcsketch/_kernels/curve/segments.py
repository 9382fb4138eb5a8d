"""Add many curves that share most of their segments, as curves of cells do.

Each curve is *poured* into a pool, where equal segments become one. One sweep then adds those that
are left. That is quick if few of them overlap at any point, and cells of one size never do.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.data.ordinals import fraction
from spark_lcsketch._kernels.data.sorting import sort_rows
from spark_lcsketch._kernels.data.tuples import EXACT_AT, EXACT_UP_TO, Curve, first_knots, new_curve
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, new_floats, new_ints, with_capacity
from spark_lcsketch._kernels.runtime.machine import (
    add_exactly,
    max_float,
    minus,
    pick,
    plus,
    scramble,
    trailing_zeros,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

_SLOT_BITS = 16  # of the hash table; see the roll-ups of `make bench-spark`


class Pool(NamedTuple):
    """Segment i has `weights[i]` evenly on the points from `lows[i]` to `tops[i]`.

    No rank is exact inside a segment. One without weight says only that.
    """

    lows: Ints
    tops: Ints
    weights: Floats
    slots: Ints  # For each hash, its latest segment. A clash only leaves a duplicate in the pool.


@allocating
def new_pool() -> Pool:
    return Pool(new_ints(0), new_ints(0), new_floats(0), new_ints(0))


@inlined
def _append(pool: Pool, size: int, low: int, top: int, weight: float) -> int:
    at = np.uint64(size)
    pool.lows[at], pool.tops[at], pool.weights[at] = low, top, weight
    return size + 1


@inner
def _append_segments(pool: Pool, size: int, curve: Curve) -> int:
    """Return the pool's new size. The curve's ramps count as inexact between their ends."""
    knots, ranks, exact, _ = curve
    size, since, i = _append(pool, size, knots[0], knots[0], ranks[0]), 0, 1
    while i < len(knots):
        # Skip an exact stretch without weight. It is never the last segment.
        skips = (exact[np.uint64(i)] == EXACT_UP_TO) & (
            ranks[np.uint64(i)] == ranks[np.uint64(i - 1)]
        )
        skips &= i + 1 < len(knots)
        i, since = i + skips, since + skips
        at, before = np.uint64(i), np.uint64(i - 1)
        size = _append(pool, size, knots[before] + 1, knots[at], ranks[at] - ranks[before])
        if exact[at] and since < i - 1:
            size = _append(pool, size, knots[since] + 1, knots[at], 0.0)
        i, since = i + 1, pick(exact[at] != 0, i, since)
    return size


@inlined
def _slot_of(low: int, top: int) -> int:
    """Hash a segment. Neighbouring cells of one size get neighbouring slots, to spare the cache."""
    shift = trailing_zeros(plus(minus(top, low), 1)) & 63
    place = top >> shift
    return plus(place, scramble(place >> 6 ^ shift << 20)) & (1 << _SLOT_BITS) - 1


@inner
def _join_equal(pool: Pool, known: int, end: int) -> int:
    """Join the segments from `known` to `end` to equal ones before them, and return the new size.

    Whether one has an equal is hard to predict, so the loop does not branch on it.
    """
    (lows, tops, weights, slots), size = pool, known
    for i in range(known, end):
        low, top, weight = lows[np.uint64(i)], tops[np.uint64(i)], weights[np.uint64(i)]
        slot = np.uint64(_slot_of(low, top))
        seen = pick(slots[slot] < known, slots[slot], 0)
        is_known = (lows[np.uint64(seen)] == low) & (tops[np.uint64(seen)] == top) & (known > 0)
        _append(pool, size, low, top, 0.0)
        slots[slot] = place = pick(is_known, seen, size)
        weights[np.uint64(place)] += weight
        size += 1 - is_known
    return size


@allocating
def pour(pool: Pool, size: int, curve: Curve) -> tuple[Pool, int]:
    """Add a curve to a pool of `size` segments."""
    room = size + 2 * len(curve.knots)
    lows, tops = with_capacity(pool.lows, size, room), with_capacity(pool.tops, size, room)
    slots = with_capacity(pool.slots, 0, 1 << _SLOT_BITS)
    for slot in range(len(pool.slots), len(slots)):
        slots[slot] = 0
    pool = Pool(lows, tops, with_capacity(pool.weights, size, room), slots)
    return pool, _join_equal(pool, size, _append_segments(pool, size, curve))


@inner
def _begin(pool: Pool, begun: Ints, depth: int, segment: int) -> int:
    """Add a segment to the first `depth` of `begun`, of which the last ends first."""
    lows, tops, weights, _ = pool
    place = depth
    while place and tops[begun[place - 1]] <= tops[segment]:
        place -= 1
        if tops[begun[place]] == tops[segment] and lows[begun[place]] == lows[segment]:
            weights[begun[place]] += weights[segment]
            return depth
    for i in range(depth, place, -1):
        begun[i] = begun[i - 1]
    begun[place] = segment
    return depth + 1


@allocating
def sum_of_pool(pool: Pool, size: int, grid: int) -> Curve:
    (lows, tops, weights, _), starts, order = pool, new_ints(size), new_floats(size)
    for i in range(size):
        starts[i], order[i] = lows[i], i
    sort_rows(starts, order)
    curve, begun = new_curve(2 * size, grid), new_ints(size)
    used = depth = following = 0
    point, ended, lost, rank = starts[0], 0.0, 0.0, 0.0
    while following < size or depth:
        mark = EXACT_AT if depth else EXACT_UP_TO
        if following < size and (depth == 0 or starts[following] <= tops[begun[depth - 1]]):
            foot, segment = starts[following] - 1, int(order[following])
            is_new_knot = used > 0 and foot > point
            following += 1
        else:
            foot, segment, is_new_knot = tops[begun[depth - 1]], -1, True
            while depth and tops[begun[depth - 1]] == foot:
                depth -= 1
                ended, lost = add_exactly(ended, lost, weights[begun[depth]])
        if is_new_knot:
            point, partly = foot, lost
            for i in range(depth):
                each = np.uint64(begun[i])
                partly += weights[each] * fraction(lows[each] - 1, point, tops[each], grid)
            rank = max_float(rank, ended + partly)
            curve.knots[used], curve.ranks[used], curve.exact[used] = (
                point,
                rank,
                mark * (depth == 0),
            )
            used += 1
        if segment >= 0:
            depth = _begin(pool, begun, depth, segment)
    curve.exact[0] = EXACT_UP_TO
    return first_knots(curve, used)
