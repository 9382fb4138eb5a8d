"""The paper's compaction: keep half of the knots, with the least possible largest error.

The knots that are kept are joined by straight *chords*. For a given tolerance, finding the fewest
chords that stay within it is a shortest path. A bisection finds the least tolerance that will do.
"""

import math

import numpy as np

from spark_lcsketch._kernels.data.ordinals import NARROWEST, distance, scale_for
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import Ints, new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import max_float, min_float
from spark_lcsketch._kernels.runtime.subroutines import allocating

# Tolerances are shares of the total weight. The search begins between one that is below the
# rounding of a rank and one that any chord meets, and takes 39 steps to reach this precision.
_TOO_TIGHT, _LOOSE_ENOUGH = 1e-16, 2.0
_RELATIVE_PRECISION = 1e-10
_NO_CHAIN = -1


@allocating
def compact_optimally(curve: Curve, keep: int) -> Curve:
    """Keep at most `keep` >= 2 of the knots, both ends among them, with their ranks unchanged.

    The paper uses dynamic programming. Bisecting on the error finds the same optimum faster.
    """
    knots, ranks, _, grid = curve
    previous, trial = new_ints(len(knots)), new_ints(len(knots))
    too_tight, loose_enough = _TOO_TIGHT, _LOOSE_ENOUGH
    chain_end = _chain_within(curve, loose_enough, keep, previous)
    while loose_enough > too_tight * (1.0 + _RELATIVE_PRECISION):
        tolerance = math.sqrt(too_tight * loose_enough)
        trial_end = _chain_within(curve, tolerance, keep, trial)
        if trial_end == _NO_CHAIN:
            too_tight = tolerance
        else:
            loose_enough = tolerance
            chain_end = trial_end
            previous, trial = trial, previous

    # From the last knot back: every knot after the chain's end, and then those of the chain.
    kept, kept_ranks = new_ints(keep), new_floats(keep)
    knot, place = len(knots) - 1, keep
    while knot >= 0:
        place -= 1
        kept[place], kept_ranks[place] = knots[knot], ranks[knot]
        knot = knot - 1 if knot > chain_end else previous[knot]
    return Curve(kept[place:], kept_ranks[place:], curve.exact[: len(kept) - place], grid)


@allocating
def _chain_within(curve: Curve, tolerance: float, keep: int, previous: Ints) -> int:
    """Find a chain of at most `keep` knots whose chords all err by at most `tolerance`.

    Return a knot from which `previous` leads back to the first and after which every knot is kept,
    or _NO_CHAIN.
    """
    knots, ranks, _, grid = curve
    scale = scale_for(knots[0], knots[-1], grid)
    size, total_weight = len(knots), ranks[-1]
    lengths = new_ints(size)  # of the shortest chain so far to each knot
    for i in range(size):
        lengths[i], previous[i] = i + 1, i - 1
    for start in range(size - 1):
        # The slopes of a chord from `start` that passes near enough to all knots before `end`.
        flattest, steepest = -np.inf, np.inf
        for end in range(start + 1, size):
            per_width = 1.0 / max_float(distance(knots[start], knots[end], scale), NARROWEST)
            rise = (ranks[end] - ranks[start]) / total_weight
            if flattest <= rise * per_width <= steepest and lengths[start] + 1 < lengths[end]:
                lengths[end], previous[end] = lengths[start] + 1, start
                if lengths[end] + size - 1 - end <= keep:  # the chain, and all knots after it
                    return end
            flattest = max_float(flattest, (rise - tolerance) * per_width)
            steepest = min_float(steepest, (rise + tolerance) * per_width)
            if flattest > steepest:
                break
    return _NO_CHAIN
