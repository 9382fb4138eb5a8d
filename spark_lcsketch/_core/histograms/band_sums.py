"""Sum and store groups that have a histogram among their parts. Each becomes a band."""

import numpy as np

from spark_lcsketch._core.moments import keep_moments, read_moments
from spark_lcsketch._core.sketches import (
    Groups,
    Rows,
    Sketches,
    offsets_of,
    put_headers,
    take_headers,
)
from spark_lcsketch._core.sums import EARLY_SHARE, LAST_SHARE, budgets_left, make_groups, sum_curves
from spark_lcsketch._kernels.bands.adding import add_bands
from spark_lcsketch._kernels.bands.band import Bands
from spark_lcsketch._kernels.bands.band_codec import read_bands, write_bands
from spark_lcsketch._kernels.codec.frame import EXTENSION_BYTES, budget_bytes_used
from spark_lcsketch._kernels.data.header import STORED, UNKNOWN
from spark_lcsketch._kernels.data.tuples import Contents, Curves, have_bands
from spark_lcsketch._kernels.runtime.arrays import Floats, Records
from spark_lcsketch._values.conversion import Mask, floats_of, numpy_ordinals
from spark_lcsketch._values.options import MAX_K
from spark_lcsketch._values.types import FLOAT64

# A band that keeps all of its knots gains less error than this, by rounding its weights to quanta.
_ROUNDING_ERROR = 2.0**-24


def find_banded(groups: Groups) -> Mask:
    """Mark the groups that have a band among their parts."""
    banded: Mask = np.diff(offsets_of(have_bands(groups.parts.headers))[groups.part_offsets]) > 0
    return banded


def sum_with_bands(groups: Groups, max_error: float | None) -> tuple[Curves, Bands]:
    """Return a band for each group that has one among its parts, and a curve for each other.

    The merged headers get their errors and moments.
    """
    merged_headers, parts, part_offsets, rows, _ = groups
    is_band, is_banded = have_bands(parts.headers), find_banded(groups)
    bands, offsets = parts.take(is_band), offsets_of(is_band)[part_offsets]
    rest = take_headers(merged_headers, np.arange(len(merged_headers)))
    rest["count"] = 0
    others = make_groups(rest, parts.take(~is_band), part_offsets - offsets, rows)
    put_headers(rest, ~is_banded, take_headers(merged_headers, ~is_banded))
    curves = sum_curves(others, max_error)
    keep_moments(others, rest)
    put_headers(merged_headers, ~is_banded, take_headers(rest, ~is_banded))
    summed = add_bands(merged_headers, read_bands(bands), offsets, rest, curves)

    firsts, members = offsets[:-1][is_banded], bands.headers
    merged_headers["layout"][is_banded] = np.bitwise_or.reduceat(members["layout"], firsts)
    shares = members["count"] / merged_headers["count"].repeat(np.diff(offsets))
    means = np.where(members["stddev"] == UNKNOWN, np.nan, floats_of(members["centre"]))
    nothing = Rows.none(len(rest)), np.zeros(len(rest), np.int64)
    of_rest, _, known = read_moments(rest, Contents(curves, *nothing))
    of_rest = np.where(known | (rest["count"] == 0), of_rest, np.nan)[is_banded]
    with np.errstate(over="ignore", invalid="ignore"):
        of_rest *= rest["count"][is_banded] / merged_headers["count"][is_banded]
        set_means(merged_headers, is_banded, of_rest + np.add.reduceat(means * shares, firsts))
    return curves, summed


def set_means(headers: Records, which: Mask, means: Floats) -> None:
    """Give bands their means. One that is not finite is taken as not known."""
    known = np.isfinite(means)
    centres = numpy_ordinals(means, FLOAT64)[0].clip(
        headers["minimum"][which], headers["maximum"][which]
    )
    headers["centre"][which], headers["offset"][which] = centres * known, 0
    headers["stddev"][which] = np.where(known, 0, UNKNOWN)


def store_bands(
    merged_headers: Records, bands: Bands, bytes_per_k: int, max_error: float | None = None
) -> Sketches:
    """Store each group's band. With `max_error`, one that needs more bytes gets more."""
    k, is_last = merged_headers["k"].astype(np.int64), bytes_per_k == STORED
    spare = budgets_left(merged_headers, max_error, LAST_SHARE if is_last else EARLY_SHARE)
    rounding = _ROUNDING_ERROR + _ROUNDING_ERROR * merged_headers["error"]
    allowed = merged_headers["error"] + np.maximum(spare, rounding)
    while True:
        starts, data = write_bands(merged_headers, bands, bytes_per_k * k - EXTENSION_BYTES)
        is_short = (merged_headers["error"] > allowed) & (k < MAX_K)
        if not is_short.any():
            break
        k[is_short] = np.minimum(2 * k[is_short], MAX_K)
    if max_error and is_last:
        merged_headers["k"] = np.maximum(
            merged_headers["k"], -(-budget_bytes_used(merged_headers) // STORED)
        )
    return Sketches(merged_headers, starts, data)
