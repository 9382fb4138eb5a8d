"""The stages of an aggregation, as executors run them. _spark/plan.py connects them.

1. The *map step* groups a partition's rows, and turns the rows of large groups into parts.
2. A *tree level*, if the job has any, merges what `fan_in` partitions sent, or `fan_in` branches of
   the level below. Each such set of inputs is a *branch*.
3. The *final stage* joins all that was sent for a group, and makes the group's result.

A group's keys hash to one of a fixed number of *buckets*. Groups are sent to a *destination*, which
Spark's shuffle brings whole to one task. In the final stage, a destination is a bucket. In a tree
level, it is one bucket of one branch.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark import TaskContext

from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._core.merge import ONE_SUM, Limit, mix_hashes
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._core.storage.errors import UnreadableSketchError
from spark_lcsketch._core.storage.format import read_stored, split_sketches
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._spark.arguments.options import DEFAULT_FAN_IN, DEFAULT_MEMORY_MB
from spark_lcsketch._spark.shuffle.blocks import BlockLayout
from spark_lcsketch._spark.shuffle.chunks import cut_into_chunks
from spark_lcsketch._spark.shuffle.fragments import Sender, cut_between_blocks, key_names, receive
from spark_lcsketch._spark.shuffle.grouped_batch import (
    GROUP_OVERHEAD_ROWS,
    ColumnSketcher,
    GroupedBatch,
    GroupedColumn,
    join_batches,
    split_by_parts,
)
from spark_lcsketch._spark.shuffle.grouping import (
    Grouping,
    group_rows,
    hash_rows,
    invert,
    take_rows,
)
from spark_lcsketch._spark.shuffle.subtotals import SumColumn
from spark_lcsketch._values.conversion import Mask, not_null
from spark_lcsketch._values.inputs import read_weights

# At most this many tasks share the final stage. A chunk sends a block to each bucket that has any
# of its groups, so more buckets mean more and smaller rows in the shuffle.
BUCKETS = 4096
OUTPUT_ROWS = 10_000  # Spark's own default for the rows of an Arrow batch

# Estimates that keep a task within `Job.memory`. They decide where chunks end, and so which rows
# are compacted together: changing one changes the sketches of large jobs, within their bounds.
_OPEN_BYTES_PER_BYTE = 16  # Received bytes take about so many times their size once they are open.
_COPIES_OF_STORED_SKETCHES = 4  # as they are read, joined, put in order, and written as blocks
_BYTES_OF_A_GROUP = 256  # what the map step allows for a group, beside its keys and rows
_BYTES_OF_A_SUM = 72  # or, if that is more, for each of its sums: a subtotal and two copies

# The first partitions send a small input as rows, so that a small job is answered exactly. These
# two numbers limit what that adds to the final stage: 8 / 128 of the memory, which is as much as
# that stage takes in without shrinking it.
_FIRST_PARTITIONS = 8
_SMALL_SHARE_OF_MEMORY = 1 / 128


class ShrinkRule(NamedTuple):
    """When to shrink a group on its way to the final stage."""

    rows_per_k: Ints | int  # A group with so many times k rows has them compacted into a part.
    parts: Limit  # A group with more parts than this has some of them merged.
    fast: bool = False  # whether a part of few rows gets fewer cells, to save time


# Compacting a group has a fixed cost, about that of shuffling thousands of rows. So with fewer rows
# than this it loses time, and it also gives up an exact answer.
TO_SAVE_TIME = ShrinkRule(rows_per_k=48, parts=ONE_SUM, fast=True)
# A part takes up to 64 k bytes, as 8 k rows do. Each merge of parts adds error, so 16 may wait:
# that is 200 KB for a group at k=200.
_TO_SAVE_MEMORY = ShrinkRule(rows_per_k=8, parts=Limit(parts=16))
_NEVER_COMPACT = 2**40  # No group has so many times k rows.

Batches = Iterable[pa.RecordBatch]
KeysAndResults = tuple[list[pa.Array], list[pa.Array]]


class FinalStep(NamedTuple):
    """What the final stage makes of whole groups. final_stage.py has the choices."""

    make_results: Callable[["Job", GroupedBatch], KeysAndResults]
    values_per_group: int = 0  # how many values it makes for a group, which take memory as rows do
    can_refuse: bool = False  # whether a group's values may not fit the result's type


@dataclass(frozen=True, kw_only=True)
class Job:
    """One call of a DataFrame function.

    Its input has the keys, the columns, the sums, and then the weight if there is one.
    """

    key_names: tuple[str, ...]
    column_names: tuple[str, ...]
    sketchers: tuple[ColumnSketcher, ...]  # one for each column
    sums: tuple[SumColumn, ...] = ()
    weighted: bool = False
    spark_compares_keys: bool = False  # whether only Spark knows which keys are equal
    depth: int = 1  # the number of shuffles
    fan_in: int = DEFAULT_FAN_IN
    memory: int = DEFAULT_MEMORY_MB * 2**20

    @property
    def block_layout(self) -> BlockLayout:
        return BlockLayout(self.sums, len(self.sketchers))

    # The map step

    def map_step(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """Group a partition's rows, shrink the large groups, and send all to their destinations."""
        return self.map_partition(partition_id(), batches)

    def map_partition(self, partition: int, batches: Batches) -> Iterator[pa.RecordBatch]:
        sender = Sender(self.spark_compares_keys)
        for number, (groups, hashes) in enumerate(self.group_input(batches, defers_cells=True)):
            is_early = number == 0 and partition < _FIRST_PARTITIONS
            is_small = groups.bytes <= _SMALL_SHARE_OF_MEMORY * self.memory
            if not (is_early and is_small):
                groups = self.shrink(groups, TO_SAVE_TIME, partition, number)
            origins = np.full(groups.size, partition)
            yield from sender.send(
                groups, self._destinations(0, origins, hashes % BUCKETS), origins
            )

    def group_input(
        self, batches: Batches, defers_cells: bool = False
    ) -> Iterator[tuple[GroupedBatch, Ints]]:
        """Group the input in chunks of bounded memory. Yield the groups, and their keys' hashes.

        With `defers_cells`, stored cells are checked when they are summed, and so read only once.
        """
        limit = self.memory
        if any(sketcher.type is None for sketcher in self.sketchers):
            limit //= _COPIES_OF_STORED_SKETCHES
        chunks = cut_into_chunks(batches, limit)
        return chain.from_iterable(self._group_chunk(chunk, defers_cells) for chunk in chunks)

    def _group_chunk(
        self, chunk: pa.Table, defers_cells: bool
    ) -> Iterator[tuple[GroupedBatch, Ints]]:
        """Yield one grouped batch; or several, if the chunk has too many groups for one."""
        bytes_of_a_group = max(_BYTES_OF_A_GROUP, _BYTES_OF_A_SUM * len(self.sums))
        most_groups = max(self.memory // bytes_of_a_group, 1)
        grouping = group_rows(chunk.columns[: len(self.key_names)], len(chunk))
        if len(grouping.sizes) <= most_groups:
            yield self._collect_groups(chunk, grouping, defers_cells)
            return
        del grouping
        for first in range(0, len(chunk), most_groups):
            yield from self._group_chunk(chunk.slice(first, most_groups), defers_cells)

    def _collect_groups(
        self, chunk: pa.Table, grouping: Grouping, defers_cells: bool
    ) -> tuple[GroupedBatch, Ints]:
        """Return the groups in the order of their buckets, and the hashes of their keys."""
        first_column = len(self.key_names)
        first_sum = first_column + len(self.sketchers)
        keys = [take_rows(key, grouping.examples) for key in chunk.columns[:first_column]]
        hashes = hash_rows(keys, len(grouping.sizes))
        # numpy sorts 16-bit numbers by radix, in linear time.
        order = np.argsort((hashes % BUCKETS).astype(np.uint16), kind="stable")
        keys = [key.take(order) for key in keys]

        weights = read_weights(chunk.columns[-1], len(chunk)) if self.weighted else None
        columns = []
        for index, sketcher in enumerate(self.sketchers):
            values = chunk.column(first_column + index)
            if sketcher.type is None:
                group_ids = invert(order)[grouping.group_ids]
                parts = self._collect_stored(values, index, keys, group_ids, defers_cells)
                columns.append(GroupedColumn.of_parts(parts))
            else:
                columns.append(GroupedColumn.of_rows(values, weights, grouping, order))

        sums = []
        for index, each in enumerate(self.sums):
            subtotals = each.add_up(chunk.column(first_sum + index), grouping.group_ids, len(order))
            sums.append(subtotals.take(order, axis=0))
        return GroupedBatch(keys, columns, sums), hashes[order]

    def _collect_stored(
        self,
        column: pa.ChunkedArray,
        index: int,
        keys: list[pa.Array],
        group_ids: Ints,
        defers_cells: bool,
    ) -> Spans:
        """Check a column of stored sketches, and put those of each group end to end."""
        sketches = column.cast(pa.large_binary()).combine_chunks()
        size = int(group_ids.max()) + 1
        group_ids = group_ids[not_null(sketches)]
        sketches = sketches.drop_null()
        self._check_stored(sketches, index, keys, group_ids, defers_cells)
        return Spans.of_binary(sketches).regroup(group_ids, size)

    # The stages after a shuffle

    def tree_level(self, level: int, batches: Batches) -> Iterator[pa.RecordBatch]:
        """Join and shrink the groups of each branch, and send them to the next level."""
        sender = Sender()
        for groups in self._receive_whole_groups(level, batches):
            *keys, destinations = groups.keys
            branches, buckets = np.divmod(destinations.to_numpy(), BUCKETS)
            stay_exact = self._are_small_branches(groups, branches)
            rows_per_k = np.where(stay_exact, _NEVER_COMPACT, _TO_SAVE_MEMORY.rows_per_k)
            groups = self.shrink(groups, _TO_SAVE_MEMORY._replace(rows_per_k=rows_per_k), -level)
            onward = self._destinations(level, branches, buckets)
            yield from sender.send(groups._replace(keys=keys), onward, branches)

    def final_stage(self, step: FinalStep, batches: Batches) -> Iterator[pa.RecordBatch]:
        """Join all that was sent for each group, and yield its keys and results."""
        for groups in self._receive_whole_groups(self.depth, batches):
            yield from self.finish_groups(step, groups)

    def finish_groups(self, step: FinalStep, groups: GroupedBatch) -> Iterator[pa.RecordBatch]:
        """Yield the keys and results of whole groups, for a few groups at a time.

        The sums become further keys, so that they go into each of a group's rows.
        """
        with_sums = GroupedBatch([*groups.keys, *self.finish_sums(groups)], groups.columns, [])
        for alike in split_by_parts(with_sums):
            rows = np.max([column.values.sizes for column in alike.columns], axis=0)
            rows += GROUP_OVERHEAD_ROWS + step.values_per_group
            stored_bytes = np.max([column.parts.sizes for column in alike.columns], axis=0)
            for first, last in split_into_chunks(rows, stored_bytes):
                chunk = alike.cut(first, last)
                with self._locating_damage(chunk):
                    keys, results = step.make_results(self, chunk)
                names = [*key_names(len(keys)), *result_names(len(results))]
                batch = pa.record_batch([*keys, *results], names=names)
                for start in range(0, len(batch), OUTPUT_ROWS):
                    yield batch.slice(start, OUTPUT_ROWS)

    def finish_sums(self, groups: GroupedBatch) -> list[pa.Array]:
        name_group = partial(self._name_group, " of the group ", groups.keys)
        return [
            each.finish(subtotals, name_group)
            for each, subtotals in zip(self.sums, groups.sums, strict=True)
        ]

    def _receive_whole_groups(self, level: int, batches: Batches) -> Iterator[GroupedBatch]:
        """Yield grouped batches in which each group has all that was sent for it.

        In a tree level, a group's destination is added as a last key, to keep the branches apart.
        A destination that is too large to hold is shrunk whenever it has doubled.
        """
        has_sparks_keys = self.spark_compares_keys and level == 1
        limit = self.memory // _OPEN_BYTES_PER_BYTE
        pending: list[GroupedBatch] = []
        times_shrunk = 0
        for fragments, ends_destination in cut_between_blocks(batches, limit):
            groups, destinations = receive(fragments, self.block_layout, has_sparks_keys)
            if level < self.depth:
                groups.keys.append(pa.array(destinations))
            pending.append(groups)
            if ends_destination:
                groups = join_batches(pending)
                pending = []
                times_shrunk = 0
                yield groups
            elif sum(each.bytes for each in pending[1:]) >= pending[0].bytes:
                times_shrunk += 1
                groups = join_batches(pending)
                pending = [self.shrink(groups, _TO_SAVE_MEMORY, -level, -times_shrunk)]

    def _are_small_branches(self, groups: GroupedBatch, branches: Ints) -> Mask:
        """Mark the groups whose rows a tree level passes on, so that the result can be exact.

        A job without keys can get a tree unasked. Its groups here are whole branches.
        """
        words = sum(column.values.sizes + column.weights.sizes for column in groups.columns)
        fit = 8 * words <= self.memory // _OPEN_BYTES_PER_BYTE
        small: Mask = fit & (branches < _FIRST_PARTITIONS) & (not self.key_names)
        return small

    # What all stages share

    def shrink(self, groups: GroupedBatch, rule: ShrinkRule, *place: int) -> GroupedBatch:
        """Compact rows and merge parts.

        `place` seeds any random choices, so no two calls in a job may have the same one.
        """
        columns = list(groups.columns)
        derived_seeds = cache(partial(groups.derived_seeds, *place))  # Most calls need none.
        for index, sketcher in enumerate(self.sketchers):
            column, fewest_rows = columns[index], rule.rows_per_k * sketcher.settings.k
            if (column.values.sizes >= fewest_rows).any():
                seeds = mix_hashes(derived_seeds(), index)
                column = sketcher.compact_rows(column, seeds, fewest_rows, rule.fast)
            if column.is_over(rule.parts):
                seeds = mix_hashes(derived_seeds(), index)
                with self._locating_damage(groups):
                    column = sketcher.merge_parts(column, seeds, rule.parts)
            columns[index] = column
        return groups._replace(columns=columns)

    def _destinations(self, level: int, origins: Ints, buckets: Ints) -> Ints:
        """Return where each group goes from a level. The map step is level 0.

        A group's origin is the partition or the branch that it comes from.
        """
        if level + 1 == self.depth:
            return buckets
        branches = origins // self.fan_in
        return branches * BUCKETS + buckets

    # Error messages

    def describe(self, index: int, keys: list[pa.Array], row: int) -> str:
        """Name a column and a group, for an error message."""
        return f"column {self.column_names[index]!r}{self._name_group(', group ', keys, row)}"

    def _name_group(self, lead: str, keys: list[pa.Array], row: int) -> str:
        """Show the user's keys, if there are any. Ours may follow them in `keys`."""
        values = {name: _printable(keys[i][row]) for i, name in enumerate(self.key_names)}
        return f"{lead}{values}" if values else ""

    @contextmanager
    def _locating_damage(self, groups: GroupedBatch) -> Iterator[None]:
        """If a merge meets a damaged sketch, check all of the groups', to say where that one is."""
        try:
            yield
        except UnreadableSketchError:
            for index, column in enumerate(groups.columns):
                if self.sketchers[index].type is None:
                    spans, group_ids = split_sketches(column.parts)
                    sketches = spans.to_binary()
                    self._check_stored(sketches, index, groups.keys, group_ids, defers_cells=False)
            raise

    def _check_stored(
        self,
        sketches: pa.Array,
        index: int,
        keys: list[pa.Array],
        group_ids: Ints,
        defers_cells: bool,
    ) -> None:
        def locate(position: int) -> str:
            return f"It is in {self.describe(index, keys, group_ids[position])}. "

        read_stored(sketches, locate, defers_cells=defers_cells)


def result_names(count: int) -> list[str]:
    return [f"result{i}" for i in range(count)]


def task_context() -> TaskContext:
    """Return the running task's context. No default can stand in for what only that knows."""
    context = TaskContext.get()
    if context is None:
        raise RuntimeError(
            "this Spark gives Python no TaskContext, without which the rows of two partitions "
            "could be mixed up; use lc_sketch(collect_list(x)) or another Column function"
        )
    return context


def partition_id() -> int:
    return task_context().partitionId()


def _printable(key: pa.Scalar) -> object:
    """A struct becomes a tuple, because its fields no longer have the user's names."""
    if isinstance(key, pa.StructScalar) and key.is_valid:
        return tuple(map(_printable, key.values()))
    if isinstance(key, pa.ListScalar) and key.is_valid:
        return list(map(_printable, key.values))
    try:
        return key.as_py()
    except UnicodeDecodeError:
        return "<text that is not UTF-8>"
