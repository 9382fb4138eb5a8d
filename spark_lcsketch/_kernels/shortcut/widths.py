"""Split the cells that are too wide, the widest first. This buys the promise on values.

The rule depends little on the rows. So sketches of like data share these edges, and the ranks there
stay exact when they are merged. `make bench-latency` and `make bench-table` set the numbers.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.curve.rank_function import knot_reaching
from spark_lcsketch._kernels.data.ordinals import NARROWEST, displacement, distance
from spark_lcsketch._kernels.runtime.arrays import Record
from spark_lcsketch._kernels.runtime.machine import (
    bits_of,
    max_float,
    max_int,
    min_float,
    min_int,
    minus,
    pick,
    unsigned,
    widen,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

from .cell_list import NONE, CellList, can_split, size_of, split
from .queues import LOWEST, dequeue, enqueue, new_queues

_WIDEST = 31.5  # Over the room in bytes, this is the share of its values that a cell may span: 1%.
# A line says little about where a few rows are. A cell of fewer rows than this is narrower, by the
# root of how many times fewer: to 0.2% for one row.
_MANY_ROWS = 25.0
_FAR_TAIL = 2e-5  # Beyond this share of the weight, cells may be wider.
_PROMISED_FROM = 0.4  # If bytes are short, cells above this rank come first, at the plain width.
_MOST_HALVINGS = 6  # at once, because narrowing a cell can bring it to much smaller values

# The most of the room that this may take: for the promise, for what is only narrower than that, and
# while the widest cells are still 16 times too wide, so that there is no hope of a promise.
FOR_WIDTH, _FOR_EXTRAS, _FOR_HOPELESS = 0.88, 0.68, 0.4
_PROMISED, _HOPELESS = 7, 15  # the priorities at which those begin, as powers of two


class _Rule(NamedTuple):
    """A cell's width counts against its distance from `origin`, or `least` if that is more."""

    origin: int
    least: float
    widest: float
    per_far_tail: float
    counts_rows: bool  # whether a unit is a row


@inner
def _point_at(cells: CellList, share: float) -> int:
    """Return a quantile of the weight between the two ends, which may be heavy by themselves."""
    knots, ranks, _, _ = cells.curve
    rank = ranks[0] + share * (ranks[max_int(len(ranks) - 2, 0)] - ranks[0])
    return int(knots[knot_reaching(ranks, rank)])


@inner
def _choose_rule(cells: CellList, zero: int, room: int, counts_rows: bool) -> _Rule:
    """Measure from the point `zero`, or from the median of narrow values that are far from it."""
    low, high = _point_at(cells, 0.1), _point_at(cells, 0.9)
    spread = distance(low, high, cells.scale)
    apart = max_float(displacement(zero, low, cells.scale), displacement(high, zero, cells.scale))
    origin, least = zero, apart if apart > 0.0 else spread / 2
    if apart > spread > 0.0:
        origin, least = _point_at(cells, 0.5), spread
    per_far_tail = 1.0 / (_FAR_TAIL * cells.units)
    return _Rule(origin, max_float(least, NARROWEST), _WIDEST / room, per_far_tail, counts_rows)


@inlined
def _need(cells: CellList, rule: _Rule, cell: Record) -> float:
    """Return a cell's priority, which is above 1 if it is too wide, and set its `halvings`."""
    foot, top, units = cell["foot"], cell["top"], cell["above"] - cell["below"]
    width = distance(foot + 1, top, cells.scale)
    reach = distance(min_int(rule.origin, foot + 1), max_int(rule.origin, top), cells.scale)
    ratio = width / (rule.widest * max_float(reach - width, rule.least))
    tail = min_int(cell["above"], cells.units - cell["below"]) * rule.per_far_tail
    squared = ratio * ratio * min_float(tail, 1.0) if units else 0.0
    is_promised = (squared > 1.0) & (cell["above"] > _PROMISED_FROM * cells.units)
    rows = max_int(pick(rule.counts_rows, units, cell["end"] - cell["first"]), 1)
    # Among few points, an answer that is off at all is off by much of the cell.
    squared *= max_float(_MANY_ROWS / min_float(rows, unsigned(minus(top, foot))), 1.0)
    cell["halvings"] = min_int((bits_of(squared) - bits_of(1.0) >> 53) + 1, _MOST_HALVINGS)
    return squared * pick(is_promised, 1 << _PROMISED, 1)


@allocating
def split_for_width(cells: CellList, zero: int, room: int, bits: int, counts_rows: bool) -> None:
    """Split for a curve of `room` bytes, but stop at `bits`. `zero` is the point of the value 0."""
    rule, queues = _choose_rule(cells, zero, room, counts_rows), new_queues()
    i, upper = 0, size_of(cells) - 1 or NONE
    while True:
        while i != NONE and i != upper:
            need = _need(cells, rule, cells.cells[np.uint64(i)])
            if need > 1.0:
                enqueue(queues, cells.cells, i, need * LOWEST)
            i, upper = upper, NONE
        i, doublings = dequeue(queues, cells.cells)
        share = FOR_WIDTH if doublings >= _PROMISED else _FOR_EXTRAS
        share = _FOR_HOPELESS if doublings >= _HOPELESS else share
        if i == NONE or not can_split(cells, min_int(int(8 * room * share), bits)):
            return
        halvings = widen(cells.cells[np.uint64(i)]["halvings"])
        # Where the edge is inexact, a narrower cell would promise nothing more.
        upper = split(cells, i, halvings, halvings <= 4, False)
