"""Statistics that outliers do not move: trimmed means, and the median absolute deviation."""

import numpy as np

from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._kernels.curve.comparing import cut_into_pieces
from spark_lcsketch._kernels.curve.queries import trimmed_means
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints

from .distances import NO_STEPS
from .open_sketches import OpenSketches

# Shares as close as this may differ by rounding alone, as when every weight is 0.1.
_ROUNDING_OF_SHARES = 1e-11
# Of a mean. Bounds that meet, as on a stretch of ties, must still allow for the rounding of sums.
_ROUNDING_OF_MEANS = 1e-13


def estimate_trimmed_means(
    sketches: OpenSketches, sketch_index: Ints, low: Floats, high: Floats
) -> Floats:
    means = trimmed_means(sketches.headers, sketches.curves, sketch_index, low, high)
    value_type = sketches.value_type(sketch_index)
    if value_type.is_decimal and not value_type.has_float_ordinals:
        means /= 10**value_type.scale  # The ordinals count the last digit.
    return means


def bound_trimmed_means(
    sketches: OpenSketches, sketch_index: Ints, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Return the least and the greatest trimmed mean that the bounds on ranks allow."""
    estimates = estimate_trimmed_means(sketches, sketch_index, low, high)
    lower, upper = estimates.copy(), estimates.copy()
    inexact = np.flatnonzero(sketches.error_bounds[sketch_index] > 0)
    knots = np.diff(sketches.offsets)[sketch_index[inexact]]
    for first, last in split_into_chunks(rows=4 * knots):  # A knot takes as much as four rows.
        some = inexact[first:last]
        least, greatest = _bound_by_ranks(sketches, sketch_index[some], low[some], high[some])
        slack = _ROUNDING_OF_MEANS * np.abs(np.nan_to_num(estimates[some]))
        with np.errstate(over="ignore"):
            lower[some] = np.fmin(least, estimates[some] - slack)
            upper[some] = np.fmax(greatest, estimates[some] + slack)
    return lower, upper


def _bound_by_ranks(
    sketches: OpenSketches, sketch_index: Ints, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Bound trimmed means by cutting the values into stretches, whose ends have bounded ranks.

    The mean is least if each end has its highest rank, and the weight lies at the start of each
    stretch. It is greatest if each end has its lowest rank, and the weight lies at the end.
    """
    question, starts, ends = _cut_into_stretches(sketches, sketch_index)
    asked, is_first = sketch_index[question], np.diff(question, prepend=-1) != 0
    lowest, highest = sketches.rank_bounds(asked, ends, np.zeros(len(ends), np.bool_))
    headers = sketches.headers
    lowest[ends == headers["maximum"][asked]] = 1.0  # Even a loose sketch has no weight beyond it.
    # Count from the end that is nearer to 0, so that a large common part does not round.
    zero = -(2**63) if sketches.value_type(sketch_index).is_uint64 else 0
    origins = np.clip(zero, headers["minimum"][sketch_index], headers["maximum"][sketch_index])

    def mean_of(values: Ints, ranks: Floats) -> Floats:
        kept = np.clip(ranks, low[question], high[question])
        shares = kept - np.where(is_first, low[question], np.roll(kept, 1))
        offsets = np.where(shares == 0, 0.0, sketches.difference(asked, values, origins[question]))
        with np.errstate(over="ignore", invalid="ignore"):
            sums = np.bincount(question, offsets * (shares / (high - low)[question]))
            return sketches.as_doubles(sketch_index, origins) + sums

    least, greatest = mean_of(starts, highest), mean_of(ends, lowest)
    # With both infinities, nothing is known.
    return np.fmax(least, -np.inf), np.fmin(greatest, np.inf)


def _cut_into_stretches(sketches: OpenSketches, sketch_index: Ints) -> tuple[Ints, Ints, Ints]:
    """Cut each sketch's range at its curve's pieces. Give each stretch's question and two ends."""
    offsets, firsts, lasts, _ = cut_into_pieces(
        sketches.headers, sketches.curves, sketch_index, NO_STEPS
    )
    minimum, maximum = (sketches.headers[end][sketch_index] for end in ("minimum", "maximum"))
    question = np.arange(len(sketch_index)).repeat(np.diff(offsets))
    # One stretch ends just before each piece, one with the piece, and a last one at the maximum.
    before = firsts - (firsts > minimum[question])
    ends = np.insert(np.column_stack([before, lasts]).ravel(), 2 * offsets[1:], maximum)
    question = np.arange(len(sketch_index)).repeat(2 * np.diff(offsets) + 1)

    previous = np.roll(ends, 1)
    is_first = np.diff(question, prepend=-1) != 0
    starts = np.where(is_first, minimum[question], previous + 1)
    is_kept = is_first | (ends > previous)
    return question[is_kept], starts[is_kept], ends[is_kept]


def median_deviations(sketches: OpenSketches, sketch_index: Ints) -> Floats:
    """Return the least distance from each median within which half of the weight lies.

    A *window* is a range of values that holds half of the weight, and is no wider than it must be.
    As its upper end rises, so does its lower end. So the distance to one end grows as that to the
    other shrinks, and a bisection finds the window at which they cross.
    """
    medians = sketches.quantiles(sketch_index, 0.5)
    slack = np.minimum(_ROUNDING_OF_SHARES, 0.25 / sketches.counts[sketch_index])

    def measure_window(upper_ends: Ints) -> tuple[Floats, Floats]:
        """Return how far each window reaches below the median, and above it."""
        share_below = sketches.shares_up_to(sketch_index, upper_ends) - 0.5 + slack
        lower_ends = sketches.quantiles(sketch_index, share_below)
        below = sketches.difference(sketch_index, medians, lower_ends)
        above = sketches.difference(sketch_index, upper_ends, medians)
        return np.where(share_below >= 0, below, np.inf), above

    too_low, too_high = medians, sketches.headers["maximum"][sketch_index]
    while (too_low + 1 < too_high).any(where=too_low < too_high):
        middle = (too_low & too_high) + ((too_low ^ too_high) >> 1)  # Their sum could overflow.
        below, above = measure_window(middle)
        too_low = np.where(above < below, middle, too_low)
        too_high = np.where(above < below, too_high, middle)
    deviations: Floats = np.minimum(
        np.maximum(*measure_window(too_low)), np.maximum(*measure_window(too_high))
    )
    return deviations
