"""Store curves without loss, where they fit their room."""

from spark_lcsketch._kernels.codec.curve_codec import write_packed, write_plain
from spark_lcsketch._kernels.data.header import FLOAT, PACKED, PLAIN_STEPS
from spark_lcsketch._kernels.data.ordinals import ordinal_at
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Record,
    new_bytes,
    new_floats,
    new_ints,
)
from spark_lcsketch._kernels.runtime.machine import (
    bit_length,
    exponent_of,
    lowest_bit,
    min_int,
    minus,
    trailing_zeros,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner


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
def _pack_whole(curve: Curve, room: int) -> Bytes:
    """Pack the curve without loss. Return no bytes if its ranks have no common unit."""
    ranks, unit = curve.ranks, 1023
    for i in range(len(ranks)):
        unit = min_int(unit, lowest_bit(ranks[i]) if ranks[i] > 0.0 else unit)
    if exponent_of(ranks[-1]) - unit > 52:
        return new_bytes(0)
    return write_packed(curve, unit, room)


@allocating
def _plain_steps(curve: Curve, is_float: bool) -> Bytes:
    """Write an exact curve as plain pairs of ordinal and rank, which any weights fit."""
    knots, ranks, _, grid = curve
    ordinals, weight_up_to, size = new_ints(len(knots)), new_floats(len(knots)), 0
    for i in range(len(knots)):
        if i == 0 or ranks[i] > ranks[i - 1]:
            ordinals[size], weight_up_to[size] = ordinal_at(knots[i], grid, is_float), ranks[i]
            size += 1
    return write_plain(ordinals[:size], weight_up_to[:size])


@allocating
def pack_without_loss(total: Record, curve: Curve, room: int) -> Bytes:
    """Return the curve's bytes and set its layout, or return no bytes if they would not fit."""
    body, total["layout"] = _pack_whole(curve, room), PACKED
    if not 0 < len(body) <= room and total["error"] == 0 and len(curve.knots) <= room // 8:
        body, total["layout"] = _plain_steps(curve, total["kind"] >= FLOAT), PLAIN_STEPS
    return body[: len(body) if len(body) <= room else 0]
