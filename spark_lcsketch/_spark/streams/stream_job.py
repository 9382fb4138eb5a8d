"""What executors run in each micro-batch: the map step, the update of the state, and the answers.

Spark calls Python once for each row of its state store, at a cost of milliseconds. So a row holds
many groups: all whose window has the same `end`, and whose keys hash to the same `bucket`.

Groups travel between the three steps as blocks. Only those bytes and a few integers pass through
pandas, which would change some keys and results.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql.streaming.state import GroupState

from spark_lcsketch._core.merge import Limit
from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._spark.shuffle.blocks import read_blocks, write_blocks
from spark_lcsketch._spark.shuffle.grouped_batch import GroupedBatch, join_batches
from spark_lcsketch._spark.shuffle.grouping import group_rows
from spark_lcsketch._spark.tasks.job import (
    TO_SAVE_TIME,
    Batches,
    Finish,
    Job,
    Shrinking,
    partition_id,
    task_context,
)

from .guards import NEVER, count_state_partitions, guard_buckets
from .state_format import Description, read_state, write_state

# The columns of the shuffle. `source` gives blocks an order that no task's timing can change.
# `end` and `bucket` are the key of the state, so the way in which a group gets them is stored data.
SHUFFLED = ("end", "bucket", "source", "block")
# More buckets would mean more calls of Python for each window; fewer, larger rows to rewrite.
# `make bench-stream` measures both.
STATE_BUCKETS = 128

# These keep a group's column under 256 KB at k=200: 12 parts of 64 k bytes, and 496 k of rows.
# After 10,000 micro-batches of 450 rows, this split gives 2.8 times the bound of a roll-up.
_PARTS = Limit(parts=12)
_ROW_BYTES_PER_K = 496


@dataclass(frozen=True)
class StreamJob:
    """One call of a DataFrame function on a stream."""

    job: Job
    description: Description
    key_types: tuple[pa.DataType, ...]
    time_key: int | None  # the place among the keys of the one with the watermark
    appends: bool
    rehearsed: Finish | None = None  # the last step, if there are groups that it would refuse

    def map_step(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """Reduce a partition's rows to blocks, each for one row of the state."""
        source = partition_id() << 32
        guards = guard_buckets(count_state_partitions())
        yield _shuffled([NEVER] * len(guards), guards, source, Spans.empty(len(guards), np.uint8))
        yield from self.make_blocks(source, _micro_batch_id(), batches)

    def make_blocks(
        self, source: int, micro_batch: int, batches: Batches
    ) -> Iterator[pa.RecordBatch]:
        for number, (pile, hashes) in enumerate(self.job.make_batches(batches)):
            pile = self.job.shrink(pile, TO_SAVE_TIME, source + number, micro_batch)
            ends, buckets = self._read_ends(pile), hashes % STATE_BUCKETS
            order = np.lexsort((buckets, ends))
            ends, buckets = ends[order], buckets[order]
            firsts = np.flatnonzero(np.append(True, (np.diff(ends) | np.diff(buckets)) != 0))
            blocks = write_blocks(pile.take(order), np.append(firsts, pile.size))
            self._refuse_unanswerable(pile)
            yield _shuffled(ends[firsts], buckets[firsts], source + number, blocks)

    def update(
        self, key: Any, frames: Iterable[pd.DataFrame], state: GroupState
    ) -> Iterator[pd.DataFrame]:
        """Update one row of the state, and yield a block of the groups to emit, if any."""
        end, bucket = map(int, key)
        stored = read_state(self.description, state.get[0]) if state.exists else None
        arrived = sorted(chain(*(zip(f["source"], f["block"], strict=True) for f in frames)))
        if bucket < 0:  # a guard
            state.update((write_state(self.description, b""),))
            if self.time_key is not None:
                # A micro-batch without rows has no map step. It runs when the watermark moves.
                state.setTimeoutTimestamp(max(state.getCurrentWatermarkMs(), 1))
            return

        changed = None
        if arrived:
            stored, changed = self.add([block for _, block in arrived], stored, _micro_batch_id())
        assert stored is not None

        # Spark's aggregates close a window when the watermark reaches its end. A timeout fires
        # only when the watermark is beyond it, and must be above 0.
        timeout = max((end - 1) // 1000, 1)
        closed = self.time_key is not None and timeout < state.getCurrentWatermarkMs()
        if closed:
            state.remove()
        else:
            state.update((write_state(self.description, stored),))
            if self.time_key is not None:
                state.setTimeoutTimestamp(timeout)
        emitted = stored if closed and self.appends else changed
        if emitted is not None:
            yield pd.DataFrame({"block": [bytes(emitted)]})

    def add(
        self, blocks: Sequence[bytes], stored: memoryview | None, micro_batch: int
    ) -> tuple[memoryview, memoryview | None]:
        """Add new blocks to the stored one, and bring every group within the limits of the state.

        Returns a block of all groups; and in update mode, one of those that got new rows.
        """
        every: list[bytes | memoryview] = [*blocks] if stored is None else [*blocks, stored]
        data = np.frombuffer(bytearray().join(every), np.uint8)
        spans = Spans(data, offsets_of([len(block) for block in every]))
        unjoined, sizes = self._read_blocks(spans, self.key_types)
        limits = Shrinking(_ROW_BYTES_PER_K // (16 if self.job.weighted else 8), _PARTS)
        pile = self.job.shrink(join_batches([unjoined]), limits, -1, micro_batch)
        whole = _write_block(pile)

        # A join keeps groups in the order of their first appearance, so the changed ones lead.
        new = int(sizes[: len(blocks)].sum())
        changed = pile.cut(0, len(group_rows([key[:new] for key in unjoined.keys], new).sizes))
        if self.appends:
            self._refuse_unanswerable(changed)
            return whole, None
        return whole, whole if changed.size == pile.size else _write_block(changed)

    def answer(
        self, finish: Finish, load_of_result: int, batches: Batches
    ) -> Iterator[pa.RecordBatch]:
        """Turn emitted blocks into results. The columns before `block` give the keys' types."""
        for batch in filter(len, batches):
            *keys, blocks = batch.columns
            key_types = [key.type for key in keys]
            pile, _ = self._read_blocks(Spans.of_binary(blocks), key_types)
            yield from self.job.finish_groups(finish, load_of_result, pile)

    def _read_blocks(
        self, blocks: Spans, key_types: Sequence[pa.DataType]
    ) -> tuple[GroupedBatch, Ints]:
        return read_blocks(blocks, key_types, len(self.job.sketchers), self.job.summers)

    def _refuse_unanswerable(self, pile: GroupedBatch) -> None:
        """Raise now for a group that would fail when its window closes. It may reorder rows.

        A filter can keep a row out of this micro-batch, but cannot take it out of the state.
        """
        self.job.finish_sums(pile)  # checks for an overflow
        for sketcher, column in zip(self.job.sketchers, pile.columns, strict=True):
            if sketcher.type is None or self.job.weighted:
                sketcher.open(column)  # checks types and weights
        if self.rehearsed:
            # Later rows may yet bring a group within max_error, and a restart can raise it.
            sketchers = tuple(replace(each, max_error=None) for each in self.job.sketchers)
            list(replace(self.job, sketchers=sketchers).finish_groups(self.rehearsed, 0, pile))

    def _read_ends(self, pile: GroupedBatch) -> Ints:
        """Return the time at which the watermark closes each group, in microseconds."""
        if self.time_key is None:
            return np.full(pile.size, NEVER)
        key = pile.keys[self.time_key]
        times = key.flatten()[1] if pa.types.is_struct(key.type) else key
        ends: Ints = times.cast(pa.int64()).fill_null(NEVER).to_numpy()
        return ends


def _micro_batch_id() -> int:
    """Return the micro-batch's number. As a salt, it gives each its own random choices."""
    return int(task_context().getLocalProperty("streaming.sql.batchId") or 0)


def _write_block(pile: GroupedBatch) -> memoryview:
    return write_blocks(pile, np.array([0, pile.size])).data.data


def _shuffled(ends: Any, buckets: Any, source: int, blocks: Spans) -> pa.RecordBatch:
    numbers = [pa.array(each, pa.int64()) for each in (ends, buckets, np.full(len(ends), source))]
    return pa.record_batch([*numbers, blocks.to_binary().cast(pa.binary())], names=SHUFFLED)
