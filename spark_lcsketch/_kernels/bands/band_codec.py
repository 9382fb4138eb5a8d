"""The body of a sketch that took in a histogram. See docs/internals/format.md.

Weights are written as shares of the count, so that scaling a sketch changes its header alone. An
exact knot has one weight, in whole *units*. An inexact one has three, each in whole *quanta*.
A knot is coded in the steps of docs/internals/format.md: its shape, its point, and then its
weights.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.codec.bit_stream import (
    bytes_of,
    ends_in_last_byte,
    get,
    get_number,
    get_signed,
    get_small,
    new_stream,
    put,
    put_number,
    put_signed,
    put_small,
    words_of,
)
from spark_lcsketch._kernels.data.header import BAND, SHAPE
from spark_lcsketch._kernels.data.ordinals import INFINITY
from spark_lcsketch._kernels.data.tuples import Sketches
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Ints,
    Records,
    appended,
    new_bytes,
    new_ints,
)
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import (
    bit_length,
    exponent_of,
    lowest_bit,
    max_int,
    min_int,
    minus,
    plus,
    power_of_two,
    trailing_zeros,
    widen,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .adding import measure_band, tighten
from .band import (
    BEFORE_ALL,
    ZERO_EDGE,
    Band,
    Bands,
    add_knot,
    append_band,
    band_at,
    new_band,
    new_bands,
)
from .power_edges import is_power_edge, power_edge, power_edge_below
from .thinning import rank_knots, thinned

# A knot's *shape* is its role and these flags.
_ROLE = 3  # the bits of the role
_EXACT = 4
_POWER_EDGE = 8
_BEFORE_ROUND = 16  # Its point is odd, so it is written as the rounder point after it.
_SHAPE_BITS = 5
_LEAST_BITS_PER_KNOT, _MOST_BITS_PER_KNOT = 3, 256
_QUANTA = 2.0**26  # in the whole count. An inexact knot's bounds are rounded outward to quanta.

# A band that must lose knots first keeps its costliest, and then the edges that its histograms
# share. These are arbitrary. More of the costliest would leave fewer bytes for exact edges.
_LEAST_COSTLIEST = 4  # the two ends, and two more
_BYTES_PER_COSTLIEST = 128  # one more for each so many bytes of the budget
# The search for how many knots fit stops within one in so many. Each doubling costs one more try.
_SEARCH_PRECISION = 128


class _Position(NamedTuple):
    """The latest knot's point, and what the latest delta between points was like."""

    point: int
    zeros: int
    delta_bits: int


@allocating
def _three_zeros() -> Ints:
    """Return a number for each of a knot's weights: its lower bound, its rank, its upper bound."""
    numbers = new_ints(3)
    numbers[:] = 0
    return numbers


@inner
def _choose_unit_and_scale(band: Band) -> tuple[float, int]:
    """Return a unit for the exact ranks, and the zero bits that end every power edge's number."""
    finest = lowest_bit(band.upper[-1])
    scale = 20  # as many as 1.0 has, whose number is 2^20
    for i in range(len(band.knots)):
        if 0.0 < band.lower[i] == band.upper[i]:
            finest = min_int(finest, lowest_bit(band.lower[i]))
        if is_power_edge(band.knots[i]):
            scale = min_int(scale, trailing_zeros(power_edge_below(band.knots[i])))
    return power_of_two(max_int(finest, exponent_of(band.upper[-1]) - 52)), scale


@inner
def _shape_of(band: Band, i: int) -> int:
    shape = widen(band.roles[i])
    if band.lower[i] == band.upper[i]:
        shape |= _EXACT
    if is_power_edge(band.knots[i]):
        return shape | _POWER_EDGE
    return shape | _BEFORE_ROUND if band.knots[i] & 1 else shape


@allocating
def _write(band: Band, byte_budget: int) -> Bytes:
    """Write a band. Writing stops soon after the budget, so a longer result is of no use."""
    knots, lower, ranks, upper, _ = band
    count = upper[-1]
    unit, scale = _choose_unit_and_scale(band)
    words = new_stream(min_int(len(knots) * _MOST_BITS_PER_KNOT, 8 * byte_budget))
    at = put_small(words, 0, min_int(len(knots), 8 * byte_budget // _LEAST_BITS_PER_KNOT))
    at = put_number(words, at, int(count / unit), 0)
    at = put(words, at, scale, 5)

    position = _Position(BEFORE_ALL - 1, 0, 0)
    shape = units = rise_bits = 0
    quanta, step_bits = _three_zeros(), _three_zeros()
    for i in range(len(knots)):
        new_shape = _shape_of(band, i)  # step 1
        if new_shape == shape:
            at = put(words, at, 0, 1)
        else:
            at = put(words, at, (new_shape << 1) | 1, 1 + _SHAPE_BITS)
        shape = new_shape
        position, at = _write_point(words, at, knots[i], shape, scale, position)  # step 2
        if shape & _EXACT:  # step 3
            rise = int(np.rint(lower[i] / unit)) - units
            at = put_number(words, at, rise, rise_bits)
            rise_bits = bit_length(rise)
            units += rise
            quanta[:] = int(units / (count / unit) * _QUANTA)
        else:  # step 4
            rounded = (
                np.floor(lower[i] / count * _QUANTA),
                np.rint(ranks[i] / count * _QUANTA),
                np.ceil(upper[i] / count * _QUANTA),
            )
            for j in range(3):
                step = max_int(int(rounded[j]) - quanta[j], 0)
                at = put_number(words, at, step, step_bits[j])
                step_bits[j] = bit_length(step)
                quanta[j] += step
        if at > 8 * byte_budget:
            break
    return bytes_of(words, at)


@inner
def _write_point(
    words: Ints, at: int, point: int, shape: int, scale: int, latest: _Position
) -> tuple[_Position, int]:
    if shape & _POWER_EDGE:
        passed = (power_edge_below(point) >> scale) - (power_edge_below(latest.point) >> scale)
        return _Position(point, latest.zeros, latest.delta_bits), put_number(words, at, passed, 1)
    round_point = point + 1 if shape & _BEFORE_ROUND else point
    zeros = min_int(trailing_zeros(round_point), 62)
    delta = minus(round_point >> zeros, latest.point >> zeros)
    at = put_signed(words, at, zeros - latest.zeros)
    at = put_number(words, at, delta, latest.delta_bits)
    return _Position(point, zeros, bit_length(delta)), at


@inner
def _read_point(
    words: Ints, at: int, shape: int, scale: int, latest: _Position
) -> tuple[_Position, int]:
    """Read a knot's point. The masks keep what damaged bits give from overflowing."""
    if shape & _POWER_EDGE:
        passed, at = get_number(words, at, 1)
        number = ((power_edge_below(latest.point) >> scale) + (passed & (2**23 - 1))) << scale
        return _Position(power_edge(number), latest.zeros, latest.delta_bits), at
    change, at = get_signed(words, at)
    delta, at = get_number(words, at, latest.delta_bits)
    zeros = (latest.zeros + change) & 63
    round_point = plus(latest.point >> zeros, delta) << zeros
    point = minus(round_point, 1) if shape & _BEFORE_ROUND else round_point
    return _Position(point, zeros, bit_length(delta)), at


@inner
def _weight_of(units: int, of: float, count: float) -> float:
    """Return `units / of` of the count, exactly if a unit is a power of two times a small whole."""
    boost = 2.0**100 if count < 1.0 else 1.0  # so that a unit keeps its digits
    return count if units >= of else units * (count * boost / of) / boost


@allocating
def _read(body: Bytes, count: float) -> Band:
    """Read a band. It has no knots if it cannot be read."""
    words, limit = words_of(body), 8 * len(body)
    size, at = get_small(words, 0)
    all_units, at = get_number(words, at, 0)
    scale, at = get(words, at, 5)
    if not (2 <= size <= limit // _LEAST_BITS_PER_KNOT and 0 < all_units <= 2**53):
        return new_band(0)

    band = new_band(size)
    position = _Position(BEFORE_ALL - 1, 0, 0)
    shape = units = rise_bits = 0
    quanta, step_bits = _three_zeros(), _three_zeros()
    for i in range(size):
        is_new, at = get(words, at, 1)  # step 1
        if is_new:
            shape, at = get(words, at, _SHAPE_BITS)
        point_before = position.point
        position, at = _read_point(words, at, shape, scale, position)  # step 2
        is_sound = point_before < position.point <= INFINITY and (shape & _ROLE) <= ZERO_EDGE
        if shape & _EXACT:  # step 3
            rise, at = get_number(words, at, rise_bits)
            is_sound &= 0 <= rise <= all_units - units
            rise_bits = bit_length(rise)
            units = plus(units, rise)
            quanta[:] = int(units / all_units * _QUANTA) if is_sound else 0
            lower = rank = upper = _weight_of(units, float(all_units), count)
        else:  # step 4
            for j in range(3):
                step, at = get_number(words, at, step_bits[j])
                is_sound &= 0 <= step <= _QUANTA - quanta[j]
                step_bits[j] = bit_length(step)
                quanta[j] = plus(quanta[j], step)
            lower = _weight_of(quanta[0], _QUANTA, count)
            rank = _weight_of(quanta[1], _QUANTA, count)
            upper = _weight_of(quanta[2], _QUANTA, count)
        if not is_sound or at > limit:
            return new_band(0)
        add_knot(band, i, position.point, (lower, rank, upper), shape & _ROLE)

    starts_at_zero = band.lower[0] == 0 and band.ranks[0] == 0 and band.upper[0] == 0
    ends_at_count = (shape & _EXACT) != 0 and band.lower[-1] == count
    if not (starts_at_zero and ends_at_count and ends_in_last_byte(at, limit)):
        return new_band(0)
    tighten(band)
    return band


@allocating
def _write_within(band: Band, byte_budget: int) -> Bytes:
    """Write as many of a band's knots as fit, which a bisection finds. Its two ends always fit."""
    body = _write(thinned(band, band.knots[:0], len(band.knots)), byte_budget)
    if len(body) > byte_budget:
        band, places = rank_knots(band, _LEAST_COSTLIEST + byte_budget // _BYTES_PER_COSTLIEST)
        fits = 1
        too_many = min_int(len(places), 8 * byte_budget // _LEAST_BITS_PER_KNOT) + 1
        while too_many - fits > 1 + fits // _SEARCH_PRECISION:
            kept = (fits + too_many) // 2
            tried = _write(thinned(band, places, kept), byte_budget)
            if len(tried) <= byte_budget:
                fits, body = kept, tried
            else:
                too_many = kept
    return body


@kernel
def write_bands(merged_headers: Records, bands: Bands, byte_budgets: Ints) -> tuple[Ints, Bytes]:
    """Return the starts and bytes of the bodies. Each header gets its body's size and error."""
    starts = new_ints(len(merged_headers))
    bodies = new_bytes(0)
    used = 0
    for i in range(len(merged_headers)):
        band = band_at(bands, i)
        body = _write_within(band, byte_budgets[i])
        measure_band(merged_headers[i], _read(body, band.upper[-1]))  # as a reader will find it
        merged_headers[i]["curve_bytes"] = len(body)
        starts[i] = used
        bodies = appended(bodies, used, body)
        used += len(body)
    return starts, bodies[:used]


@kernel
def read_bands(sketches: Sketches) -> Bands:
    """Read each sketch's band. It has no knots if there is none, or if it cannot be read."""
    headers, starts, data = sketches
    bands = new_bands(len(headers))
    for i in range(len(headers)):
        length = widen(headers[i]["curve_bytes"]) if (headers[i]["layout"] & SHAPE) == BAND else 0
        band = _read(data[starts[i] : starts[i] + length], headers[i]["count"])
        bands = append_band(bands, i, band)
    return bands
