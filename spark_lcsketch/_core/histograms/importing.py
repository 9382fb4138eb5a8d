"""Turn histograms of any kind into sketches, with the extremes and the sums that came with them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spark_lcsketch._core.sketches import Sketches, concatenate_sketches, empty_headers, offsets_of
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._core.storage.format import to_blobs
from spark_lcsketch._kernels.bands.band import LISTED_EDGE
from spark_lcsketch._kernels.bands.buckets import RIGHT, Buckets, bands_of_buckets
from spark_lcsketch._kernels.data.header import BAND, NO_MAXIMUM, NO_MINIMUM, STORED
from spark_lcsketch._kernels.data.ordinals import INFINITY
from spark_lcsketch._kernels.runtime.arrays import Floats
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.options import MAX_TOTAL_WEIGHT, MIN_TOTAL_WEIGHT, Settings
from spark_lcsketch._values.types import FLOAT64

from .band_sums import set_means, store_bands
from .checks import LISTS, read_argument, read_closed, refuse
from .figures import read_figures

Reader = Callable[..., Buckets]

ROWS_FOR_A_BUCKET = 4  # A bucket becomes two knots of a band, which take the memory of four rows.


def convert_histogram(
    read: Reader, buckets: dict[str, Any], min: Any, max: Any, sum: Any, k: int
) -> bytes:
    """Return the stored sketch of one histogram, whose arguments are Python values."""
    given = buckets | {"min": min, "max": max, "sum": sum}
    arguments: dict[str, Any] = {
        name: np.array([read_closed(each)]) if name == "closed" else read_argument(name, each)
        for name, each in given.items()
    }
    for name in given.keys() & LISTS:
        arguments[name] = Spans(arguments[name], offsets_of([len(arguments[name])]))
    return to_blobs(sketches_of_histograms(read, Settings.checked(k), **arguments))[0]


def sketches_of_histograms(
    read: Reader, settings: Settings, min: Floats, max: Floats, sum: Floats, **arguments: Any
) -> Sketches:
    """Convert histograms. A list argument comes as `Spans`, and a missing number as NaN."""
    buckets = read(**arguments)
    filled = np.diff(buckets.offsets) > 0
    _refuse_points_without_buckets(filled, min, max, sum, arguments)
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

    figures = read_figures(buckets, counts, min[filled], max[filled], sum[filled])
    lowest, highest, has_least, has_most, means = figures
    # Without an extreme, the header has the outer bucket's edge, even one that it leaves out.
    firsts, lasts = buckets.offsets[:-1], buckets.offsets[1:] - 1
    is_listed, is_right = buckets.roles == LISTED_EDGE, buckets.closed[firsts] == RIGHT
    after_edge = ~has_least & is_right & (lowest > -INFINITY) & ((lowest > 0) | is_listed[firsts])
    before_edge = ~has_most & (highest < 0) & ~is_listed[lasts]
    headers["minimum"], headers["maximum"] = lowest - after_edge, highest + before_edge
    headers["layout"] = BAND + NO_MINIMUM * ~has_least + NO_MAXIMUM * ~has_most
    set_means(headers, np.ones(len(headers), np.bool_), means)

    bands = bands_of_buckets(headers, buckets, lowest, highest)
    made = store_bands(headers, bands, STORED)
    empty = Sketches(empty_headers(1, FLOAT64, settings), np.zeros(1, np.int64), made.data[:0])
    return concatenate_sketches([empty, made]).take(np.cumsum(filled) * filled)


def _refuse_points_without_buckets(
    filled: Mask, least: Floats, most: Floats, sums: Floats, arguments: dict[str, Any]
) -> None:
    """Refuse a point that lists no bucket, but has had values. An empty sketch would lose them."""
    has_buckets = filled | np.any([arguments[n].sizes for n in arguments if "counts" in n], axis=0)
    figures = np.stack([least, most, sums])
    refuse(
        ~has_buckets & (np.isfinite(figures) & (figures != 0)).any(axis=0),
        lambda _: (
            "this histogram has no buckets, but its min, max or sum shows that it had values; "
            "pass its count as one bucket, to from_histogram with no edges: [], [count]"
        ),
    )
