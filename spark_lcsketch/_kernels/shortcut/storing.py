"""Store each group's curve: without loss if it fits its room, and otherwise as cells."""

from spark_lcsketch._kernels.codec.frame import ANNEX_BYTES, CELL_ANNEX_BYTES
from spark_lcsketch._kernels.curve.rank_function import staircase
from spark_lcsketch._kernels.data.header import KNOTS_PER_K
from spark_lcsketch._kernels.data.tuples import Curves, curve_at
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Floats,
    Ints,
    Records,
    appended,
    new_bytes,
    new_floats,
    new_ints,
)
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import max_int

from .compaction import Goal, compact
from .packing import is_too_varied, pack_without_loss


@kernel
def store_curves(
    totals: Records,
    curves: Curves,
    are_tallies: bool,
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
    starts, bodies, used = new_ints(len(totals)), new_bytes(0), 0
    edge_bounds = new_floats(len(totals))
    for group in range(len(totals)):
        total, curve, body = totals[group], curve_at(curves, group), bodies[:0]
        room = lossless_rooms[group] - (ANNEX_BYTES if total["error"] or total["sigma"] else 0)
        most_knots = max_int(KNOTS_PER_K * total["k"], 2 * room)
        # A list of knots does not say which are exact, so it is for curves whose knots are alike.
        may_fit = total["edge_error"] >= total["error"] and len(curve.knots) <= most_knots
        if may_fit and room > 0 and not (are_tallies and is_too_varied(curve, room)):
            steps = staircase(curve.knots, curve.ranks, curve.grid, 0.0) if are_tallies else curve
            body = pack_without_loss(total, steps, room) if len(steps.knots) <= most_knots else body
        total["curve_bytes"], edge_bounds[group] = len(body), 1.0
        if rooms[group] and not len(body):
            room, care = rooms[group] - CELL_ANNEX_BYTES, cares[group] - CELL_ANNEX_BYTES
            goal = Goal(room, full_enough, care, errors[group])
            body, spread = compact(total, curve, are_tallies, goal)
            edge_bounds[group] = total["edge_error"] + spread
        bodies, starts[group] = appended(bodies, used, body), used
        used += len(body)
    return starts, bodies[:used], edge_bounds
