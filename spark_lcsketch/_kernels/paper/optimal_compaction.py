"""The paper's compaction: keep half of the knots, with the least possible largest error."""

import math

import numpy as np

from spark_lcsketch._kernels.data.ordinals import NARROWEST, distance, scale_for
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import Ints, new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import max_float, min_float
from spark_lcsketch._kernels.runtime.subroutines import allocating


@allocating
def _chain_within(curve: Curve, tolerance: float, keep: int, previous: Ints) -> int:
    """Find a chain of at most `keep` knots whose chords all err by at most `tolerance`.

    This is a shortest path. It returns a knot from which `previous` leads back to the first
    and after which every knot is kept, or -1 if there is no such chain.
    """
    knots, ranks, _, grid = curve
    scale = scale_for(knots[0], knots[-1], grid)
    size, total = len(knots), ranks[-1]
    lengths = new_ints(size)
    for i in range(size):
        lengths[i], previous[i] = i + 1, i - 1
    for start in range(size - 1):
        flattest, steepest = -np.inf, np.inf
        for end in range(start + 1, size):
            inverse = 1.0 / max_float(distance(knots[start], knots[end], scale), NARROWEST)
            rise = (ranks[end] - ranks[start]) / total
            if flattest <= rise * inverse <= steepest and lengths[start] + 1 < lengths[end]:
                lengths[end], previous[end] = lengths[start] + 1, start
                if lengths[end] + size - 1 - end <= keep:
                    return end
            flattest = max_float(flattest, (rise - tolerance) * inverse)
            steepest = min_float(steepest, (rise + tolerance) * inverse)
            if flattest > steepest:
                break
    return -1


@allocating
def compact_optimally(curve: Curve, keep: int) -> Curve:
    """Keep at most `keep` >= 2 of the knots, both ends among them, with their ranks unchanged.

    The paper uses dynamic programming. Bisecting on the error finds the same optimum faster.
    """
    knots, ranks, _, grid = curve
    best, trial = new_ints(len(knots)), new_ints(len(knots))
    too_tight, enough = 1e-16, 2.0
    end = _chain_within(curve, enough, keep, best)
    while enough > too_tight * (1.0 + 1e-10):
        tolerance = math.sqrt(too_tight * enough)
        found = _chain_within(curve, tolerance, keep, trial)
        if found < 0:
            too_tight = tolerance
        else:
            enough, end, best, trial = tolerance, found, trial, best

    kept, kept_ranks = new_ints(keep), new_floats(keep)
    at, place = len(knots) - 1, keep
    while at >= 0:
        place -= 1
        kept[place], kept_ranks[place] = knots[at], ranks[at]
        at = at - 1 if at > end else best[at]
    return Curve(kept[place:], kept_ranks[place:], curve.exact[: len(kept) - place], grid)
