"""The bounds that sketches state: one for all ranks, and a narrower one in the tails.

At a rank that is `tail` from the nearer end, the narrower one is
`floor + min(slope * tail, root * sqrt(tail))`. A header has those three coefficients, and
docs/internals/error-bound.md has the argument.
"""

import math

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records

# Hoeffding's bound: random choices of scale sigma err by more than this many sigmas 1% of the time.
SIGMAS = math.sqrt(2 * math.log(2 / 0.01))


def error_bounds(headers: Records) -> Floats:
    """Return each sketch's bound for all ranks: its measured error, and that of random choices."""
    bounds: Floats = headers["error"] + random_error_bounds(headers)
    return np.minimum(bounds, 1.0)


def random_error_bounds(headers: Records) -> Floats:
    bounds: Floats = SIGMAS * headers["sigma"].astype(np.float64)
    return bounds


def rank_margins(headers: Records, sketch_index: Ints, ranks: Floats) -> Floats:
    """Return how far each rank that a sketch gave can be from the true one."""
    largest, floor, slope, root = _coefficients(headers, sketch_index)
    tails = np.maximum(np.minimum(ranks, 1 - ranks), 0)
    margins: Floats = np.minimum(largest, floor + np.minimum(slope * tails, root * np.sqrt(tails)))
    return margins


def bracket_probabilities(headers: Records, sketch_index: Ints, p: Floats) -> tuple[Floats, Floats]:
    """Return two probabilities whose quantiles in the sketch enclose the true quantile of `p`."""
    largest, floor, slope, root = _coefficients(headers, sketch_index)

    def margin(q: Floats) -> Floats:
        narrow = np.minimum(largest, _margin_above(q, floor, slope, root))
        is_inner = (p > 0) & (p < 1)  # the minimum and the maximum are exact
        return np.where(is_inner, np.where(floor < largest, narrow, largest), 0.0)

    return p - margin(1 - p), p + margin(p)


def _margin_above(p: Floats, floor: Floats, slope: Floats, root: Floats) -> Floats:
    """Return how far above `p` a rank must be, so that the true rank is at least `p`.

    This solves `rank - margin(rank) = p` for the slope and for the root, from each of the two ends.
    All four are true bounds, so the smallest serves.
    """
    below, above = p + floor, np.maximum(1 - p - floor, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        solutions = [
            np.where(slope < 1, slope * below / (1 - slope), np.inf),
            slope * above / (1 + slope),
            root * (np.sqrt(root**2 + 4 * below) + root) / 2,
            root * (np.sqrt(root**2 + 4 * above) - root) / 2,
        ]
    margins: Floats = floor + np.min(solutions, axis=0)
    return margins


def _coefficients(headers: Records, sketch_index: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the bound for all ranks, and the tails' floor, slope and root, for each question."""
    largest = error_bounds(headers)
    # After a random choice, the tails are not known well enough to narrow anything.
    floor = np.where(headers["sigma"] > 0, largest, headers["tail_floor"])
    slope, root = (
        headers[name][sketch_index].astype(np.float64) for name in ("tail_slope", "tail_root")
    )
    return largest[sketch_index], floor[sketch_index], slope, root
