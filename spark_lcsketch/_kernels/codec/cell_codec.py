"""Write and read a curve as a list of cells, the usual layout of an inexact sketch.

A *cell* is the 2^shift points from `low` on, where `low` is a multiple of 2^shift. Its weight lies
evenly on those points. So a cell is one segment of the curve, between two knots: `lower`, which is
the point before the cell, and `upper`, which is the cell's last point.

The list has the cells that hold weight, in order. Each is coded by how it differs from a guess
that follows from the cells before it. The writer and the reader keep those guesses in a `_STATE`,
and change them through the same functions. A cell is coded in the ten steps of
docs/internals/format.md:

    1        any escapes, which change the mode or announce a surprise
    2 to 4   its shift
    5 and 6  where it begins
    7        its weight
    8 to 10  no bits: the reader finds the cell's knots, and which of them have an exact rank

A cell of one point may lie inside a wider cell, to isolate a repeated value. It then ends the cell
before it, and the cell after it begins there.

Stored sketches depend on every number here, except for those that are marked as the writer's.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.data.ordinals import NO_GRID
from spark_lcsketch._kernels.runtime.arrays import Bytes, Ints, Record, Records
from spark_lcsketch._kernels.runtime.machine import (
    bit_length,
    max_int,
    min_int,
    minus,
    pick,
    plus,
    trailing_zeros,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

from .bit_stream import (
    bytes_of,
    ends_in_last_byte,
    get,
    get_number,
    get_rice,
    get_small,
    new_stream,
    put,
    put_number,
    put_rice,
    put_small,
    unzigzag,
    words_of,
    zigzag,
)

MOST_UNITS = 2**46  # of all cells together, so that doubles add them exactly
LOWER_EDGE, UPPER_EDGE = 1, 2  # as bits, for a set of a cell's edges
BOTH_EDGES = LOWER_EDGE | UPPER_EDGE

# The *mode* says how a cell's position is coded.
_ADJOINING = 0  # It begins where the cell before it ended, which takes no bits.
_SPACED = 1  # A stretch without weight may come first.
_POINT = 2  # It is a single point, and may lie inside the cell before it.

# An *escape* is this code in the place of a shift's, and then a *turn* of two bits. The turns 0
# and 1 change the mode. The others announce a *surprise*: an edge that is exact though it was
# guessed not to be, or the other way round.
_ESCAPE = 3
_LOWER_SURPRISE, _UPPER_SURPRISE = 2, 3

# The writer's choices of a mode, with what others cost on the benchmarks' data.
# It changes to _ADJOINING after so many adjoining cells. 1 takes 2% more bytes, and never to change
# 20% more. From 4 to 16, the means are within 0.3%.
_LEAST_RUN = 4
# It changes to _POINT for a single point after a cell with at least this shift. 2 takes up to 13%
# more bytes, and from 4 to 16 they are alike.
_WIDE_SHIFT = 4
# It raises `zeros` for a point that has more than so many beyond them. 0 takes 0.6% more bytes, and
# from 5 up they are alike.
_SPARE_ZEROS = 10
_MOST_BITS_PER_CELL = 320  # more than three escapes and the longest codes of a cell

_STATE = np.dtype(
    [
        ("mode", "i8"),
        # The cell before this one.
        ("lower", "i8"),  # its lower knot
        ("start", "i8"),  # the point after it
        ("after_point", "i8"),  # whether it was a single point
        # Guesses of what comes next.
        ("shift", "i8"),  # the latest shift outside the mode _POINT
        ("zeros", "i8"),  # In the mode _POINT, a point ends in at least so many zero bits.
        ("usual", "i8"),  # the weight
        ("finest", "i8"),  # An edge is exact if it ends in at least so many zero bits.
        # Guesses of the codes' lengths, in sixteenths of a bit.
        ("shift_length", "i8"),
        ("space_length", "i8"),
        ("weight_length", "i8"),
        # Single points weigh unlike wider cells. The guesses for the kind not in use wait here.
        ("other_usual", "i8"),
        ("other_weight_length", "i8"),
    ],
    align=True,
)


class Cells(NamedTuple):
    """A curve's first and last point with their weights, and the cells between those two points.

    Weights are whole numbers of a unit. A cell's weight lies evenly on its points between the two.
    """

    first: int
    last: int
    first_weight: int
    last_weight: int
    grid: int
    lows: Ints
    shifts: Ints
    weights: Ints
    exact_edges: Ints  # for each cell, the set of its edges that have an exact rank


class _Opening(NamedTuple):
    """What the stream has before its cells."""

    cells: int
    grid: int
    first: int
    last: int
    first_weight: int
    last_weight: int


# A cell as the reader gives it: its two knots, its units of weight, and the set of its exact edges.
_READ_CELL = np.dtype([("lower", "i8"), ("upper", "i8"), ("weight", "i8"), ("exact_edges", "i8")])
_UNSOUND = -1


class ReadCells(NamedTuple):
    """What the reader gives. A merge adds these as they are; cell_curve.py makes their curve."""

    opening: _Opening
    cells: Records
    total_weight: int


# What the writer and the reader share.


@inlined
def _begin(state: Record, first: int) -> None:
    """Set a state of zeros up as if the curve's first point had been a cell."""
    state["mode"] = _SPACED
    state["shift"] = 32
    state["usual"] = state["other_usual"] = 1
    _move_past(state, first, plus(first, 1), 0)


@inlined
def _move_past(state: Record, lower: int, end: int, shift: int) -> None:
    """Make a cell the one before the next. `end` is the point after it."""
    state["lower"] = lower
    state["start"] = end
    state["after_point"] = shift == 0


@inlined
def _set_mode(state: Record, mode: int) -> None:
    if (mode == _POINT) != (state["mode"] == _POINT):
        usual, length = state["usual"], state["weight_length"]
        state["usual"], state["weight_length"] = state["other_usual"], state["other_weight_length"]
        state["other_usual"], state["other_weight_length"] = usual, length
    state["mode"] = mode


@inner
def _teach(guess: int, length: int) -> int:
    """Move a guess, which is in sixteenths of a bit, a quarter of the way to a code's length."""
    return guess + ((16 * length + 4 - guess) >> 2)


@inlined
def _widest_shift(state: Record) -> int:
    """Return the largest shift that the next cell can have, or 64 if any will do.

    A cell begins at a multiple of its size, and an adjoining cell begins at `start`.
    """
    is_bound = state["mode"] == _ADJOINING and not state["after_point"]
    return trailing_zeros(state["start"]) if is_bound else 64


@inlined
def _learn_shift(state: Record, shift: int, code: int, grid: int) -> None:
    """Take in a cell's shift. An adjoining cell of twice the size should weigh twice as much."""
    if state["mode"] == _ADJOINING:
        doublings = shift - state["shift"]
        # From one power of two to the next, the distance between neighbouring doubles doubles.
        if grid == NO_GRID and shift <= 48 and trailing_zeros(state["start"]) >= 52:
            doublings += 1 if state["start"] > 0 else -1
        doublings = min_int(max_int(doublings, -8), 8)
        state["usual"] = min_int((state["usual"] << (8 + doublings)) >> 8, MOST_UNITS)
    state["shift"] = shift
    state["shift_length"] = _teach(state["shift_length"], bit_length(code >> 1))


@inlined
def _first_place(state: Record, stride: int) -> int:
    """Return the earliest place where the next cell can begin, in steps of 2^stride points."""
    if state["mode"] == _POINT:
        return int(state["lower"] >> stride)
    if state["after_point"]:  # The point may lie inside the next cell.
        return int(state["start"] >> stride)
    return plus(minus(state["start"], 1) >> stride, 1)


@inlined
def _space_bits(state: Record, stride: int) -> int:
    """Guess the bits of a space. The guess counts points, to depend less on the cells' sizes."""
    return max_int((state["space_length"] >> 4) - stride, 0)


@inlined
def _learn_space(state: Record, space: int, stride: int) -> None:
    state["space_length"] = _teach(state["space_length"], bit_length(space) + stride)


@inlined
def _usual_weight(state: Record) -> int:
    return max_int(state["usual"], 1)


@inlined
def _learn_weight(state: Record, weight: int, code: int) -> None:
    state["usual"] = plus(_usual_weight(state), weight) >> 1
    state["weight_length"] = _teach(state["weight_length"], bit_length(code))


@inlined
def _guess_exact(state: Record, edge: int) -> bool:
    """Guess whether an edge is exact. After a merge, the edges of wide cells usually are."""
    return bool(trailing_zeros(edge) >= state["finest"])


@inlined
def _learn_surprise(state: Record, edge: int) -> None:
    """Change `finest` just enough that the guess for this edge would have been right."""
    state["finest"] = trailing_zeros(edge) + (1 if _guess_exact(state, edge) else 0)


# Writing. Each function takes the position `at` in the stream, and returns the next one.


@allocating
def write_cells(cells: Cells) -> Bytes:
    words = new_stream((len(cells.lows) + 2) * _MOST_BITS_PER_CELL)
    at = put_small(words, 0, len(cells.lows))
    span = minus(cells.last, cells.first)
    for number in (cells.grid, zigzag(cells.first), span, cells.first_weight, cells.last_weight):
        at = put_number(words, at, number, 0)
    return bytes_of(words, _write_each_cell(words, at, cells, np.zeros(1, _STATE)))


@inner
def _write_each_cell(words: Ints, at: int, cells: Cells, states: Records) -> int:
    state = states[0]
    _begin(state, cells.first)
    run = 0  # of cells without a space before them
    for i in range(len(cells.lows)):
        low, shift, exact_edges = cells.lows[i], cells.shifts[i], cells.exact_edges[i]
        end = plus(low, 1 << shift)
        is_spaced = low > state["start"]
        is_inside = (shift == 0) & (low <= minus(state["start"], 1))
        run = pick(is_spaced, 0, run + 1)

        # Step 1. Until the first surprise every edge is guessed to be exact, and most cells are.
        at = _write_mode(words, at, state, _choose_mode(state, shift, is_inside, run))
        if state["finest"] or exact_edges != BOTH_EDGES:
            if is_spaced or is_inside:  # Otherwise the cell before has given the lower knot.
                at = _write_edge(words, at, state, low, exact_edges & LOWER_EDGE, _LOWER_SURPRISE)
            at = _write_edge(words, at, state, end, exact_edges & UPPER_EDGE, _UPPER_SURPRISE)

        if state["mode"] == _POINT:
            at = _write_zeros(words, at, state, low)  # step 2
            stride = state["zeros"]
        else:
            at = _write_shift(words, at, state, shift, cells.grid)  # steps 2 to 4
            stride = shift
        at = _write_low(words, at, state, low, stride)  # steps 5 and 6
        at = _write_weight(words, at, state, cells.weights[i])  # step 7

        own_start = low if is_inside else max_int(low, state["start"])
        _move_past(state, minus(own_start, 1), end, shift)
    return at


@inlined
def _choose_mode(state: Record, shift: int, is_inside: bool, run: int) -> int:
    is_lone_point = (shift == 0) & (state["shift"] >= _WIDE_SHIFT)
    return pick(is_inside | is_lone_point, _POINT, pick(run >= _LEAST_RUN, _ADJOINING, _SPACED))


@inner
def _write_escape(words: Ints, at: int, state: Record, turn: int) -> int:
    if state["mode"] == _POINT:
        at = put(words, at, 0, 1)
    else:
        at = put_rice(words, at, _ESCAPE, state["shift_length"] >> 4)
    return put(words, at, turn, 2)


@inlined
def _write_mode(words: Ints, at: int, state: Record, mode: int) -> int:
    if mode != state["mode"]:
        at = _write_escape(words, at, state, (mode - state["mode"] + 2) % 3)
        _set_mode(state, mode)
    return at


@inlined
def _write_edge(words: Ints, at: int, state: Record, edge: int, exact: int, surprise: int) -> int:
    """Announce a surprise, unless the guess of whether this edge is `exact` is right."""
    if _guess_exact(state, edge) != (exact != 0):
        at = _write_escape(words, at, state, surprise)
        _learn_surprise(state, edge)
    return at


@inlined
def _write_zeros(words: Ints, at: int, state: Record, point: int) -> int:
    """Say how many trailing zeros a point is written without. Round values have many."""
    zeros = min_int(trailing_zeros(point), 63)
    # The lowest bit says that this is no escape, and the next whether `zeros` changes.
    if state["zeros"] <= zeros <= state["zeros"] + _SPARE_ZEROS:
        return put(words, at, 0b01, 2)
    state["zeros"] = zeros
    return put(words, at, (zeros << 2) | 0b11, 8)


@inlined
def _write_shift(words: Ints, at: int, state: Record, shift: int, grid: int) -> int:
    widest = _widest_shift(state)
    code = pick(widest <= state["shift"], widest - shift, zigzag(shift - state["shift"]))
    at = put_rice(words, at, pick(code >= _ESCAPE, code + 1, code), state["shift_length"] >> 4)
    _learn_shift(state, shift, code, grid)
    return at


@inlined
def _write_low(words: Ints, at: int, state: Record, low: int, stride: int) -> int:
    if state["mode"] != _ADJOINING:
        space = minus(low >> stride, _first_place(state, stride))
        at = put_rice(words, at, space, _space_bits(state, stride))
        _learn_space(state, space, stride)
    return at


@inlined
def _write_weight(words: Ints, at: int, state: Record, weight: int) -> int:
    code = zigzag(_usual_weight(state) - weight)
    at = put_rice(words, at, code, state["weight_length"] >> 4)
    _learn_weight(state, weight, code)
    return at


# Reading. Each function takes the position `at`, and returns what it read and the next position.
# The bits may be damaged, so any number may come out of them.


@allocating
def read_cells(section: Bytes) -> ReadCells:
    """Read a sketch's curve section. If it is no list of cells, the total weight is negative."""
    words, limit = words_of(section), 8 * len(section)
    opening, at = _read_opening(words)
    if not (
        2 * opening.cells < limit  # Each cell takes at least two bits.
        and opening.first <= opening.last
        and 0 <= opening.first_weight <= MOST_UNITS
        and 0 <= opening.last_weight <= MOST_UNITS
    ):
        return ReadCells(opening, np.empty(0, _READ_CELL), _UNSOUND)
    cells = np.empty(opening.cells, _READ_CELL)
    units = _read_each_cell(words, at, limit, opening, cells, np.zeros(1, _STATE))
    if units != _UNSOUND and opening.first < opening.last:
        units += opening.last_weight
    return ReadCells(opening, cells, units)


@inner
def _read_opening(words: Ints) -> tuple[_Opening, int]:
    cells, at = get_small(words, 0)
    grid, at = get_number(words, at, 0)
    folded_first, at = get_number(words, at, 0)
    span, at = get_number(words, at, 0)
    first_weight, at = get_number(words, at, 0)
    last_weight, at = get_number(words, at, 0)
    first = unzigzag(folded_first)
    return _Opening(cells, grid, first, plus(first, span), first_weight, last_weight), at


@inner
def _read_each_cell(
    words: Ints, at: int, limit: int, opening: _Opening, cells: Records, states: Records
) -> int:
    """Fill `cells`, and return their weight with that of the first point, or _UNSOUND."""
    state = states[0]
    _begin(state, opening.first)
    units = opening.first_weight  # all the weight so far
    latest = opening.first  # the latest knot
    for i in range(len(cells)):
        if at >= limit:
            return _UNSOUND
        code, surprises, at = _read_escapes(words, at, limit, state)  # step 1
        if state["mode"] == _POINT:
            stride, at = _read_zeros(words, at, state)  # step 2
            shift = 0
        else:
            stride = shift = _decode_shift(state, code, opening.grid)  # steps 2 to 4
            if shift < 0:
                return _UNSOUND
        low, at = _read_low(words, at, state, stride)  # steps 5 and 6
        end = plus(low, 1 << shift)
        weight, at = _read_weight(words, at, state)  # step 7
        exact_edges = _find_exact_edges(state, low, end, surprises)  # step 10

        # Step 8. A point inside the cell before it ends that cell.
        if state["mode"] == _POINT and state["lower"] < minus(low, 1) < latest:
            latest = minus(low, 1)
            _end_early(cells[i - 1], latest, is_exact=(exact_edges & LOWER_EDGE) != 0)
        lower = minus(max_int(low, latest + 1), 1)
        latest = min_int(minus(end, 1), minus(opening.last, 1))
        if not (lower < latest < opening.last and 0 <= weight <= MOST_UNITS - units):
            return _UNSOUND

        cell = cells[i]  # step 9
        cell["lower"], cell["upper"] = lower, latest
        cell["weight"], cell["exact_edges"] = weight, exact_edges
        units += weight
        _move_past(state, lower, end, shift)
    return units if ends_in_last_byte(at, limit) else _UNSOUND


@inlined
def _read_escapes(words: Ints, at: int, limit: int, state: Record) -> tuple[int, int, int]:
    """Follow any escapes. Return the code after them, and the set of edges that are surprises."""
    surprises = 0
    while True:
        if state["mode"] == _POINT:
            is_cell, at = get(words, at, 1)
            code = 0 if is_cell else _ESCAPE
        else:
            code, at = get_rice(words, at, state["shift_length"] >> 4)
        if code != _ESCAPE or at >= limit:
            return code, surprises, at
        turn, at = get(words, at, 2)
        if turn >= _LOWER_SURPRISE:
            surprises |= LOWER_EDGE if turn == _LOWER_SURPRISE else UPPER_EDGE
        else:
            _set_mode(state, (state["mode"] + turn + 1) % 3)


@inlined
def _read_zeros(words: Ints, at: int, state: Record) -> tuple[int, int]:
    is_new, at = get(words, at, 1)
    if is_new:
        state["zeros"], at = get(words, at, 6)
    return state["zeros"], at


@inlined
def _decode_shift(state: Record, code: int, grid: int) -> int:
    """Return the shift that a code stands for, or -1 if there is none."""
    code = pick(code > _ESCAPE, code - 1, code)
    widest = _widest_shift(state)
    shift = pick(
        widest <= state["shift"], minus(widest, code), plus(state["shift"], unzigzag(code))
    )
    if not (0 <= shift < 64 and 0 <= code < 128):
        return -1
    _learn_shift(state, shift, code, grid)
    return shift


@inlined
def _read_low(words: Ints, at: int, state: Record, stride: int) -> tuple[int, int]:
    space = 0
    if state["mode"] != _ADJOINING:
        space, at = get_rice(words, at, _space_bits(state, stride))
        _learn_space(state, space, stride)
    return plus(_first_place(state, stride), space) << stride, at


@inlined
def _read_weight(words: Ints, at: int, state: Record) -> tuple[int, int]:
    code, at = get_rice(words, at, state["weight_length"] >> 4)
    weight = minus(_usual_weight(state), unzigzag(code))
    _learn_weight(state, weight, code)
    return weight, at


@inlined
def _find_exact_edges(state: Record, low: int, end: int, surprises: int) -> int:
    """Return the set of a cell's edges whose rank is exact."""
    if (state["finest"] | surprises) == 0:  # No edge so far was inexact, which is the usual case.
        return BOTH_EDGES
    is_lower_exact = _is_exact(state, low, (surprises & LOWER_EDGE) != 0)
    is_upper_exact = _is_exact(state, end, (surprises & UPPER_EDGE) != 0)
    return pick(is_lower_exact, LOWER_EDGE, 0) | pick(is_upper_exact, UPPER_EDGE, 0)


@inlined
def _is_exact(state: Record, edge: int, is_surprise: bool) -> bool:
    is_exact = _guess_exact(state, edge) != is_surprise
    if is_surprise:
        _learn_surprise(state, edge)
    return is_exact


@inlined
def _end_early(cell: Record, upper: int, is_exact: bool) -> None:
    cell["upper"] = upper
    cell["exact_edges"] = (cell["exact_edges"] & LOWER_EDGE) | (UPPER_EDGE if is_exact else 0)
