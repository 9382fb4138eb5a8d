"""Sketches to bytes and back. The layout is in _kernels/data/header.py and docs/format.md."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from spark_lcsketch._kernels.codec import inspection
from spark_lcsketch._kernels.data import header
from spark_lcsketch._kernels.data.header import (
    CHECKSUM_BYTES,
    FRAME_BYTES,
    HEADER,
    HEADER_BYTES,
    MAGIC,
    VERSION,
)
from spark_lcsketch._kernels.data.moving import copy_spans, sketch_offsets
from spark_lcsketch._kernels.data.tuples import are_exact, have_annexes
from spark_lcsketch._kernels.runtime.arrays import Bytes, Ints, Records
from spark_lcsketch._values.keys import Mask, floats_of
from spark_lcsketch._values.options import (
    MAX_T,
    MAX_T_TIMES_K,
    MIN_K,
    MIN_TOTAL_WEIGHT,
    MOST_SUMMED_WEIGHT,
)

from .contents import BYTES_AT_ONCE, read_contents
from .sketches import Sketches, cut_by_load, offsets_of, split_by_type

_BODY_FAULTS = {
    inspection.UNREADABLE_CURVE: "its curve has a wrong length, or knots out of order",
    inspection.UNREADABLE_LEVELS: "its KLL levels have a wrong length, size or height",
    inspection.OUT_OF_RANGE: "it holds a value outside its own minimum and maximum",
    inspection.FALLING_RANKS: "it holds a weight that is negative or not finite",
    inspection.WRONG_WEIGHT: "its weights do not add up to its count",
}


class UnreadableSketchError(ValueError):
    """`index` tells which of the sketches that were read together is meant."""

    index = 0


def to_binary(parts: Sketches, present: Mask | None = None) -> pa.Array:
    """An Arrow array of the sketches' bytes, with NULL where `present` is false."""
    offsets, fronts = offsets_of(parts.stored_sizes), _front_lengths(have_annexes(parts.headers))
    data, starts, ends = np.empty(offsets[-1], np.uint8), offsets[:-1], offsets[1:] - CHECKSUM_BYTES
    _scatter_fixed(data, starts, parts.headers, fronts)
    data[starts[fronts > HEADER_BYTES] + header.LAYOUT_AT] += header.HAS_ANNEX
    copy_spans(data, starts + fronts, parts.data, parts.starts, parts.body_lengths)
    _scatter_fixed(data, ends, _checksums(data, starts, ends), np.full(parts.size, CHECKSUM_BYTES))
    validity = None if present is None else pa.py_buffer(np.packbits(present, bitorder="little"))
    buffers = [validity, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), parts.size, buffers)


def to_blobs(parts: Sketches) -> list[bytes]:
    blobs: list[bytes] = to_binary(parts).to_pylist()
    return blobs


def from_binary(sketches: pa.Array) -> Sketches:
    """Read and check an Arrow array without NULLs."""
    return _read(*_contents(sketches), trusted=False)


def from_bundles(bundles: pa.Array) -> tuple[Sketches, Ints]:
    """Read values that each hold whole sketches end to end, and tell each sketch's value.

    They are not checked, so they must never have left this job.
    """
    data, bounds = _contents(bundles)
    offsets = sketch_offsets(data)
    return _read(data, offsets, trusted=True), np.searchsorted(bounds, offsets[:-1], "right") - 1


def _contents(values: pa.Array) -> tuple[Bytes, Ints]:
    if not len(values):
        return np.empty(0, np.uint8), np.zeros(1, np.int64)
    values = values.cast(pa.large_binary())
    _, offsets, data = values.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(values) + 1, 8 * values.offset)
    return np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]].copy(), bounds - bounds[0]


def from_blobs(blobs: Sequence[bytes], *, trusted: bool = False) -> Sketches:
    data = np.frombuffer(bytearray().join(blobs), np.uint8)
    return _read(data, offsets_of([len(blob) for blob in blobs]), trusted)


def _read(data: Bytes, offsets: Ints, trusted: bool) -> Sketches:
    starts, lengths = offsets[:-1], offsets[1:] - offsets[:-1]
    flagged = lengths > header.LAYOUT_AT
    flagged[flagged] = data[starts[flagged] + header.LAYOUT_AT] >= header.HAS_ANNEX
    fronts = _front_lengths(flagged)
    headers = _gather_fixed(data, starts, HEADER, np.minimum(lengths, fronts))
    parts = Sketches(headers, starts + fronts, data)
    if not trusted:
        _check_frames(parts, offsets)
        _require(
            ~flagged | ((headers["version"] > 1) & ~are_exact(headers)),
            "it has an annex that it should not have",
        )
    headers["version"], headers["layout"] = VERSION, headers["layout"] % header.HAS_ANNEX
    headers["spread"][~flagged] = header.UNKNOWN
    headers["tail_floor"][~flagged] = headers["error"][~flagged]
    if not trusted:
        _check_headers(headers)
        _check_annexes(headers)
        _check_bodies(parts)
    return parts


def _front_lengths(annexed: Mask) -> Ints:
    """The bytes before each body."""
    return np.where(annexed, HEADER.itemsize, HEADER_BYTES).astype(np.int64)


def _check_bodies(sketches: Sketches) -> None:
    for run in cut_by_load(sketches.body_lengths, BYTES_AT_ONCE):
        some = sketches.take(run)
        faults = inspection.find_faults(some.headers, read_contents(some))
        if faults.any():
            first = np.flatnonzero(faults)[0]
            raise _damaged(run[first], _BODY_FAULTS[faults[first]])


def _check_frames(parts: Sketches, offsets: Ints) -> None:
    starts, ends = offsets[:-1], offsets[1:]
    expected = parts.starts - starts + parts.body_lengths + CHECKSUM_BYTES
    framed = (
        (ends - starts == expected)
        & (parts.headers["magic"] == int.from_bytes(MAGIC, "little"))
        & (parts.headers["version"] >= 1)
        & (parts.headers["version"] <= VERSION)
    )
    if not framed.all():
        index = np.flatnonzero(~framed)[0]
        raise _misframed(index, parts.data[starts[index] : ends[index]], expected[index])
    widths = np.full(parts.size, CHECKSUM_BYTES)
    stored = _gather_fixed(parts.data, ends - CHECKSUM_BYTES, np.dtype("<u4"), widths)
    computed = _checksums(parts.data, starts, ends - CHECKSUM_BYTES)
    _require(stored == computed, "its checksum does not match")


def _misframed(index: int, blob: Bytes, expected: int) -> UnreadableSketchError:
    if not MAGIC.startswith(blob[: len(MAGIC)].tobytes()):
        return _error(
            index,
            f"these bytes are not a spark-lcsketch sketch: they do not start with {MAGIC!r}; "
            "read another library's sketch with that library",
        )
    if len(blob) > len(MAGIC) and blob[len(MAGIC)] > VERSION:
        return _error(
            index,
            f"this sketch has format version {blob[len(MAGIC)]}, newer than the {VERSION} that "
            "this release reads; upgrade spark-lcsketch",
        )
    if len(blob) < FRAME_BYTES or len(blob) < expected:
        needed = f"{expected}" if len(blob) >= HEADER_BYTES else f"at least {FRAME_BYTES}"
        return _damaged(index, f"it is cut short, with {len(blob)} bytes of {needed}")
    if len(blob) > expected:
        return _damaged(index, f"it has {len(blob)} bytes, and its header says {expected}")
    return _damaged(index, "its format version is 0")


def _check_headers(headers: Records) -> None:
    k, t = headers["k"].astype(np.int64), headers["t"].astype(np.int64)
    count, minimum, maximum = headers["count"], headers["minimum"], headers["maximum"]
    curve_bytes, level_bytes, shape = (
        headers["curve_bytes"],
        headers["level_bytes"],
        headers["layout"],
    )
    error, sigma = headers["error"], headers["sigma"]
    auto, empty = t == header.AUTO, count == 0

    _require(
        (k >= MIN_K) & (auto | ((t <= MAX_T) & (t * k <= MAX_T_TIMES_K))),
        "its k or t is out of range",
    )
    _require(
        empty | ((count >= MIN_TOTAL_WEIGHT) & (count <= MOST_SUMMED_WEIGHT)),
        "its count is out of range",
    )
    bounded = (error >= 0) & (error < 1e6) & (sigma >= 0) & (sigma < 1e6)
    _require(bounded & ~(empty & ((error != 0) | (sigma != 0))), "its error bound is out of range")
    allowed = np.where(
        auto,
        (shape == header.PACKED) | (shape == header.PLAIN_STEPS),
        (shape == header.PLAIN_KNOTS) & (error > 0),
    )
    _require(
        np.where(curve_bytes > 0, allowed, shape == header.NO_CURVE),
        "its curve's layout is unknown",
    )
    room = np.where(auto, header.WORKING * k, 16 * t * k)
    _require(
        (curve_bytes <= room) & (level_bytes <= 24 * k + 128), "it is larger than its k and t allow"
    )
    _require(
        empty == ((curve_bytes == 0) & (level_bytes == 0)), _BODY_FAULTS[inspection.WRONG_WEIGHT]
    )

    known, ordered = np.ones(len(headers), np.bool_), minimum <= maximum
    for value_type, where in split_by_type(headers):
        if not value_type.is_valid or value_type.kind == header.NO_TYPE:
            known[where] = value_type.is_valid & empty[where]
            continue
        low, high = value_type.key_range
        ordered[where] &= (minimum[where] >= low) & (maximum[where] <= high)
        if value_type.kind == header.FLOAT and value_type.precision == 32:
            ends = floats_of(np.stack([minimum[where], maximum[where]]))
            with np.errstate(all="ignore"):
                ordered[where] &= (ends.astype(np.float32) == ends).all(axis=0)
    _require(known, "its value type is unknown")
    _require(ordered, "its minimum and maximum are out of order, or out of its type's range")


def _check_annexes(headers: Records) -> None:
    centre, spread = headers["centre"], headers["spread"]
    inside = (centre >= headers["minimum"]) & (centre <= headers["maximum"])
    most = np.where(headers["kind"] >= header.FLOAT, np.finfo(np.float64).max, 2.0**65)
    sound = inside & (spread >= 0) & (spread <= most) & (np.abs(headers["offset"]) <= most)
    _require(sound | (spread == header.UNKNOWN), "its mean or its spread is out of range")
    for name in ("tail_floor", "tail_slope", "tail_root"):
        _require(
            (headers[name] >= 0) & (headers[name] < 1e7), "its bound for the tails is out of range"
        )


def _require(sound: Mask, fault: str) -> None:
    if not sound.all():
        raise _damaged(np.flatnonzero(~sound)[0], fault)


def _damaged(index: int, fault: str) -> UnreadableSketchError:
    return _error(index, f"this sketch is damaged: {fault}; rebuild it, or restore it from a copy")


def _error(index: int, message: str) -> UnreadableSketchError:
    error = UnreadableSketchError(message)
    error.index = int(index)
    return error


def _checksums(data: Bytes, starts: Ints, ends: Ints) -> Any:
    view, spans = data.data, zip(starts.tolist(), ends.tolist(), strict=True)
    return np.array([zlib.crc32(view[start:end]) for start, end in spans], "<u4")


def _scatter_fixed(data: Bytes, to: Ints, records: Records, lengths: Ints) -> None:
    width = records.dtype.itemsize
    source = np.ascontiguousarray(records).view(np.uint8)
    copy_spans(data, to, source, np.arange(len(to)) * width, lengths)


def _gather_fixed(data: Bytes, starts: Ints, dtype: Any, lengths: Ints) -> Records:
    gathered = np.zeros(len(starts) * dtype.itemsize, np.uint8)
    copy_spans(gathered, np.arange(len(starts)) * dtype.itemsize, data, starts, lengths)
    records: Records = gathered.view(dtype)
    return records
