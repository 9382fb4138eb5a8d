"""Sampling error: what a sketch's rows say of the population that they were drawn from.

Of n independent rows, the number below the population's quantile of p is binomial, whatever the
population's shape. So two of the sorted rows, or *order statistics*, enclose that quantile with a
known probability. A sketch has bounds on each of those, and the interval takes the outer ones.
"""

from typing import Annotated, NamedTuple

import numpy as np

from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.arguments import Argument, Role
from spark_lcsketch._values.casts import cast
from spark_lcsketch._values.types import FLOAT64

from .open_sketches import OpenSketches

# More rows count as this many, which only widens an interval: to a millionth of the weight on each
# side. Near 2^53 rows, SciPy's binomial gives NaN or never ends.
_MOST_ROWS = 1e12

# The ways in which two samples can share an error, as points on a quarter of a circle. The worst
# case is a jump in each population, right at the quantile. A 95% interval then holds 94.2% of the
# time. With a radius of 1 that would be 93.7%, and with half the points 94.0%.
_SHARES_OF_A = 1.02 * np.sin(np.linspace(0, np.pi / 2, 33))
_SHARES_OF_B = _SHARES_OF_A[::-1]


def _check_confidence(name: str, confidence: Floats) -> None:
    is_valid = (confidence > 0) & (confidence < 1)
    if not is_valid.all():
        raise ValueError(
            f"{name} must be above 0 and below 1, not {confidence[~is_valid][0]}; "
            "for 95%, pass 0.95"
        )


def _check_sample_size(name: str, n: Floats) -> None:
    is_wrong = (n < 1) | np.isinf(n)
    if is_wrong.any():
        raise ValueError(
            f"{name} is the number of independent rows, so it must be finite and at least 1, "
            f"not {n[is_wrong][0]}; to use the sketch's own count, leave it out"
        )


def check_both_or_neither(n: Floats, other_n: Floats) -> None:
    """Two arms are nearly always weighted alike, so one size alone is most likely a slip."""
    if (np.isnan(n) != np.isnan(other_n)).any():
        raise ValueError(
            "only one of n and other_n is given; pass both, so that neither sketch's weights are "
            "taken for rows. For a sketch without weights, pass its count"
        )


Confidence = Annotated[Floats, Argument("", Role.NUMBER, check=_check_confidence)]
# NaN where the caller gave none.
SampleSize = Annotated[Floats, Argument("", Role.NUMBER_OR_NULL, check=_check_sample_size)]


class Sample(NamedTuple):
    """The sketch of each question, and how many independent rows that sketch stands for."""

    sketches: OpenSketches
    sketch_index: Ints
    rows: Floats

    @classmethod
    def of(cls, sketches: OpenSketches, sketch_index: Ints, n: Floats, name: str) -> "Sample":
        """Take the caller's `n`, or else the sketch's count. `name` is what an error asks for."""
        counts, is_given = sketches.counts[sketch_index], ~np.isnan(n)
        counted = sketch_index[~is_given]
        if len(counted) and not sketches.may_count_rows[counted].all():
            raise ValueError(
                "some of a sketch's weights are not whole, so its number of rows is not known; "
                f"pass {name}, the number of rows. If their weights differ, pass the total weight "
                "divided by the largest one"
            )
        rows = np.rint(np.where(is_given, n, counts))
        return cls(sketches, sketch_index, np.minimum(rows, _MOST_ROWS))

    def take(self, questions: slice) -> "Sample":
        return Sample(self.sketches, self.sketch_index[questions], self.rows[questions])


class _Ends(NamedTuple):
    """The ends of intervals on ranks, as probabilities. One that no row has is not from 0 to 1."""

    lower: Floats
    upper: Floats


def _find_order_statistics(sample: Sample, p: Floats, confidence: Floats) -> _Ends:
    """Choose the two rows that enclose each quantile, as SciPy's `quantile_test` does."""
    from scipy.stats import binom  # Its import takes half a second, which no other query needs.

    tail = (1 - confidence) / 2
    lower_row = binom.ppf(tail, sample.rows, p)  # counted from 1
    upper_row = binom.isf(tail, sample.rows, p) + 1
    # Asking for the middle of a row keeps rounding from reaching its neighbour.
    lower, upper = (lower_row - 0.5) / sample.rows, (upper_row - 0.5) / sample.rows
    return _Ends(np.minimum(lower, p), np.maximum(upper, p))


def confidence_intervals(sample: Sample, p: Floats, confidence: Floats) -> tuple[Floats, Floats]:
    sketches, sketch_index, _ = sample
    value_type = sketches.value_type(sketch_index)
    ends = _find_order_statistics(sample, p, confidence)
    lower = sketches.quantile_bounds(sketch_index, ends.lower.clip(0, 1))[0]
    upper = sketches.quantile_bounds(sketch_index, ends.upper.clip(0, 1))[1]
    return (
        np.where(ends.lower < 0, -np.inf, cast(lower, value_type, FLOAT64, "down").to_numpy()),
        np.where(ends.upper > 1, np.inf, cast(upper, value_type, FLOAT64, "up").to_numpy()),
    )


def compare_quantiles(
    a: Sample, b: Sample, p: Floats, confidence: Floats
) -> tuple[Floats, Floats, Floats]:
    """Estimate the quantile of `b` less that of `a`, with the two ends of an interval.

    The samples are independent, so the errors of their ranks add as the sides of a right triangle
    do. The interval has every difference that such a pair of ranks gives.

    On smooth data that is Donner and Zou's interval, which adds the errors of the *values* so. But
    a value jumps at a tie, or between two humps, and there theirs can miss one time in four.
    """
    results = np.empty((3, len(p)))
    for first, last in split_into_chunks(rows=np.full(len(p), 4 * len(_SHARES_OF_A))):
        some = slice(first, last)
        results[:, some] = _compare(a.take(some), b.take(some), p[some], confidence[some])
    estimate, lower, upper = results
    return estimate, lower, upper


def _compare(a: Sample, b: Sample, p: Floats, confidence: Floats) -> tuple[Floats, Floats, Floats]:
    of_a, of_b = (each.sketches.quantiles(each.sketch_index, p) for each in (a, b))
    estimate = _subtract(b, a, of_b, of_a)
    ends_a, ends_b = (_find_order_statistics(each, p, confidence) for each in (a, b))

    def find_end(end_a: Floats, end_b: Floats, is_upper: bool) -> Floats:
        """Move each sample's rank towards one of its ends, and find the farthest difference."""
        estimates_a, *bounds_a = _ask_on_the_way(a, p, end_a, _SHARES_OF_A)
        estimates_b, *bounds_b = _ask_on_the_way(b, p, end_b, _SHARES_OF_B)
        farthest = np.max if is_upper else np.min
        by_estimates = farthest(_subtract(b, a, estimates_b, estimates_a), axis=1)
        by_bounds = farthest(_subtract(b, a, bounds_b[is_upper], bounds_a[not is_upper]), axis=1)
        return _allow_for_bounds(estimate, by_estimates, by_bounds, confidence)

    lower = find_end(ends_a.upper, ends_b.lower, is_upper=False)
    upper = find_end(ends_a.lower, ends_b.upper, is_upper=True)
    lower[(ends_a.upper > 1) | (ends_b.lower < 0)] = -np.inf
    upper[(ends_a.lower < 0) | (ends_b.upper > 1)] = np.inf
    return estimate, lower, upper


def _ask_on_the_way(
    sample: Sample, p: Floats, end: Floats, shares: Floats
) -> tuple[Ints, Ints, Ints]:
    """Find the quantile and its bounds at each of `shares` of the way from `p` to `end`.

    Each of the three arrays has a row for each question.
    """
    sketches, sketch_index = sample.sketches, sample.sketch_index.repeat(len(shares))
    on_the_way = (p[:, None] + np.outer(end - p, shares)).ravel().clip(0, 1)
    estimates = sketches.quantiles(sketch_index, on_the_way)
    lower, upper = sketches.quantile_bounds(sketch_index, on_the_way)
    shape = len(p), len(shares)
    return estimates.reshape(shape), lower.reshape(shape), upper.reshape(shape)


def _allow_for_bounds(
    estimate: Floats, by_estimates: Floats, by_bounds: Floats, confidence: Floats
) -> Floats:
    """Move an interval's end from where the sketches' estimates put it, towards their bounds.

    The sketches' errors are a bias. A small bias costs little, since what one end loses the other
    gains: a bias of r times the half width needs only z^2 r^2 / 2 more of it. So at 95%, the bounds
    count in full once they add half as much as sampling does. Counting them in full always would
    make an interval on a roll-up of 20,000 rows up to a tenth wider.
    """
    from scipy.stats import norm

    z = np.maximum(norm.isf((1 - confidence) / 2), 1.5)  # Below that, r^2 is not the whole cost.
    with np.errstate(all="ignore"):
        bias = by_bounds - by_estimates
        needed = np.abs(bias / (by_estimates - estimate)) * z**2 / 2
        return np.where(needed < 1, by_estimates + needed * bias, by_bounds)


def _subtract(b: Sample, a: Sample, of_b: Ints, of_a: Ints) -> Floats:
    """Return the numbers behind ordinals of `b`, less those behind ordinals of `a`."""
    if b.sketches.value_type(b.sketch_index) == a.sketches.value_type(a.sketch_index):
        return b.sketches.difference(b.sketch_index, of_b, of_a)
    first = b.sketches.as_doubles(b.sketch_index, of_b)
    second = a.sketches.as_doubles(a.sketch_index, of_a)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(first == second, 0.0, first - second)
