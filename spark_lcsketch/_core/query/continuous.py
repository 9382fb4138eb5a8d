"""Continuous quantiles, which interpolate between two rows as Spark's `percentile` does."""

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Floats, Ints

from .open_sketches import OpenSketches

_MOST_ROWS = 2.0**52  # beyond this, a double cannot point at the middle of a row
# Of a row's weight. Without this, one faded value would become the row, and a million such rows
# would leave nothing to interpolate. Any small share would serve, and the manual promises this one.
_NEXT_TO_NOTHING = 0.01


def continuous_quantiles(sketches: OpenSketches, sketch_index: Ints, p: Floats) -> Floats:
    """Return the value at position `p * (rows - 1)` among each sketch's sorted rows.

    That is the mean of one row's worth of weight from that position on, which also gives a meaning
    to weights that are not whole. Values of next to no weight are left out of it.
    """
    value_type = sketches.value_type(sketch_index)
    if not value_type.is_number:
        raise TypeError(
            f"continuous quantiles are for numbers, but this sketch holds {value_type} values; "
            "ask for plain quantiles, or sketch the values as numbers"
        )
    rows = _count_rows(sketches)[sketch_index]

    def plain_quantiles(probabilities: Floats) -> Floats:
        return sketches.as_doubles(sketch_index, sketches.quantiles(sketch_index, probabilities))

    def value_of_row(start: Floats | float) -> Floats:
        # Asking for the middle of a row keeps rounding from reaching its neighbour.
        return plain_quantiles((np.clip(start, 0, rows - 1) + 0.5) / rows)

    position = p * (rows - 1)
    lower_row = _find_lower_row(sketches, sketch_index, position, rows)
    lower, upper = value_of_row(lower_row), value_of_row(lower_row + 1)
    interpolated = _interpolate(lower, upper, share=position - lower_row)

    # A value beyond the first or the last row, such as a faded outlier, answers only for the
    # probabilities that fall on its own weight.
    plain = plain_quantiles(p)
    is_beyond = (plain < value_of_row(0.0)) | (plain > value_of_row(rows - 1))
    return np.where(is_beyond | (p == 0) | (p == 1), plain, interpolated)


def _find_lower_row(
    sketches: OpenSketches, sketch_index: Ints, position: Floats, rows: Floats
) -> Floats:
    """Return where the lower of the two rows around a position starts. All is counted in rows.

    An inexact sketch is cut at whole rows. An exact one knows where each value's weight ends, which
    may be in the middle of a row, and its lower row ends there at the latest.
    """
    row_weight = sketches.counts[sketch_index] / rows
    value = sketches.quantiles(sketch_index, position / rows)
    value_starts = sketches.weights_up_to(sketch_index, value - 1) / row_weight
    value_ends = sketches.weights_up_to(sketch_index, value) / row_weight

    is_light = value_ends - value_starts <= _NEXT_TO_NOTHING
    is_left_out = is_light & (value > sketches.headers["minimum"][sketch_index])
    if_exact = np.where(is_left_out, position, np.minimum(position, value_ends - 1))
    return np.where(sketches.error_bounds[sketch_index] == 0, if_exact, np.floor(position))


def _interpolate(lower: Floats, upper: Floats, share: Floats) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        gap = upper - lower
        # The first form never falls as p rises. The second also serves where the gap is infinite.
        between = np.where(gap < np.inf, lower + share * gap, (1 - share) * lower + share * upper)
    return np.select([(share == 0) | (lower == upper), share >= 1], [lower, upper], between)


def _count_rows(sketches: OpenSketches) -> Floats:
    """Count the rows that each sketch stands for.

    A row weighs 1. If some value weighs less, a row weighs as much as the lightest value, so that
    weights which add up to 1 do not make a single row.
    """
    with np.errstate(over="ignore"):
        rows: Floats = sketches.counts / np.minimum(_weigh_lightest_values(sketches), 1.0)
    rows = np.where(sketches.error_bounds > 0, np.rint(rows), rows)
    # The minimum and the maximum are two rows, however light one of them is.
    return np.clip(rows, 2, _MOST_ROWS)


def _weigh_lightest_values(sketches: OpenSketches) -> Floats:
    """Return the weight of each sketch's lightest value, but for those of next to no weight."""
    counts, knots = sketches.counts, np.diff(sketches.offsets)
    firsts, lasts = sketches.offsets[:-1][knots > 0], sketches.offsets[1:][knots > 0] - 1
    steps = np.diff(sketches.ranks, prepend=0.0)
    steps[firsts] = sketches.ranks[firsts]

    # A compaction can make a step lighter than any row, by the error at both of its ends. It keeps
    # the weights of the minimum and the maximum, but for rounding.
    slack = (2 * sketches.error_bounds * counts).repeat(knots)
    slack[firsts] = slack[lasts] = 0
    lightest = np.ones(len(counts))
    lightest[knots > 0] = np.minimum.reduceat(np.where(steps > 0, steps + slack, 1.0), firsts)

    is_inexact = sketches.error_bounds > 0
    for i in np.flatnonzero(lightest <= _NEXT_TO_NOTHING * np.minimum(counts, 1)):
        own = slice(sketches.offsets[i], sketches.offsets[i + 1])
        points = sketches.knots[own]
        # An inexact sketch has ramps, each of many values whose weights are not known.
        is_ramp = np.append(False, points[1:] - 1 > points[:-1]) & is_inexact[i]
        found = _lightest_that_counts(steps[own][~is_ramp], steps[own][is_ramp].sum())
        lightest[i] = max(lightest[i], found)
    return lightest


def _lightest_that_counts(weights: Floats, in_ramps: float) -> float:
    """Return the largest weight, up to 1, beside which all lighter ones weigh next to nothing."""
    weights = np.sort(np.minimum(weights, 1.0))
    lighter = np.cumsum(np.append(in_ramps, weights[:-1]))
    return float(weights[lighter <= _NEXT_TO_NOTHING * weights].max(initial=0))
