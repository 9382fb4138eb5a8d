"""Check the headers and bodies of sketches that came from outside. See docs/internals/format.md."""

import numpy as np

from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._core.sketches import Sketches, split_by_type
from spark_lcsketch._kernels.bands.band_codec import read_bands
from spark_lcsketch._kernels.codec import inspection
from spark_lcsketch._kernels.data import header
from spark_lcsketch._kernels.data.tuples import have_bands
from spark_lcsketch._kernels.runtime.arrays import Ints, Records
from spark_lcsketch._values.conversion import floats_of
from spark_lcsketch._values.options import (
    MAX_T,
    MAX_T_TIMES_K,
    MIN_K,
    MIN_TOTAL_WEIGHT,
    MOST_SUMMED_WEIGHT,
)

from .contents import read_unchecked
from .errors import damaged, require

_BODY_FAULTS = {
    inspection.UNREADABLE_CURVE: "its curve has a wrong length, or knots out of order",
    inspection.UNREADABLE_LEVELS: "its KLL levels have a wrong length, size or height",
    inspection.OUT_OF_RANGE: "it holds a value outside its own minimum and maximum",
    inspection.FALLING_RANKS: "it holds a weight that is negative or not finite",
    inspection.WRONG_WEIGHT: "its weights do not add up to its count",
}


def check_contents(sketches: Sketches, defers_cells: bool) -> None:
    """Check the headers and bodies of sketches whose frames and checksums are right.

    Checking a body means reading it. With `defers_cells`, a body of cells alone is left to
    contents.py, which checks it whenever it is read. That is for a caller who will read it anyway.
    """
    headers = sketches.headers
    _check_headers(headers)
    _check_types_and_extremes(headers)
    _check_extensions(headers)
    waits = (headers["layout"] == header.CELLS) & (headers["level_bytes"] == 0) & defers_cells
    check_bodies(sketches, np.flatnonzero(~waits))


def check_bodies(sketches: Sketches, which: Ints) -> None:
    """Read the bodies `which`, a chunk at a time, and raise for the first that is damaged."""
    for first, last in split_into_chunks(stored_bytes=sketches.body_lengths[which]):
        some = sketches.take(which[first:last])
        faults = inspection.find_faults(some.headers, read_unchecked(some))
        if (banded := have_bands(some.headers)).any():
            is_read = np.diff(read_bands(some).offsets)[banded] > 0
            faults[banded] = np.where(is_read, inspection.SOUND, inspection.UNREADABLE_CURVE)
        if faults.any():
            at = np.flatnonzero(faults)[0]
            raise damaged(which[first + at], _BODY_FAULTS[faults[at]])


def _check_headers(headers: Records) -> None:
    k, t = headers["k"].astype(np.int64), headers["t"].astype(np.int64)
    count, layout = headers["count"], headers["layout"]
    curve_bytes, level_bytes = headers["curve_bytes"], headers["level_bytes"]
    error, sigma = headers["error"], headers["sigma"]
    auto, empty = t == header.AUTO, count == 0

    require(
        (k >= MIN_K) & (auto | ((t <= MAX_T) & (t * k <= MAX_T_TIMES_K))),
        "its k or t is out of range",
    )
    require(
        empty | ((count >= MIN_TOTAL_WEIGHT) & (count <= MOST_SUMMED_WEIGHT)),
        "its count is out of range",
    )
    bounded = (error >= 0) & (error < 1e6) & (sigma >= 0) & (sigma < 1e6)
    require(bounded & ~(empty & ((error != 0) | (sigma != 0))), "its error bound is out of range")
    is_band = (layout & ~np.uint8(header.NO_MINIMUM | header.NO_MAXIMUM)) == header.BAND
    is_band &= (headers["kind"] == header.FLOAT) & (headers["precision"] == 64)
    allowed = np.where(
        auto,
        (layout == header.PACKED)
        | (layout == header.PLAIN_STEPS)
        | (layout == header.CELLS)
        | (is_band & (error > 0) & (level_bytes == 0)),
        (layout == header.PLAIN_KNOTS) & (error > 0),
    )
    require(
        np.where(curve_bytes > 0, allowed, layout == header.NO_CURVE),
        "its curve's layout is unknown",
    )
    # docs/internals/format.md has these limits.
    most_curve_bytes = np.where(auto, header.WORKING * k, 16 * t * k)
    require(
        (curve_bytes <= most_curve_bytes) & (level_bytes <= 24 * k + 128),
        "it is larger than its k and t allow",
    )
    require(
        empty == ((curve_bytes == 0) & (level_bytes == 0)), _BODY_FAULTS[inspection.WRONG_WEIGHT]
    )


def _check_types_and_extremes(headers: Records) -> None:
    minimum, maximum = headers["minimum"], headers["maximum"]
    empty = headers["count"] == 0
    known = np.ones(len(headers), np.bool_)
    ordered = minimum <= maximum
    for value_type, where in split_by_type(headers):
        if not value_type.is_valid or value_type.kind == header.NO_TYPE:
            known[where] = value_type.is_valid & empty[where]
            continue
        low, high = value_type.ordinal_range
        ordered[where] &= (minimum[where] >= low) & (maximum[where] <= high)
        if value_type.kind == header.FLOAT and value_type.precision == 32:
            ends = floats_of(np.stack([minimum[where], maximum[where]]))
            with np.errstate(all="ignore"):
                ordered[where] &= (ends.astype(np.float32) == ends).all(axis=0)
    require(known, "its value type is unknown")
    require(ordered, "its minimum and maximum are out of order, or out of its type's range")


def _check_extensions(headers: Records) -> None:
    centre, stddev = headers["centre"], headers["stddev"]
    inside = (centre >= headers["minimum"]) & (centre <= headers["maximum"])
    most = np.where(headers["kind"] >= header.FLOAT, np.finfo(np.float64).max, 2.0**65)
    sound = inside & (stddev >= 0) & (stddev <= most) & (np.abs(headers["offset"]) <= most)
    require(
        sound | (stddev == header.UNKNOWN), "its mean or its standard deviation is out of range"
    )
    for name in ("tail_floor", "tail_slope", "tail_root"):
        require(
            (headers[name] >= 0) & (headers[name] < 1e7), "its bound for the tails is out of range"
        )
    edge_error, unit = headers["edge_error"], headers["unit"]
    require((edge_error >= 0) & (edge_error <= headers["error"]), "its error bound is out of range")
    require(
        (headers["layout"] != header.CELLS) | ((unit > 0) & (unit < np.inf)),
        "its unit of weight is out of range",
    )
