"""What executors run in each micro-batch: the map step, the state's update, and the final stage.

A row of Spark's state store holds many groups: all whose window has the same `end`, and whose keys
have the same `bucket`. buckets.py says why, and what a group's pieces and their `home` are.

Groups travel between the three steps as blocks. Only those bytes and a few integers pass through
pandas, which would change some keys and results.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql.streaming.state import GroupState

from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._core.merge import Limit
from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._spark.shuffle.blocks import read_blocks, write_blocks
from spark_lcsketch._spark.shuffle.grouped_batch import GroupedBatch, join_batches, join_groups
from spark_lcsketch._spark.shuffle.grouping import group_rows, take_rows
from spark_lcsketch._spark.tasks.job import (
    TO_SAVE_TIME,
    Batches,
    FinalStep,
    Job,
    ShrinkRule,
    partition_id,
    task_context,
)

from .buckets import FEW_GROUPS, home_of, narrow_buckets, usual_buckets
from .guards import NEVER, guard_buckets
from .partitions import count_state_partitions
from .state_format import Description, read_state, write_state

# The input of Spark's stateful operator, which a checkpoint may record. `end` and `bucket` are the
# key of the state, so the way in which a group gets them is stored data. `source` is a sequence
# number, which gives blocks an order that no task's timing can change.
SHUFFLED = ("end", "bucket", "source", "block")

# These keep a piece's column under 256 KB at k=200: 12 parts of 64 k bytes, and 496 k of rows.
# After 10,000 micro-batches of 450 rows, this split gives 2.8 times the bound of a roll-up.
_PARTS = Limit(parts=12)
_ROW_BYTES_PER_K = 496
_ROW_BYTES = 8  # without a weight


@dataclass(frozen=True)
class StreamJob:
    """One call of a DataFrame function on a stream."""

    job: Job
    final_step: FinalStep
    description: Description
    key_types: tuple[pa.DataType, ...]
    time_key: int | None  # the place among the keys of the one with the watermark
    appends: bool  # whether the output mode is "append", and not "update"

    @property
    def splits_groups(self) -> bool:
        """Whether a group may be in two pieces, which no one sees together until it closes.

        Update mode must emit it whole. So must `_refuse_unanswerable` see it, where two sound
        pieces can be unanswerable together.
        """
        has_sketches = any(sketcher.type is None for sketcher in self.job.sketchers)
        return self.appends and not (has_sketches or self.job.sums or self.job.weighted)

    def map_step(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """Reduce a partition's rows to blocks, each for one row of the state."""
        sequence = partition_id() << 32
        partitions = count_state_partitions()
        guards = guard_buckets(partitions)
        no_blocks = Spans.empty(len(guards), np.uint8)
        yield _shuffle_rows([NEVER] * len(guards), guards, sequence, no_blocks)
        yield from self.make_blocks(sequence, _micro_batch_id(), partitions, batches)

    def make_blocks(
        self, first_sequence: int, micro_batch: int, partitions: int, batches: Batches
    ) -> Iterator[pa.RecordBatch]:
        for sequence, (groups, hashes) in enumerate(self.job.group_input(batches), first_sequence):
            groups = self.job.shrink(groups, TO_SAVE_TIME, sequence, micro_batch)
            ends = self._read_ends(groups)
            if self.splits_groups and groups.size <= FEW_GROUPS:
                buckets = narrow_buckets(ends, hashes, partitions)
            else:
                buckets = usual_buckets(hashes)
            order = np.lexsort((buckets, ends))
            ends, buckets = ends[order], buckets[order]
            differs = (np.diff(ends) != 0) | (np.diff(buckets) != 0)
            firsts = np.flatnonzero(np.append(True, differs))
            blocks = write_blocks(groups.take(order), np.append(firsts, groups.size))
            self._refuse_unanswerable(groups)
            yield _shuffle_rows(ends[firsts], buckets[firsts], sequence, blocks)

    def update(
        self, key: Any, frames: Iterable[pd.DataFrame], state: GroupState
    ) -> Iterator[pd.DataFrame]:
        """Update one row of the state, and yield a block of the groups to emit, if any."""
        end, bucket = map(int, key)
        stored = read_state(self.description, state.get[0]) if state.exists else None
        arrived = sorted(
            pair for frame in frames for pair in zip(frame["source"], frame["block"], strict=True)
        )
        if bucket < 0:  # a guard
            state.update((write_state(self.description, b""),))
            if self.time_key is not None:
                # A micro-batch without rows has no map step. It runs when the watermark moves.
                state.setTimeoutTimestamp(max(state.getCurrentWatermarkMs(), 1))
            return

        changed = None
        if arrived:
            blocks = [block for _, block in arrived]
            stored, changed = self.add(blocks, stored, _micro_batch_id(), bucket)
        assert stored is not None

        # Spark's aggregates close a window when the watermark reaches its end. A timeout fires
        # only when the watermark is beyond it, and must be above 0.
        timeout = max((end - 1) // 1000, 1)  # in milliseconds
        closed = self.time_key is not None and timeout < state.getCurrentWatermarkMs()
        if closed:
            state.remove()
        else:
            state.update((write_state(self.description, stored),))
            if self.time_key is not None:
                state.setTimeoutTimestamp(timeout)
        emitted = stored if closed and self.appends else changed
        if emitted is not None:
            yield pd.DataFrame({"home": [home_of(end, bucket)], "block": [bytes(emitted)]})

    def add(
        self, blocks: Sequence[bytes], stored: memoryview | None, *place: int
    ) -> tuple[memoryview, memoryview | None]:
        """Add new blocks to the stored one, and bring every group within the limits of the state.

        Returns a block of all groups; and in update mode, one of those that got new rows.
        `place` seeds any random choices, as in `Job.shrink`.
        """
        every: list[bytes | memoryview] = [*blocks] if stored is None else [*blocks, stored]
        data = np.frombuffer(bytearray().join(every), np.uint8)
        spans = Spans(data, offsets_of([len(block) for block in every]))
        unjoined, group_counts = read_blocks(spans, self.key_types, self.job.block_layout)
        bytes_of_a_row = 2 * _ROW_BYTES if self.job.weighted else _ROW_BYTES
        rule = ShrinkRule(_ROW_BYTES_PER_K // bytes_of_a_row, _PARTS)
        grouping = group_rows(unjoined.keys, unjoined.size)
        groups = self.job.shrink(join_groups(unjoined, grouping), rule, -1, *place)
        whole = _write_block(groups)

        # A join keeps groups in the order of their first appearance, so the changed ones lead.
        arrived = int(group_counts[: len(blocks)].sum())
        changed = groups.cut(0, int(grouping.group_ids[:arrived].max()) + 1)
        if self.appends:
            self._refuse_unanswerable(changed)
            return whole, None
        if changed.size == groups.size:
            return whole, whole
        return whole, _write_block(changed)

    def final_stage(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """Turn emitted blocks into results. The columns before `home` give the keys' types."""
        for batch in _whole_homes(batches) if self.splits_groups else filter(len, batches):
            *keys, _, blocks = batch.columns
            key_types = [key.type for key in keys]
            groups, _ = read_blocks(Spans.of_binary(blocks), key_types, self.job.block_layout)
            if self.splits_groups:
                groups = join_batches([groups])
            yield from self.job.finish_groups(self.final_step, groups)

    def _refuse_unanswerable(self, groups: GroupedBatch) -> None:
        """Raise now for a group that would fail when its window closes. It may reorder rows.

        A filter can keep a row out of this micro-batch, but cannot take it out of the state.
        """
        self.job.finish_sums(groups)  # checks for an overflow
        for sketcher, column in zip(self.job.sketchers, groups.columns, strict=True):
            if sketcher.type is None or self.job.weighted:
                sketcher.open(column)  # checks types and weights
        if self.final_step.can_refuse:
            # A dry run. It leaves max_error out, because later rows may yet bring a group within
            # that, and a restart can raise it.
            sketchers = tuple(replace(each, max_error=None) for each in self.job.sketchers)
            dry_run = replace(self.job, sketchers=sketchers)
            list(dry_run.finish_groups(self.final_step, groups))

    def _read_ends(self, groups: GroupedBatch) -> Ints:
        """Return the time at which the watermark closes each group, in microseconds."""
        if self.time_key is None:
            return np.full(groups.size, NEVER)
        key = groups.keys[self.time_key]
        times = key.flatten()[1] if pa.types.is_struct(key.type) else key
        ends: Ints = times.cast(pa.int64()).fill_null(NEVER).to_numpy()
        return ends


def _whole_homes(batches: Batches) -> Iterator[pa.RecordBatch]:
    """Yield emitted rows a few homes at a time. Spark refuses to sort a stream, so we do."""
    received = list(filter(len, batches))
    if not received:
        return
    rows = pa.Table.from_batches(received)
    # Blocks are sorted too, so that no task's timing can change the order of a group's pieces.
    order = pc.sort_indices(rows, [("home", "ascending"), ("block", "ascending")]).to_numpy()
    homes = rows.column("home").to_numpy()[order]
    starts = np.append(np.unique(homes, return_index=True)[1], len(homes))
    bytes_before = offsets_of(pc.binary_length(rows.column("block")).to_numpy()[order])
    for first, last in split_into_chunks(rows=np.diff(bytes_before[starts]) // _ROW_BYTES):
        which = order[starts[first] : starts[last]].astype(np.int64)
        yield pa.record_batch([take_rows(each, which) for each in rows.columns], rows.column_names)


def _micro_batch_id() -> int:
    """Return the micro-batch's number. As a seed, it gives each its own random choices."""
    return int(task_context().getLocalProperty("streaming.sql.batchId") or 0)


def _write_block(groups: GroupedBatch) -> memoryview:
    return write_blocks(groups, np.array([0, groups.size])).data.data


def _shuffle_rows(ends: Any, buckets: Any, sequence: int, blocks: Spans) -> pa.RecordBatch:
    numbers = [pa.array(each, pa.int64()) for each in (ends, buckets, np.full(len(ends), sequence))]
    return pa.record_batch([*numbers, blocks.to_binary().cast(pa.binary())], names=SHUFFLED)
