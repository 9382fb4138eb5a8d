"""The cells of one curve while it is being compacted.

The cells are records in one array, in the order in which they were made. Three structures keep
track of them, and this file has all three:

- the *list* links the cells in order of value, which is how they are measured and stored;
- the *history* has each cell as it was before a split, so that the latest splits can be undone;
- the *queue* gives the cell with the highest priority, which is the next one to split.

Ranks and weights of cells are whole numbers of a unit; see units.py. An index is often cast to
`np.uint64`, which spares numba's check for a negative one.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.codec.cell_codec import BOTH_EDGES, Cells
from spark_lcsketch._kernels.curve.rank_function import interpolate
from spark_lcsketch._kernels.data.ordinals import MAGNITUDE, scale_for
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import Ints, Record, Records, new_ints
from spark_lcsketch._kernels.runtime.machine import (
    bits_of,
    max_int,
    min_int,
    minus,
    prefetch,
    widen,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

from .units import Unit

NONE = -1  # no cell, or no knot
NOT_MEASURED = -1.0
ALL_POINTS = 64  # the shift of the interval that has every int64

# A cell's *interval* is the 2^shift points from `start` on. Its weight lies on the points after
# `lower`, up to and including `upper`. That is the whole interval, unless the curve's first or last
# point, or an isolated value, cuts the cell short.
_CELL = np.dtype(
    [
        ("start", "i8"),
        ("lower", "i8"),
        ("upper", "i8"),
        ("lower_rank", "i8"),  # the weight of the curve up to `lower`
        ("upper_rank", "i8"),  # the weight of the curve up to `upper`
        ("deviation", "f8"),  # kept by `measure_deviation`, or NOT_MEASURED
        ("expected_weight", "f4"),  # what the cell would weigh in another sample of such rows
        ("first_knot", "i4"),  # the first of the curve's knots in the cell
        ("end_knot", "i4"),  # the first knot beyond the cell
        ("next", "i4"),  # the next cell in the list
        ("link", "i4"),  # the next cell in the queue; in the history, which cell this was
        ("split_bits", "i4"),  # in the history, the bits that the split was estimated to cost
        ("cells_added", "u1"),  # in the history, how many cells the split added
        ("shift", "u1"),
        ("exact_edges", "u1"),  # LOWER_EDGE and UPPER_EDGE, where the rank is the true one
        ("halvings", "u1"),  # how many the cell needs to be narrow enough; see widths.py
        ("may_border_gap", "u1"),  # 0 once no gap is known to begin or end in the cell
    ],
    align=True,
)

_SIZE, _SPLITS, _BITS = range(3)  # the places in `CellList.counters`
_SPARE_RECORDS = 4  # A split takes one record of the history, and at most two of the list.


class CellList(NamedTuple):
    """The cells of a curve. The list begins with cell 0."""

    records: Records
    history: Records
    counters: Ints  # A kernel cannot change a tuple, so the numbers that change are in an array.
    curve: Curve
    is_cumulative_counts: bool  # whether the curve's weight lies at its knots; see curve/rows.py
    unit_is_row: bool
    per_unit: float  # A rank of the curve times this is in units.
    total_weight: int  # in units
    scale: float  # for `ordinals.distance`


@allocating
def new_cell_list(curve: Curve, is_cumulative_counts: bool, unit: Unit, capacity: int) -> CellList:
    """Return a list of one cell, whose interval has all points.

    The cell has the weight strictly between the curve's first and last point. Those two are the
    minimum and the maximum, and are stored apart with their own weights.
    """
    knots, ranks, _, grid = curve
    records, counters = np.empty(2 * capacity, _CELL), new_ints(3)
    counters[_SIZE] = 1
    counters[_SPLITS] = counters[_BITS] = 0
    per_unit = 1.0 / unit.weight
    cells = CellList(
        records=records[:capacity],
        history=records[capacity:],
        counters=counters,
        curve=curve,
        is_cumulative_counts=is_cumulative_counts,
        unit_is_row=unit.is_row,
        per_unit=per_unit,
        total_weight=int(np.rint(ranks[-1] * per_unit)),
        scale=scale_for(knots[0], knots[-1], grid),
    )
    cell = records[0]
    cell["start"], cell["shift"] = -MAGNITUDE - 1, ALL_POINTS
    cell["lower"], cell["upper"] = knots[0], minus(knots[-1], 1)
    cell["first_knot"], cell["end_knot"] = 1, len(knots) - 1
    cell["lower_rank"] = cell["upper_rank"] = int(np.rint(ranks[0] * per_unit))
    if len(knots) > 1:
        cell["upper_rank"] = int(np.rint(curve_rank_at(cells, knots[-1] - 1, len(knots) - 1)))
    cell["expected_weight"] = weight_of(cell)
    cell["deviation"] = NOT_MEASURED
    cell["exact_edges"] = BOTH_EDGES
    cell["may_border_gap"] = True
    cell["next"] = NONE
    return cells


@inlined
def curve_rank_at(cells: CellList, point: int, next_knot: int) -> float:
    """Return the curve's rank at a point, in units. `next_knot` is the first beyond the point."""
    knots, ranks, _, grid = cells.curve
    after, before = np.uint64(next_knot), np.uint64(next_knot - 1)
    rank = ranks[before]
    if not cells.is_cumulative_counts and point != knots[before]:
        rank = interpolate(knots[before], knots[after], rank, ranks[after], point, grid)
    return float(rank * cells.per_unit)


@inlined
def is_step(knots: Ints, knot: int, is_cumulative_counts: bool) -> bool:
    """Return whether the curve's rise to a knot is the weight of one value, and not a ramp."""
    return bool(is_cumulative_counts or knots[knot] - 1 == knots[knot - 1])


@inlined
def weight_of(cell: Record) -> int:
    return int(cell["upper_rank"] - cell["lower_rank"])


@inlined
def is_one_point(cell: Record) -> bool:
    return bool(cell["upper"] - 1 == cell["lower"])


@inlined
def tail_of(cell: Record, total_weight: int) -> int:
    """Return the weight below a cell or the weight above it, whichever is less."""
    return min_int(cell["lower_rank"], total_weight - cell["upper_rank"])


# The list


@inner
def size_of(cells: CellList) -> int:
    return int(cells.counters[_SIZE])


@allocating
def order_of(cells: CellList) -> Ints:
    """Return the cells' numbers in order of value. Without weight between the ends, it has none.

    The links are copied first, because following them through the records would miss the cache.
    """
    size = size_of(cells) if cells.records[0]["shift"] < ALL_POINTS else 0
    links, order = new_ints(size), new_ints(size)
    for i in range(size):
        links[i] = cells.records[i]["next"]
    i = 0
    for place in range(size):
        order[place], i = i, links[np.uint64(i)]
    return order


@inlined
def insert_after(cells: CellList, cell: Record) -> int:
    """Put a new record into the list after `cell`, and return its number. The caller fills it."""
    new = cells.counters[_SIZE]
    cells.counters[_SIZE] = new + 1
    cells.records[np.uint64(new)]["next"] = cell["next"]
    cell["next"] = new
    return int(new)


@allocating
def in_order(cells: CellList) -> Cells:
    """Return the list as the codec takes it."""
    order = order_of(cells)
    size = len(order)
    columns = new_ints(4 * size)
    starts, shifts = columns[:size], columns[size : 2 * size]
    weights, exact_edges = columns[2 * size : 3 * size], columns[3 * size :]
    cell = cells.records[0]
    for place in range(size):
        cell = cells.records[np.uint64(order[place])]
        starts[place], shifts[place] = cell["start"], cell["shift"]
        weights[place] = weight_of(cell)
        exact_edges[place] = cell["exact_edges"]
    knots, _, _, grid = cells.curve
    first_weight = cells.records[0]["lower_rank"]
    last_weight = cells.total_weight - cell["upper_rank"]
    return Cells(
        knots[0], knots[-1], first_weight, last_weight, grid, starts, shifts, weights, exact_edges
    )


# The history, and the bits that the splits in it have cost


@inner
def estimated_bits(cells: CellList) -> int:
    """Return the bits that the list took when last written, and an estimate for later splits."""
    return int(cells.counters[_BITS])


@inner
def set_written_bits(cells: CellList, bits: int) -> None:
    cells.counters[_BITS] = bits


@inner
def can_split(cells: CellList, bit_limit: int) -> bool:
    """Return whether there are bits and records left for another split.

    Every split takes a record of the history. So a loop that asks this ends, whatever the weights.
    """
    records_used = max_int(cells.counters[_SPLITS], size_of(cells))
    return estimated_bits(cells) < bit_limit and records_used + _SPARE_RECORDS < len(cells.records)


@inlined
def record_split(cells: CellList, i: int, bits: int, cells_added: int) -> None:
    """Copy cell i to the history, before a split that costs about `bits`."""
    place = np.uint64(cells.counters[_SPLITS])
    earlier = cells.history[place]
    _copy_cell(cells.records[np.uint64(i)], earlier)
    earlier["link"] = i
    earlier["split_bits"] = bits
    earlier["cells_added"] = cells_added
    cells.counters[_SPLITS] += 1
    cells.counters[_BITS] += bits


@inlined
def _copy_cell(cell: Record, to: Record) -> None:
    """Copy what a split can change. To assign a whole record, numba would move single bytes."""
    to["start"], to["shift"] = cell["start"], cell["shift"]
    to["lower"], to["upper"] = cell["lower"], cell["upper"]
    to["lower_rank"], to["upper_rank"] = cell["lower_rank"], cell["upper_rank"]
    to["first_knot"], to["end_knot"] = cell["first_knot"], cell["end_knot"]
    to["deviation"], to["expected_weight"] = cell["deviation"], cell["expected_weight"]
    to["exact_edges"], to["may_border_gap"] = cell["exact_edges"], cell["may_border_gap"]
    to["next"] = cell["next"]


@inner
def clear_history(cells: CellList) -> None:
    cells.counters[_SPLITS] = 0


@inner
def undo_splits(cells: CellList, bits: int) -> bool:
    """Undo the latest splits, until they add up to `bits`. Return whether there were any."""
    counters = cells.counters
    has_splits = counters[_SPLITS] > 0
    while bits > 0 and counters[_SPLITS]:
        counters[_SPLITS] -= 1
        earlier = cells.history[counters[_SPLITS]]
        _copy_cell(earlier, cells.records[earlier["link"]])
        counters[_SIZE] -= earlier["cells_added"]
        bits -= earlier["split_bits"]
    return bool(has_splits)


# The queue
#
# It is a bucket queue, which is quicker than a heap: an array with the first cell of each bucket.
# A priority's bucket is its exponent and the first five bits of its mantissa, so priorities within
# 3% of each other can come out in either order. The buckets cover 64 doublings.

LOWEST_PRIORITY = 2.0**-62
_MANTISSA_BITS = 5
_BUCKETS = 64 << _MANTISSA_BITS
_HIGHEST_IN_USE = _BUCKETS  # The array's last place has a bucket above which all are empty.
_KNOTS_IN_A_LINE = 8  # of the cache
_KNOTS_AHEAD = 256  # In a longer run, the processor soon loads ahead by itself.


@allocating
def new_queue() -> Ints:
    queue = new_ints(_BUCKETS + 1)
    for bucket in range(_BUCKETS):
        queue[bucket] = NONE
    queue[_HIGHEST_IN_USE] = 0
    return queue


@inner
def enqueue(queue: Ints, records: Records, i: int, priority: float) -> None:
    bucket = (bits_of(priority) - bits_of(LOWEST_PRIORITY)) >> (52 - _MANTISSA_BITS)
    bucket = min_int(max_int(bucket, 0), _BUCKETS - 1)
    records[np.uint64(i)]["link"] = queue[np.uint64(bucket)]
    queue[np.uint64(bucket)] = i
    queue[_HIGHEST_IN_USE] = max_int(queue[_HIGHEST_IN_USE], bucket)


@inner
def dequeue(queue: Ints, records: Records) -> tuple[int, int]:
    """Take out the cell with the highest priority, or NONE.

    Return the cell, and how many doublings its priority is above `LOWEST_PRIORITY`.
    """
    bucket = queue[_HIGHEST_IN_USE]
    while bucket and queue[np.uint64(bucket)] == NONE:
        bucket -= 1
    queue[_HIGHEST_IN_USE] = bucket
    i = queue[np.uint64(bucket)]
    if i != NONE:
        queue[np.uint64(bucket)] = records[np.uint64(i)]["link"]
    return i, bucket >> _MANTISSA_BITS


@inlined
def prefetch_after(cells: CellList, i: int) -> None:
    """Start to load the knots of the cell after cell i in its bucket, and the cell after that.

    Cells come out in no order of place, so a large curve would miss the cache at every split.
    """
    following = cells.records[np.uint64(i)]["link"]
    if following != NONE:
        cell = cells.records[np.uint64(following)]
        prefetch(cells.records, widen(cell["link"]))
        prefetch(cells.records, widen(cell["link"]) + 1)  # A record has two lines of the cache.
        first = widen(cell["first_knot"])
        for knot in range(first, min_int(cell["end_knot"], first + _KNOTS_AHEAD), _KNOTS_IN_A_LINE):
            prefetch(cells.curve.knots, knot)
            prefetch(cells.curve.ranks, knot)
