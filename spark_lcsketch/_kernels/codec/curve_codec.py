"""The curve section of a stored sketch, in all of its layouts. See docs/format.md."""

import numpy as np

from spark_lcsketch._kernels.curve.rank_function import all_exact, staircase
from spark_lcsketch._kernels.data.header import BAND, CELLS, FLOAT, PACKED, PLAIN_STEPS, SHAPE
from spark_lcsketch._kernels.data.ordinals import OFF_GRID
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
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .bit_stream import (
    bytes_of,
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

# An entry's shape is a set of these two. With neither, it is flat.
_RAMP, _STEP = 1, 2
_MOST_BITS_PER_KNOT = 320


@inner
def is_too_varied(curve: Curve, room: int) -> bool:
    """Return whether the distances between knots alone take more than the room. It is quick."""
    bits = 0
    for i in range(1, len(curve.knots)):
        delta = minus(curve.knots[i], curve.knots[i - 1])
        bits += bit_length(delta) - trailing_zeros(delta)
        if bits > 8 * room:
            return True
    return False


@allocating
def write_packed(curve: Curve, unit: int, room: int) -> Bytes:
    """Pack a curve whose ranks are multiples of 2^unit.

    Writing stops soon after `room` bytes are passed, so a longer result is of no use.
    """
    knots, ranks, _, grid = curve
    words = new_stream(min_int(len(knots) * _MOST_BITS_PER_KNOT, 8 * room))
    quantum = power_of_two(unit)
    at = put_small(words, 0, len(knots) - 1)
    at = put_number(words, at, grid, 0)
    at = put_number(words, at, zigzag(knots[0]), 0)
    at = put_signed(words, at, unit)
    at = put_number(words, at, int(ranks[0] / quantum), 0)

    delta_bits = 0  # The length of the last delta of each shape, in a byte for each.
    shape, ramp_bits, step_bits, step_zeros, ramp_digits = _STEP, 0, 0, 0, 0
    i = 1
    while i < len(knots) and at <= 8 * room:
        adjacent = knots[i] - 1 == knots[i - 1]
        end = i + 1 if not adjacent and i + 1 < len(knots) and knots[i + 1] - 1 == knots[i] else i
        has_step = adjacent or end > i
        has_ramp = not adjacent and ranks[i] > ranks[i - 1]
        turn = (_RAMP * has_ramp + _STEP * has_step - shape) & 3
        at = put(words, at, 1 | turn << 1, 3) if turn else put(words, at, 0, 1)
        shape = (shape + turn) & 3

        delta = minus(knots[end], knots[i - 1])
        bits, zeros = bit_length(delta), trailing_zeros(delta)
        change = bits - (delta_bits >> 8 * shape & 255)
        at = put_signed(words, at, change)
        delta_bits += change << 8 * shape
        if bits > 1 and has_step:
            at, step_zeros = put_signed(words, at, zeros - step_zeros), zeros
        elif bits > 1:
            at, ramp_digits = put_signed(words, at, bits - zeros - ramp_digits), bits - zeros
        if bits - zeros > 2:
            at = put(words, at, shift_right(delta, zeros + 1), bits - zeros - 2)

        if has_ramp:
            rise = int((ranks[i] - ranks[i - 1]) / quantum)
            at, ramp_bits = put_number(words, at, rise, ramp_bits), bit_length(rise)
        if has_step:
            rise = int((ranks[end] - ranks[end - 1]) / quantum)
            at, step_bits = put_number(words, at, rise, step_bits), bit_length(rise)
        i = end + 1
    return bytes_of(words, at)


@allocating
def _read_packed(words: Ints, limit: int) -> Curve:
    last, at = get_small(words, 0)
    grid, at = get_number(words, at, 0)
    folded, at = get_number(words, at, 0)
    unit, at = get_signed(words, at)
    rise, at = get_number(words, at, 0)
    if last >= limit or rise < 0:
        return new_curve(0, grid)
    knots, ranks = new_ints(last + 2), new_floats(last + 2)
    quantum = power_of_two(unit)
    point, rank = unzigzag(folded), rise * quantum
    knots[0], ranks[0] = point, rank

    delta_bits = 0
    shape, ramp_bits, step_bits, step_zeros, ramp_digits = _STEP, 0, 0, 0, 0
    i = 0
    while i < last and at < limit and SMALLEST_EXPONENT <= unit < 1024:
        ahead = get(words, at, 64)[0]  # This holds an entry's shape and the size of its delta.
        code, used = ahead & 7, 1 + 2 * (ahead & 1)
        ahead, at = shift_right(ahead, used), at + used
        if code == 1:
            change, at = get_signed(words, at)
            unit += change
            quantum = power_of_two(unit)
            continue
        shape = (shape + (code >> 1) * (code & 1)) & 3

        change, used = peek_signed(ahead)
        at += used
        bits, zeros = (delta_bits >> 8 * shape & 255) + change, 0
        delta_bits += change << 8 * shape
        if bits > 1:
            change, used = peek_signed(shift_right(ahead, used))
            has_step, at = shape & _STEP != 0, at + used
            step_zeros += pick(has_step, change, 0)
            ramp_digits += pick(has_step, 0, change)
            zeros = pick(has_step, step_zeros, bits - ramp_digits)
        if not 0 <= zeros < bits <= 64:
            break
        delta = 1 << bits - 1 | 1 << zeros
        middle, at = get(words, at, max_int(bits - zeros - 2, 0))
        delta |= middle << zeros << 1
        if plus(point, delta) <= point or (delta == 1 and shape != _STEP):
            break
        point = plus(point, delta)

        if shape & _RAMP:
            rise, at = get_number(words, at, ramp_bits)
            rank, ramp_bits = rank + rise * quantum, bit_length(rise)
        if shape & _STEP:
            if delta != 1:
                i += 1
                knots[np.uint64(i)], ranks[np.uint64(i)] = point - 1, rank
            rise, at = get_number(words, at, step_bits)
            rank, step_bits = rank + rise * quantum, bit_length(rise)
        i += 1
        knots[np.uint64(i)], ranks[np.uint64(i)] = point, rank
    size = last + 1 if i == last and limit - 8 < at <= limit else 0
    return Curve(knots[:size], ranks[:size], all_exact(size), grid)


@allocating
def write_plain(ordinals: Ints, ranks: Floats) -> Bytes:
    words = new_ints(2 * len(ordinals))
    for i in range(len(ordinals)):
        words[2 * i], words[2 * i + 1] = ordinals[i], bits_of(ranks[i])
    return words.view(np.uint8)


@allocating
def read_curve(header: Record, section: Bytes) -> Curve:
    """Read a curve in any layout. It has no knots if the section is empty, unreadable or a band.

    A list of knots marks them all as exact, and its header's `edge_error` is its whole error.
    """
    words, layout = words_of(section), header["layout"]
    if layout == CELLS:
        return read_cells(words, 8 * len(section), header["unit"])
    if layout == PACKED:
        return _read_packed(words, 8 * len(section))
    size = len(section) // 16 if len(section) % 16 == 0 and layout & SHAPE != BAND else 0
    knots, ranks = new_ints(size), new_floats(size)
    for i in range(size):
        knots[i], ranks[i] = words[2 * i], double_of(words[2 * i + 1])
        if i and knots[i] <= knots[i - 1]:
            size = 0
    grid = OFF_GRID if header["kind"] >= FLOAT else 1
    if layout == PLAIN_STEPS:
        return staircase(knots[:size], ranks[:size], grid, 0.0)
    return Curve(knots[:size], ranks[:size], all_exact(size), grid)
