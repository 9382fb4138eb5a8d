"""Cells over a curve, and how to halve one.

The cells of all sketches come from one hierarchy: halve the range of points, and halve the halves.
A cell has the curve's ranks at its two edges, in whole units, and stands for a straight line
between them. The list has the cells that hold weight. It remembers each split, to take it back.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.codec.cell_codec import LOWER_EDGE, UPPER_EDGE, Cells
from spark_lcsketch._kernels.curve.rank_function import interpolate
from spark_lcsketch._kernels.data.ordinals import (
    MAGNITUDE,
    NARROWEST,
    OFF_GRID,
    distance,
    scale_for,
)
from spark_lcsketch._kernels.data.tuples import EXACT_UP_TO, Curve
from spark_lcsketch._kernels.runtime.arrays import Ints, Record, Records, new_ints
from spark_lcsketch._kernels.runtime.machine import (
    bit_length,
    bits_of,
    double_of,
    max_bits,
    max_float,
    max_int,
    min_float,
    min_int,
    minus,
    pick,
    plus,
    small_to_double,
    trailing_zeros,
    unsigned,
    widen,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

NONE = -1
ALL_THE_WAY = 64
BOTH_EDGES = LOWER_EDGE | UPPER_EDGE

_CELL = np.dtype(
    [
        ("low", "i8"),  # its first point
        ("foot", "i8"),  # Its weight lies after this point
        ("top", "i8"),  # and up to this one. The curve's ends and pinned points can cut it short.
        ("below", "i8"),  # the rank before it, in units
        ("above", "i8"),  # the rank at its end
        ("stray", "f8"),  # see `measure_stray`; NONE until it is measured
        ("heft", "f4"),  # the units that it would hold in other rows like these
        ("first", "i4"),  # it holds the curve's knots from this one
        ("end", "i4"),  # up to this one
        ("after", "i4"),  # the next cell in the list
        ("link", "i4"),  # the next cell in its queue; or in the history, which cell this was
        ("bits", "i4"),  # in the history, what its split cost
        ("added", "u1"),  # and how many cells that added
        ("shift", "u1"),  # it has 2^shift points
        ("exact_edges", "u1"),
        ("halvings", "u1"),  # that it needs; see widths.py
        ("may_border_gap", "u1"),  # see strays.py
    ],
    align=True,
)
_SIZE, _SPLITS, _BITS = range(3)

_BITS_OF_A_CELL = 4  # about what a cell costs beside its weight
# Fewer knots say more about chance than about the density; see `make bench-targets`' totals.
_FEWEST_FOR_HEFT = 8
# Knots are centred if no more of their cell lies on either side; see `make bench-worst`'s steps.
_OFF_CENTRE = 0.6


class CellList(NamedTuple):
    """Cell 0 is the first.

    `is_cumulative_counts` says that the curve is a tally; see row_curves.py.
    """

    cells: Records
    history: Records  # each cell that was split, as it was before
    counters: Ints
    curve: Curve
    is_cumulative_counts: bool
    per_unit: float  # one over the unit
    units: int  # of the whole curve
    scale: float  # see `ordinals.distance`


@allocating
def new_cell_list(curve: Curve, is_cumulative_counts: bool, unit: float, capacity: int) -> CellList:
    """Return the fewest cells that hold the weight between the curve's first and last point."""
    (knots, ranks, _, grid), per_unit = curve, 1.0 / unit
    records, counters = np.empty(2 * capacity, _CELL), new_ints(3)
    counters[_SIZE], counters[_SPLITS], counters[_BITS] = 1, 0, 0
    units, scale = int(np.rint(ranks[-1] * per_unit)), scale_for(knots[0], knots[-1], grid)
    cells = CellList(
        records[:capacity],
        records[capacity:],
        counters,
        curve,
        is_cumulative_counts,
        per_unit,
        units,
        scale,
    )
    root = records[0]
    root["low"], root["shift"], root["exact_edges"] = -MAGNITUDE - 1, 64, BOTH_EDGES
    root["first"], root["end"], root["after"], root["may_border_gap"] = 1, len(knots) - 1, NONE, 1
    root["foot"], root["top"] = knots[0], minus(knots[-1], 1)
    root["below"] = root["above"] = int(np.rint(ranks[0] * per_unit))
    if len(knots) > 1:
        root["above"] = int(np.rint(_units_at(cells, len(knots) - 1, knots[-1] - 1)))
    root["heft"], root["stray"] = root["above"] - root["below"], NONE
    if root["above"] > root["below"]:  # A cell of all points cannot be stored, so this split stays.
        split(cells, 0, ALL_THE_WAY, False, False)
    counters[_SPLITS] = 0
    return cells


@inner
def size_of(cells: CellList) -> int:
    return int(cells.counters[_SIZE])


@inner
def bits_of_list(cells: CellList) -> int:
    """Return the bits that the list took when it was last written, and about those added since."""
    return int(cells.counters[_BITS])


@inner
def correct_bits(cells: CellList, bits: int) -> None:
    cells.counters[_BITS] = bits


@inner
def can_split(cells: CellList, bits: int) -> bool:
    return bool(
        bits_of_list(cells) < bits
        and max_int(cells.counters[_SPLITS], size_of(cells)) + 4 < len(cells.cells)
    )


@inlined
def _units_at(cells: CellList, knot: int, point: int) -> float:
    """Return the curve's rank at a point that lies before `knot`, and not before the one before."""
    knots, ranks, _, grid = cells.curve
    i, before = np.uint64(knot), np.uint64(knot - 1)
    rank = ranks[before]
    if not cells.is_cumulative_counts and point != knots[before]:
        rank = interpolate(knots[before], knots[i], rank, ranks[i], point, grid)
    return float(rank * cells.per_unit)


@inlined
def _look_up(cells: CellList, first: int, end: int, point: int) -> tuple[int, int, bool]:
    """Return the first knot beyond a point, the rank at the point, and whether that is exact."""
    knots, _, exact, _ = cells.curve
    size = end - first
    while size:
        half = size >> 1
        first, size = first + pick(knots[np.uint64(first + half)] <= point, size - half, 0), half
    is_exact = True
    if not cells.is_cumulative_counts:
        is_exact = exact[np.uint64(first)] == EXACT_UP_TO
        is_exact |= (point == knots[np.uint64(first - 1)]) & (exact[np.uint64(first - 1)] != 0)
    return first, int(np.rint(_units_at(cells, first, point))), is_exact


@inner
def _is_centred(knots: Ints, low: int, shift: int, first: int, end: int) -> bool:
    """Return whether a cell's knots lie about its middle, where its line is nearest to them."""
    reach = _OFF_CENTRE * unsigned(1 << shift)
    before, behind = minus(knots[first], low), minus(plus(low, 1 << shift), knots[end - 1])
    return first == end or bool(before <= reach and behind <= reach)


@inner
def split(cells: CellList, i: int, steps: int, only_exactly: bool, until_centred: bool) -> int:
    """Halve cell i, and return the number of the new upper half, or NONE.

    While only one half has weight, the cell is narrowed to it instead, for up to `steps`.
    `only_exactly` stops at an edge whose rank is not exact. `until_centred` stops narrowing where
    that has halved the error of a repeated value. If the cell stays as it was, this returns i.
    """
    cell, knots = cells.cells[np.uint64(i)], cells.curve.knots
    low, shift, edges = cell["low"], widen(cell["shift"]), widen(cell["exact_edges"])
    below, above, first, end = (
        cell["below"],
        cell["above"],
        widen(cell["first"]),
        widen(cell["end"]),
    )
    foot, top, widest = cell["foot"], cell["top"], shift
    knot, rank, is_exact, is_halved = end, above, True, False
    if cells.is_cumulative_counts and not until_centred:
        # The bits that its first and last row share say how far it can narrow.
        shared = shift - bit_length(knots[np.uint64(first)] ^ knots[np.uint64(end - 1)])
        shift -= min_int(shared, steps)
        low = pick(shift < widest, knots[np.uint64(first)] >> shift << shift, low)
    while shift and widest - shift < steps:
        middle = plus(low, 1 << shift - 1)
        has_lower = middle > top
        if foot < middle - 1 < top:
            knot, rank, is_exact = _look_up(cells, first, end, middle - 1)
            if only_exactly and not is_exact:
                break
            has_lower = _is_kept(rank - below, edges & LOWER_EDGE != 0, is_exact)
            if has_lower & _is_kept(above - rank, edges & UPPER_EDGE != 0, is_exact):
                is_halved = widest == shift or not until_centred  # Narrowing may have been enough.
                break
            moved = pick(has_lower, UPPER_EDGE, LOWER_EDGE)
            edges = edges & ~moved | moved * is_exact
            first, end = pick(has_lower, first, knot), pick(has_lower, knot, end)
        low, shift = pick(has_lower, low, middle), shift - 1
        if until_centred and _is_centred(knots, low, shift, first, end):
            break
    if shift == widest and not is_halved:
        return i

    bits, upper, shift = widest - shift, NONE, shift - is_halved
    rank = min_int(max_int(rank, below), above)
    if is_halved:
        bits += _BITS_OF_A_CELL + max_int(
            bit_length(abs(2 * rank - below - above)), bit_length(above - below) >> 1
        )
    _remember(cells, i, bits, widen(is_halved))
    cell["shift"], cell["heft"] = shift, cell["heft"] / unsigned(1 << min_int(widest - shift, 63))
    cell["low"], cell["first"], cell["end"], cell["exact_edges"] = low, first, end, edges
    high = plus(low, (1 << shift + is_halved) - 1) if shift + is_halved < 64 else MAGNITUDE
    cell["foot"], cell["top"], cell["stray"] = max_int(low, foot + 1) - 1, min_int(high, top), NONE
    if is_halved:
        middle = plus(low, 1 << shift)
        upper = _cut(cells, i, middle - 1, knot, rank, is_exact)
        cells.cells[np.uint64(upper)]["low"] = middle
    else:
        _weigh(cell)
    return upper


@inner
def _is_kept(units: int, is_outer_exact: bool, is_inner_exact: bool) -> bool:
    """Return whether a piece of a cell stays. One without weight does, to save an exact edge."""
    return (units > 0) | (is_outer_exact & (not is_inner_exact))


@inlined
def _remember(cells: CellList, i: int, bits: int, added: int) -> None:
    """Put cell i in the history, before a change that costs `bits` and adds so many cells."""
    counters, at = cells.counters, np.uint64(cells.counters[_SPLITS])
    cells.history[at] = cells.cells[np.uint64(i)]
    earlier = cells.history[at]
    earlier["link"], earlier["bits"], earlier["added"] = i, bits, added
    counters[_SPLITS], counters[_BITS] = counters[_SPLITS] + 1, counters[_BITS] + bits


@inner
def _weigh(cell: Record) -> None:
    """Set the heft of a new cell, which has its share of its parent's so far."""
    units = float(cell["above"] - cell["below"])
    inherited = min_float(cell["heft"], _FEWEST_FOR_HEFT * units)
    cell["heft"] = units if cell["end"] - cell["first"] >= _FEWEST_FOR_HEFT else inherited


@inlined
def _cut(cells: CellList, i: int, point: int, knot: int, rank: int, is_exact: bool) -> int:
    """End cell i at a point. Return a new cell with the rest, which begins with `knot`."""
    upper, cell = size_of(cells), cells.cells[np.uint64(i)]
    rest, cells.counters[_SIZE] = cells.cells[np.uint64(upper)], upper + 1
    rest["low"], rest["shift"], rest["heft"] = cell["low"], cell["shift"], cell["heft"]
    rest["foot"], rest["below"], rest["first"] = point, rank, knot
    rest["top"], rest["above"], rest["end"] = cell["top"], cell["above"], cell["end"]
    rest["after"], rest["may_border_gap"] = cell["after"], cell["may_border_gap"]
    rest["exact_edges"] = cell["exact_edges"] & UPPER_EDGE | LOWER_EDGE * is_exact
    cell["exact_edges"] = cell["exact_edges"] & LOWER_EDGE | UPPER_EDGE * is_exact
    cell["top"], cell["above"], cell["end"], cell["after"] = point, rank, knot, upper
    cell["stray"] = rest["stray"] = NONE
    _weigh(cell)
    _weigh(rest)
    return upper


@inner
def pin(cells: CellList, i: int, knot: int) -> None:
    """Give the step at a knot its own cell, inside cell i. Halving would take many cells for it."""
    cell, (knots, ranks, exact, _) = cells.cells[i], cells.curve
    point, below, above, edges = knots[knot], cell["below"], cell["above"], cell["exact_edges"]
    before = min_int(max_int(int(np.rint(ranks[knot - 1] * cells.per_unit)), below), above)
    after = min_int(max_int(int(np.rint(ranks[knot] * cells.per_unit)), before), above)
    is_exact_before, is_exact_after = exact[knot - 1] != 0, exact[knot] != 0
    has_lower = _is_kept(before - below, edges & LOWER_EDGE != 0, is_exact_before)
    has_upper = _is_kept(above - after, edges & UPPER_EDGE != 0, is_exact_after)
    has_lower, has_upper = has_lower and point - 1 > cell["foot"], has_upper and point < cell["top"]
    place = max_int(cell["shift"] - trailing_zeros(point), 0)
    bits = place + 3 * _BITS_OF_A_CELL + 2 * bit_length(above - below)
    _remember(cells, i, bits, has_lower + has_upper)
    if has_lower:
        i = _cut(cells, i, point - 1, knot, before, is_exact_before)
    if has_upper:
        _cut(cells, i, point, knot + 1, after, is_exact_after)
    cell = cells.cells[i]
    cell["low"], cell["shift"], cell["foot"], cell["top"] = point, 0, point - 1, point
    cell["first"], cell["end"], cell["stray"] = knot, knot + 1, NONE
    cell["exact_edges"] = LOWER_EDGE * is_exact_before | UPPER_EDGE * is_exact_after


@inner
def take_back(cells: CellList, bits: int) -> bool:
    """Undo the latest splits, until they add up to `bits`. Return whether there were any."""
    counters, splits = cells.counters, cells.counters[_SPLITS]
    while bits > 0 and counters[_SPLITS]:
        counters[_SPLITS] -= 1
        earlier = cells.history[counters[_SPLITS]]
        counters[_SIZE] -= earlier["added"]
        cells.cells[earlier["link"]], bits = earlier, bits - earlier["bits"]
    return bool(splits > 0)


@inlined
def measure_stray(cells: CellList, cell: Record) -> float:
    """Return the largest difference between a cell's line and the curve, in units.

    Both are straight between knots, so it is enough to look at those, and at the cell's edges.
    """
    if cell["stray"] != NONE:
        return float(cell["stray"])
    foot, top, first, end = cell["foot"], cell["top"], widen(cell["first"]), widen(cell["end"])
    (knots, ranks, _, grid), per_unit = cells.curve, cells.per_unit
    base, rise = float(cell["below"]), float(cell["above"] - cell["below"])
    worst = max_float(
        abs(_units_at(cells, first, foot) - base), abs(_units_at(cells, end, top) - cell["above"])
    )
    before = widen(
        cells.is_cumulative_counts
    )  # In a tally, the rank just before a knot is the previous one's.
    is_even = grid != OFF_GRID or (foot ^ top) >> 52 == 0  # as in `fraction`
    if is_even and 0 < minus(top, foot) < 1 << 52:
        slope, inside, most = rise / (top - foot), knots[first:end], bits_of(worst)
        at, just_before = ranks[first:], ranks[first - before :]
        for i in range(len(inside)):  # This is most of the work on a large group. It vectorises.
            line = base + slope * small_to_double(inside[i] - foot)
            under = line - slope * before - just_before[i] * per_unit
            most = max_bits(most, max_float(at[i] * per_unit - line, under))
        worst = double_of(most)
    elif minus(top, foot) != 1:
        worst = max_float(worst, _stray_by_value(cells, cell, foot, top))
    cell["stray"] = worst
    return worst


@inner
def _stray_by_value(cells: CellList, cell: Record, foot: int, top: int) -> float:
    """Measure a cell's stray where points are unevenly spaced, or very many."""
    knots, ranks, rise = cells.curve.knots, cells.curve.ranks, cell["above"] - cell["below"]
    scale = scale_for(foot, top, cells.curve.grid)
    width, worst = distance(foot, top, scale), 0.0
    if width <= NARROWEST:
        return float(rise + 0.5)
    for i in range(cell["first"], cell["end"]):
        line = cell["below"] + rise * (distance(foot, knots[i], scale) / width)
        under = line - ranks[i - cells.is_cumulative_counts] * cells.per_unit
        worst = max_float(worst, max_float(ranks[i] * cells.per_unit - line, under))
    return worst


@allocating
def in_order(cells: CellList) -> Cells:
    """Return the list as the codec takes it."""
    first = last = cells.cells[0]
    size = size_of(cells) if first["shift"] < ALL_THE_WAY else 0
    scratch, knots = new_ints(4 * size), cells.curve.knots
    lows, shifts = scratch[:size], scratch[size : 2 * size]
    weights, exact_edges, i = scratch[2 * size : 3 * size], scratch[3 * size :], 0
    for place in range(size):
        last = cells.cells[np.uint64(i)]
        lows[place], shifts[place], exact_edges[place] = (
            last["low"],
            last["shift"],
            last["exact_edges"],
        )
        weights[place], i = last["above"] - last["below"], widen(last["after"])
    ends = knots[0], knots[-1], first["below"], cells.units - last["above"]
    return Cells(*ends, cells.curve.grid, lows, shifts, weights, exact_edges)
