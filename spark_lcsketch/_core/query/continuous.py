"""Continuous quantiles, which interpolate between two rows as Spark's `percentile` does."""

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import doubles_of
from spark_lcsketch._values.types import ValueType

from .open_sketches import OpenSketches

_MOST_ROWS = 2.0**52  # beyond this, a double cannot point at the middle of a row
_NEXT_TO_NOTHING = 0.01  # of a row's weight


def continuous_quantiles(
    sketches: OpenSketches, sketch_index: Ints, probabilities: Floats, sketch_type: ValueType
) -> Floats:
    """Return the value at position `p * (rows - 1)` among each sketch's sorted rows.

    That is the mean of one row's worth of weight from that position on, which also gives a meaning
    to weights that are not whole. Values of next to no weight are left out of it.
    """
    if not sketch_type.is_number:
        raise TypeError(
            f"continuous quantiles are for numbers, but this sketch holds {sketch_type} values; "
            "ask for plain quantiles, or sketch the values as numbers"
        )
    rows, is_exact = _count_rows(sketches)[sketch_index], sketches.error_bounds[sketch_index] == 0
    position = probabilities * (rows - 1)

    # `below` is where the lower of the two rows starts. An exact sketch knows where each value's
    # weight ends, which may be in the middle of a row. Other sketches are cut at whole rows.
    at, headers = sketches.quantiles(sketch_index, position / rows), sketches.headers
    starts, ends = (
        sketches.weights_up_to(sketch_index, each) / (headers["count"][sketch_index] / rows)
        for each in (at - 1, at)
    )
    is_light = (ends - starts <= _NEXT_TO_NOTHING) & (at > headers["minimum"][sketch_index])
    below = np.where(is_light, position, np.minimum(position, ends - 1))
    below = np.where(is_exact, below, np.floor(position))

    def value_of(row: Floats) -> Floats:
        # Asking for the middle of a row keeps rounding from reaching its neighbour.
        middle = (np.clip(row, 0, rows - 1) + 0.5) / rows
        return doubles_of(sketches.quantiles(sketch_index, middle), sketch_type)

    lower, upper = value_of(below), value_of(below + 1)
    with np.errstate(invalid="ignore", over="ignore"):
        share, gap = position - below, upper - lower
        # The first form never falls as p rises. The second also serves where the gap is infinite.
        between = np.where(gap < np.inf, lower + share * gap, (1 - share) * lower + share * upper)
    between = np.select([(share == 0) | (lower == upper), share >= 1], [lower, upper], between)

    # A value beyond the first or the last row, such as a faded outlier, answers only for the
    # probabilities that fall on its own weight.
    plain = doubles_of(sketches.quantiles(sketch_index, probabilities), sketch_type)
    first, last = value_of(np.zeros_like(rows)), value_of(rows - 1)
    is_beyond = (plain < first) | (plain > last)
    return np.where(is_beyond | (probabilities == 0) | (probabilities == 1), plain, between)


def _count_rows(sketches: OpenSketches) -> Floats:
    """Count the rows that each sketch stands for.

    A row weighs 1. If some value weighs less, a row weighs as much as the lightest value, so that
    weights which add up to 1 do not make a single row.
    """
    counts, knots = sketches.headers["count"], np.diff(sketches.offsets)
    starts, ends = sketches.offsets[:-1][knots > 0], sketches.offsets[1:][knots > 0]
    steps = np.diff(sketches.ranks, prepend=0.0)
    steps[starts] = sketches.ranks[starts]
    # A compaction can make a step lighter than any row, by the error at both of its ends. It keeps
    # the weights of the minimum and the maximum, but for rounding.
    slack = (2 * sketches.error_bounds * counts).repeat(knots)
    slack[starts] = slack[ends - 1] = 0
    lightest = np.ones(len(counts))
    lightest[knots > 0] = np.minimum.reduceat(np.where(steps > 0, steps + slack, 1.0), starts)
    is_inexact = sketches.error_bounds > 0
    for i in np.flatnonzero(lightest <= _NEXT_TO_NOTHING * np.minimum(counts, 1)):
        own = slice(sketches.offsets[i], sketches.offsets[i + 1])
        points = sketches.knots[own]
        # An inexact sketch has ramps, each of many values whose weights are not known.
        is_ramp = np.append(False, points[1:] - 1 > points[:-1]) & is_inexact[i]
        found = _lightest_that_counts(steps[own][~is_ramp], steps[own][is_ramp].sum())
        lightest[i] = max(lightest[i], found)
    with np.errstate(over="ignore"):
        rows: Floats = counts / np.minimum(lightest, 1.0)
    # The minimum and the maximum are two rows, however light one of them is.
    return np.clip(np.where(is_inexact, np.rint(rows), rows), 2, _MOST_ROWS)


def _lightest_that_counts(weights: Floats, in_ramps: float) -> float:
    """Return the largest weight, up to 1, beside which all lighter ones weigh next to nothing."""
    weights = np.sort(np.minimum(weights, 1.0))
    lighter = np.cumsum(np.append(in_ramps, weights[:-1]))
    return float(weights[lighter <= _NEXT_TO_NOTHING * weights].max(initial=0))
