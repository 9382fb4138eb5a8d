"""Encode each group's curve: without loss if it fits its byte budget, and otherwise as cells."""

from spark_lcsketch._kernels.codec.curve_codec import is_too_varied, write_packed, write_plain
from spark_lcsketch._kernels.codec.frame import CELL_EXTENSION_BYTES, EXTENSION_BYTES
from spark_lcsketch._kernels.curve.rank_function import staircase
from spark_lcsketch._kernels.data.header import FLOAT, KNOTS_PER_K, PACKED, PLAIN_STEPS
from spark_lcsketch._kernels.data.ordinals import ordinal_at
from spark_lcsketch._kernels.data.tuples import Curve, Curves, curve_at
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Floats,
    Ints,
    Record,
    Records,
    appended,
    new_bytes,
    new_floats,
    new_ints,
)
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import (
    exponent_of,
    lowest_bit,
    max_int,
    min_int,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating

from .compaction import Goal, compact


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


@kernel
def encode_curves(
    merged_headers: Records,
    curves: Curves,
    are_cumulative_counts: bool,
    lossless_rooms: Ints,
    rooms: Ints,
    full_enough: float,
    cares: Ints,
    errors: Floats,
) -> tuple[Ints, Bytes, Floats]:
    """Return the starts and bytes of the bodies, and how closely each one's exact edges lie.

    A curve that does not fit its lossless room is compacted; the other arguments are its `Goal`.
    Rooms include the annex. With a room of 0, such a curve gets `curve_bytes` 0.
    """
    starts, bodies, used = new_ints(len(merged_headers)), new_bytes(0), 0
    edge_bounds = new_floats(len(merged_headers))
    for group in range(len(merged_headers)):
        total, curve, body = merged_headers[group], curve_at(curves, group), bodies[:0]
        room = lossless_rooms[group] - (EXTENSION_BYTES if total["error"] or total["sigma"] else 0)
        most_knots = max_int(KNOTS_PER_K * total["k"], 2 * room)
        # A list of knots does not say which are exact, so it is for curves whose knots are alike.
        may_fit = total["edge_error"] >= total["error"] and len(curve.knots) <= most_knots
        if may_fit and room > 0 and not (are_cumulative_counts and is_too_varied(curve, room)):
            steps = (
                staircase(curve.knots, curve.ranks, curve.grid, 0.0)
                if are_cumulative_counts
                else curve
            )
            body = pack_without_loss(total, steps, room) if len(steps.knots) <= most_knots else body
        total["curve_bytes"], edge_bounds[group] = len(body), 1.0
        if rooms[group] and not len(body):
            room, care = rooms[group] - CELL_EXTENSION_BYTES, cares[group] - CELL_EXTENSION_BYTES
            goal = Goal(room, full_enough, care, errors[group])
            body, spread = compact(total, curve, are_cumulative_counts, goal)
            edge_bounds[group] = total["edge_error"] + spread
        bodies, starts[group] = appended(bodies, used, body), used
        used += len(body)
    return starts, bodies[:used], edge_bounds
