"""Cut a partition's rows into chunks of bounded memory, whatever Arrow's batch size."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._kernels.runtime.arrays import Ints

from .grouping import BINARY_TYPES

# What a row needs beside its own bytes: its group, its keys while they are sorted, its knots.
_WORKING_BYTES_PER_ROW = 64
_OFFSET_BYTES = 4  # of a string or a list


class Chunker:
    """Collects batches into chunks. A chunk ends with the row that brings it to `limit` bytes."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._pending: list[pa.RecordBatch] = []
        self._bytes = 0

    def add(self, batch: pa.RecordBatch) -> Iterator[pa.Table]:
        row_bytes = sum(map(_row_bytes, batch.columns), _WORKING_BYTES_PER_ROW)
        while batch.num_rows:
            bytes_left = self._limit - self._bytes
            if isinstance(row_bytes, int):
                rows = min(math.ceil(bytes_left / row_bytes), batch.num_rows)
                self._bytes += rows * row_bytes
            else:
                cumulative = np.cumsum(row_bytes)
                rows = min(int(np.searchsorted(cumulative, bytes_left)) + 1, batch.num_rows)
                self._bytes += int(cumulative[rows - 1])
                row_bytes = row_bytes[rows:]
            self._pending.append(batch.slice(0, rows))
            batch = batch.slice(rows)
            if self._bytes >= self._limit:
                yield from self.finish()

    def finish(self) -> Iterator[pa.Table]:
        if self._pending:
            chunk = pa.Table.from_batches(self._pending)
            self._pending = []
            self._bytes = 0
            yield chunk


def cut_into_chunks(batches: Iterable[pa.RecordBatch], limit: int) -> Iterator[pa.Table]:
    chunker = Chunker(limit)
    for batch in batches:
        yield from chunker.add(batch)
    yield from chunker.finish()


def _row_bytes(column: pa.Array) -> int | Ints:
    """Return each row's size, or one size for all. It depends on the row's value alone."""
    kind = column.type
    if pa.types.is_struct(kind):
        return sum(map(_row_bytes, column.flatten()), 0)
    if pa.types.is_nested(kind):
        elements = np.broadcast_to(_row_bytes(column.values), len(column.values))
        sizes: Ints = np.diff(offsets_of(elements)[column.offsets.to_numpy()])
        return sizes + _OFFSET_BYTES
    if kind in BINARY_TYPES:
        lengths: Ints = pc.binary_length(column).fill_null(0).to_numpy().astype(np.int64)
        return lengths + _OFFSET_BYTES
    return 0 if pa.types.is_null(kind) else int(max(kind.bit_width // 8, 1))
