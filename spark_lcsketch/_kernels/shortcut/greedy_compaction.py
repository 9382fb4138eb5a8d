"""The compaction of t="auto": fit a curve with few knots."""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.data.keys import (
    NARROWEST,
    distance,
    scale_for,
)
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.paper.linear_compactor import rank_at
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import (
    greater,
    lesser,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .tolerance import allowance

_OFFSET = 0.6  # the share of its allowance by which a knot may sit off the curve
_SHARE_ROUNDING = 1e-16  # lets a line pass knots that have no allowance


class Target(NamedTuple):
    """A curve made ready for fits at several tolerances. Weights are shares of its total."""

    curve: Curve
    shares: Floats
    lifts: Floats  # from a knot to the middle of its step
    tails: Floats
    allowed: Floats  # at the latest tolerance
    grain: float
    scale: float


class Fit(NamedTuple):
    kept: Ints  # which of the target's knots
    shares: Floats  # their new ranks
    opens_gap: Ints


@allocating
def make_target(curve: Curve) -> Target:
    knots, ranks, grid = curve
    total, size = ranks[-1], len(knots)
    floor, ceiling = ranks[0], rank_at(curve, knots[-1] - 1)
    shares, lifts, tails = new_floats(size), new_floats(size), new_floats(size)
    for i in range(size):
        shares[i], tails[i] = ranks[i] / total, lesser(ranks[i] - floor, ceiling - ranks[i]) / total
        lifts[i] = 0.0
    for i in range(2, size):
        if knots[i] - 1 == knots[i - 1] and knots[i] - 2 != knots[i - 2]:
            lifts[i - 1] = (shares[i] - shares[i - 1]) / 2
            lifts[i] = -lifts[i - 1]
    grain, scale = lesser(floor, total - ceiling) / total, scale_for(knots[0], knots[-1], grid)
    return Target(curve, shares, lifts, tails, new_floats(size), grain, scale)


@inner
def _longest_segment(target: Target, start: int, base: float, stop: int) -> tuple[int, float]:
    """The furthest knot, up to `stop`, that a line from `base` at `start` can end at, and its rank.

    A cone holds the slopes that pass every knot so far within its allowance. A segment may end
    off the curve, so that its error falls on both sides. At a light step it aims for the middle.
    """
    knots, shares, lifts, allowed = target.curve.knots, target.shares, target.lifts, target.allowed
    origin, flattest, steepest = knots[start], 0.0, np.inf
    end, end_rise = start + 1, greater(shares[start + 1] - base, 0.0)
    for i in range(start + 1, stop + 1):
        at = np.uint64(i)
        width = greater(distance(origin, knots[at], target.scale), NARROWEST)
        rise, slack, inverse = shares[at] - base, allowed[at] + _SHARE_ROUNDING, 1.0 / width
        flattest = greater(flattest, (rise - slack) * inverse)
        steepest = lesser(steepest, (rise + slack) * inverse)
        if flattest > steepest:
            break
        aim = rise + (lifts[at] if abs(lifts[at]) <= _OFFSET * slack else 0.0)
        nearest = lesser(greater(aim, flattest * width), steepest * width)
        if abs(nearest - aim) <= _OFFSET * slack:
            end, end_rise = i, nearest
    return end, base + end_rise


@allocating
def fit(target: Target, gaps: Ints, tolerance: float, relative: float) -> Fit:
    """Greedy longest segments. Each of the `gaps` is a flat segment of its own."""
    tails, allowed, last = target.tails, target.allowed, len(target.tails) - 1
    for i in range(len(tails)):
        allowed[i] = allowance(tolerance, relative, tails[i], target.grain)
    kept, shares, opens_gap = new_ints(last + 1), new_floats(last + 1), new_ints(last + 1)
    kept[0], shares[0] = 0, target.shares[0]
    size, passed = 1, 0
    while kept[size - 1] < last:
        start, base = kept[size - 1], shares[size - 1]
        stop = gaps[passed] if passed < len(gaps) else last
        opens_gap[size - 1] = start == stop
        if start == stop:
            kept[size], shares[size], passed = start + 1, base, passed + 1
        else:
            kept[size], shares[size] = _longest_segment(target, start, base, stop)
        size += 1
    return Fit(kept[:size], shares[:size], opens_gap[:size])
