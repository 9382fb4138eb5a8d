"""Many arrays of different lengths, end to end in one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spark_lcsketch._kernels.data.spans import copy_spans, place_spans
from spark_lcsketch._kernels.runtime.arrays import Ints

from .sketches import offsets_of


class Spans(NamedTuple):
    """Span i is `data[offsets[i] : offsets[i + 1]]`, and the spans cover all of `data`."""

    data: NDArray[Any]
    offsets: Ints

    @classmethod
    def empty(cls, size: int, dtype: Any) -> "Spans":
        return cls(np.empty(0, dtype), np.zeros(size + 1, np.int64))

    @classmethod
    def of_binary(cls, values: pa.Array) -> "Spans":
        """View the bytes of an Arrow array of strings or binary values."""
        if not len(values):
            return cls.empty(0, np.uint8)
        values = values.cast(pa.large_binary())
        _, offsets, data = values.buffers()
        bounds = np.frombuffer(offsets, np.int64, len(values) + 1, 8 * values.offset)
        contents = np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]]
        return cls(contents, bounds - bounds[0])

    @classmethod
    def concatenate(cls, several: Sequence["Spans"]) -> "Spans":
        sizes = np.concatenate([each.sizes for each in several])
        return cls(np.concatenate([each.data for each in several]), offsets_of(sizes))

    @property
    def sizes(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    def to_binary(self) -> pa.Array:
        buffers = [None, pa.py_buffer(self.offsets), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.large_binary(), len(self.offsets) - 1, buffers)

    def cut(self, first: int, last: int) -> "Spans":
        """View the spans from `first` up to `last`."""
        offsets = self.offsets[first : last + 1]
        return Spans(self.data[offsets[0] : offsets[-1]], offsets - offsets[0])

    def take(self, which: Ints) -> "Spans":
        """Take the spans `which`. A run of neighbours is not copied."""
        if len(which) and (np.diff(which) == 1).all():
            return self.cut(which[0], which[-1] + 1)
        starts = self.offsets[which]
        return collect_spans(self.data, starts, self.offsets[which + 1] - starts)

    def emptied(self, which: Ints) -> "Spans":
        """Copy the spans, with those at `which` left empty."""
        sizes = self.sizes
        sizes[which] = 0
        return collect_spans(self.data, self.offsets[:-1], sizes)

    def regroup(self, groups: NDArray[Any], size: int) -> "Spans":
        """Join the spans of each of `size` groups, in order. Span i belongs to `groups[i]`."""
        if not len(self.data):
            return Spans.empty(size, self.data.dtype)
        places, offsets = place_spans(self.offsets, np.asarray(groups, np.int32), size)
        data = np.empty_like(self.data)
        copy_items(data, places, self.data, self.offsets[:-1], self.sizes)
        return Spans(data, offsets)


def collect_spans(data: NDArray[Any], starts: Ints, sizes: Ints) -> Spans:
    """Copy stretches of `data`, which may lie anywhere in it, end to end."""
    offsets = offsets_of(sizes)
    collected = np.empty(offsets[-1], data.dtype)
    copy_items(collected, offsets[:-1], data, starts, sizes)
    return Spans(collected, offsets)


def copy_items(
    target: NDArray[Any], to: Ints, source: NDArray[Any], starts: Ints, sizes: Ints
) -> None:
    """Copy `sizes[i]` items from `source` at `starts[i]` into `target` at `to[i]`."""
    if len(source) and len(target):
        width = source.itemsize  # they go as bytes, so that one compiled kernel serves every type
        copy_spans(
            target.view(np.uint8), to * width, source.view(np.uint8), starts * width, sizes * width
        )
