"""Fold curves down: into a number of bytes with the least error, or the other way round.

The searches use only arithmetic that rounds alike on every machine.
"""

import math

import numpy as np

from spark_lcsketch._kernels.codec.curve_codec import write_packed
from spark_lcsketch._kernels.data.bounds import Miss, charge
from spark_lcsketch._kernels.data.header import PACKED, STORED
from spark_lcsketch._kernels.data.tuples import Curve, CurveList, curve_at
from spark_lcsketch._kernels.paper.linear_compactor import measure_miss
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Floats,
    Ints,
    Records,
    appended,
    new_bytes,
    new_ints,
)
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import greater, lesser, most, power_of_two, widen
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .gaps import BYTES_PER_GAP, find_gaps
from .greedy_compaction import Target, fit, make_target
from .shortening import shorten
from .tolerance import relative_cap

_FINEST_TOLERANCE = 1e-10
_COARSEST_TOLERANCE = 4.0

_HALF_A_ROW = 0.52
_MOST_FOR_GAPS = 0.2  # a fit that errs by more than this over k keeps fewer gaps
_ROOM_FOR_ANY_GAPS = 1 / 16  # gaps that take no more of the room are kept whatever the error
_MISS_PER_TOLERANCE = 1.15  # moving knots and rounding ranks add to a fit's own error


@allocating
def _pack_fit(
    target: Target, gaps: Ints, tolerance: float, least_useful: float, room: int
) -> tuple[Bytes, Curve]:
    """A tolerance below the least useful one is met on average, by keeping some rows exactly."""
    exact_share = 1.0 - tolerance / least_useful if tolerance < least_useful else 0.0
    fitted = fit(target, gaps, greater(tolerance, least_useful), relative_cap(room), exact_share)
    short, units = shorten(target, fitted)
    return write_packed(short, units, 1 << 40), short


@inner
def _least_useful_tolerance(target: Target) -> float:
    """No line passes a whole row closer than half of it, and the rows did not fit one by one."""
    ranks = target.curve.ranks
    for i in range(len(ranks)):
        if ranks[i] != np.floor(ranks[i]):
            return 0.0
    return float(_HALF_A_ROW / ranks[-1])


@inner
def _guess_tolerance(target: Target, room: int) -> float:
    """Random rows stray from a line by the root of their number. Very many show their curvature.

    Knots that an earlier fit has smoothed away no longer count.
    """
    steps = len(target.tails) / 2
    rows, detail = greater(1.0 / target.grain, steps), math.sqrt(math.sqrt(math.sqrt(steps / room)))
    return (1.1 if rows < 2 * steps else 0.85) * detail / math.sqrt(
        rows * room
    ) + 30.0 / room / room


@allocating
def _fold_into(target: Target, gaps: Ints, room: int, full_enough: float) -> tuple[Bytes, Curve]:
    """The fit of least tolerance that packs into `room` bytes. No bytes if none does."""
    best, best_curve = new_bytes(0), target.curve
    tight, loose, earlier, earlier_size = 0.0, np.inf, 0.0, np.inf
    tolerance, aim = _guess_tolerance(target, room), room * (1.0 + full_enough) / 2
    least_useful = _least_useful_tolerance(target)
    for attempt in range(60):
        packed, short = _pack_fit(target, gaps, tolerance, least_useful, room)
        size = float(most(len(packed), len(short.knots) // 2))  # keeps within KNOTS_PER_K
        if size > room:
            tight = tolerance
        else:
            best, best_curve, loose = packed, short, tolerance
        if full_enough * room <= size <= room or tight >= full_enough * loose:
            break
        if loose <= _FINEST_TOLERANCE or tight >= _COARSEST_TOLERANCE:
            break
        # One over the size is about linear in the tolerance. Where it is not, stride or bisect.
        guess = tolerance + (earlier - tolerance) * (1 / aim - 1 / size) / (
            1 / earlier_size - 1 / size
        )
        earlier, earlier_size, stride = tolerance, size, power_of_two(2 + attempt * attempt // 4)
        if loose == np.inf:
            tolerance = guess if tight < guess < stride * tight and attempt < 4 else tight * stride
        elif tight == 0.0:
            tolerance = guess if loose / stride < guess < loose and attempt < 4 else loose / stride
        else:
            tolerance = (
                guess if tight < guess < loose and attempt % 3 < 2 else math.sqrt(tight * loose)
            )
        tolerance = greater(tolerance, _FINEST_TOLERANCE)
    return best, best_curve


@kernel
def fold_to_size(
    totals: Records, curves: CurveList, which: Ints, rooms: Ints, full_enough: float
) -> tuple[Ints, Bytes]:
    """Write some groups' curves as bodies, and update their totals: the starts, and the bytes.

    A curve that no fit brings into its room gets an infinite error.
    """
    starts, bodies, used = new_ints(len(which)), new_bytes(0), 0
    for place in range(len(which)):
        group = which[place]
        total, curve, room = totals[group], curve_at(curves, group), rooms[group]
        target, k = make_target(curve), widen(total["k"])
        gaps = find_gaps(curve, False, k, room // BYTES_PER_GAP)
        while True:
            body, short = _fold_into(target, gaps, room, full_enough)
            miss = measure_miss(curve, short, total["count"])
            cheap = len(gaps) * BYTES_PER_GAP <= _ROOM_FOR_ANY_GAPS * room
            if not len(gaps) or (len(body) and (cheap or miss.largest * k <= _MOST_FOR_GAPS)):
                break
            gaps = find_gaps(curve, False, k, len(gaps) // 4)
        charge(total, miss if len(body) else Miss(np.inf, np.inf, 0.0, 0.0))
        total["layout"], total["curve_bytes"] = PACKED, len(body)
        bodies, starts[place] = appended(bodies, used, body), used
        used += len(body)
    return starts, bodies[:used]


@allocating
def _fold_within(curve: Curve, budget: float, least_room: int, count: float) -> tuple[Bytes, Miss]:
    """About the smallest fit that misses by at most `budget`. No bytes if none does.

    Its tails and gaps get the care that a sketch of its size would give them.
    """
    target, best, best_miss = make_target(curve), new_bytes(0), Miss(0.0, 0.0, 0.0, 0.0)
    tolerance, room = budget / _MISS_PER_TOLERANCE, least_room
    for attempt in range(12):
        gaps = find_gaps(curve, False, most(room // STORED, 8), room // BYTES_PER_GAP)
        packed, short = _pack_fit(target, gaps, tolerance, 0.0, room)
        miss = measure_miss(curve, short, count)
        settled = len(packed) <= 1.25 * room
        if miss.largest <= budget:
            best, best_miss = packed, miss
            if attempt >= 3 or (settled and miss.largest >= 0.9 * budget):
                break
        tolerance *= lesser(0.98 * budget / miss.largest, 1.1)
        room = most(len(packed), least_room) if attempt == 0 else room
    return best, best_miss


@kernel
def fold_to_error(
    totals: Records, curves: CurveList, budgets: Floats, least_rooms: Ints
) -> tuple[Ints, Bytes]:
    """As `fold_to_size`, for each group with a budget. One that fails gets `curve_bytes` 0."""
    starts, bodies, used = new_ints(len(totals)), new_bytes(0), 0
    for group in range(len(totals)):
        total, body = totals[group], bodies[:0]
        if budgets[group] > _FINEST_TOLERANCE:
            body, miss = _fold_within(
                curve_at(curves, group), budgets[group], least_rooms[group], total["count"]
            )
            charge(total, miss)
        total["layout"], total["curve_bytes"] = PACKED, len(body)
        bodies, starts[group] = appended(bodies, used, body), used
        used += len(body)
    return starts, bodies[:used]
