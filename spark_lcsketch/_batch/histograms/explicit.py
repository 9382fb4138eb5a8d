"""Read histograms that list their edges."""

import numpy as np

from spark_lcsketch._batch.arrays.sketches import offsets_of
from spark_lcsketch._batch.arrays.spans import Spans
from spark_lcsketch._kernels.bands.band import BEFORE_ALL, LISTED_EDGE
from spark_lcsketch._kernels.bands.buckets import Buckets
from spark_lcsketch._kernels.data.ordinals import INFINITY
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import numpy_ordinals
from spark_lcsketch._values.types import FLOAT64

from .checks import check_counts, check_rising, places_in, refuse


def read_explicit(edges: Spans, counts: Spans) -> Buckets:
    """Read buckets `(a, b]`. With one edge fewer than counts, the outer two are open."""
    is_open, is_absent = edges.sizes == counts.sizes - 1, edges.sizes + counts.sizes == 0
    refuse(
        ~(is_open | is_absent | (edges.sizes == counts.sizes + 1)),
        lambda i: (
            f"there are {edges.sizes[i]} edges for {counts.sizes[i]} counts, which do not match "
            f"from bucket {min(edges.sizes[i], counts.sizes[i])} on; give one edge more than "
            "counts, or one fewer to leave the outer buckets open, or use from_cumulative_histogram"
        ),
    )
    check_rising("edges", edges)
    places = places_in(counts)
    feet, tops = _find_edges(edges, counts, places - is_open.repeat(counts.sizes))
    check_counts(counts.data, lambda i: f"bucket {places[i]}, ({feet[i]}, {tops[i]}],")
    refuse(
        (feet == tops) & (counts.data > 0),
        lambda i: (
            f"bucket {places[i]} has weight, but lies beyond an edge of {tops[i]}; "
            "leave that edge out, or give one edge more than counts"
        ),
    )
    return _filled(feet, tops, counts, places)


def read_cumulative(limits: Spans, counts: Spans) -> Buckets:
    """Read the weight at or below each limit."""
    refuse(
        limits.sizes != counts.sizes,
        lambda i: (
            f"there are {limits.sizes[i]} limits for {counts.sizes[i]} counts, which do not match "
            f"from bucket {min(limits.sizes[i], counts.sizes[i])} on; give one count for each limit"
        ),
    )
    check_rising("limits", limits)
    places, up_to = places_in(counts), counts.data
    feet, tops = _find_edges(limits, counts, places - 1)
    check_counts(up_to, lambda i: f"bucket {places[i]}, up to {tops[i]},")
    before = np.where(places > 0, np.roll(up_to, 1), 0)
    refuse(
        up_to < before,
        lambda i: (
            f"cumulative counts cannot fall, but bucket {places[i]}, up to {tops[i]}, has "
            f"{up_to[i]} after {before[i]}; if each counts its own bucket, use from_histogram, and "
            "if they were rounded or scraped apart, take their running maximum"
        ),
    )
    return _filled(feet, tops, counts._replace(data=up_to - before), places)


def _find_edges(edges: Spans, counts: Spans, lower: Ints) -> tuple[Floats, Floats]:
    """Return each bucket's two edges. `lower` has the place of the first among its own edges."""
    at, padded = lower + edges.offsets[:-1].repeat(counts.sizes), np.append(edges.data, np.inf)
    has_top = lower + 1 < edges.sizes.repeat(counts.sizes)
    return np.where(lower < 0, -np.inf, padded[at]), np.where(has_top, padded[at + 1], np.inf)


def _filled(lower: Floats, upper: Floats, counts: Spans, places: Ints) -> Buckets:
    """Keep the buckets that have weight."""
    filled = counts.data > 0
    feet, tops = (numpy_ordinals(each[filled], FLOAT64)[0] for each in (lower, upper))
    feet[feet == -INFINITY] = BEFORE_ALL
    roles = np.full(len(feet), LISTED_EDGE, np.uint8)
    # A minimum may lie on the very first edge, as it does after numpy's `histogram`.
    leeway = (places == 0)[filled].astype(np.int64)
    offsets = offsets_of(filled)[counts.offsets]
    return Buckets(feet, tops, counts.data[filled], roles, leeway, offsets)
