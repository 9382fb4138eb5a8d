"""Split the cells that are too wide or too full, the worst first.

This buys the promise on values. The rule depends little on the rows. So sketches of like data share
these edges, and the ranks there stay exact when they are merged. `make bench-latency` and
`make bench-table` set the numbers.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.curve.rank_function import knot_reaching
from spark_lcsketch._kernels.data.ordinals import NARROWEST, displacement, distance
from spark_lcsketch._kernels.runtime.arrays import Floats, Record, new_floats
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
# Over the room, this is the share of the rows that a cell may hold: 0.3%. A running total stays
# certain with up to 1%, and the rest allows for chance, since the coarsest of its parts decides.
_FULLEST = 10.0
_NARROWEST_WHEN_FULL = 8.0  # times narrower than the promise. Beyond that, the rows are a cluster.
# No value counts as more than this share. Each round shrinks one that stands out 100 times.
_HEAVIEST_VALUE, _CAPPING_ROUNDS = 0.01, 10
_FAR_TAIL = 2e-5  # Beyond this share of the weight, cells may be wider.
_PROMISED_FROM = 0.4  # If bytes are short, cells above this rank come first, at the plain width.
_MOST_HALVINGS = 6  # at once, because narrowing a cell can bring it to much smaller values

# The most of the room that this may take: for the promise, for what is only narrower than that, and
# while the widest cells are still 16 times too wide, so that there is no hope of a promise.
FOR_WIDTH, _FOR_EXTRAS, _FOR_HOPELESS = 0.88, 0.68, 0.4
_PROMISED, _HOPELESS = 7, 15  # the priorities at which those begin, as powers of two


class Rule(NamedTuple):
    """A cell's width counts against its distance from `origin`, or `least` if that is more."""

    origin: int
    least: float
    widest: float
    fullest: float
    many_rows: float  # 1 leaves out the narrower cells for few rows
    counts_rows: bool  # whether a unit is a row
    capped: Floats  # see `_cap_steps`


@allocating
def _cap_steps(cells: CellList, heaviest: float) -> Floats:
    """Return the curve's ranks as they would be if no value weighed much more than the others.

    A single row can have most of a sketch's weight. Rows like these have theirs at another value,
    so it must not move the quantiles that decide on the cells. `heaviest` is from `heaviest_step`.
    """
    knots, ranks, _, _ = cells.curve
    ends = max_float(ranks[0], ranks[-1] - ranks[len(ranks) - 2])
    if max_float(heaviest, ends) <= _HEAVIEST_VALUE * ranks[-1]:
        return ranks
    capped, total = new_floats(len(ranks)), ranks[-1]
    for _ in range(_CAPPING_ROUNDS):
        cap = max_float(_HEAVIEST_VALUE * total, 1.0 / cells.per_unit)
        capped[0] = total = min_float(ranks[0], cap)
        for i in range(1, len(ranks)):
            rise, is_step = (
                ranks[i] - ranks[i - 1],
                cells.is_cumulative_counts or knots[i] - 1 == knots[i - 1],
            )
            capped[i] = total = total + (min_float(rise, cap) if is_step else rise)
        if _HEAVIEST_VALUE * total > cap / 2:
            break
    return capped


@inner
def _point_at(cells: CellList, ranks: Floats, share: float) -> int:
    """Return a quantile of the weight between the two ends, which may be heavy by themselves."""
    rank = ranks[0] + share * (ranks[max_int(len(ranks) - 2, 0)] - ranks[0])
    return int(cells.curve.knots[knot_reaching(ranks, rank)])


@inner
def _choose_origin(cells: CellList, capped: Floats, zero: int) -> tuple[int, float]:
    """Measure from the point `zero`, or from the median of narrow values that are far from it."""
    low, high = _point_at(cells, capped, 0.1), _point_at(cells, capped, 0.9)
    spread = distance(low, high, cells.scale)
    apart = max_float(displacement(zero, low, cells.scale), displacement(high, zero, cells.scale))
    origin, least = zero, apart if apart > 0.0 else spread / 2
    if apart > spread > 0.0:
        origin, least = _point_at(cells, capped, 0.5), spread
    return origin, max_float(least, NARROWEST)


@allocating
def choose_rule(
    cells: CellList, zero: int, room: int, counts_rows: bool, heaviest: float, has_extras: bool
) -> Rule:
    """Return the rule for a curve of `room` bytes. `zero` is the point of the value 0."""
    capped = _cap_steps(cells, heaviest)
    origin, least = _choose_origin(cells, capped, zero)
    many_rows = _MANY_ROWS if has_extras else 1.0
    return Rule(origin, least, _WIDEST / room, _FULLEST / room, many_rows, counts_rows, capped)


@inlined
def _capped_share(cells: CellList, rule: Rule, units: int, knots_before: int) -> float:
    """Return the share of the capped weight up to an edge, whose rank is so many units."""
    at = np.uint64(knots_before - 1)
    excess = cells.curve.ranks[at] - rule.capped[at]
    return float((units / cells.per_unit - excess) / rule.capped[-1])


@inlined
def _need(cells: CellList, rule: Rule, cell: Record) -> float:
    """Return a cell's priority, which is above 1 if it is too wide, and set its `halvings`."""
    foot, top, units = cell["foot"], cell["top"], cell["above"] - cell["below"]
    knots = cell["end"] - cell["first"]
    below = _capped_share(cells, rule, cell["below"], cell["first"])
    above = _capped_share(cells, rule, cell["above"], cell["end"])
    width = distance(foot + 1, top, cells.scale)
    reach = distance(min_int(rule.origin, foot + 1), max_int(rule.origin, top), cells.scale)
    ratio = width / (rule.widest * max_float(reach - width, rule.least)) if units else 0.0
    # The maximum cuts the last cell short, which must not hide an edge that other sketches have.
    ratio *= 1 + (top + 1 == cells.curve.knots[-1])

    # A tally's knots count its rows, which says more of other such rows than their weights do.
    size, tail = len(rule.capped), min_float(above, 1.0 - below)
    tail = max_float(
        tail, cells.is_cumulative_counts * min_int(cell["end"], size - cell["first"]) / size
    )
    held = max_float(knots / size, 0.0 if cells.is_cumulative_counts else above - below)
    too_full = min_float(held / rule.fullest, _NARROWEST_WHEN_FULL * ratio) ** 2
    squared = ratio * ratio * min_float(tail / _FAR_TAIL, 1.0)
    is_promised = (squared > 1.0) & (above > _PROMISED_FROM) | (too_full > 1.0)
    rows = max_int(pick(rule.counts_rows, units, knots), 1)
    # Among few points, an answer that is off at all is off by much of the cell.
    squared *= max_float(rule.many_rows / min_float(rows, unsigned(minus(top, foot))), 1.0)
    squared = max_float(squared, min_float(too_full, 2.0))  # A full cell is halved once at a time.
    cell["halvings"] = min_int((bits_of(squared) - bits_of(1.0) >> 53) + 1, _MOST_HALVINGS)
    return max_float(squared, too_full) * pick(is_promised, 1 << _PROMISED, 1)


@allocating
def split_for_width(cells: CellList, rule: Rule, room: int, bits: int) -> None:
    """Split for a curve of `room` bytes, but stop at `bits`."""
    queues = new_queues()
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
