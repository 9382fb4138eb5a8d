"""Read histograms that list their edges."""

import numpy as np

from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._kernels.bands.band import BEFORE_ALL, LISTED_EDGE
from spark_lcsketch._kernels.bands.buckets import EITHER, LEFT, RIGHT, Buckets
from spark_lcsketch._kernels.data.ordinals import INFINITY
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import numpy_ordinals
from spark_lcsketch._values.types import FLOAT64

from .checks import check_counts, check_rising, places_in, refuse

# Sums of doubles in another order differ by less than this share, which Prometheus ignores too.
ROUNDING_OF_A_COUNT = 1e-12


def read_explicit(edges: Spans, counts: Spans, closed: Ints) -> Buckets:
    """Read buckets between edges. With one edge fewer than counts, the outer two are open.

    Producers of that form close their buckets on the right. Those of the other form differ.
    """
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
    lower_edges, upper_edges = _find_edges(edges, counts, places - is_open.repeat(counts.sizes))
    check_counts(
        counts.data, lambda i: f"bucket {places[i]}, ({lower_edges[i]}, {upper_edges[i]}],"
    )
    is_one_value = (
        (lower_edges == upper_edges)
        & np.isfinite(upper_edges)
        & (counts.sizes.repeat(counts.sizes) == 1)
    )
    refuse(
        (lower_edges == upper_edges) & (counts.data > 0) & ~is_one_value,
        lambda i: (
            f"bucket {places[i]} has weight, but lies beyond an edge of {upper_edges[i]}; "
            "leave that edge out, or give one edge more than counts"
        ),
    )
    closed = np.where(is_open & (closed == EITHER), RIGHT, closed)
    return _filled(
        lower_edges, upper_edges, counts, np.where(is_one_value, LEFT, closed.repeat(counts.sizes))
    )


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
    check_counts(counts.data, lambda i: f"bucket {places_in(counts)[i]}, up to {limits.data[i]},")
    limits, counts = add_up_equal_limits(limits, counts)
    places = places_in(counts)
    lower_edges, upper_edges = _find_edges(limits, counts, places - 1)
    up_to = without_rounding(counts.data, places)
    before = np.where(places > 0, np.roll(up_to, 1), 0)
    refuse(
        up_to < before,
        lambda i: (
            f"cumulative counts cannot fall, but bucket {places[i]}, up to {upper_edges[i]}, has "
            f"{up_to[i]} after {before[i]}; if each counts its own bucket, use from_histogram, and "
            "if they were rounded or scraped apart, take their running maximum"
        ),
    )
    return _filled(
        lower_edges, upper_edges, counts._replace(data=up_to - before), np.full(len(places), RIGHT)
    )


def add_up_equal_limits(limits: Spans, counts: Spans) -> tuple[Spans, Spans]:
    """List each limit once, with the sum of its counts."""
    is_new = (limits.data != np.roll(limits.data, 1)) | (places_in(limits) == 0)
    offsets, firsts = offsets_of(is_new)[limits.offsets], np.flatnonzero(is_new)
    return Spans(limits.data[firsts], offsets), Spans(np.add.reduceat(counts.data, firsts), offsets)


def without_rounding(up_to: Floats, places: Ints) -> Floats:
    """Replace each count that differs from the one before it by rounding alone with that one."""
    before = np.roll(up_to, 1)
    is_rounding = (np.abs(up_to - before) < ROUNDING_OF_A_COUNT * before) & (places > 0)
    # Whole counts add up exactly, so even one more in a trillion is a value.
    is_rounding &= (up_to < before) | (up_to % 1 != 0) | (before % 1 != 0) | (up_to > 2**53)
    kept: Floats = up_to[np.maximum.accumulate(np.where(is_rounding, 0, np.arange(len(up_to))))]
    return kept


def _find_edges(edges: Spans, counts: Spans, lower: Ints) -> tuple[Floats, Floats]:
    """Return each bucket's two edges. `lower` has the place of the first among its own edges."""
    at, padded = lower + edges.offsets[:-1].repeat(counts.sizes), np.append(edges.data, np.inf)
    has_upper = lower + 1 < edges.sizes.repeat(counts.sizes)
    return np.where(lower < 0, -np.inf, padded[at]), np.where(has_upper, padded[at + 1], np.inf)


def _filled(lower: Floats, upper: Floats, counts: Spans, closed: Ints) -> Buckets:
    """Keep the buckets that have weight. `closed` has an entry for each bucket."""
    filled, places = counts.data > 0, places_in(counts)
    lower_edges, upper_edges = (numpy_ordinals(each, FLOAT64)[0] for each in (lower, upper))
    # As in np.histogram, the last bucket keeps its upper edge too.
    is_left, is_last = closed == LEFT, places == counts.sizes.repeat(counts.sizes) - 1
    upper_edges -= is_left & ~is_last & (upper_edges < INFINITY)
    lower_edges = np.where(lower_edges == -INFINITY, BEFORE_ALL, lower_edges - is_left)
    # A minimum may lie on the very first edge, as it does after pandas' `include_lowest`.
    leeway = ((closed == EITHER) | ((closed == RIGHT) & (places == 0))).astype(np.int64)
    roles = np.full(len(lower_edges), LISTED_EDGE, np.uint8)
    fields = (
        each[filled] for each in (lower_edges, upper_edges, counts.data, roles, closed, leeway)
    )
    return Buckets._make([*fields, offsets_of(filled)[counts.offsets]])
