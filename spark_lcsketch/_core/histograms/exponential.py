"""Read OpenTelemetry's exponential histograms.

With a base of 2^(2^-scale), bucket i has the values above base^i, up to base^(i + 1). A negative
one has the values of those sizes. The bucket of zeros has all up to the threshold in size.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._kernels.bands.band import PLAIN, ZERO_EDGE
from spark_lcsketch._kernels.bands.buckets import RIGHT, Buckets
from spark_lcsketch._kernels.bands.power_edges import FIRST_OCTAVE, PER_OCTAVE
from spark_lcsketch._kernels.data.ordinals import SMALLEST_NORMAL
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask

from .checks import check_counts, places_in, refuse

# Beyond these, one bucket holds every double, or a bucket may hold none.
SCALES = -11, 50
_LARGEST_OFFSET = 2**52
# A producer finds a bucket by a logarithm, whose rounding can move an edge by so many doubles.
_LEEWAY = 2**12


class _Side(NamedTuple):
    """The buckets with weight on one side of 0, by their values' sizes, and whose each one is."""

    owners: Ints
    lower_edges: Ints
    upper_edges: Ints
    counts: Floats


def read_exponential(
    scale: Floats,
    offset: Floats,
    counts: Spans,
    zero_count: Floats,
    negative_offset: Floats,
    negative_counts: Spans,
    zero_threshold: Floats,
) -> Buckets:
    zero_count, negative_offset, zero_threshold = (
        np.where(np.isnan(each), 0, each) for each in (zero_count, negative_offset, zero_threshold)
    )
    check_counts(zero_count, lambda _: "the bucket of zeros")
    refuse(
        ~((zero_threshold >= 0) & (zero_threshold < np.inf)),
        lambda i: f"zero_threshold must be finite and not negative, not {zero_threshold[i]}",
    )
    thresholds = np.abs(zero_threshold).view(np.int64)
    below = _read_side("negative_", scale, negative_offset, negative_counts, thresholds)
    above = _read_side("", scale, offset, counts, thresholds)
    zeros = np.flatnonzero(zero_count > 0)

    # In order, a histogram has its negative buckets, that of zeros, and its positive buckets.
    owners = np.concatenate([below.owners[::-1], zeros, above.owners])
    order = np.argsort(owners, kind="stable")
    sizes = len(below.owners), len(zeros), len(above.owners)
    return Buckets(
        np.concatenate([~below.upper_edges[::-1], ~thresholds[zeros], above.lower_edges])[order],
        np.concatenate([~below.lower_edges[::-1], thresholds[zeros], above.upper_edges])[order],
        np.concatenate([below.counts[::-1], zero_count[zeros], above.counts])[order],
        np.array([PLAIN, ZERO_EDGE, PLAIN], np.uint8).repeat(sizes)[order],
        np.full(len(order), RIGHT),
        np.full(len(order), _LEEWAY),
        offsets_of(np.bincount(owners, minlength=len(scale))),
    )


def _read_side(
    prefix: str, scale: Floats, offset: Floats, counts: Spans, thresholds: Ints
) -> _Side:
    """Read the buckets of one sign. `prefix` begins the names of its arguments."""
    places = places_in(counts)
    check_counts(counts.data, lambda i: f"the bucket at {prefix}counts[{places[i]}]")
    filled = counts.data > 0
    sizes, places = np.diff(offsets_of(filled)[counts.offsets]), places[filled]
    _check_whole("scale", scale, sizes > 0, *SCALES)
    _check_whole(f"{prefix}offset", offset, sizes > 0, -_LARGEST_OFFSET, _LARGEST_OFFSET)

    owners = np.arange(len(sizes)).repeat(sizes)
    indices, scales = offset[owners] + places, scale[owners].astype(np.int32)
    lower_edges, upper_edges = (
        power_edges(each, scales).view(np.int64) for each in (indices, indices + 1)
    )
    # A producer may count smaller values than the smallest normal double with that one.
    is_first = np.diff(owners, prepend=-1) > 0
    lower_edges[is_first & (lower_edges <= SMALLEST_NORMAL) & (upper_edges >= SMALLEST_NORMAL)] = 0
    lower_edges = np.maximum(lower_edges, thresholds[owners])
    refuse(
        upper_edges <= lower_edges,
        lambda i: (
            f"the bucket at {prefix}counts[{places[i]}], of index {indices[i]:.0f} at scale "
            f"{scales[i]}, has weight, but holds no double above the zero_threshold; check the "
            "scale, the offset and the threshold"
        ),
    )
    return _Side(owners, lower_edges, upper_edges, counts.data[filled])


def _check_whole(name: str, numbers: Floats, needed: Mask, low: int, high: int) -> None:
    refuse(
        needed & np.isnan(numbers),
        lambda _: (
            f"{name} is NULL, but its buckets have weight; OTLP's JSON leaves out a field that "
            f"is 0, so for that, pass coalesce({name}, 0)"
        ),
    )
    refuse(
        needed & ((numbers < low) | (numbers > high) | (numbers != np.floor(numbers))),
        lambda i: f"{name} must be a whole number from {low:,} to {high:,}, not {numbers[i]:g}",
    )


def power_edges(indices: Floats, scales: NDArray[Any]) -> Floats:
    """Return the lower edge of each bucket. Every scale gets the same double for the same edge."""
    exponents = np.ldexp(indices, -scales.astype(np.int32))
    octaves = np.floor(exponents)
    steps = (exponents - octaves) * PER_OCTAVE
    places = steps.astype(np.int64)
    within, is_finer = FIRST_OCTAVE[places], steps != places
    # numpy's own power is rounded less well than Python's, with which a user would find the edge.
    within[is_finer] = [2.0**each for each in (steps[is_finer] / PER_OCTAVE).tolist()]
    with np.errstate(over="ignore", under="ignore"):
        edges: Floats = np.ldexp(within, octaves.clip(-2000, 2000).astype(np.int32))
    return edges
