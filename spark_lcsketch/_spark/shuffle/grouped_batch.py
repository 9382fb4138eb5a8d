"""Many groups on their way to a merge, as flat arrays: their keys, raw rows, parts and sums.

Compacting costs as much as moving thousands of rows, so rows stay raw until a group has that many.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.build import sketch_groups
from spark_lcsketch._core.memory import rows_per_chunk, split_into_chunks
from spark_lcsketch._core.merge import Limit, group_parts, limit_parts, mix_hashes
from spark_lcsketch._core.sketches import Groups, Rows, empty_headers
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._core.storage.format import from_spans, split_sketches, to_binary
from spark_lcsketch._core.sums import make_groups
from spark_lcsketch._kernels.data.header import WORKING
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.inputs import mask_counted_rows, read_values
from spark_lcsketch._values.options import Settings
from spark_lcsketch._values.types import ValueType

from .grouping import Grouping, GroupSorter, group_rows, hash_rows
from .subtotals import Subtotals, join_subtotals

GROUP_OVERHEAD_ROWS = 8  # A group's header and offsets take the memory of so many rows.


class GroupedColumn(NamedTuple):
    """One column of many groups. Each group has its rows' ordinals and weights, and its parts."""

    values: Spans
    weights: Spans  # all empty if the rows have no weights
    parts: Spans

    @classmethod
    def empty(cls, size: int) -> "GroupedColumn":
        return cls(*(Spans.empty(size, dtype) for dtype in (np.int64, np.float64, np.uint8)))

    @classmethod
    def of_parts(cls, parts: Spans) -> "GroupedColumn":
        return cls.empty(len(parts.offsets) - 1)._replace(parts=parts)

    @classmethod
    def of_rows(
        cls, column: pa.ChunkedArray, weights: Floats | None, grouping: Grouping, order: Ints
    ) -> "GroupedColumn":
        """Collect the rows that count, with the groups in `order`."""
        ordinals = GroupSorter(grouping, order)
        their_weights = None if weights is None else GroupSorter(grouping, order)
        for first in range(0, len(column), rows_per_chunk()):
            rows = slice(first, first + rows_per_chunk())
            read = read_values(column[rows])
            keep = mask_counted_rows(read, None if weights is None else weights[rows])
            ordinals.add(read.ordinals, rows, keep)
            if weights is not None and their_weights:
                their_weights.add(weights[rows].view(np.int64), rows, keep)
        collected = cls.empty(len(order))._replace(values=ordinals.finish(np.int64))
        if their_weights is None:
            return collected
        return collected._replace(weights=their_weights.finish(np.float64))

    def is_over(self, limit: Limit) -> bool:
        """Return whether any group has more parts than `limit` allows."""
        if not len(self.parts.data):
            return False
        _, group_ids = split_sketches(self.parts)
        sizes = self.parts.sizes
        return bool(np.any(limit.is_passed(np.bincount(group_ids, minlength=len(sizes)), sizes)))

    def cut(self, first: int, last: int) -> "GroupedColumn":
        return GroupedColumn(*(spans.cut(first, last) for spans in self))


class GroupedBatch(NamedTuple):
    """The keys of some groups, their columns and their sums. Keys may repeat until joined."""

    keys: list[pa.Array]
    columns: list[GroupedColumn]
    sums: list[Subtotals]

    @property
    def size(self) -> int:
        return len(self.columns[0].values.offsets) - 1

    @property
    def bytes(self) -> int:
        """The size. Unlike that of Arrow's buffers, it depends on the contents alone."""
        contents = sum(spans.data.nbytes for column in self.columns for spans in column)
        contents += sum(each.nbytes for each in self.sums)
        words_of_a_group = len(self.keys) + 3 * len(self.columns)  # a column has three offsets
        return contents + 8 * words_of_a_group * self.size

    def derived_seeds(self, *place: int) -> Ints:
        """Give each group a seed for one place in a job, which a retried task gives it again."""
        return mix_hashes(hash_rows(self.keys, self.size), *place)

    def cut(self, first: int, last: int) -> "GroupedBatch":
        keys = [key[first:last] for key in self.keys]
        columns = [column.cut(first, last) for column in self.columns]
        return GroupedBatch(keys, columns, [each[first:last] for each in self.sums])

    def take(self, which: Ints) -> "GroupedBatch":
        columns = [
            GroupedColumn(*(spans.take(which) for spans in column)) for column in self.columns
        ]
        keys = [key.take(which) for key in self.keys]
        return GroupedBatch(keys, columns, [each.take(which, axis=0) for each in self.sums])


def split_by_parts(groups: GroupedBatch) -> list[GroupedBatch]:
    """Split off the groups that are only rows, because those are summed faster on their own."""
    has_parts = np.any([column.parts.sizes for column in groups.columns], axis=0)
    if has_parts.all() or not has_parts.any():
        return [groups]
    return [groups.take(np.flatnonzero(kind)) for kind in (has_parts, ~has_parts)]


def join_batches(batches: Sequence[GroupedBatch]) -> GroupedBatch:
    """Make one group for each distinct key, with its rows and parts in the order of `batches`."""
    unjoined = _concatenate(batches)
    return join_groups(unjoined, group_rows(unjoined.keys, unjoined.size))


def join_groups(unjoined: GroupedBatch, grouping: Grouping) -> GroupedBatch:
    """Join the groups of one batch, given which of them have equal keys."""
    group_ids, examples, _ = grouping
    size = len(examples)

    def join(spans: Spans) -> Spans:
        if size == 1:  # nothing has to move
            return Spans(spans.data, spans.offsets[[0, -1]])
        return spans.regroup(group_ids, size)

    return GroupedBatch(
        [key.take(examples) for key in unjoined.keys],
        [GroupedColumn(*map(join, column)) for column in unjoined.columns],
        [join_subtotals(each, group_ids, size) for each in unjoined.sums],
    )


def _concatenate(batches: Sequence[GroupedBatch]) -> GroupedBatch:
    if len(batches) == 1:
        return batches[0]
    keys = zip(*(batch.keys for batch in batches), strict=True)
    columns = zip(*(batch.columns for batch in batches), strict=True)
    sums = zip(*(batch.sums for batch in batches), strict=True)
    return GroupedBatch(
        [pa.concat_arrays(same) for same in keys],
        [GroupedColumn(*map(Spans.concatenate, zip(*same, strict=True))) for same in columns],
        [np.concatenate(same) for same in sums],
    )


@dataclass(frozen=True)
class ColumnSketcher:
    """Turns one column of groups into sketches. A column of stored sketches has no `type`."""

    type: ValueType | None
    settings: Settings
    max_error: float | None = None

    def open(self, column: GroupedColumn) -> Groups:
        """Make the groups ready to sum. One with neither rows nor parts has a count of 0."""
        rows = Rows(column.values.data, column.weights.data, column.values.offsets)
        size = len(rows.offsets) - 1
        if self.type is not None and not len(column.parts.data):
            return make_groups(empty_headers(size, self.type, self.settings), rows=rows)
        groups = group_parts(
            *from_spans(column.parts),
            np.zeros(size, np.int64),
            independent=self.type is not None,
            max_error=self.max_error,
        )
        if self.type is None:
            return groups
        merged_headers = empty_headers(size, self.type, self.settings)
        return make_groups(
            merged_headers, groups.parts, groups.part_offsets, rows, independent=True
        )

    def compact_rows(
        self, column: GroupedColumn, derived_seeds: Ints, fewest_rows: Ints | int, fast: bool
    ) -> GroupedColumn:
        """Turn the rows of each group that has `fewest_rows` or more into a part."""
        large = np.flatnonzero(column.values.sizes >= fewest_rows)
        if not len(large):
            return column
        parts_so_far = [column.parts]
        costs = column.values.sizes[large] + GROUP_OVERHEAD_ROWS
        for first, last in split_into_chunks(rows=costs):
            which = large[first:last]
            rows = GroupedColumn(
                column.values.take(which),
                column.weights.take(which),
                Spans.empty(len(which), np.uint8),
            )
            groups = self.open(rows)._replace(derived_seeds=derived_seeds[which])
            parts = sketch_groups(groups, WORKING, self.max_error, fast)
            parts_so_far.append(Spans.of_binary(to_binary(parts)))
        # There is a span of old parts for every group, and then a new part for each large one.
        group_ids = np.append(np.arange(len(derived_seeds)), large)
        return GroupedColumn(
            column.values.emptied(large),
            column.weights.emptied(large),
            Spans.concatenate(parts_so_far).regroup(group_ids, len(derived_seeds)),
        )

    def merge_parts(
        self, column: GroupedColumn, derived_seeds: Ints, limit: Limit
    ) -> GroupedColumn:
        """Merge the parts of each group that is over `limit`."""
        parts, group_ids = limit_parts(
            *from_spans(column.parts),
            derived_seeds,
            limit,
            independent=self.type is not None,
            max_error=self.max_error,
        )
        merged = Spans.of_binary(to_binary(parts)).regroup(group_ids, len(derived_seeds))
        return column._replace(parts=merged)
