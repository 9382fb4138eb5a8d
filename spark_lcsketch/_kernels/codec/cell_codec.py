"""A curve as a list of cells: the layout of version 3. See docs/format.md.

A *cell* is the 2^shift points from a multiple of 2^shift on. The list has the cells that hold
weight, in order. Each is coded by how it differs from those before it, so the writer and the reader
keep the same running guesses.

A cell of one point may lie inside wider cells, to pin a repeated value. It then ends the cell
before it, and the cell after it begins there.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.data.ordinals import OFF_GRID
from spark_lcsketch._kernels.data.tuples import EXACT_AT, EXACT_UP_TO, Curve
from spark_lcsketch._kernels.runtime.arrays import Bytes, Ints, new_bytes, new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import (
    bit_length,
    max_int,
    min_int,
    minus,
    pick,
    plus,
    trailing_zeros,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .bit_stream import (
    bytes_of,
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
    zigzag,
)

MOST_UNITS = 2**46  # of all cells together, so that doubles add them exactly

# Which edges of a cell have an exact rank.
LOWER_EDGE, UPPER_EDGE = 1, 2

# The modes of an entry: a cell that adjoins the one before it, a cell after a stretch without
# weight, and a single point.
_ADJOINING, _SPACED, _POINT = range(3)
# An escape is followed by two bits. 0 and 1 change the mode; 2 and 3 say that the lower or the
# upper edge is not as exact as it was guessed to be.
_ESCAPE = 3
_SURPRISE = 2
# These two save bits, which `make bench-table` and `make bench-worst` measure as less error.
_LEAST_RUN = 4  # After so many adjoining cells, more are likely.
_SPARE_ZEROS = 10  # More of these at the end of a point pay for saying so.
_MOST_BITS_PER_CELL = 320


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
    exact_edges: Ints


@inner
def _learn(guess: int, code: int) -> int:
    """Update a running mean of codes' lengths, which is kept in sixteenths of a bit."""
    return guess + ((bit_length(code) << 4) + 4 - guess >> 2)


@inner
def _learn_space(guess: int, space: int, shift: int) -> int:
    """Update the mean length of spaces. It counts points, to depend less on the cells' sizes."""
    return guess + ((bit_length(space) + shift << 4) + 4 - guess >> 2)


@inner
def _stretched(weight: int, growth: int, low: int, shift: int, grid: int) -> int:
    """Return what an adjoining cell would weigh that has 2^growth times the points."""
    if grid == OFF_GRID and shift <= 48 and low << 12 == 0:  # Doubles change their spacing here.
        growth += 1 if low > 0 else -1
    growth = min_int(max_int(growth, -8), 8)
    return min_int(weight << growth + 8 >> 8, MOST_UNITS)


@inner
def _learn_edge(finest: int, edge: int, is_surprise: bool) -> int:
    """Update the guess that an edge is exact if it ends in at least `finest` zero bits."""
    zeros = trailing_zeros(edge)
    return zeros + (zeros >= finest) if is_surprise else finest


@inner
def _first_place(mode: int, foot: int, reached: int, after_point: bool, stride: int) -> int:
    """Return the first place for an entry, in steps of 2^stride, after one from `foot` on."""
    if mode == _POINT:
        return foot >> stride
    return plus(reached, 1) >> stride if after_point else plus(reached >> stride, 1)


@allocating
def write_cells(cells: Cells) -> Bytes:
    lows, shifts, grid = cells.lows, cells.shifts, cells.grid
    words = new_stream((len(lows) + 2) * _MOST_BITS_PER_CELL)
    at = put_small(words, 0, len(lows))
    for number in (
        grid,
        zigzag(cells.first),
        minus(cells.last, cells.first),
        cells.first_weight,
        cells.last_weight,
    ):
        at = put_number(words, at, number, 0)

    mode, reached, shift, finest, run = _SPACED, cells.first, 32, 0, 0
    foot, after_point = cells.first, True
    shift_bits = space_bits = weight_bits = other_bits = zeros = 0
    usual = other_usual = 1  # Points and wider cells each have their own guesses of the weight.
    for i in range(len(lows)):
        low, weight, exact = lows[i], cells.weights[i], cells.exact_edges[i]
        start, end, is_spaced = plus(reached, 1), plus(low, 1 << shifts[i]), low > reached + 1
        is_inside = (shifts[i] == 0) & (low <= reached)
        run = pick(is_spaced, 0, run + 1)
        wanted = pick(run >= _LEAST_RUN, _ADJOINING, _SPACED)
        wanted = pick(is_inside | (shifts[i] == 0) & (shift > 3), _POINT, wanted)
        if wanted != mode:
            at = put(words, _put_escape(words, at, mode, shift_bits), (wanted - mode + 2) % 3, 2)
            if wanted == _POINT or mode == _POINT:
                usual, other_usual = other_usual, usual
                weight_bits, other_bits = other_bits, weight_bits
            mode = wanted
        sides = 0 if finest == 0 and exact == LOWER_EDGE | UPPER_EDGE else 2
        for side in range(not (is_spaced | is_inside), sides):
            edge = end if side else low
            if (trailing_zeros(edge) >= finest) != (exact >> side & 1 != 0):
                at = put(words, _put_escape(words, at, mode, shift_bits), _SURPRISE + side, 2)
                finest = _learn_edge(finest, edge, True)

        stride = shifts[i]
        if mode == _POINT:
            own_zeros = min_int(trailing_zeros(low), 63)  # Round values, and float32, have many.
            if zeros <= own_zeros <= zeros + _SPARE_ZEROS:
                at, stride = put(words, at, 1, 2), zeros
            else:
                at, stride, zeros = put(words, at, own_zeros << 2 | 3, 8), own_zeros, own_zeros
        else:
            widest = trailing_zeros(start) if mode == _ADJOINING and not after_point else 64
            code = pick(widest <= shift, widest - stride, zigzag(stride - shift))
            at = put_rice(words, at, code + (code >= _ESCAPE), shift_bits >> 4)
            if mode == _ADJOINING:
                usual = _stretched(usual, stride - shift, start, stride, grid)
            shift, shift_bits = stride, _learn(shift_bits, code >> 1)
        if mode != _ADJOINING:
            space = minus(low >> stride, _first_place(mode, foot, reached, after_point, stride))
            at = put_rice(words, at, space, max_int((space_bits >> 4) - stride, 0))
            space_bits = _learn_space(space_bits, space, stride)
        usual = max_int(usual, 1)
        code = zigzag(usual - weight)
        at = put_rice(words, at, code, weight_bits >> 4)
        usual, weight_bits, reached = usual + weight >> 1, _learn(weight_bits, code), minus(end, 1)
        foot, after_point = (low if is_inside else max_int(low, start)) - 1, shifts[i] == 0
    return bytes_of(words, at)


@inner
def _put_escape(words: Ints, at: int, mode: int, shift_bits: int) -> int:
    return put(words, at, 0, 1) if mode == _POINT else put_rice(words, at, _ESCAPE, shift_bits >> 4)


@allocating
def read_cells(words: Ints, limit: int, unit: float) -> Curve:
    """Read `limit` bits. The curve has no knots if they are not sound."""
    size, at = get_small(words, 0)
    grid, at = get_number(words, at, 0)
    first, at = get_number(words, at, 0)
    span, at = get_number(words, at, 0)
    units, at = get_number(words, at, 0)
    last_weight, at = get_number(words, at, 0)
    first = unzigzag(first)
    last = plus(first, span)
    is_sound = 2 * size < limit and first <= last
    is_sound &= 0 <= units <= MOST_UNITS and 0 <= last_weight <= MOST_UNITS
    room = 2 * size + 3 if is_sound else 1
    knots, ranks, exact = new_ints(room), new_floats(room), new_bytes(room)
    knots[0], ranks[0], exact[0] = first, units * unit, EXACT_UP_TO

    mode, reached, shift, finest = _SPACED, first, 32, 0
    shift_bits = space_bits = weight_bits = other_bits = zeros = 0
    usual = other_usual = 1
    i, used, surprises, foot, top, after_point = 0, 1, 0, first, first, True
    while is_sound and i < size and at < limit:
        if mode == _POINT:
            code, at = get(words, at, 1)
            code = 0 if code else _ESCAPE
        else:
            code, at = get_rice(words, at, shift_bits >> 4)
        if code == _ESCAPE:
            code, at = get(words, at, 2)
            wanted = mode if code >= _SURPRISE else (mode + code + 1) % 3
            if (wanted == _POINT) != (mode == _POINT):
                usual, other_usual = other_usual, usual
                weight_bits, other_bits = other_bits, weight_bits
            mode, surprises = wanted, surprises | 1 << code >> _SURPRISE
            continue

        if mode == _POINT:
            is_new, at = get(words, at, 1)
            zeros, at = get(words, at, 6) if is_new else (zeros, at)
        own_shift, stride, space, start = 0, zeros, 0, plus(reached, 1)
        if mode != _POINT:
            code -= code > _ESCAPE
            widest = trailing_zeros(start) if mode == _ADJOINING and not after_point else 64
            own_shift = pick(widest <= shift, minus(widest, code), plus(shift, unzigzag(code)))
            if (own_shift | code >> 1) >> 6:  # It is not from 0 to 63.
                break
            if mode == _ADJOINING:
                usual = _stretched(usual, own_shift - shift, start, own_shift, grid)
            shift, stride, shift_bits = own_shift, own_shift, _learn(shift_bits, code >> 1)
        if mode != _ADJOINING:
            space, at = get_rice(words, at, max_int((space_bits >> 4) - stride, 0))
            space_bits = _learn_space(space_bits, space, stride)
        low = plus(_first_place(mode, foot, reached, after_point, stride), space) << stride
        end, usual = plus(low, 1 << own_shift), max_int(usual, 1)
        code, at = get_rice(words, at, weight_bits >> 4)
        weight = minus(usual, unzigzag(code))
        usual, weight_bits = plus(usual, weight) >> 1, _learn(weight_bits, code)

        # The cell's weight lies after its foot, and up to its top.
        is_inside = mode == _POINT and foot < minus(low, 1) < top
        used, previous = used - is_inside, foot if is_inside else top
        foot, top = minus(max_int(low, previous + 1), 1), min_int(minus(end, 1), minus(last, 1))
        if not (foot < top < last and 0 <= weight <= MOST_UNITS - units):
            break
        foot_mark, top_mark = pick(is_inside, EXACT_AT, EXACT_UP_TO), EXACT_AT
        if finest | surprises:
            is_exact = (trailing_zeros(low) >= finest) != (surprises & LOWER_EDGE != 0)
            foot_mark = is_exact * pick(exact[used - 1] != 0, foot_mark, EXACT_AT)
            finest = _learn_edge(finest, low, surprises & LOWER_EDGE != 0)
            top_mark *= (trailing_zeros(end) >= finest) != (surprises & UPPER_EDGE != 0)
            finest = _learn_edge(finest, end, surprises & UPPER_EDGE != 0)
        to = np.uint64(used)
        knots[to], ranks[to], exact[to] = foot, units * unit, foot_mark
        used, units = used + (foot > previous), units + weight
        to = np.uint64(used)
        knots[to], ranks[to], exact[to] = top, units * unit, top_mark
        i, used, surprises = i + 1, used + 1, 0
        reached, after_point = minus(end, 1), own_shift == 0

    if not (is_sound and i == size and limit - 8 < at <= limit):
        used = 0
    elif first < last:
        knots[used], ranks[used] = last - 1, units * unit
        exact[used] = EXACT_UP_TO if exact[used - 1] else EXACT_AT
        used += knots[used - 1] < last - 1
        knots[used], ranks[used], exact[used] = last, (units + last_weight) * unit, EXACT_UP_TO
        used += 1
    return Curve(knots[:used], ranks[:used], exact[:used], grid)
