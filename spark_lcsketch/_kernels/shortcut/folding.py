"""Fold curves down into a number of bytes, with the least error."""

import math

import numpy as np

from spark_lcsketch._kernels.codec.curve_codec import write_packed
from spark_lcsketch._kernels.data.header import (
    KNOTS_PER_K,
    PACKED,
    STORED,
    charge,
)
from spark_lcsketch._kernels.data.keys import scale_for
from spark_lcsketch._kernels.data.tuples import Curve, CurveList, curve_at
from spark_lcsketch._kernels.paper.linear_compactor import largest_error, rank_at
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
from spark_lcsketch._kernels.runtime.machine import greater, lesser, widen
from spark_lcsketch._kernels.runtime.subroutines import allocating

from .greedy_compaction import fit, shorten
from .tolerance import allowance, relative_cap

_FINEST_TOLERANCE = 1e-10
_COARSEST_TOLERANCE = 4.0


@allocating
def _pack_within(curve: Curve, k: int, room: int, full_enough: float) -> tuple[Bytes, float]:
    """Search for the least tolerance whose fit packs into `room` bytes: those, and the error.

    The error is infinite if nothing fits. The search uses only arithmetic that rounds alike
    on every machine.
    """
    knots, ranks, grid = curve
    total, scale = ranks[-1], scale_for(knots[0], knots[-1], grid)
    floor, ceiling = ranks[0], rank_at(curve, knots[-1] - 1)
    grain = lesser(floor, total - ceiling) / total
    shares, tails, allowed = new_floats(len(knots)), new_floats(len(knots)), new_floats(len(knots))
    lifts = new_floats(len(knots))
    for i in range(len(knots)):
        shares[i], tails[i] = ranks[i] / total, lesser(ranks[i] - floor, ceiling - ranks[i]) / total
        lifts[i] = 0.0
        if i > 1 and knots[i] - 1 == knots[i - 1] and knots[i] - 2 != knots[i - 2]:
            lifts[i - 1] = (shares[i] - shares[i - 1]) / 2
            lifts[i] = -lifts[i - 1]

    best, best_curve = new_bytes(0), curve
    tight, tight_size, loose, loose_size = 0.0, 0.0, np.inf, 0.0
    tolerance = 0.18 / room
    aim, stride = room * (1.0 + full_enough) / 2, 1.0
    for _ in range(60):
        for i in range(len(knots)):
            allowed[i] = allowance(tolerance, relative_cap(room), tails[i], grain)
        kept, fitted = fit(knots, shares, lifts, allowed, scale)
        size = 3.0 * len(kept)  # a guess will do for a fit that is far too long
        if len(kept) <= KNOTS_PER_K * k:
            short, units = shorten(curve, allowed, kept, fitted, scale)
            packed = write_packed(short, units)
            size = float(len(packed))
            if size <= room:
                best, best_curve = packed, short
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
    return best, largest_error(curve, best_curve)


@kernel
def fold(totals: Records, curves: CurveList, which: Ints, bytes_per_k: int) -> tuple[Ints, Bytes]:
    """Write some groups' curves as bodies, and update their totals: the starts, and the bytes."""
    starts, bodies, used = new_ints(len(which)), new_bytes(0), 0
    full_enough = 0.98 if bytes_per_k == STORED else 0.5
    for place in range(len(which)):
        total, curve = totals[which[place]], curve_at(curves, which[place])
        k = widen(total["k"])
        body, error = _pack_within(curve, k, bytes_per_k * k, full_enough)
        charge(total, error)
        total["layout"], total["curve_bytes"] = PACKED, len(body)
        bodies, starts[place] = appended(bodies, used, body), used
        used += len(body)
    return starts, bodies[:used]
