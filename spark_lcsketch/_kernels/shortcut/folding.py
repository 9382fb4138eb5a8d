"""Fold curves down into a number of bytes: without loss if they fit, else with the least error."""

import math

import numpy as np

from spark_lcsketch._kernels.codec.curve_codec import write_packed, write_plain
from spark_lcsketch._kernels.data.header import (
    FLOAT,
    KNOTS_PER_K,
    PACKED,
    PLAIN_STEPS,
    STORED,
    rounded_up,
)
from spark_lcsketch._kernels.data.keys import key_at, scale_for
from spark_lcsketch._kernels.paper.linear_compactor import largest_error, rank_at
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
from spark_lcsketch._kernels.runtime.machine import exponent_of, greater, least, lesser, lowest_bit
from spark_lcsketch._kernels.runtime.subroutines import allocating

from .greedy_compaction import fit, shorten
from .tolerance import allowance, relative_cap

_FINEST_TOLERANCE = 1e-10
_COARSEST_TOLERANCE = 4.0


@allocating
def _pack_whole(knots: Ints, ranks: Floats, grid: int) -> Bytes:
    """The curve packed without loss, or no bytes if its ranks have no common unit."""
    unit = 1023
    for i in range(len(ranks)):
        unit = least(unit, lowest_bit(ranks[i]) if ranks[i] > 0.0 else unit)
    if exponent_of(ranks[-1]) - unit > 52:
        return new_bytes(0)
    units = new_ints(len(knots))
    for i in range(len(units)):
        units[i] = unit
    return write_packed(knots, ranks, units, grid)


@allocating
def _plain_steps(knots: Ints, ranks: Floats, grid: int, is_float: bool) -> Bytes:
    keys, weight_up_to, size = new_ints(len(knots)), new_floats(len(knots)), 0
    for i in range(len(knots)):
        if i == 0 or ranks[i] > ranks[i - 1]:
            keys[size], weight_up_to[size] = key_at(knots[i], grid, is_float), ranks[i]
            size += 1
    return write_plain(keys[:size], weight_up_to[:size])


@allocating
def _pack_within(
    knots: Ints, ranks: Floats, grid: int, k: int, room: int, full_enough: float
) -> tuple[Bytes, float]:
    """Search for the least tolerance whose fit packs into `room` bytes: those, and the error.

    The error is infinite if nothing fits. The search uses only arithmetic that rounds alike
    on every machine.
    """
    total, scale = ranks[-1], scale_for(knots[0], knots[-1], grid)
    floor, ceiling = ranks[0], rank_at(knots, ranks, grid, knots[-1] - 1)
    grain = lesser(floor, total - ceiling) / total
    shares, tails, allowed = new_floats(len(knots)), new_floats(len(knots)), new_floats(len(knots))
    lifts = new_floats(len(knots))
    for i in range(len(knots)):
        shares[i], tails[i] = ranks[i] / total, lesser(ranks[i] - floor, ceiling - ranks[i]) / total
        lifts[i] = 0.0
        if i > 1 and knots[i] - 1 == knots[i - 1] and knots[i] - 2 != knots[i - 2]:
            lifts[i - 1] = (shares[i] - shares[i - 1]) / 2
            lifts[i] = -lifts[i - 1]

    best, best_knots, best_ranks = new_bytes(0), knots, ranks
    tight, tight_size, loose, loose_size = 0.0, 0.0, np.inf, 0.0
    tolerance = 0.18 / room
    aim, stride = room * (1.0 + full_enough) / 2, 1.0
    for _ in range(60):
        for i in range(len(knots)):
            allowed[i] = allowance(tolerance, relative_cap(room), tails[i], grain)
        kept, fitted = fit(knots, shares, lifts, allowed, scale)
        size = 3.0 * len(kept)  # a guess will do for a fit that is far too long
        if len(kept) <= KNOTS_PER_K * k:
            short, short_ranks, units = shorten(knots, ranks, allowed, kept, fitted, grid, scale)
            packed = write_packed(short, short_ranks, units, grid)
            size = float(len(packed))
            if size <= room:
                best, best_knots, best_ranks = packed, short, short_ranks
        if size <= room:
            loose, loose_size = tolerance, size
        else:
            tight, tight_size = tolerance, size
        if loose_size >= full_enough * room or tight >= full_enough * loose:
            break
        if loose <= _FINEST_TOLERANCE or tight >= _COARSEST_TOLERANCE:
            break
        if tight == 0.0 or loose == np.inf:  # stride out until the answer is bracketed
            change = size / aim
            tolerance *= change * stride if change > 1.0 else change / stride
            tolerance, stride = greater(tolerance, _FINEST_TOLERANCE), stride * stride * 1.2
        elif loose > 4.0 * tight:
            tolerance = math.sqrt(tight * loose)
        else:
            along = (1 / aim - 1 / tight_size) / (1 / loose_size - 1 / tight_size)
            tolerance = tight + (loose - tight) * lesser(greater(along, 0.2), 0.8)
    if len(best) == 0:
        return best, np.inf
    return best, largest_error(knots, ranks, best_knots, best_ranks, grid)


@kernel
def fold(
    totals: Records,
    groups: Ints,
    all_knots: Ints,
    all_ranks: Floats,
    offsets: Ints,
    grids: Ints,
    bytes_per_k: int,
) -> tuple[Ints, Bytes]:
    """Write each group's curve as a body, and update its header in `totals`."""
    body_starts, bodies, used = new_ints(len(groups)), new_bytes(0), 0
    for place in range(len(groups)):
        total, grid = totals[groups[place]], grids[place]
        knots = all_knots[offsets[place] : offsets[place + 1]]
        ranks = all_ranks[offsets[place] : offsets[place + 1]]
        k = int(total["k"])
        room = bytes_per_k * k
        total["layout"] = PACKED
        hopeful = KNOTS_PER_K * k if total["error"] == 0 else room // 4
        body = _pack_whole(knots, ranks, grid) if len(knots) <= hopeful else new_bytes(0)
        if not 0 < len(body) <= room and total["error"] == 0 and len(knots) <= room // 8:
            body = _plain_steps(knots, ranks, grid, total["kind"] >= FLOAT)
            total["layout"] = PLAIN_STEPS
        if not 0 < len(body) <= room:
            full_enough = 0.98 if bytes_per_k == STORED else 0.5
            body, error = _pack_within(knots, ranks, grid, k, room, full_enough)
            total["error"] = rounded_up(total["error"] + error / total["count"] + 1e-100)
            total["layout"] = PACKED
        total["curve_bytes"] = len(body)
        bodies, body_starts[place] = appended(bodies, used, body), used
        used += len(body)
    return body_starts, bodies[:used]
