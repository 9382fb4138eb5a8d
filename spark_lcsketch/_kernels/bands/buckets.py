"""Make the band of each histogram."""

from typing import NamedTuple

from spark_lcsketch._kernels.data.ordinals import INFINITY
from spark_lcsketch._kernels.runtime.arrays import Bytes, Floats, Ints
from spark_lcsketch._kernels.runtime.jit import rare_kernel
from spark_lcsketch._kernels.runtime.machine import add_exactly, max_float, max_int, min_int
from spark_lcsketch._kernels.runtime.subroutines import inner

from .band import (
    BEFORE_ALL,
    PLAIN,
    Band,
    Bands,
    add_knot,
    append_band,
    cut_band,
    new_band,
    new_bands,
)


class Buckets(NamedTuple):
    """Buckets with weight, in order. Histogram i has those from `offsets[i]` to `offsets[i + 1]`.

    A bucket has the ordinals after its foot, up to its top. `roles` are for those two knots.
    `leeway` is the number of doubles by which an extreme may lie outside the bucket.
    """

    feet: Ints
    tops: Ints
    counts: Floats
    roles: Bytes
    leeway: Ints
    offsets: Ints


@inner
def _add_open_bucket(
    band: Band, size: int, ends: tuple[int, int], ranks: tuple[float, float], middle: int
) -> int:
    """Estimate that an open bucket's weight lies at its finite edge, or else at `middle`."""
    (foot, top), (below, above) = ends, ranks
    point = foot + 1 if foot > BEFORE_ALL else top if top < INFINITY else middle
    if point - 1 > foot:
        size = add_knot(band, size, point - 1, (below, below, above), PLAIN)
    return add_knot(band, size, point, (below, above, above), PLAIN)


@rare_kernel
def bands_of_buckets(buckets: Buckets, lowest: Ints, highest: Ints, middles: Ints) -> Bands:
    """Return each histogram's band. Its values are from `lowest` to `highest`."""
    feet, tops, counts, roles, _, offsets = buckets
    bands = new_bands(len(lowest))
    for i in range(len(lowest)):
        first, last = offsets[i], offsets[i + 1] - 1
        band = new_band(2 * (last - first) + 8)
        size, total, lost, above = 0, 0.0, 0.0, 0.0
        for bucket in range(first, last + 1):
            below, role = above, roles[bucket]
            total, lost = add_exactly(total, lost, counts[bucket])
            above = max_float(below, total + lost)
            # The outer edges stay beside the extremes, because other histograms share them.
            foot = lowest[i] - 1 if bucket == first else min_int(feet[bucket], highest[i] - 1)
            top = highest[i] if bucket == last else max_int(tops[bucket], lowest[i])
            if role != PLAIN and BEFORE_ALL < feet[bucket] <= foot:
                size = add_knot(band, size, feet[bucket], (below, below, below), role)
            size = add_knot(band, size, foot, (below, below, below), PLAIN)
            if foot == BEFORE_ALL or top == INFINITY:
                size = _add_open_bucket(band, size, (foot, top), (below, above), middles[i])
            size = add_knot(band, size, top, (above, above, above), PLAIN)
            if role != PLAIN and top <= tops[bucket] < INFINITY:
                size = add_knot(band, size, tops[bucket], (above, above, above), role)
        bands = append_band(bands, i, cut_band(band, 0, size))
    return bands
