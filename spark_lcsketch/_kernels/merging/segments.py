"""Add many curves that share most of their segments, as curves of cells do.

A *segment* is the stretch of a curve between two neighbouring knots. Sketches of like data have
mostly the same cells, and so the same segments with other weights. Adding takes two steps:

1. `add_segments` puts each curve's segments into a *pool*. A hash table finds those that are there
   already, and only their weights are added.
2. `sum_of_pool` sweeps over the distinct segments from left to right, and makes one curve of them.
   That is quick if few of them overlap at any point, and cells of one size never do.

The sum is exact at a knot that lies inside no segment, because every curve is exact there.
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

# With fewer slots, more duplicates are left to sort: adding 256 sketches took 1.6 times as long
# with 2^14. With 2^18 it took a quarter less, but even the smallest merge would clear 2 MB.
_SLOTS = 2**16
# 2^6 neighbouring cells of one size get neighbouring slots, which spares the cache. The number is
# arbitrary from 3 up, where the slots fill a line of the cache.
_NEIGHBOUR_BITS = 6


class Pool(NamedTuple):
    """Segment i has `weights[i]` evenly on the points from `firsts[i]` to `lasts[i]`, inclusive.

    No rank is exact inside a segment. One without weight says only that. The arrays have capacity
    to spare, so the number of segments is passed beside the pool.
    """

    firsts: Ints
    lasts: Ints
    weights: Floats
    slots: Ints  # For each hash, its latest segment. A clash only leaves a duplicate in the pool.


@allocating
def new_pool() -> Pool:
    return Pool(new_ints(0), new_ints(0), new_floats(0), new_ints(0))


@allocating
def add_segments(pool: Pool, size: int, curve: Curve) -> tuple[Pool, int]:
    """Add a curve to a pool of `size` segments. Return the pool, perhaps grown, and its size."""
    capacity = size + 2 * len(curve.knots)
    slots = with_capacity(pool.slots, 0, _SLOTS)
    for slot in range(len(pool.slots), len(slots)):
        slots[slot] = 0
    pool = Pool(
        with_capacity(pool.firsts, size, capacity),
        with_capacity(pool.lasts, size, capacity),
        with_capacity(pool.weights, size, capacity),
        slots,
    )
    return pool, _join_equal(pool, size, _append_segments(pool, size, curve))


@inlined
def _append(pool: Pool, size: int, first: int, last: int, weight: float) -> int:
    at = np.uint64(size)
    pool.firsts[at], pool.lasts[at], pool.weights[at] = first, last, weight
    return size + 1


@inner
def _append_segments(pool: Pool, size: int, curve: Curve) -> int:
    """Append all of a curve's segments, and return the pool's new size."""
    knots, ranks, exact, _ = curve
    size = _append(pool, size, knots[0], knots[0], ranks[0])
    latest_exact = 0
    i = 1
    while i < len(knots):
        # Skip an exact stretch without weight, unless it is the last segment. Those come at
        # random, so this does not branch.
        at, before = np.uint64(i), np.uint64(i - 1)
        skips = (exact[at] == EXACT_UP_TO) & (ranks[at] == ranks[before]) & (i + 1 < len(knots))
        i += skips
        latest_exact += skips

        at, before = np.uint64(i), np.uint64(i - 1)
        size = _append(pool, size, knots[before] + 1, knots[at], ranks[at] - ranks[before])
        if exact[at] and latest_exact < i - 1:
            # A segment without weight covers the inexact knots, so that they stay inexact.
            size = _append(pool, size, knots[latest_exact] + 1, knots[at], 0.0)
        latest_exact = pick(exact[at] != 0, i, latest_exact)
        i += 1
    return size


@inlined
def _slot_of(first: int, last: int) -> int:
    """Hash a segment, by its size as a cell and its place among the cells of that size."""
    shift = trailing_zeros(plus(minus(last, first), 1)) & 63
    place = last >> shift
    neighbourhood = (place >> _NEIGHBOUR_BITS) ^ (shift << 20)  # Any large shift would do for 20.
    return plus(place, scramble(neighbourhood)) & (_SLOTS - 1)


@inner
def _join_equal(pool: Pool, known: int, end: int) -> int:
    """Join the segments from `known` to `end` to equal ones before them, and return the new size.

    Whether one has an equal is hard to predict, so the loop does not branch on it. It always
    appends an empty copy, and counts that copy only if the segment is new.
    """
    firsts, lasts, weights, slots = pool
    size = known
    for i in range(known, end):
        first, last, weight = firsts[np.uint64(i)], lasts[np.uint64(i)], weights[np.uint64(i)]
        slot = np.uint64(_slot_of(first, last))
        seen = pick(slots[slot] < known, slots[slot], 0)  # A slot may be left from another group.
        is_equal = (firsts[np.uint64(seen)] == first) & (lasts[np.uint64(seen)] == last)
        is_known = is_equal & (known > 0)
        _append(pool, size, first, last, 0.0)
        place = pick(is_known, seen, size)
        slots[slot] = place
        weights[np.uint64(place)] += weight
        size += 1 - is_known
    return size


@allocating
def sum_of_pool(pool: Pool, size: int, grid: int) -> Curve:
    """Return the sum of a pool's segments. It has a knot wherever one of them begins or ends."""
    starts, order = new_ints(size), new_floats(size)
    for i in range(size):
        starts[i], order[i] = pool.firsts[i], i
    sort_rows(starts, order)

    curve = new_curve(2 * size, grid)
    knots = 0
    stack = new_ints(size)  # the segments that have begun and not ended; the last one ends first
    depth = 0
    begun = 0  # how many of `starts` the sweep has passed
    ended_weight = lost = rank = 0.0  # `lost` is what rounding took from `ended_weight`
    while begun < size or depth:
        if begun < size and (depth == 0 or starts[begun] <= pool.lasts[stack[depth - 1]]):
            # A segment begins, which needs a knot just before it.
            point, beginning = starts[begun] - 1, int(order[begun])
            begun += 1
            is_new_knot = knots > 0 and point > curve.knots[knots - 1]
            mark = EXACT_UP_TO
        else:
            # One or more segments end.
            point, beginning = pool.lasts[stack[depth - 1]], -1
            while depth and pool.lasts[stack[depth - 1]] == point:
                depth -= 1
                ended_weight, lost = add_exactly(ended_weight, lost, pool.weights[stack[depth]])
            is_new_knot = True
            mark = EXACT_AT
        if is_new_knot:
            passed_weight = lost  # of the segments that the point lies inside
            for i in range(depth):
                each = np.uint64(stack[i])
                along = fraction(pool.firsts[each] - 1, point, pool.lasts[each], grid)
                passed_weight += pool.weights[each] * along
            rank = max_float(rank, ended_weight + passed_weight)
            curve.knots[knots], curve.ranks[knots] = point, rank
            curve.exact[knots] = mark if depth == 0 else 0
            knots += 1
        if beginning >= 0:
            depth = _push(pool, stack, depth, beginning)
    curve.exact[0] = EXACT_UP_TO
    return first_knots(curve, knots)


@inner
def _push(pool: Pool, stack: Ints, depth: int, segment: int) -> int:
    """Insert a segment by its end, or add it to an equal one. Return the stack's new depth."""
    firsts, lasts, weights, _ = pool
    place = depth
    while place and lasts[stack[place - 1]] <= lasts[segment]:
        place -= 1
        if lasts[stack[place]] == lasts[segment] and firsts[stack[place]] == firsts[segment]:
            weights[stack[place]] += weights[segment]
            return depth
    for i in range(depth, place, -1):
        stack[i] = stack[i - 1]
    stack[place] = segment
    return depth + 1
