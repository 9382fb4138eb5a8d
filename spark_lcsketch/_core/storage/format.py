"""The one writer of stored sketches, and the reader of every version.

The layout is in _kernels/codec/frame.py and docs/internals/format.md. Whatever its version, a
sketch that has been read has the header of _kernels/data/header.py, so no other code knows of
versions.
"""

import hashlib
import zlib
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.sketches import Sketches, offsets_of
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._kernels.codec.frame import (
    CHECKSUM_BYTES,
    FRAME_BYTES,
    HEADER_BYTES,
    IS_EXTENDED,
    LAYOUT_AT,
    MAGIC,
    STORED_HEADER,
    STORED_HEADER_BYTES,
    VERSION,
    sketch_offsets,
    write_frames,
)
from spark_lcsketch._kernels.data.header import CELLS, HEADER, UNKNOWN
from spark_lcsketch._kernels.data.spans import copy_spans
from spark_lcsketch._kernels.data.tuples import are_exact, have_bands
from spark_lcsketch._kernels.runtime.arrays import Bytes, Ints, Records
from spark_lcsketch._values.conversion import Mask

from .checks import check_contents
from .errors import DECODE_TEXT, UnreadableSketchError, damaged, explain_text, require

# A stored header without its magic and its version. numpy converts it to a header field by field.
_FIELDS = STORED_HEADER[list(HEADER.names or ())]


def to_binary(parts: Sketches, present: Mask | None = None) -> pa.Array:
    """Return an Arrow array of the sketches' bytes, with NULL where `present` is false."""
    data, offsets = _write(parts)
    validity = None if present is None else pa.py_buffer(np.packbits(present, bitorder="little"))
    buffers = [validity, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), parts.size, buffers)


def to_blobs(parts: Sketches) -> list[bytes]:
    data, offsets = _write(parts)
    return [data[offsets[i] : offsets[i + 1]].tobytes() for i in range(parts.size)]


def _write(parts: Sketches) -> Spans:
    """Write each sketch's header, body and checksum, end to end."""
    data, offsets = write_frames(parts)
    view = data.data
    for start, end in pairwise(offsets.tolist()):
        checksum = zlib.crc32(view[start : end - CHECKSUM_BYTES])
        view[end - CHECKSUM_BYTES : end] = checksum.to_bytes(CHECKSUM_BYTES, "little")
    return Spans(data, offsets)


def from_binary(
    sketches: pa.Array, *, trusted: bool = False, defers_cells: bool = False
) -> Sketches:
    """Read and check an Arrow array without NULLs. `check_contents` explains `defers_cells`."""
    return _read(*Spans.of_binary(sketches), trusted, defers_cells)


def from_spans(spans: Spans) -> tuple[Sketches, Ints]:
    """Read spans that each hold whole sketches end to end. Return those, and each one's span.

    They are not checked, so they must be this job's own, or covered by a checksum of their own.
    """
    sketches, span_ids = split_sketches(spans)
    return _read(*sketches, trusted=True), span_ids


def split_sketches(spans: Spans) -> tuple[Spans, Ints]:
    """Return a span for each sketch in the spans, and the place of the one that it was in."""
    offsets = sketch_offsets(spans.data)
    return Spans(spans.data, offsets), np.searchsorted(spans.offsets, offsets[:-1], "right") - 1


def from_blobs(
    blobs: Sequence[bytes], *, trusted: bool = False, defers_cells: bool = False
) -> Sketches:
    data = np.frombuffer(bytearray().join(blobs), np.uint8)
    return _read(data, offsets_of([len(blob) for blob in blobs]), trusted, defers_cells)


def _read(data: Bytes, offsets: Ints, trusted: bool, defers_cells: bool = False) -> Sketches:
    """Read the headers, and check all that is not `trusted`. The bodies stay bytes, in `data`."""
    data = np.require(data, requirements="W")  # Otherwise every kernel call would copy it.
    starts, lengths = offsets[:-1], offsets[1:] - offsets[:-1]
    # The layout says how long a header is. A damaged sketch may be too short even for that.
    layouts = np.zeros(len(starts), np.uint8)
    has_layout = lengths > LAYOUT_AT
    layouts[has_layout] = data[starts[has_layout] + LAYOUT_AT]
    header_bytes = STORED_HEADER_BYTES[layouts]
    stored = _gather_fixed(data, starts, STORED_HEADER, np.minimum(lengths, header_bytes))
    parts = Sketches(_headers_of(stored), starts + header_bytes, data)
    if not trusted:
        _check_frames(stored, parts, offsets)
        check_contents(parts, defers_cells)
    return parts


def _headers_of(stored: Records) -> Records:
    """Return the headers. What a version or a layout does not store gets the value it implies."""
    headers = stored.view(_FIELDS).astype(HEADER)
    not_extended = stored["layout"] < IS_EXTENDED
    headers["layout"] %= IS_EXTENDED
    headers["stddev"][not_extended] = UNKNOWN
    headers["tail_floor"][not_extended] = headers["error"][not_extended]
    has_no_cells = headers["layout"] != CELLS
    headers["edge_error"][has_no_cells] = headers["error"][has_no_cells]
    return headers


def _check_frames(stored: Records, parts: Sketches, offsets: Ints) -> None:
    """Check the magic, version, length and checksum, and that the version has the layout."""
    starts, ends = offsets[:-1], offsets[1:]
    versions = stored["version"]
    expected = parts.starts - starts + parts.body_lengths + CHECKSUM_BYTES
    is_known = (stored["magic"] == MAGIC) & (versions >= 1) & (versions <= VERSION)
    for index in np.flatnonzero(~is_known | (ends - starts != expected))[:1]:
        raise _explain_frame(index, parts.data[starts[index] : ends[index]], expected[index])
    widths = np.full(parts.size, CHECKSUM_BYTES)
    written = _gather_fixed(parts.data, ends - CHECKSUM_BYTES, np.dtype("<u4"), widths)
    computed = _checksums(parts.data, starts, ends - CHECKSUM_BYTES)
    require(written == computed, "its checksum does not match")
    require(
        (stored["layout"] < IS_EXTENDED) | ((versions >= 2) & ~are_exact(stored)),
        "it has an extended header that it should not have",
    )
    may_have_cells = (versions >= 3) & (stored["layout"] >= IS_EXTENDED) & (stored["error"] > 0)
    require((parts.headers["layout"] != CELLS) | may_have_cells, "its curve's layout is unknown")
    require(~have_bands(parts.headers) | (versions >= 3), "its curve's layout is unknown")


def _explain_frame(index: int, blob: Bytes, expected: int) -> UnreadableSketchError:
    if text := explain_text(blob.tobytes(), lambda start: start.startswith(MAGIC)):
        return UnreadableSketchError(f"this sketch is {text}", index)
    if not MAGIC.startswith(blob[: len(MAGIC)].tobytes()):
        return UnreadableSketchError(
            f"these bytes are not a spark-lcsketch sketch: they do not start with {MAGIC!r}; "
            "convert a KLL with lc_from_kll or LCSketch.from_kll, and read any other library's "
            "sketch with that library",
            index,
        )
    if len(blob) > len(MAGIC) and blob[len(MAGIC)] > VERSION:
        return UnreadableSketchError(
            f"this sketch has format version {blob[len(MAGIC)]}, newer than the {VERSION} that "
            "this release reads; upgrade spark-lcsketch",
            index,
        )
    if len(blob) < FRAME_BYTES or len(blob) < expected:
        needed = f"{expected}" if len(blob) >= HEADER_BYTES else f"at least {FRAME_BYTES}"
        return damaged(index, f"it is cut short, with {len(blob)} bytes of {needed}")
    if len(blob) > expected:
        return damaged(index, f"it has {len(blob)} bytes, and its header says {expected}")
    return damaged(index, "its format version is 0")


def _checksums(data: Bytes, starts: Ints, ends: Ints) -> Any:
    view, spans = data.data, zip(starts.tolist(), ends.tolist(), strict=True)
    return np.array([zlib.crc32(view[start:end]) for start, end in spans], "<u4")


def _gather_fixed(data: Bytes, starts: Ints, dtype: Any, lengths: Ints) -> Records:
    """Make a record of the `lengths[i]` bytes at each of `starts`, filled up with zeros."""
    gathered = np.zeros(len(starts) * dtype.itemsize, np.uint8)
    copy_spans(gathered, np.arange(len(starts)) * dtype.itemsize, data, starts, lengths)
    records: Records = gathered.view(dtype)
    return records


def read_stored(
    sketches: pa.Array,
    locate: Callable[[int], str] = lambda index: "",
    *,
    defers_cells: bool = False,
) -> Sketches:
    """Check and read a column without NULLs. `locate` words where an index came from."""
    if sketches.type not in (pa.binary(), pa.large_binary(), pa.null()):
        raise TypeError(
            f"a sketch is binary, not {sketches.type}; "
            f"build one with lc_sketch_agg or build_sketches, or, {DECODE_TEXT}"
        )
    try:
        return from_binary(sketches, defers_cells=defers_cells)
    except UnreadableSketchError as error:
        digest = hashlib.sha256(sketches[error.index].as_py()).hexdigest()
        raise ValueError(
            f"{error}. {locate(error.index)}"
            f"To find the row, filter on sha2(<the sketch column>, 256) = '{digest}'"
        ) from None
