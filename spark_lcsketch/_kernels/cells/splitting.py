"""The two ways to split one cell. widths.py and deviations.py decide which cell, and how.

`split` halves a cell. If one half is empty, that half is dropped and the other is halved again,
which is called *narrowing*. So the cell 0-15, with rows at 1 and 3, narrows to 0-7 and to 0-3, and
is then *cut* into 0-1 and 2-3.

`isolate_value` gives one value a cell of one point, and leaves the rest of the cell on either side.

Both put the old cell into the history, with an estimate of the bits that the change will cost.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.codec.cell_codec import LOWER_EDGE, UPPER_EDGE
from spark_lcsketch._kernels.data.ordinals import MAGNITUDE
from spark_lcsketch._kernels.data.tuples import EXACT_UP_TO
from spark_lcsketch._kernels.runtime.arrays import Ints, Record
from spark_lcsketch._kernels.runtime.machine import (
    bit_length,
    max_int,
    min_float,
    min_int,
    minus,
    pick,
    pick_double,
    plus,
    power_of_two,
    trailing_zeros,
    unsigned,
    widen,
)
from spark_lcsketch._kernels.runtime.subroutines import inlined, inner

from .cell_list import (
    ALL_POINTS,
    NOT_MEASURED,
    CellList,
    clear_history,
    curve_rank_at,
    insert_after,
    record_split,
    weight_of,
)

ANY_HALVINGS = 64  # enough to narrow any cell to one point

# About what a cell costs, beside its weight. With 2 or 8, the estimate is further off, and the
# cells are written 12% or 29% more often before they fit.
_BITS_OF_A_CELL = 4
# An isolated value is estimated as the three cells that it can make of one. From 1 to 6, the bound
# is the same.
_BITS_OF_ISOLATING = 3 * _BITS_OF_A_CELL
# The weight of fewer knots than this says more about chance than about the density of the rows.
# Half or double makes no clear difference.
_FEWEST_TELLING_KNOTS = 8
# Knots are centred if no more than this share of the interval lies on either side of them. With
# 0.3, narrowing seldom stops, and the bound on 1,000 repeated values is 46% wider. With 1.2, it
# always stops at once, which takes 70% more splits.
_OFF_CENTRE = 0.6


class _Interval(NamedTuple):
    """What is left of a cell after narrowing. The fields are as in a cell."""

    start: int
    shift: int
    first_knot: int
    end_knot: int
    exact_edges: int


class _Edge(NamedTuple):
    """A place to cut a cell: between `point` and the point after it."""

    point: int
    next_knot: int  # the first knot beyond the point
    rank: int  # in units
    is_exact: bool


@inner
def make_first_split(cells: CellList) -> None:
    """Split the cell of all points for good, because the codec cannot store that one."""
    if weight_of(cells.records[0]) > 0:
        split(cells, 0, ANY_HALVINGS, exact_edges_only=False, stop_when_centred=False)
    clear_history(cells)


@inlined
def split(
    cells: CellList, i: int, max_halvings: int, exact_edges_only: bool, stop_when_centred: bool
) -> bool:
    """Narrow cell i until both halves have weight, and cut it there. Return whether it changed.

    After a cut, cell i is the lower half, and the upper half is a new cell. It stops without a cut:

    - after `max_halvings`;
    - with `exact_edges_only`, before making an edge whose rank is not exact;
    - with `stop_when_centred`, as soon as the knots lie about the middle. A repeated value is half
      as far from the line there as at an edge, and that may be enough. A cell that was narrowed at
      all is then not cut either, so that the caller measures it first.
    """
    cell = cells.records[np.uint64(i)]
    interval, middle, is_cut = _narrow(
        cells, cell, max_halvings, exact_edges_only, stop_when_centred
    )
    narrowings = cell["shift"] - interval.shift
    if narrowings == 0 and not is_cut:
        return False

    cuts = 1 if is_cut else 0
    bits = narrowings + (_bits_of_cut(cell, middle.rank) if is_cut else 0)
    record_split(cells, i, bits, cuts)
    cell["expected_weight"] *= power_of_two(-min_int(narrowings + cuts, 63))
    _move_to(cell, interval)
    if is_cut:
        cell["shift"] -= 1
        upper_half = _cut(cells, cell, middle)
        cells.records[np.uint64(upper_half)]["start"] = middle.point + 1
    else:
        _update_expected_weight(cell)
    return True


@inlined
def _narrow(
    cells: CellList,
    cell: Record,
    max_halvings: int,
    exact_edges_only: bool,
    stop_when_centred: bool,
) -> tuple[_Interval, _Edge, bool]:
    """Drop a cell's empty halves, as `split` says, but do not change the cell.

    Return what is left, and its middle and True if it is to be cut there. Which half is kept cannot
    be foreseen, so this hot loop chooses with `pick`, not with a branch.
    """
    knots, old_shift = cells.curve.knots, widen(cell["shift"])
    start, shift = cell["start"], old_shift
    first_knot, end_knot = widen(cell["first_knot"]), widen(cell["end_knot"])
    exact_edges = widen(cell["exact_edges"])
    if cells.is_cumulative_counts and not stop_when_centred:
        # Skip ahead: while the first and last row share their leading bits, one half is empty.
        first_row, last_row = knots[np.uint64(first_knot)], knots[np.uint64(end_knot - 1)]
        shift -= min_int(old_shift - bit_length(first_row ^ last_row), max_halvings)
        start = pick(shift < old_shift, (first_row >> shift) << shift, start)

    middle, is_cut = _Edge(0, 0, 0, False), False
    while shift and old_shift - shift < max_halvings:
        upper_start = plus(start, 1 << (shift - 1))
        keeps_lower = upper_start > cell["upper"]
        if cell["lower"] < upper_start - 1 < cell["upper"]:  # Otherwise one half is outside it.
            middle = _edge_after(cells, upper_start - 1, first_knot, end_knot)
            if exact_edges_only and not middle.is_exact:
                break
            keeps_lower, keeps_upper = _sides_to_keep(cell, exact_edges, middle, middle)
            if keeps_lower & keeps_upper:
                is_cut = shift == old_shift or not stop_when_centred
                break
            moved_edge = pick(keeps_lower, UPPER_EDGE, LOWER_EDGE)
            exact_edges = _with_edge(exact_edges, moved_edge, middle.is_exact)
            first_knot = pick(keeps_lower, first_knot, middle.next_knot)
            end_knot = pick(keeps_lower, middle.next_knot, end_knot)
        start = pick(keeps_lower, start, upper_start)
        shift -= 1
        if stop_when_centred and _is_centred(knots, start, shift, first_knot, end_knot):
            break
    return _Interval(start, shift, first_knot, end_knot, exact_edges), middle, is_cut


@inlined
def _edge_after(cells: CellList, point: int, first_knot: int, end_knot: int) -> _Edge:
    """Look up a point on the curve, by a binary search among the knots of its cell."""
    knots, _, exact, _ = cells.curve
    next_knot, size = first_knot, end_knot - first_knot
    while size:
        half = size >> 1
        next_knot += pick(knots[np.uint64(next_knot + half)] <= point, size - half, 0)
        size = half
    is_exact = True  # Rows know their rank everywhere.
    if not cells.is_cumulative_counts:
        before = np.uint64(next_knot - 1)
        is_at_exact_knot = (point == knots[before]) & (exact[before] != 0)
        is_exact = (exact[np.uint64(next_knot)] == EXACT_UP_TO) | is_at_exact_knot
    rank = int(np.rint(curve_rank_at(cells, point, next_knot)))
    return _Edge(point, next_knot, rank, is_exact)


@inlined
def _sides_to_keep(cell: Record, exact_edges: int, below: _Edge, above: _Edge) -> tuple[bool, bool]:
    """Return whether to keep what lies in a cell before `below`, and what lies after `above`.

    A side is kept if it has weight, or if dropping it would trade an exact edge for an inexact one.
    """
    saves_lower_edge = ((exact_edges & LOWER_EDGE) != 0) & (not below.is_exact)
    saves_upper_edge = ((exact_edges & UPPER_EDGE) != 0) & (not above.is_exact)
    return (
        (below.rank > cell["lower_rank"]) | saves_lower_edge,
        (above.rank < cell["upper_rank"]) | saves_upper_edge,
    )


@inlined
def _with_edge(exact_edges: int, edge: int, is_exact: bool) -> int:
    """Return `exact_edges` with the flag of one edge set or cleared."""
    return (exact_edges & ~edge) | (edge if is_exact else 0)


@inner
def _is_centred(knots: Ints, start: int, shift: int, first_knot: int, end_knot: int) -> bool:
    """Return whether an interval's knots lie about its middle."""
    if first_knot == end_knot:
        return True
    most_points = _OFF_CENTRE * unsigned(1 << shift)
    points_before = minus(knots[first_knot], start)
    points_after = minus(plus(start, 1 << shift), knots[end_knot - 1])
    return points_before <= most_points and points_after <= most_points


@inlined
def _bits_of_cut(cell: Record, rank: int) -> int:
    """Estimate the bits of one more cell. The codec stores how its weight differs from the last.

    That is the difference between the two halves, but by chance at least the root of their weight.
    """
    rank = _clamp(rank, cell["lower_rank"], cell["upper_rank"])
    difference = (rank - cell["lower_rank"]) - (cell["upper_rank"] - rank)
    return _BITS_OF_A_CELL + max_int(bit_length(abs(difference)), bit_length(weight_of(cell)) >> 1)


@inlined
def _move_to(cell: Record, interval: _Interval) -> None:
    """Shrink a cell to an interval that has all of its weight."""
    start, shift = interval.start, interval.shift
    last_point = plus(start, (1 << shift) - 1) if shift < ALL_POINTS else MAGNITUDE
    cell["start"], cell["shift"] = start, shift
    cell["lower"] = max_int(start, cell["lower"] + 1) - 1  # `start - 1` could overflow.
    cell["upper"] = min_int(last_point, cell["upper"])
    cell["first_knot"], cell["end_knot"] = interval.first_knot, interval.end_knot
    cell["exact_edges"] = interval.exact_edges
    cell["deviation"] = NOT_MEASURED


@inlined
def _cut(cells: CellList, cell: Record, edge: _Edge) -> int:
    """End a cell at an edge, and return the number of a new cell that has the rest."""
    new = insert_after(cells, cell)
    rest = cells.records[np.uint64(new)]
    rest["start"], rest["shift"] = cell["start"], cell["shift"]
    rest["expected_weight"] = cell["expected_weight"]
    rest["may_border_gap"] = cell["may_border_gap"]
    rest["upper"] = cell["upper"]
    rest["upper_rank"] = cell["upper_rank"]
    rest["end_knot"] = cell["end_knot"]

    rank = _clamp(edge.rank, cell["lower_rank"], cell["upper_rank"])
    cell["upper"] = rest["lower"] = edge.point
    cell["upper_rank"] = rest["lower_rank"] = rank
    cell["end_knot"] = rest["first_knot"] = edge.next_knot
    exact_edges = widen(cell["exact_edges"])
    cell["exact_edges"] = _with_edge(exact_edges, UPPER_EDGE, edge.is_exact)
    rest["exact_edges"] = _with_edge(exact_edges, LOWER_EDGE, edge.is_exact)
    cell["deviation"] = rest["deviation"] = NOT_MEASURED
    _update_expected_weight(cell)
    _update_expected_weight(rest)
    return new


@inner
def _update_expected_weight(cell: Record) -> None:
    """Expect a cell's own weight if it has enough knots, and else its share of its parent's."""
    weight = float(weight_of(cell))
    inherited = min_float(cell["expected_weight"], _FEWEST_TELLING_KNOTS * weight)
    has_enough_knots = cell["end_knot"] - cell["first_knot"] >= _FEWEST_TELLING_KNOTS
    cell["expected_weight"] = pick_double(has_enough_knots, weight, inherited)


@inlined
def _clamp(rank: int, lowest: int, highest: int) -> int:
    return min_int(max_int(rank, lowest), highest)


@inner
def isolate_value(cells: CellList, i: int, knot: int) -> None:
    """Give the value at a knot its own cell, inside cell i.

    Halving down to the value would leave a cell behind at every step. This adds at most two.
    """
    knots, ranks, exact, _ = cells.curve
    cell, point = cells.records[i], knots[knot]
    lower_rank, upper_rank = cell["lower_rank"], cell["upper_rank"]
    rank_before = _clamp(int(np.rint(ranks[knot - 1] * cells.per_unit)), lower_rank, upper_rank)
    rank_after = _clamp(int(np.rint(ranks[knot] * cells.per_unit)), rank_before, upper_rank)
    before = _Edge(point - 1, knot, rank_before, exact[knot - 1] != 0)
    after = _Edge(point, knot + 1, rank_after, exact[knot] != 0)
    keeps_lower, keeps_upper = _sides_to_keep(cell, widen(cell["exact_edges"]), before, after)
    keeps_lower = keeps_lower and before.point > cell["lower"]
    keeps_upper = keeps_upper and after.point < cell["upper"]

    bits_of_position = max_int(cell["shift"] - trailing_zeros(point), 0)
    bits_of_weights = 2 * bit_length(weight_of(cell))
    bits = _BITS_OF_ISOLATING + bits_of_position + bits_of_weights
    record_split(cells, i, bits, keeps_lower + keeps_upper)
    if keeps_lower:
        cell = cells.records[_cut(cells, cell, before)]
    if keeps_upper:
        _cut(cells, cell, after)
    exact_edges = (LOWER_EDGE if before.is_exact else 0) | (UPPER_EDGE if after.is_exact else 0)
    cell["start"], cell["shift"] = point, 0
    cell["lower"], cell["upper"] = before.point, after.point
    cell["first_knot"], cell["end_knot"] = knot, knot + 1
    cell["exact_edges"] = exact_edges
    cell["deviation"] = NOT_MEASURED
