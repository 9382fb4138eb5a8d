"""Store curves without loss, where they fit their room."""

from spark_lcsketch._kernels.codec.curve_codec import write_packed, write_plain
from spark_lcsketch._kernels.codec.frame import ANNEX_BYTES
from spark_lcsketch._kernels.data.header import FLOAT, KNOTS_PER_K, PACKED, PLAIN_STEPS
from spark_lcsketch._kernels.data.ordinals import ordinal_at
from spark_lcsketch._kernels.data.tuples import Curve, Curves, curve_at
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Ints,
    Records,
    appended,
    new_bytes,
    new_floats,
    new_ints,
)
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import exponent_of, lowest_bit, max_int, min_int
from spark_lcsketch._kernels.runtime.subroutines import allocating


@allocating
def _pack_whole(curve: Curve, room: int) -> Bytes:
    """Pack the curve without loss. Return no bytes if its ranks have no common unit."""
    ranks, unit = curve.ranks, 1023
    for i in range(len(ranks)):
        unit = min_int(unit, lowest_bit(ranks[i]) if ranks[i] > 0.0 else unit)
    if exponent_of(ranks[-1]) - unit > 52:
        return new_bytes(0)
    units = new_ints(len(ranks))
    for i in range(len(units)):
        units[i] = unit
    return write_packed(curve, units, room)


@allocating
def _plain_steps(curve: Curve, is_float: bool) -> Bytes:
    """Write an exact curve as plain pairs of ordinal and rank, which any weights fit."""
    knots, ranks, grid = curve
    ordinals, weight_up_to, size = new_ints(len(knots)), new_floats(len(knots)), 0
    for i in range(len(knots)):
        if i == 0 or ranks[i] > ranks[i - 1]:
            ordinals[size], weight_up_to[size] = ordinal_at(knots[i], grid, is_float), ranks[i]
            size += 1
    return write_plain(ordinals[:size], weight_up_to[:size])


@kernel
def pack_without_loss(totals: Records, curves: Curves, rooms: Ints) -> tuple[Ints, Bytes]:
    """Return the starts and bytes of the bodies. A curve that is too large gets `curve_bytes` 0."""
    starts, bodies, used = new_ints(len(totals)), new_bytes(0), 0
    for group in range(len(totals)):
        total, curve = totals[group], curve_at(curves, group)
        knots, is_exact, body = len(curve.knots), total["error"] == 0, bodies[:0]
        room = rooms[group] - (0 if is_exact and total["sigma"] == 0 else ANNEX_BYTES)
        if knots <= max_int(KNOTS_PER_K * total["k"], 2 * room):
            body, total["layout"] = _pack_whole(curve, room), PACKED
        if not 0 < len(body) <= room and is_exact and knots <= room // 8:
            body, total["layout"] = _plain_steps(curve, total["kind"] >= FLOAT), PLAIN_STEPS
        total["curve_bytes"], starts[group] = 0, used
        if len(body) <= room:
            bodies, total["curve_bytes"] = appended(bodies, used, body), len(body)
            used += len(body)
    return starts, bodies[:used]
