"""Add many curves that share most of their segments, as curves of cells do.

A *segment* is the stretch of a curve between two neighbouring knots. Sketches of like data have
mostly the same cells, and so the same segments with other weights. Adding takes two steps:

1. `add_cells` puts each part's segments into a *pool*. Each goes to a slot of a hash table. If
   an equal segment is there, only the weights are added. Any other moves out, to a list.
2. `sum_of_pool` sweeps over all segments from left to right, and makes one curve of them. That is
   quick if few of them overlap at any point, and cells of one size never do.

The sum is exact at a knot that lies inside no segment, because every curve is exact there.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.codec.cell_codec import BOTH_EDGES, LOWER_EDGE, UPPER_EDGE, ReadCells
from spark_lcsketch._kernels.data.ordinals import MAGNITUDE, fraction
from spark_lcsketch._kernels.data.sorting import sort_rows
from spark_lcsketch._kernels.data.tuples import EXACT_AT, EXACT_UP_TO, Curve, first_knots, new_curve
from spark_lcsketch._kernels.runtime.arrays import (
    Record,
    Records,
    new_floats,
    new_ints,
    with_capacity,
)
from spark_lcsketch._kernels.runtime.machine import (
    add_exactly,
    bit_length,
    max_float,
    max_int,
    min_int,
    minus,
    pick,
    plus,
    shift_right,
    times,
    trailing_zeros,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

# A segment has `weight` evenly on the points from `first` to `last`, inclusive. No rank is exact
# inside a segment. One without weight says only that.
_SEGMENT = np.dtype([("first", "i8"), ("last", "i8"), ("weight", "f8")], align=True)

# With fewer slots, more duplicates are left to sort: 2^15 takes a tenth longer for 250 sketches.
# With more, the table misses the cache, and 2^17 takes as much longer.
_MOST_SLOTS = 2**16
# 2^6 neighbouring cells of one size get neighbouring slots, which spares the cache. The number is
# arbitrary from 3 up, where the slots fill a line of the cache.
_NEIGHBOUR_BITS = 6
_GOLDEN_RATIO = -7046029254386353131  # 2^64 over that ratio, the usual factor of a hash


class Pool(NamedTuple):
    """The segments that have been added. A clash in the table only leaves a duplicate."""

    table: Records  # An empty slot has its `first` after its `last`.
    moved_out: Records  # has capacity to spare
    size: int  # how many have moved out


@allocating
def new_pool(cells: int) -> Pool:
    """Return an empty pool, for curves that have about so many cells in all."""
    table = np.empty(min_int(1 << bit_length(cells), _MOST_SLOTS), _SEGMENT)
    for slot in range(len(table)):
        table[slot]["first"], table[slot]["last"], table[slot]["weight"] = 1, 0, 0.0
    return Pool(table, np.empty(0, _SEGMENT), 0)


@allocating
def add_cells(pool: Pool, read: ReadCells, unit: float) -> Pool:
    """Add a list of cells to a pool. Return the pool, which may have grown."""
    capacity = pool.size + 2 * len(read.cells) + 3
    pool = Pool(pool.table, with_capacity(pool.moved_out, pool.size, capacity), pool.size)
    return Pool(pool.table, pool.moved_out, _add_each_segment(pool, read, unit))


@inner
def _add_each_segment(pool: Pool, read: ReadCells, unit: float) -> int:
    """Add the segments of a list of cells, and return the pool's new size."""
    opening, cells, _ = read
    size = _add(pool, pool.size, opening.first, opening.first, opening.first_weight * unit)
    exact_in_all = BOTH_EDGES
    for i in range(len(cells)):
        cell = cells[i]
        size = _add(pool, size, cell["lower"] + 1, cell["upper"], cell["weight"] * unit)
        exact_in_all &= cell["exact_edges"]
    if opening.first < opening.last:
        size = _add(pool, size, opening.last, opening.last, opening.last_weight * unit)
    return size if exact_in_all == BOTH_EDGES else _cover_inexact_knots(pool, size, read)


@inner
def _cover_inexact_knots(pool: Pool, size: int, read: ReadCells) -> int:
    """Add a segment without weight over each run of inexact knots, so that they stay inexact."""
    opening, cells, _ = read
    latest = latest_exact = opening.first  # knots
    for i in range(len(cells)):
        cell = cells[i]
        for knot, edge in ((cell["lower"], LOWER_EDGE), (cell["upper"], UPPER_EDGE)):
            is_exact = (knot > latest) & ((cell["exact_edges"] & edge) != 0)
            if is_exact & (latest_exact < latest):
                size = _add(pool, size, latest_exact + 1, knot, 0.0)
            latest, latest_exact = knot, pick(is_exact, knot, latest_exact)
    if latest_exact < latest:  # The next knot is just before the last point, or else that point.
        size = _add(pool, size, latest_exact + 1, max_int(opening.last - 1, latest + 1), 0.0)
    return size


@inlined
def _hash(first: int, last: int) -> int:
    """Hash a segment, by its size as a cell and its place among the cells of that size."""
    shift = trailing_zeros(plus(minus(last, first), 1)) & 63
    place = last >> shift
    neighbourhood = (place >> _NEIGHBOUR_BITS) ^ (shift << 20)  # Any large shift would do for 20.
    return plus(place, shift_right(times(neighbourhood, _GOLDEN_RATIO), 48))


@inlined
def _add(pool: Pool, size: int, first: int, last: int, weight: float) -> int:
    """Put a segment into its slot, and return the pool's new size.

    What the slot has is hard to predict, so this does not branch on it. It always copies that to
    the list, and counts the copy only if it is another segment.
    """
    slot = np.uint64(_hash(first, last) & (len(pool.table) - 1))
    held = pool.table[slot]
    is_equal = (held["first"] == first) & (held["last"] == last)
    moves_out = _is_filled(held) & (not is_equal)
    _copy(held, pool.moved_out[np.uint64(size)])
    held["weight"] = weight + held["weight"] * is_equal  # A choice of doubles would branch.
    held["first"], held["last"] = first, last
    return size + int(moves_out)


@inlined
def _copy(segment: Record, to: Record) -> None:
    to["first"], to["last"], to["weight"] = segment["first"], segment["last"], segment["weight"]


@inlined
def _is_filled(slot: Record) -> bool:
    return bool(slot["first"] <= slot["last"])


@allocating
def _sorted_segments(pool: Pool) -> Records:
    """Return all of a pool's segments, in the order of their first points."""
    size = pool.size
    segments = with_capacity(pool.moved_out, size, size + len(pool.table))
    for slot in range(len(pool.table)):
        _copy(pool.table[slot], segments[np.uint64(size)])
        size += _is_filled(pool.table[slot])

    firsts, order = new_ints(size), new_floats(size)
    for i in range(size):
        firsts[i], order[i] = segments[i]["first"], i
    sort_rows(firsts, order)
    ascending = np.empty(size, _SEGMENT)
    for i in range(size):
        _copy(segments[np.uint64(int(order[i]))], ascending[i])
    return ascending


@allocating
def sum_of_pool(pool: Pool, grid: int) -> Curve:
    """Return the sum of a pool's segments. It has a knot wherever one of them begins or ends."""
    segments = _sorted_segments(pool)
    curve = new_curve(2 * len(segments), grid)
    return first_knots(curve, _sweep(segments, np.empty(len(segments), _SEGMENT), curve))


@inner
def _sweep(segments: Records, stack: Records, curve: Curve) -> int:
    """Fill `curve` with the sum of sorted segments, and return its number of knots.

    The stack has the `depth` segments that have begun and not ended. The one on top ends first.
    """
    knots = depth = begun = 0
    ended_weight = lost = rank = 0.0  # `lost` is what rounding took from `ended_weight`
    while begun < len(segments) or depth:
        next_end = stack[np.uint64(depth - 1)]["last"] if depth else MAGNITUDE
        begins = begun < len(segments) and segments[np.uint64(begun)]["first"] <= next_end
        if begins:  # A segment needs a knot just before it.
            point, mark = segments[np.uint64(begun)]["first"] - 1, EXACT_UP_TO
            is_new_knot = knots > 0 and point > curve.knots[np.uint64(knots - 1)]
        else:  # One or more segments end.
            point, mark, is_new_knot = next_end, EXACT_AT, True
            while depth and stack[np.uint64(depth - 1)]["last"] == point:
                depth -= 1
                ended = stack[np.uint64(depth)]
                ended_weight, lost = add_exactly(ended_weight, lost, ended["weight"])
        if is_new_knot:
            passed_weight = lost  # of the segments that the point lies inside
            for i in range(depth):
                along = fraction(stack[i]["first"] - 1, point, stack[i]["last"], curve.grid)
                passed_weight += stack[i]["weight"] * along
            rank = max_float(rank, ended_weight + passed_weight)
            at = np.uint64(knots)
            curve.knots[at], curve.ranks[at], curve.exact[at] = point, rank, 0 if depth else mark
            knots += 1
        if begins:
            depth = _push(stack, depth, segments[np.uint64(begun)])
            begun += 1
    curve.exact[0] = EXACT_UP_TO
    return knots


@inlined
def _push(stack: Records, depth: int, segment: Record) -> int:
    """Insert a segment by its end, or add it to an equal one. Return the stack's new depth."""
    place = depth
    while place and stack[np.uint64(place - 1)]["last"] <= segment["last"]:
        place -= 1
        each = stack[np.uint64(place)]
        if each["last"] == segment["last"] and each["first"] == segment["first"]:
            each["weight"] += segment["weight"]
            return depth
    for i in range(depth, place, -1):
        _copy(stack[np.uint64(i - 1)], stack[np.uint64(i)])
    _copy(segment, stack[np.uint64(place)])
    return depth + 1
