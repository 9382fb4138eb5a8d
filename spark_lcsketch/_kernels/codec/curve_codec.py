"""The curve section of a stored sketch, in all of its layouts. See docs/internals/format.md.

Cells have a file of their own. Here are the two layouts that lose nothing:

- A *plain* curve is pairs of an ordinal and a rank, of 16 bytes each.
- A *packed* curve is a bit stream of entries. Each entry moves on by a *delta* of points. On the
  way the rank may rise evenly, which is a *ramp*, and at the last point it may jump, which is a
  *step*. Each number is coded by how its length differs from that of the last one of its kind.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.curve.rank_function import all_exact, staircase
from spark_lcsketch._kernels.data.header import BAND, CELLS, FLOAT, PACKED, PLAIN_STEPS, SHAPE
from spark_lcsketch._kernels.data.ordinals import NO_GRID
from spark_lcsketch._kernels.data.tuples import Curve, new_curve
from spark_lcsketch._kernels.runtime.arrays import Bytes, Floats, Ints, Record, new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import (
    SMALLEST_EXPONENT,
    bit_length,
    bits_of,
    double_of,
    max_int,
    min_int,
    minus,
    pick,
    plus,
    power_of_two,
    shift_right,
    trailing_zeros,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

from .bit_stream import (
    bytes_of,
    ends_in_last_byte,
    get,
    get_number,
    get_signed,
    get_small,
    new_stream,
    peek_signed,
    put,
    put_number,
    put_signed,
    put_small,
    unzigzag,
    words_of,
    zigzag,
)
from .cell_codec import read_cells
from .cell_curve import curve_of_cells

# An entry's *shape* is a set of these two. With neither, it is flat.
_RAMP, _STEP = 1, 2
_MOST_BITS_PER_KNOT = 320  # more than the longest codes of a shape, a delta and two rises


class _Deltas(NamedTuple):
    """What the latest deltas were like. The writer and the reader guess that the next is alike."""

    lengths: int  # the bit length of each shape's latest delta, in a byte for each shape
    zeros: int  # the trailing zeros of the latest with a step, which ends on a value of the rows
    digits: int  # the bits above the trailing zeros, of the latest without a step


@inner
def is_too_varied(curve: Curve, byte_budget: int) -> bool:
    """Return whether the distances between knots alone take more than the budget. It is quick."""
    bits = 0
    for i in range(1, len(curve.knots)):
        delta = minus(curve.knots[i], curve.knots[i - 1])
        bits += bit_length(delta) - trailing_zeros(delta)
        if bits > 8 * byte_budget:
            return True
    return False


@inlined
def _latest_length(deltas: _Deltas, shape: int) -> int:
    return (deltas.lengths >> (8 * shape)) & 255


@allocating
def write_packed(curve: Curve, unit: int, byte_budget: int) -> Bytes:
    """Pack a curve whose ranks are multiples of 2^unit.

    Writing stops soon after the budget is passed, so a longer result is of no use.
    """
    knots, ranks, _, grid = curve
    words = new_stream(min_int(len(knots) * _MOST_BITS_PER_KNOT, 8 * byte_budget))
    quantum = power_of_two(unit)
    at = put_small(words, 0, len(knots) - 1)
    at = put_number(words, at, grid, 0)
    at = put_number(words, at, zigzag(knots[0]), 0)
    at = put_signed(words, at, unit)
    at = put_number(words, at, int(ranks[0] / quantum), 0)

    shape = _STEP
    deltas = _Deltas(0, 0, 0)
    ramp = step = 0  # the latest of each, in quanta
    i = 1
    while i < len(knots) and at <= 8 * byte_budget:
        # An entry ends at knot i, or at the next knot if a step leads there.
        is_step = knots[i] - 1 == knots[i - 1]
        step_follows = not is_step and i + 1 < len(knots) and knots[i + 1] - 1 == knots[i]
        end = i + 1 if step_follows else i
        has_ramp = not is_step and ranks[i] > ranks[i - 1]
        new_shape = (_RAMP if has_ramp else 0) | (_STEP if is_step or step_follows else 0)

        turn = (new_shape - shape) & 3  # step 1
        at = put(words, at, (turn << 1) | 1, 3) if turn else put(words, at, 0, 1)
        shape = new_shape
        delta = minus(knots[end], knots[i - 1])
        deltas, at = _write_delta(words, at, delta, shape, deltas)  # steps 2 to 4
        if shape & _RAMP:  # step 5
            rise = int((ranks[i] - ranks[i - 1]) / quantum)
            at = put_number(words, at, rise, bit_length(ramp))
            ramp = rise
        if shape & _STEP:  # step 6
            rise = int((ranks[end] - ranks[end - 1]) / quantum)
            at = put_number(words, at, rise, bit_length(step))
            step = rise
        i = end + 1
    return bytes_of(words, at)


@inlined
def _write_delta(
    words: Ints, at: int, delta: int, shape: int, deltas: _Deltas
) -> tuple[_Deltas, int]:
    """Write where a delta's highest and lowest one are, and then the bits between the two."""
    lengths, latest_zeros, digits = deltas
    length, zeros = bit_length(delta), trailing_zeros(delta)
    change = length - _latest_length(deltas, shape)
    at = put_signed(words, at, change)
    lengths += change << (8 * shape)
    if length > 1 and shape & _STEP:
        at = put_signed(words, at, zeros - latest_zeros)
        latest_zeros = zeros
    elif length > 1:
        at = put_signed(words, at, length - zeros - digits)
        digits = length - zeros
    if length - zeros > 2:
        at = put(words, at, shift_right(delta, zeros + 1), length - zeros - 2)
    return _Deltas(lengths, latest_zeros, digits), at


@allocating
def _read_packed(words: Ints, limit: int) -> Curve:
    """Read a stream of `limit` bits. The curve has no knots if the bits are no packed curve."""
    last, at = get_small(words, 0)
    grid, at = get_number(words, at, 0)
    folded_first, at = get_number(words, at, 0)
    unit, at = get_signed(words, at)
    first_rank, at = get_number(words, at, 0)
    if last >= limit or first_rank < 0:
        return new_curve(0, grid)
    knots, ranks = new_ints(last + 2), new_floats(last + 2)
    quantum = power_of_two(unit)
    point, rank = unzigzag(folded_first), first_rank * quantum
    knots[0], ranks[0] = point, rank

    shape = _STEP
    deltas = _Deltas(0, 0, 0)
    ramp = step = 0
    i = 0  # the latest knot
    while i < last and at < limit and SMALLEST_EXPONENT <= unit < 1024:
        # Step 1. One fetch holds an entry's shape and the size of its delta.
        ahead = get(words, at, 64)[0]
        has_turn = ahead & 1
        turn = pick(has_turn != 0, (ahead >> 1) & 3, 0)
        used = pick(has_turn != 0, 3, 1)
        at += used
        if (ahead & 7) == 0b001:  # a turn of 0, which changes the unit
            change, at = get_signed(words, at)
            unit += change
            quantum = power_of_two(unit)
            continue
        shape = (shape + turn) & 3

        # Steps 2 to 4.
        delta, deltas, at = _read_delta(words, at, shift_right(ahead, used), shape, deltas)
        if plus(point, delta) <= point or (delta == 1 and shape != _STEP):
            break
        point = plus(point, delta)

        if shape & _RAMP:  # step 5
            ramp, at = get_number(words, at, bit_length(ramp))
            rank += ramp * quantum
        if shape & _STEP:  # step 6
            if delta != 1:
                i += 1
                knots[np.uint64(i)], ranks[np.uint64(i)] = point - 1, rank
            step, at = get_number(words, at, bit_length(step))
            rank += step * quantum
        i += 1  # step 7
        knots[np.uint64(i)], ranks[np.uint64(i)] = point, rank
    size = last + 1 if i == last and ends_in_last_byte(at, limit) else 0
    return Curve(knots[:size], ranks[:size], all_exact(size), grid)


@inlined
def _read_delta(
    words: Ints, at: int, ahead: int, shape: int, deltas: _Deltas
) -> tuple[int, _Deltas, int]:
    """Read a delta, or 0 if the bits are none. `ahead` has the bits from `at` on."""
    lengths, latest_zeros, digits = deltas
    change, used = peek_signed(ahead)
    at += used
    length = _latest_length(deltas, shape) + change
    lengths += change << (8 * shape)
    zeros = 0
    if length > 1:
        change, used = peek_signed(shift_right(ahead, used))
        at += used
        has_step = (shape & _STEP) != 0
        latest_zeros += pick(has_step, change, 0)
        digits += pick(has_step, 0, change)
        zeros = pick(has_step, latest_zeros, length - digits)
    if not 0 <= zeros < length <= 64:
        return 0, deltas, at
    middle, at = get(words, at, max_int(length - zeros - 2, 0))
    delta = (1 << (length - 1)) | ((middle << zeros) << 1) | (1 << zeros)
    return delta, _Deltas(lengths, latest_zeros, digits), at


@allocating
def write_plain(ordinals: Ints, ranks: Floats) -> Bytes:
    words = new_ints(2 * len(ordinals))
    for i in range(len(ordinals)):
        words[2 * i], words[2 * i + 1] = ordinals[i], bits_of(ranks[i])
    return words.view(np.uint8)


@allocating
def read_curve(header: Record, section: Bytes) -> Curve:
    """Read a curve in any layout. It has no knots if the section is empty, unreadable or a band.

    Only cells store which knots are exact. The other layouts mark every knot as exact, and their
    header's `edge_error`, which says how far off such a knot can be, is their whole error.
    """
    layout = header["layout"]
    if layout == CELLS:
        return curve_of_cells(read_cells(section), header["unit"])
    words = words_of(section)
    if layout == PACKED:
        return _read_packed(words, 8 * len(section))

    is_plain = len(section) % 16 == 0 and (layout & SHAPE) != BAND
    size = len(section) // 16 if is_plain else 0
    knots, ranks = new_ints(size), new_floats(size)
    for i in range(size):
        knots[i], ranks[i] = words[2 * i], double_of(words[2 * i + 1])
        if i and knots[i] <= knots[i - 1]:
            size = 0
    grid = NO_GRID if header["kind"] >= FLOAT else 1
    if layout == PLAIN_STEPS:
        return staircase(knots[:size], ranks[:size], grid, 0.0)
    return Curve(knots[:size], ranks[:size], all_exact(size), grid)
