"""What is known of many groups on their way to a merge: raw rows, and parts.

A fit costs as much as moving thousands of rows, so rows stay raw until a group has that many.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_lcsketch._kernels.data.header import FRAME_BYTES, WORKING
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.inputs import mask_counted_rows, read_values
from spark_lcsketch._values.options import Settings
from spark_lcsketch._values.types import ValueType

from .compaction import compact_groups, make_groups
from .format import from_bundles, to_binary
from .grouping import Grouping, GroupSorter, group_rows
from .merging import group_parts, merge_to_working_size, mix_salts
from .sketches import Groups, Rows, empty_headers, offsets_of, run_starts
from .spans import Spans

_LOAD_AT_ONCE = 2**18  # in rows: so many are opened together, and their curves stay in the cache
_ROWS_AT_ONCE = 2**16  # are read together
_LOAD_OF_A_GROUP = 8
_LOAD_OF_A_BYTE = 2  # of a part, when it is open
_PARTS_IN_A_RUN = 256


class Heap(NamedTuple):
    """One column of many groups. Each has keys of values, their weights, and parts end to end."""

    values: Spans
    weights: Spans  # all empty if the rows have no weights
    bundles: Spans

    @classmethod
    def empty(cls, size: int) -> "Heap":
        return cls(*(Spans.empty(size, dtype) for dtype in (np.int64, np.float64, np.uint8)))

    @classmethod
    def of_rows(
        cls, column: pa.ChunkedArray, weights: Floats | None, grouping: Grouping, order: Ints
    ) -> "Heap":
        """The rows that count, with the groups in `order`."""
        keys = GroupSorter(grouping, order)
        their_weights = None if weights is None else GroupSorter(grouping, order)
        for first in range(0, len(column), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            read = read_values(column[rows])
            keep = mask_counted_rows(read, None if weights is None else weights[rows])
            keys.add(read.keys, rows, keep)
            if weights is not None and their_weights:
                their_weights.add(weights[rows].view(np.int64), rows, keep)
        heap = cls.empty(len(order))._replace(values=keys.finish(np.int64))
        return heap._replace(weights=their_weights.finish(np.float64)) if their_weights else heap

    @property
    def loads(self) -> Ints:
        """About the memory that each group takes when it is open, in rows."""
        loads: Ints = self.values.sizes + _LOAD_OF_A_BYTE * self.bundles.sizes + _LOAD_OF_A_GROUP
        return loads

    def cut(self, first: int, last: int) -> "Heap":
        return Heap(*(spans.cut(first, last) for spans in self))


class Pile(NamedTuple):
    """Groups, of which some may have the same keys: those, and a heap for each column."""

    keys: list[pa.Array]
    heaps: list[Heap]

    @property
    def size(self) -> int:
        return len(self.heaps[0].values.offsets) - 1

    @property
    def bytes(self) -> int:
        """It depends on the contents alone, unlike the sizes of Arrow's buffers."""
        contents = sum(spans.data.nbytes for heap in self.heaps for spans in heap)
        return contents + 8 * self.size * (len(self.keys) + 3 * len(self.heaps))

    def cut(self, first: int, last: int) -> "Pile":
        keys = [key[first:last] for key in self.keys]
        return Pile(keys, [heap.cut(first, last) for heap in self.heaps])

    def take(self, which: Ints) -> "Pile":
        """`which` ascends."""
        heaps = [Heap(*(spans.take(which) for spans in heap)) for heap in self.heaps]
        return Pile([key.take(which) for key in self.keys], heaps)


def split_by_parts(pile: Pile) -> list[Pile]:
    """The groups that are only rows are summed faster without those that have parts."""
    has_parts = np.any([heap.bundles.sizes for heap in pile.heaps], axis=0)
    if has_parts.all() or not has_parts.any():
        return [pile]
    return [pile.take(np.flatnonzero(kind)) for kind in (has_parts, ~has_parts)]


def join_piles(piles: Sequence[Pile]) -> Pile:
    """One group for each distinct key, with its rows and parts in the order of `piles`."""
    keys, heaps = piles[0]
    if len(piles) > 1:
        keys = [pa.concat_arrays(same) for same in zip(*(p.keys for p in piles), strict=True)]
        heaps = [
            Heap(*map(Spans.concatenate, zip(*same, strict=True)))
            for same in zip(*(pile.heaps for pile in piles), strict=True)
        ]
    groups, examples, _ = group_rows(keys, Pile(keys, heaps).size)

    def join(spans: Spans) -> Spans:
        if groups is None:
            return Spans(spans.data, spans.offsets[[0, -1]])
        return spans.regroup(groups, len(examples))

    return Pile([key.take(examples) for key in keys], [Heap(*map(join, heap)) for heap in heaps])


def ranges_by_load(loads: Ints) -> Iterator[tuple[int, int]]:
    """Ranges of groups that are few enough to open together."""
    return pairwise([*run_starts(offsets_of(loads)[:-1] // _LOAD_AT_ONCE).tolist(), len(loads)])


@dataclass(frozen=True)
class Sketcher:
    """How a column's heap becomes sketches. A column of stored sketches has no `type`."""

    type: ValueType | None
    settings: Settings
    max_error: float | None = None

    def open(self, heap: Heap, salts: Ints) -> Groups:
        """The groups, ready to sum. One with neither rows nor parts has a count of 0."""
        rows = Rows(heap.values.data, heap.weights.data, heap.values.offsets)
        if self.type is not None and not len(heap.bundles.data):
            return make_groups(empty_headers(len(salts), self.type, self.settings), rows=rows)
        parts, owners = from_bundles(heap.bundles.to_binary())
        groups = group_parts(
            parts, owners, salts, independent=self.type is not None, max_error=self.max_error
        )
        if self.type is None:
            return groups
        totals = empty_headers(len(salts), self.type, self.settings)
        return make_groups(totals, groups.parts, groups.part_offsets, rows, independent=True)

    def fit_rows(self, heap: Heap, salts: Ints, fewest: int) -> Heap:
        """Turn the rows of each group that has `fewest` or more into a part."""
        large = np.flatnonzero(heap.values.sizes >= fewest)
        if not len(large):
            return heap
        bundles = [heap.bundles]
        for first, last in ranges_by_load(heap.values.sizes[large] + _LOAD_OF_A_GROUP):
            which = large[first:last]
            rows = Heap(
                heap.values.take(which), heap.weights.take(which), Spans.empty(len(which), np.uint8)
            )
            groups = self.open(rows, salts[which])
            parts = compact_groups(groups, WORKING, salts[which], self.max_error)
            bundles.append(Spans.of_binary(to_binary(parts)))
        owners = np.append(np.arange(len(salts)), large)
        return Heap(
            heap.values.emptied(large),
            heap.weights.emptied(large),
            Spans.concatenate(bundles).regroup(owners, len(salts)),
        )

    def merge_parts(self, heap: Heap, salts: Ints, fewest: int) -> Heap:
        """Merge the parts of each group that has `fewest` or more, a run of them at a time."""
        if heap.bundles.sizes.max() < fewest * FRAME_BYTES:
            return heap
        parts, owners = from_bundles(heap.bundles.to_binary())
        counts = np.bincount(owners, minlength=len(salts))
        crowded = counts[owners] >= fewest
        if not crowded.any():
            return heap
        places = (np.arange(len(owners)) - offsets_of(counts)[owners])[crowded]
        parts, owners = parts.take(crowded), owners[crowded]
        # Runs of even length, so that none is too short to be worth its fit.
        runs = places * -(-counts[owners] // _PARTS_IN_A_RUN) // counts[owners]
        opens = (places == 0) | (np.diff(runs, prepend=-1) != 0)
        starts, runs = np.append(np.flatnonzero(opens), len(opens)), np.cumsum(opens) - 1
        owners, run_salts = owners[opens], mix_salts(salts[owners[opens]], places[opens])
        bundles, their_owners = [heap.bundles.emptied(owners)], [np.arange(len(salts))]
        loads = _LOAD_OF_A_BYTE * np.diff(offsets_of(parts.stored_sizes)[starts])
        for first, last in ranges_by_load(loads):
            span = slice(starts[first], starts[last])
            merged, their_runs = merge_to_working_size(
                parts.take(span),
                runs[span] - first,
                run_salts[first:last],
                independent=self.type is not None,
                max_error=self.max_error,
            )
            bundles.append(Spans.of_binary(to_binary(merged)))
            their_owners.append(owners[first + their_runs])
        joined = Spans.concatenate(bundles).regroup(np.concatenate(their_owners), len(salts))
        return heap._replace(bundles=joined)
