"""The minimum, the maximum and the sum that come with a histogram.

Its counts are the truth. Producers send a stale extreme, or 0 for a figure that they lack, so one
that contradicts the counts is taken as not given.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.bands.band import BEFORE_ALL, ZERO_EDGE
from spark_lcsketch._kernels.bands.buckets import EITHER, Buckets
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask, floats_of, numpy_ordinals
from spark_lcsketch._values.types import FLOAT64

_ROUNDING_OF_A_SUM = 1e-4  # A producer may add up its values in single precision.


class Figures(NamedTuple):
    """Each histogram's values are from `lowest` to `highest`, which may be its extremes."""

    lowest: Ints
    highest: Ints
    has_least: Mask
    has_most: Mask
    means: Floats  # NaN if not known


def read_figures(
    buckets: Buckets, counts: Floats, least: Floats, most: Floats, sums: Floats
) -> Figures:
    """Keep the figures that agree with the buckets. A missing one comes as NaN."""
    firsts, lasts = buckets.offsets[:-1], buckets.offsets[1:] - 1
    given = tuple(numpy_ordinals(each, FLOAT64)[0] for each in (least, most))
    lower_edges, is_either = buckets.lower_edges[firsts], buckets.closed[firsts] == EITHER
    edges = lower_edges + (~is_either | (lower_edges == BEFORE_ALL)), buckets.upper_edges[lasts]

    def find_ends(has_least: Mask, has_most: Mask) -> tuple[Ints, Ints]:
        highest = np.where(has_most, given[1], edges[1])
        lowest = np.where(has_least, given[0], np.minimum(edges[0], highest))
        return lowest, np.maximum(lowest, highest)

    # OpenTelemetry's Python SDK gives these two infinities when it records no extremes.
    has_least = (least < np.inf) & _lies_in(buckets, firsts, given[0])
    has_most = (most > -np.inf) & _lies_in(buckets, lasts, given[1])
    are_crossed = has_least & has_most & (least > most)
    has_least, has_most = has_least & ~are_crossed, has_most & ~are_crossed
    lowest, highest = find_ends(has_least, has_most)
    if np.isnan(sums).all():
        return Figures(lowest, highest, has_least, has_most, sums)

    with np.errstate(over="ignore", under="ignore"):
        means = sums / counts
    # An open bucket could cancel the others to exactly 0, but that sum is far likelier absent.
    is_open_below = ~has_least & (
        (lower_edges == BEFORE_ALL) | (buckets.roles[firsts] == ZERO_EDGE)
    )
    shows_no_negative = np.where(is_open_below, buckets.upper_edges[firsts], lowest) >= 0
    has_positive = np.where(has_most, highest, buckets.lower_edges[lasts] + ~is_either) > 0
    is_absent = (sums == 0) & shows_no_negative & has_positive
    has_sum = ~is_absent & _allows_means(buckets, counts, means, (lowest, highest))
    # If a true sum may be what contradicts the extremes, nothing says which of them is wrong.
    is_in_doubt = ~has_sum & (sums != 0) & _allows_means(buckets, counts, means, edges)
    has_least, has_most = has_least & ~is_in_doubt, has_most & ~is_in_doubt
    means = np.where(has_sum, means, np.nan)
    return Figures(*find_ends(has_least, has_most), has_least, has_most, means)


def _lies_in(buckets: Buckets, which: Ints, ordinals: Ints) -> Mask:
    slack = buckets.leeway[which]
    return (ordinals > buckets.lower_edges[which] - slack) & (
        ordinals <= buckets.upper_edges[which] + slack
    )


def _allows_means(buckets: Buckets, counts: Floats, means: Floats, ends: tuple[Ints, Ints]) -> Mask:
    """Mark the means that do not lie outside those of the buckets' lower and upper edges."""
    firsts, sizes = buckets.offsets[:-1], np.diff(buckets.offsets)
    least, most = (each.repeat(sizes) for each in ends)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        shares, limits = buckets.counts / counts.repeat(sizes), []
        for edges, outward in ((buckets.lower_edges, -1), (buckets.upper_edges, 1)):
            terms = shares * floats_of(edges.clip(least, most))
            limits.append(
                np.add.reduceat(terms + outward * _ROUNDING_OF_A_SUM * abs(terms), firsts)
            )
        is_outside: Mask = (means + 1e-300 < limits[0]) | (means - 1e-300 > limits[1])
    return ~(is_outside & np.isfinite(means))
