"""Make the band of each histogram."""

from typing import NamedTuple

from spark_lcsketch._kernels.data.header import BAND, NO_MAXIMUM, NO_MINIMUM, UNKNOWN
from spark_lcsketch._kernels.data.ordinals import INFINITY, value_of
from spark_lcsketch._kernels.runtime.arrays import Bytes, Floats, Ints, Record, Records
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import add_exactly, max_float, max_int, min_int
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .band import (
    BEFORE_ALL,
    LISTED_EDGE,
    PLAIN,
    ZERO_EDGE,
    Band,
    Bands,
    add_knot,
    append_band,
    cut_band,
    new_band,
    new_bands,
)

# Which edge of a bucket has the values that lie on it. With EITHER, the histogram does not say.
RIGHT, LEFT, EITHER = range(3)


class Buckets(NamedTuple):
    """Buckets with weight, in order. Histogram i has those from `offsets[i]` to `offsets[i + 1]`.

    A bucket has the ordinals from its lower edge, exclusive, to its upper edge, inclusive. It may
    have its lower edge too if it is `closed` on EITHER side. `roles` are for the knots at both
    edges. `leeway` is the number of doubles by which an extreme may lie outside the bucket.
    """

    lower_edges: Ints
    upper_edges: Ints
    counts: Floats
    roles: Bytes
    closed: Ints
    leeway: Ints
    offsets: Ints


@inner
def _add_step(
    band: Band, size: int, lower_edge: int, point: int, ranks: tuple[float, float]
) -> int:
    """Estimate that all of a bucket's weight lies at one point."""
    below, above = ranks
    if point - 1 > lower_edge:
        size = add_knot(band, size, point - 1, (below, below, above), PLAIN)
    return add_knot(band, size, point, (below, above, above), PLAIN)


@inner
def _add_estimate(
    band: Band, size: int, header: Record, ends: tuple[int, int], ranks: tuple[float, float]
) -> int:
    """Add knots inside a bucket, if a line between its edges would be no estimate."""
    (lower_edge, upper_edge), (below, above) = ends, ranks
    # As Prometheus does, take the values for positive. The centre is their mean, or else 0.
    if lower_edge == BEFORE_ALL and 0 < upper_edge < INFINITY and header["centre"] >= 0:
        return add_knot(band, size, 0, (below, below, above), PLAIN)
    if lower_edge > BEFORE_ALL and upper_edge < INFINITY:
        return size
    # An open bucket's weight goes to its finite edge.
    if lower_edge > BEFORE_ALL:
        return _add_step(band, size, lower_edge, lower_edge + 1, ranks)
    if upper_edge < INFINITY:
        return _add_step(band, size, lower_edge, upper_edge, ranks)
    knows_nothing = header["layout"] == BAND + NO_MINIMUM + NO_MAXIMUM
    return size if knows_nothing else _add_step(band, size, lower_edge, 0, ranks)


@inner
def _add_mean(band: Band, size: int, mean: int, ends: tuple[int, int], count: float) -> int:
    """Estimate a histogram without edges, so that the estimate has its mean."""
    lower_edge, upper_edge = ends
    if lower_edge == BEFORE_ALL or upper_edge == INFINITY or not lower_edge + 1 < mean < upper_edge:
        return _add_step(band, size, lower_edge, mean, (0.0, count))
    low, middle, high = value_of(lower_edge + 1) / 2, value_of(mean) / 2, value_of(upper_edge) / 2
    share = (high - middle) / (high - low) if high > low else 0.5
    return add_knot(band, size, mean, (0.0, share * count, count), PLAIN)


@inner
def _add_zero(
    band: Band, size: int, header: Record, sides: tuple[bool, bool], ranks: tuple[float, float]
) -> int:
    """Keep the estimate for a bucket of zeros on the side of 0 that has the other values.

    `sides` says whether any bucket comes before it, and whether any comes after it.
    """
    (has_negative, has_positive), (below, above) = sides, ranks
    if not has_negative and header["layout"] & NO_MINIMUM:
        return add_knot(band, size, 0, (below, below, above), PLAIN)
    if has_negative and not has_positive and header["layout"] & NO_MAXIMUM:
        return add_knot(band, size, 0, (below, above, above), PLAIN)
    return size


@allocating
def _with_edges_on_either_side(band: Band) -> Band:
    """Allow that the values on each edge were counted in the bucket after it."""
    knots, lower, ranks, upper, roles = band
    wider, size = new_band(2 * len(knots)), 0
    for i in range(len(knots)):
        most = upper[min_int(i + 1, len(knots) - 1)] if roles[i] == LISTED_EDGE else upper[i]
        if most > upper[i] and (i == 0 or knots[i] - 1 > knots[i - 1]):
            just_below = lower[max_int(i - 1, 0)], ranks[i], upper[i]
            size = add_knot(wider, size, knots[i] - 1, just_below, PLAIN)
        size = add_knot(wider, size, knots[i], (lower[i], ranks[i], most), roles[i])
    return cut_band(wider, 0, size)


@kernel
def bands_of_buckets(headers: Records, buckets: Buckets, lowest: Ints, highest: Ints) -> Bands:
    """Return each histogram's band. Its values are from `lowest` to `highest`."""
    lower_edges, upper_edges, counts, roles, closed, _, offsets = buckets
    bands = new_bands(len(lowest))
    for i in range(len(lowest)):
        first, last = offsets[i], offsets[i + 1] - 1
        band = new_band(2 * (last - first) + 10)
        size = 0
        weight = lost = above = 0.0
        for bucket in range(first, last + 1):
            below, role = above, roles[bucket]
            weight, lost = add_exactly(weight, lost, counts[bucket])
            above = max_float(below, weight + lost)
            # The outer edges stay beside the extremes, because other histograms share them.
            lower_edge = (
                lowest[i] - 1 if bucket == first else min_int(lower_edges[bucket], highest[i] - 1)
            )
            upper_edge = highest[i] if bucket == last else max_int(upper_edges[bucket], lowest[i])
            if role != PLAIN and BEFORE_ALL < lower_edges[bucket] <= lower_edge:
                size = add_knot(band, size, lower_edges[bucket], (below, below, below), role)
            size = add_knot(band, size, lower_edge, (below, below, below), PLAIN)
            if role == ZERO_EDGE and lower_edge < 0 < upper_edge:
                sides = bucket > first, bucket < last
                size = _add_zero(band, size, headers[i], sides, (below, above))
            has_edge = lower_edges[bucket] > BEFORE_ALL or upper_edges[bucket] < INFINITY
            if has_edge or headers[i]["stddev"] == UNKNOWN:
                size = _add_estimate(
                    band, size, headers[i], (lower_edge, upper_edge), (below, above)
                )
            else:
                size = _add_mean(band, size, headers[i]["centre"], (lower_edge, upper_edge), above)
            size = add_knot(band, size, upper_edge, (above, above, above), PLAIN)
            if role != PLAIN and upper_edge <= upper_edges[bucket] < INFINITY:
                size = add_knot(band, size, upper_edges[bucket], (above, above, above), role)
        band = cut_band(band, 0, size)
        band = _with_edges_on_either_side(band) if closed[first] == EITHER else band
        bands = append_band(bands, i, band)
    return bands
