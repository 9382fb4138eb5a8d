"""What executors run for the DataFrame functions: the map step, a tree level, and the root.

A group's keys hash to one of a fixed number of *buckets*. A shuffle sends each *unit* whole to one
task. For the root, a unit is a bucket. Below the root, it is one bucket of one *branch* of the
tree, which joins `fan_in` partitions or `fan_in` lower branches.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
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
from spark_lcsketch._spark.shuffle.chunks import cut_into_chunks
from spark_lcsketch._spark.shuffle.fragments import Sender, cut_into_units, key_names, receive
from spark_lcsketch._spark.shuffle.grouped_batch import (
    ROWS_FOR_A_GROUP,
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
from spark_lcsketch._spark.shuffle.subtotals import Summer
from spark_lcsketch._values.conversion import Mask, not_null
from spark_lcsketch._values.inputs import read_weights

DEFAULT_MEMORY_MB = 256

BUCKETS = 4096
# `make bench-workloads` measures the memory that these three give, and `make bench-sums` the last.
_UNPACKED = 16  # an open sketch takes about this many times its packed bytes
_BYTES_OF_A_GROUP = 256  # what the map step allows for a group, beside its keys and rows
_BYTES_OF_A_SUM = 72  # or, if that is more, for each of its sums: a subtotal and two copies
OUTPUT_ROWS = 10_000  # Spark's own default for the rows of an Arrow batch


class Shrinking(NamedTuple):
    """When to shrink a group on its way."""

    rows_per_k: Ints | int  # So many times k rows become a part,
    parts: Limit  # and parts beyond this are merged.
    fast: bool = False  # whether a part of few rows gets fewer cells, to save time


# Compacting is as slow as moving thousands of rows, so it saves time only on large groups; see
# `make bench-spark`. It saves memory once rows, at 8 bytes each, outgrow a part of 64 k bytes.
TO_SAVE_TIME = Shrinking(48, ONE_SUM, fast=True)
_TO_SAVE_MEMORY = Shrinking(8, Limit(parts=16))

# The first few partitions send small inputs raw, so that a small job is answered exactly.
_FIRST_PARTITIONS = 8
_SMALL_SHARE_OF_MEMORY = 1 / 128
_KEEP_ROWS = 2**40  # No group has so many times k rows.

Batches = Iterable[pa.RecordBatch]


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
    try:
        return key.as_py()
    except UnicodeDecodeError:
        return "<text that is not UTF-8>"


@dataclass(frozen=True)
class Job:
    """One call of a DataFrame function."""

    key_names: tuple[str, ...]
    column_names: tuple[str, ...]
    sketchers: tuple[ColumnSketcher, ...]
    weighted: bool
    spark_compares: bool  # whether only Spark knows which keys are equal
    depth: int
    fan_in: int
    memory: int
    summers: tuple[Summer, ...] = ()

    def map_step(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """Group a partition's rows, shrink the large groups, and send all to their units."""
        return self.map_partition(partition_id(), batches)

    def map_partition(self, partition: int, batches: Batches) -> Iterator[pa.RecordBatch]:
        sender = Sender(self.spark_compares)
        for number, (pile, hashes) in enumerate(self.make_batches(batches, defers_cells=True)):
            early = number == 0 and partition < _FIRST_PARTITIONS
            if not early or pile.bytes > _SMALL_SHARE_OF_MEMORY * self.memory:
                pile = self.shrink(pile, TO_SAVE_TIME, partition, number)
            origins = np.full(pile.size, partition)
            yield from sender.send(pile, self._units(0, origins, hashes % BUCKETS), origins)

    def tree_level(self, level: int, batches: Batches) -> Iterator[pa.RecordBatch]:
        """Join and shrink the groups of each branch, and send them to the next level."""
        sender = Sender()
        for pile in self._whole_groups(level, batches):
            branches, buckets = np.divmod(pile.keys[-1].to_numpy(), BUCKETS)
            are_small = self._are_small_jobs(pile, branches)
            fewest = np.where(are_small, _KEEP_ROWS, _TO_SAVE_MEMORY.rows_per_k)
            pile = self.shrink(pile, _TO_SAVE_MEMORY._replace(rows_per_k=fewest), -level)
            units = self._units(level, branches, buckets)
            yield from sender.send(pile._replace(keys=pile.keys[:-1]), units, branches)

    def root(
        self, finish: "Finish", load_of_result: int, batches: Batches
    ) -> Iterator[pa.RecordBatch]:
        """Join all that each group received, and yield its keys and results."""
        for pile in self._whole_groups(self.depth, batches):
            yield from self.finish_groups(finish, load_of_result, pile)

    def finish_groups(
        self, finish: "Finish", load_of_result: int, groups: GroupedBatch
    ) -> Iterator[pa.RecordBatch]:
        """Yield the keys and results that `finish` gives, for a few groups at a time.

        The sums become further keys, so that they go into each of a group's rows.
        """
        keyed = GroupedBatch([*groups.keys, *self.finish_sums(groups)], groups.columns, [])
        for pile in split_by_parts(keyed):
            rows = np.max([column.values.sizes for column in pile.columns], axis=0)
            rows += ROWS_FOR_A_GROUP + load_of_result
            stored_bytes = np.max([column.parts.sizes for column in pile.columns], axis=0)
            for first, last in split_into_chunks(rows, stored_bytes):
                with self._naming_damage(some := pile.cut(first, last)):
                    keys, results = finish(self, some)
                names = [*key_names(len(keys)), *(f"result{i}" for i in range(len(results)))]
                batch = pa.record_batch([*keys, *results], names=names)
                for start in range(0, len(batch), OUTPUT_ROWS):
                    yield batch.slice(start, OUTPUT_ROWS)

    def finish_sums(self, pile: GroupedBatch) -> list[pa.Array]:
        name_group = partial(self._name_group, " of the group ", pile.keys)
        return [a.finish(b, name_group) for a, b in zip(self.summers, pile.sums, strict=True)]

    def describe(self, index: int, keys: list[pa.Array], row: int) -> str:
        """Name a column and a group, for an error message."""
        return f"column {self.column_names[index]!r}{self._name_group(', group ', keys, row)}"

    def _name_group(self, lead: str, keys: list[pa.Array], row: int) -> str:
        """Show the user's keys, if there are any. Ours may follow them in `keys`."""
        values = {name: _printable(keys[i][row]) for i, name in enumerate(self.key_names)}
        return f"{lead}{values}" if values else ""

    def make_batches(
        self, batches: Batches, defers_cells: bool = False
    ) -> Iterator[tuple[GroupedBatch, Ints]]:
        """Group rows into piles of bounded memory, each with the hashes of its keys.

        The batches have the keys, the columns, the sums, and then the weight if there is one.
        With `defers_cells`, stored cells are checked when they are summed, and so read only once.
        """
        stored = any(sketcher.type is None for sketcher in self.sketchers)
        chunks = cut_into_chunks(batches, self.memory // 4 if stored else self.memory)
        return chain.from_iterable(self._pile_up_chunk(chunk, defers_cells) for chunk in chunks)

    def shrink(self, pile: GroupedBatch, when: Shrinking, *place: int) -> GroupedBatch:
        """Compact rows and merge parts. No two calls in a job may have the same `place`."""
        columns, derived_seeds = [], pile.derived_seeds(*place)
        for index, (sketcher, column) in enumerate(zip(self.sketchers, pile.columns, strict=True)):
            own, fewest = mix_hashes(derived_seeds, index), when.rows_per_k * sketcher.settings.k
            column = sketcher.compact_rows(column, own, fewest, when.fast)
            with self._naming_damage(pile):
                columns.append(sketcher.merge_parts(column, own, when.parts))
        return pile._replace(columns=columns)

    @contextmanager
    def _naming_damage(self, pile: GroupedBatch) -> Iterator[None]:
        """If a sum meets a damaged sketch, check the pile's sketches, to say where that one is."""
        try:
            yield
        except UnreadableSketchError:
            for index, column in enumerate(pile.columns):
                if self.sketchers[index].type is None:
                    sketches, groups = split_sketches(column.parts)
                    self._read_stored(sketches.to_binary(), index, pile.keys, groups, False)
            raise

    def _read_stored(
        self, sketches: pa.Array, index: int, keys: list[pa.Array], groups: Ints, defers_cells: bool
    ) -> None:
        def locate(at: int) -> str:
            return f"It is in {self.describe(index, keys, groups[at])}. "

        read_stored(sketches, locate, defers_cells=defers_cells)

    def _pile_up_chunk(
        self, chunk: pa.Table, defers_cells: bool
    ) -> Iterator[tuple[GroupedBatch, Ints]]:
        """Yield one pile; or several, if the chunk has too many groups to handle at once."""
        most = max(self.memory // max(_BYTES_OF_A_GROUP, _BYTES_OF_A_SUM * len(self.summers)), 1)
        grouping = group_rows(chunk.columns[: len(self.key_names)], len(chunk))
        if len(grouping.sizes) <= most:
            yield self._make_pile(chunk, grouping, defers_cells)
            return
        del grouping
        for first in range(0, len(chunk), most):
            yield from self._pile_up_chunk(chunk.slice(first, most), defers_cells)

    def _make_pile(
        self, chunk: pa.Table, grouping: Grouping, defers_cells: bool
    ) -> tuple[GroupedBatch, Ints]:
        """Return the groups in the order of their buckets, and the hashes of their keys."""
        width = len(self.key_names)
        keys = [take_rows(key, grouping.examples) for key in chunk.columns[:width]]
        hashes = hash_rows(keys, len(grouping.sizes))
        order = np.argsort((hashes % BUCKETS).astype(np.uint16), kind="stable")
        keys = [key.take(order) for key in keys]
        weights = read_weights(chunk.columns[-1], len(chunk)) if self.weighted else None
        columns = []
        for index, sketcher in enumerate(self.sketchers):
            values = chunk.column(width + index)
            if sketcher.type is not None:
                columns.append(GroupedColumn.of_rows(values, weights, grouping, order))
                continue
            joined = values.cast(pa.large_binary()).combine_chunks()
            present, groups = joined.drop_null(), invert(order)[grouping.groups][not_null(joined)]
            self._read_stored(present, index, keys, groups, defers_cells)
            parts = Spans.of_binary(present).regroup(groups, len(order))
            columns.append(GroupedColumn.empty(len(order))._replace(parts=parts))
        sums = [
            summer.of_rows(chunk.column(index), grouping.groups, len(order)).take(order, axis=0)
            for index, summer in enumerate(self.summers, width + len(columns))
        ]
        return GroupedBatch(keys, columns, sums), hashes[order]

    def _are_small_jobs(self, pile: GroupedBatch, branches: Ints) -> Mask:
        """Mark the groups whose rows a tree level passes on, so that the root can be exact.

        A job without keys can get a tree unasked. Its groups here are whole branches.
        """
        rows = sum(column.values.sizes + column.weights.sizes for column in pile.columns)
        fit = 8 * rows <= self.memory // _UNPACKED
        small: Mask = fit & (branches < _FIRST_PARTITIONS) & (not self.key_names)
        return small

    def _units(self, level: int, origins: Ints, buckets: Ints) -> Ints:
        """Return the unit to which each group goes from a level. The map step is level 0."""
        return buckets if level + 1 == self.depth else origins // self.fan_in * BUCKETS + buckets

    def _whole_groups(self, level: int, batches: Batches) -> Iterator[GroupedBatch]:
        """Yield piles in which each group has all that was sent to it.

        Below the root, a group's unit is added as a last key, to keep the branches apart.
        A unit too large to hold is shrunk whenever it has doubled.
        """
        pending: list[GroupedBatch] = []
        shrunk = 0
        for rows, ends in cut_into_units(batches, self.memory // _UNPACKED):
            shown_keys = self.spark_compares and level == 1
            pile, units = receive(rows, len(self.sketchers), self.summers, shown_keys)
            if level < self.depth:
                pile.keys.append(pa.array(units))
            pending.append(pile)
            if ends:
                pile, pending, shrunk = join_batches(pending), [], 0
                yield pile
            elif sum(each.bytes for each in pending[1:]) >= pending[0].bytes:
                pile, shrunk = join_batches(pending), shrunk + 1
                pending = [self.shrink(pile, _TO_SAVE_MEMORY, -level, -shrunk)]


Finish = Callable[[Job, GroupedBatch], tuple[list[pa.Array], list[pa.Array]]]


class LastStep(NamedTuple):
    """What turns whole groups into results."""

    finish: Finish
    load: int = 0  # how many values it makes for a group, whatever the group's size
    can_refuse: bool = False  # whether a group's values may not fit the result's type
