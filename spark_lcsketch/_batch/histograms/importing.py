"""Turn histograms of any kind into sketches, with the extremes and the sums that came with them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spark_lcsketch._batch.arrays.sketches import (
    Sketches,
    concatenate_sketches,
    empty_headers,
    offsets_of,
)
from spark_lcsketch._batch.arrays.spans import Spans
from spark_lcsketch._batch.sketching.band_sums import set_means, store_bands
from spark_lcsketch._batch.storage.format import to_blobs
from spark_lcsketch._kernels.bands.band import BEFORE_ALL, LISTED_EDGE
from spark_lcsketch._kernels.bands.buckets import Buckets, bands_of_buckets
from spark_lcsketch._kernels.data.header import BAND, NO_MAXIMUM, NO_MINIMUM, STORED
from spark_lcsketch._kernels.data.ordinals import INFINITY
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask, floats_of, numpy_ordinals
from spark_lcsketch._values.options import MAX_TOTAL_WEIGHT, MIN_TOTAL_WEIGHT, Settings
from spark_lcsketch._values.types import FLOAT64

from .checks import LISTS, read_argument, refuse

Reader = Callable[..., Buckets]

_ROUNDING_OF_A_SUM = 1e-4  # A producer may add up its values in single precision.


def convert_histogram(
    read: Reader, buckets: dict[str, Any], min: Any, max: Any, sum: Any, k: int
) -> bytes:
    """Return the stored sketch of one histogram, whose arguments are Python values."""
    given = buckets | {"min": min, "max": max, "sum": sum}
    arguments: dict[str, Any] = {name: read_argument(name, each) for name, each in given.items()}
    for name in given.keys() & LISTS:
        arguments[name] = Spans(arguments[name], offsets_of([len(arguments[name])]))
    return to_blobs(sketches_of_histograms(read, Settings.checked(k), **arguments))[0]


def sketches_of_histograms(
    read: Reader, settings: Settings, min: Floats, max: Floats, sum: Floats, **arguments: Any
) -> Sketches:
    """Convert histograms. A list argument comes as `Spans`, and a missing number as NaN."""
    buckets = read(**arguments)
    filled = np.diff(buckets.offsets) > 0
    buckets = buckets._replace(offsets=np.unique(buckets.offsets))
    headers = empty_headers(len(buckets.offsets) - 1, FLOAT64, settings)
    with np.errstate(over="ignore"):
        counts = np.add.reduceat(buckets.counts, buckets.offsets[:-1])
    refuse(
        (counts < MIN_TOTAL_WEIGHT) | (counts > MAX_TOTAL_WEIGHT),
        lambda i: (
            f"the counts add up to {counts[i]:g}, outside the limits of {MIN_TOTAL_WEIGHT:g} to "
            f"{MAX_TOTAL_WEIGHT:g}; multiply them by a constant"
        ),
    )

    # OpenTelemetry's Python SDK gives these two infinities when it records no extremes.
    least, most = min[filled], max[filled]
    has_least, has_most = least < np.inf, most > -np.inf
    refuse(
        has_least & has_most & (least > most),
        lambda i: f"min is {least[i]}, above the max of {most[i]}; check their order",
    )
    firsts, lasts = buckets.offsets[:-1], buckets.offsets[1:] - 1
    lowest = _read_extreme("min", least, has_least, buckets, firsts, buckets.feet[firsts] + 1)
    highest = _read_extreme("max", most, has_most, buckets, lasts, buckets.tops[lasts])
    lowest = np.where(has_least, lowest, np.minimum(lowest, highest))
    highest = np.maximum(lowest, highest)
    # Without an extreme, the header has the outer bucket's edge, even one that it leaves out.
    is_listed = buckets.roles == LISTED_EDGE
    after_edge = ~has_least & (lowest > -INFINITY) & ((lowest > 0) | is_listed[firsts])
    before_edge = ~has_most & (highest < 0) & ~is_listed[lasts]
    headers["minimum"], headers["maximum"] = lowest - after_edge, highest + before_edge
    headers["layout"] = BAND + NO_MINIMUM * ~has_least + NO_MAXIMUM * ~has_most
    means = _find_means(sum[filled], counts, buckets, (lowest, highest))
    set_means(headers, np.ones(len(headers), np.bool_), means)

    bands = bands_of_buckets(buckets, lowest, highest, headers["centre"])
    made = store_bands(headers, bands, STORED)
    empty = Sketches(empty_headers(1, FLOAT64, settings), np.zeros(1, np.int64), made.data[:0])
    return concatenate_sketches([empty, made]).take(np.cumsum(filled) * filled)


def _read_extreme(
    name: str, values: Floats, known: Mask, buckets: Buckets, outer: Ints, otherwise: Ints
) -> Ints:
    """Return the ordinals of an extreme, which must lie in its `outer` bucket."""
    ordinals, feet, tops = numpy_ordinals(values, FLOAT64)[0], buckets.feet, buckets.tops
    slack = buckets.leeway[outer]
    lower, upper = floats_of(np.maximum(feet[outer], BEFORE_ALL + 1)), floats_of(tops[outer])
    refuse(
        known & ((ordinals <= feet[outer] - slack) | (ordinals > tops[outer] + slack)),
        lambda i: (
            f"{name} is {values[i]}, but the outermost bucket with weight on that side is "
            f"({lower[i]}, {upper[i]}]; a bucket includes its upper edge and not its lower one, "
            f"so check the edges and their unit, or leave {name} out"
        ),
    )
    return np.where(known, ordinals, otherwise)


def _find_means(sums: Floats, counts: Floats, buckets: Buckets, ends: tuple[Ints, Ints]) -> Floats:
    """Return the means, which must lie between those of the buckets' lower and upper edges."""
    if np.isnan(sums).all():
        return sums
    firsts, sizes = buckets.offsets[:-1], np.diff(buckets.offsets)
    least, most = (each.repeat(sizes) for each in ends)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        means: Floats = sums / counts
        shares, limits = buckets.counts / counts.repeat(sizes), []
        for edges, outward in ((buckets.feet, -1), (buckets.tops, 1)):
            terms = shares * floats_of(edges.clip(least, most))
            limits.append(
                np.add.reduceat(terms + outward * _ROUNDING_OF_A_SUM * abs(terms), firsts)
            )
        lowest, highest = limits
        is_outside = np.isfinite(means) & ((means + 1e-300 < lowest) | (means - 1e-300 > highest))
    refuse(
        is_outside,
        lambda i: (
            f"sum is {sums[i]}, which gives a mean of {means[i]}, but the buckets allow one "
            f"from {lowest[i]:.3g} to {highest[i]:.3g}; check its unit, or leave sum out"
        ),
    )
    return means
