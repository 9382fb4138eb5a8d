"""The body of a sketch that took in a histogram. See docs/format.md.

Weights are written as shares of the count, so that scaling a sketch changes its header alone.
"""

import numpy as np

from spark_lcsketch._kernels.codec.bit_stream import (
    bytes_of,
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

# A knot's shape has its role in the lowest two bits, and then these.
_EXACT, _POWER_EDGE, _BEFORE_ROUND = 4, 8, 16
_SHAPE_BITS = 5
_LEAST_BITS_PER_KNOT, _MOST_BITS_PER_KNOT = 3, 256
_GRAINS = 2.0**26  # An inexact knot's weights are rounded, outward, to one over this of the count.
_BYTES_PER_COSTLIEST = 128  # For each so many bytes, one knot is kept before any shared edge.


@inner
def _choose_steps(band: Band) -> tuple[float, int]:
    """Return a unit for the exact ranks, and the zero bits that end every power edge's number."""
    finest, zeros = lowest_bit(band.upper[-1]), 20
    for i in range(len(band.knots)):
        if 0.0 < band.lower[i] == band.upper[i]:
            finest = min_int(finest, lowest_bit(band.lower[i]))
        if is_power_edge(band.knots[i]):
            zeros = min_int(zeros, trailing_zeros(power_edge_below(band.knots[i])))
    return power_of_two(max_int(finest, exponent_of(band.upper[-1]) - 52)), zeros


@allocating
def _write(band: Band, room: int) -> Bytes:
    """Write a band. Writing stops soon after `room` bytes, so a longer result is of no use."""
    (knots, lower, ranks, upper, roles), (unit, scale) = band, _choose_steps(band)
    total, words = upper[-1], new_stream(min_int(len(knots) * _MOST_BITS_PER_KNOT, 8 * room))
    at = put_small(words, 0, min_int(len(knots), 8 * room // _LEAST_BITS_PER_KNOT))
    at = put(words, put_number(words, at, int(total / unit), 0), scale, 5)
    point, shape, zeros, delta_bits, units, rise_bits = BEFORE_ALL - 1, 0, 0, 0, 0, 0
    grains, grain_bits = new_ints(3), new_ints(3)
    grains[:], grain_bits[:] = 0, 0
    for i in range(len(knots)):
        form = _POWER_EDGE if is_power_edge(knots[i]) else _BEFORE_ROUND * (knots[i] & 1)
        new = widen(roles[i]) | _EXACT * (lower[i] == upper[i]) | form
        at = put(words, at, new << 1 | 1, 1 + _SHAPE_BITS) if new != shape else put(words, at, 0, 1)
        if form == _POWER_EDGE:
            passed = (power_edge_below(knots[i]) >> scale) - (power_edge_below(point) >> scale)
            at = put_number(words, at, passed, 1)
        else:
            own = min_int(trailing_zeros(knots[i] + (knots[i] & 1)), 62)
            delta = minus(knots[i] + (knots[i] & 1) >> own, point >> own)
            at = put_number(words, put_signed(words, at, own - zeros), delta, delta_bits)
            zeros, delta_bits = own, bit_length(delta)
        point, shape = knots[i], new

        if shape & _EXACT:
            rise = int(np.rint(lower[i] / unit)) - units
            at = put_number(words, at, rise, rise_bits)
            units, rise_bits = units + rise, bit_length(rise)
            grains[:] = int(units / (total / unit) * _GRAINS)
        else:
            shares = lower[i] / total * _GRAINS, ranks[i] / total * _GRAINS
            rounded = np.floor(shares[0]), np.rint(shares[1]), np.ceil(upper[i] / total * _GRAINS)
            for j in range(3):
                rise = max_int(int(rounded[j]) - grains[j], 0)
                at = put_number(words, at, rise, grain_bits[j])
                grains[j], grain_bits[j] = grains[j] + rise, bit_length(rise)
        if at > 8 * room:
            break
    return bytes_of(words, at)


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
    total, at = get_number(words, at, 0)
    scale, at = get(words, at, 5)
    if not (2 <= size <= limit // _LEAST_BITS_PER_KNOT and 0 < total <= 2**53):
        return new_band(0)
    point, shape, zeros, delta_bits, units, rise_bits = BEFORE_ALL - 1, 0, 0, 0, 0, 0
    band, grains, grain_bits = new_band(size), new_ints(3), new_ints(3)
    grains[:], grain_bits[:] = 0, 0
    for i in range(size):
        is_new, at = get(words, at, 1)
        if is_new:
            shape, at = get(words, at, _SHAPE_BITS)
        if shape & _POWER_EDGE:
            passed, at = get_number(words, at, 1)
            knot = power_edge((power_edge_below(point) >> scale) + (passed & 2**23 - 1) << scale)
        else:
            change, at = get_signed(words, at)
            delta, at = get_number(words, at, delta_bits)
            zeros, delta_bits = zeros + change & 63, bit_length(delta)
            knot = minus(plus(point >> zeros, delta) << zeros, shape >> 4)
        is_sound, point = point < knot <= INFINITY and shape & 3 <= ZERO_EDGE, knot

        if shape & _EXACT:
            rise, at = get_number(words, at, rise_bits)
            is_sound &= 0 <= rise <= total - units
            units, rise_bits = plus(units, rise), bit_length(rise)
            grains[:] = int(units / total * _GRAINS) if is_sound else 0
            lower = rank = upper = _weight_of(units, float(total), count)
        else:
            for j in range(3):
                rise, at = get_number(words, at, grain_bits[j])
                is_sound &= 0 <= rise <= _GRAINS - grains[j]
                grains[j], grain_bits[j] = plus(grains[j], rise), bit_length(rise)
            lower, rank = (
                _weight_of(grains[0], _GRAINS, count),
                _weight_of(grains[1], _GRAINS, count),
            )
            upper = _weight_of(grains[2], _GRAINS, count)
        if not is_sound or at > limit:
            return new_band(0)
        add_knot(band, i, point, (lower, rank, upper), shape & 3)
    if at <= limit - 8 or band.lower[-1] != count or not shape & _EXACT:
        return new_band(0)
    if band.lower[0] or band.ranks[0] or band.upper[0]:
        return new_band(0)
    tighten(band)
    return band


@allocating
def _write_within(band: Band, room: int) -> Bytes:
    """Write as many of a band's knots as fit. Its two ends always do."""
    body = _write(thinned(band, band.knots[:0], len(band.knots)), room)
    if len(body) > room:
        band, places = rank_knots(band, 4 + room // _BYTES_PER_COSTLIEST)
        fits, too_many = 1, min_int(len(places), 8 * room // _LEAST_BITS_PER_KNOT) + 1
        while too_many - fits > 1 + fits // 128:
            kept = (fits + too_many) // 2
            tried = _write(thinned(band, places, kept), room)
            if len(tried) <= room:
                fits, body = kept, tried
            else:
                too_many = kept
    return body


@kernel
def write_bands(merged_headers: Records, bands: Bands, rooms: Ints) -> tuple[Ints, Bytes]:
    """Return the starts and bytes of the bodies. Each total gets its body's size and error."""
    starts, bodies, used = new_ints(len(merged_headers)), new_bytes(0), 0
    for i in range(len(merged_headers)):
        band = band_at(bands, i)
        body = _write_within(band, rooms[i])
        measure_band(merged_headers[i], _read(body, band.upper[-1]))
        merged_headers[i]["curve_bytes"], starts[i] = len(body), used
        bodies, used = appended(bodies, used, body), used + len(body)
    return starts, bodies[:used]


@kernel
def read_bands(sketches: Sketches) -> Bands:
    """Read each sketch's band. It has no knots if there is none, or if it cannot be read."""
    headers, starts, data = sketches
    bands = new_bands(len(headers))
    for i in range(len(headers)):
        length = widen(headers[i]["curve_bytes"]) * (headers[i]["layout"] & SHAPE == BAND)
        band = _read(data[starts[i] : starts[i] + length], headers[i]["count"])
        bands = append_band(bands, i, band)
    return bands
