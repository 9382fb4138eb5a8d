"""Cut a partition's rows into chunks of bounded memory, whatever Arrow's batch size."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._kernels.runtime.arrays import Ints

# What a row needs beside its own bytes: its group, its keys while they are sorted, its knots.
_WORKING_BYTES_PER_ROW = 64


class Chunker:
    """Collects batches into chunks. A chunk ends with the row that brings it to `limit` bytes."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._pending: list[pa.RecordBatch] = []
        self._bytes = 0

    def add(self, batch: pa.RecordBatch) -> Iterator[pa.Table]:
        sizes = sum(map(_row_bytes, batch.columns), _WORKING_BYTES_PER_ROW)
        while batch.num_rows:
            room = self._limit - self._bytes
            if isinstance(sizes, int):
                rows = min(-(-room // sizes), batch.num_rows)
                self._bytes += rows * sizes
            else:
                running = np.cumsum(sizes)
                rows = min(int(np.searchsorted(running, room)) + 1, batch.num_rows)
                self._bytes, sizes = self._bytes + int(running[rows - 1]), sizes[rows:]
            self._pending.append(batch.slice(0, rows))
            batch = batch.slice(rows)
            if self._bytes >= self._limit:
                yield from self.finish()

    def finish(self) -> Iterator[pa.Table]:
        if self._pending:
            table, self._pending, self._bytes = pa.Table.from_batches(self._pending), [], 0
            yield table


def cut_into_chunks(batches: Iterable[pa.RecordBatch], limit: int) -> Iterator[pa.Table]:
    chunker = Chunker(limit)
    for batch in batches:
        yield from chunker.add(batch)
    yield from chunker.finish()


def _row_bytes(column: pa.Array) -> int | Ints:
    """Return each row's size, or one size for all. It depends on the row's value alone."""
    kind, types = column.type, pa.types
    if types.is_struct(kind):
        return sum(map(_row_bytes, column.flatten()), 0)
    if types.is_nested(kind):
        elements = np.broadcast_to(_row_bytes(column.values), len(column.values))
        sizes: Ints = np.diff(offsets_of(elements)[column.offsets.to_numpy()])
        return sizes + 4
    if kind in (pa.binary(), pa.string(), pa.large_binary(), pa.large_string()):
        lengths: Ints = pc.binary_length(column).fill_null(0).to_numpy().astype(np.int64)
        return lengths + 4
    return 0 if types.is_null(kind) else int(max(kind.bit_width // 8, 1))
