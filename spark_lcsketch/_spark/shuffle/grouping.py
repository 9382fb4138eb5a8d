"""Group and hash Arrow rows by key.

Keys are equal here only if they are identical. Whoever wants -0.0 to be 0.0, or strings to be
collated, must first give equal keys one form.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.merge import mix_hashes
from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._core.spans import Spans, collect_spans
from spark_lcsketch._kernels.data.spans import Codes, count_groups, hash_spans, scatter_words
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import Mask, not_null

BINARY_TYPES = (pa.binary(), pa.string(), pa.large_binary(), pa.large_string())


class Grouping(NamedTuple):
    """Which rows belong together."""

    group_ids: Codes  # each row's group, in order of first appearance
    examples: Ints  # a row of each group
    sizes: Ints


def group_rows(keys: Sequence[pa.Array | pa.ChunkedArray], rows: int) -> Grouping:
    """Find the groups of one or more rows."""
    group_ids, size = _combined_codes(keys) if keys else (np.zeros(rows, np.int32), 1)
    if size == 1:
        return Grouping(group_ids, np.zeros(1, np.int64), np.array([rows]))
    return Grouping(group_ids, *count_groups(group_ids, size))


class GroupSorter:
    """Brings 64-bit words, one for each row, together by group. It takes a few rows at a time."""

    def __init__(self, grouping: Grouping, order: Ints) -> None:
        offsets = offsets_of(grouping.sizes[order])
        self._group_ids = grouping.group_ids
        self._order = order
        self._words = np.empty(offsets[-1], np.int64)
        self._starts = offsets[:-1]  # of the groups in `order`
        self._ends = offsets[invert(order)]  # where the next word goes, by group id

    def add(self, words: Ints, rows: slice, keep: Mask | None) -> None:
        kept = slice(None) if keep is None else keep
        words = words[kept]
        if len(self._order) == 1:
            self._words[self._ends[0] : self._ends[0] + len(words)] = words
            self._ends += len(words)
        else:
            scatter_words(self._words, self._ends, words, self._group_ids[rows][kept])

    def finish(self, dtype: Any) -> Spans:
        """Return the words that were kept, with the groups in `order`."""
        words = self._words.view(dtype)
        sizes = self._ends[self._order] - self._starts
        if sizes.sum() == len(words):
            return Spans(words, offsets_of(sizes))
        return collect_spans(words, self._starts, sizes)


def take_rows(column: pa.ChunkedArray, rows: Ints) -> pa.Array:
    """Take rows as `column.take` does, but without first copying the whole column."""
    order = np.argsort(rows)
    starts = offsets_of([len(chunk) for chunk in column.chunks])
    ascending = rows[order]
    cuts = np.searchsorted(ascending, starts)
    taken = [
        column.chunk(i).take(ascending[cuts[i] : cuts[i + 1]] - starts[i])
        for i in np.flatnonzero(np.diff(cuts)).tolist()
    ]
    return pa.concat_arrays(taken).take(invert(order))


def invert(order: Ints) -> Ints:
    """Return the inverse of a permutation."""
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def hash_rows(keys: Sequence[pa.Array], size: int) -> Ints:
    """Hash the keys of each of `size` rows. Without keys the hash is 0.

    A stream's state is stored under these hashes, so they can never change.
    """
    hashes = np.zeros(size, np.int64)
    for key in keys:
        hashes = mix_hashes(hashes, np.where(not_null(key), _hashes(key), 0))
    return hashes


def bytes_of(column: pa.Array) -> Spans:
    """Return each value's bytes, for a type that is not nested. Those of a NULL mean nothing."""
    if column.type in BINARY_TYPES:
        return Spans.of_binary(column)
    if pa.types.is_null(column.type):
        return Spans.empty(len(column), np.uint8)
    if pa.types.is_boolean(column.type):
        column = column.cast(pa.uint8())
    width = column.type.bit_width // 8
    data = np.frombuffer(column.buffers()[1] or b"", np.uint8)[width * column.offset :]
    return Spans(data[: width * len(column)], width * np.arange(len(column) + 1))


def elements_of(lists: pa.Array) -> tuple[pa.Array, Ints]:
    """Return the elements of a column of lists, and where each list starts among them."""
    offsets = lists.offsets.to_numpy().astype(np.int64) if len(lists) else np.zeros(1, np.int64)
    return lists.values[offsets[0] : offsets[-1]], offsets - offsets[0]


def _hashes(column: pa.Array) -> Ints:
    if pa.types.is_struct(column.type):
        return hash_rows(column.flatten(), len(column))
    if pa.types.is_nested(column.type):
        elements, offsets = elements_of(column)
        hashes = hash_rows([elements], len(elements))
        return hash_spans(hashes.view(np.uint8), hashes.itemsize * offsets)
    return hash_spans(*bytes_of(column))


def _combined_codes(columns: Sequence[pa.Array]) -> tuple[Codes, int]:
    """Number the distinct rows of several columns, as `_codes` does for one."""
    codes, size = _codes(columns[0])
    for column in columns[1:]:
        more, more_size = _codes(column)
        if size == 1:  # A column of one value, as a stream's window often is, splits no group.
            codes, size = more, more_size
        elif more_size > 1:
            codes, size = _codes(pa.array(codes.astype(np.int64) * more_size + more))
    return codes, size


def _codes(column: pa.Array | pa.ChunkedArray) -> tuple[Codes, int]:
    """Number the distinct values from 0. Return each row's number, and how many there are."""
    kind = column.type
    if pa.types.is_struct(kind):
        return _combined_codes([column.is_valid(), *column.flatten()])
    if pa.types.is_nested(kind):  # a list: compare its elements' codes as a string
        column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        elements, offsets = elements_of(column)
        codes, _ = _codes(elements)
        strings = Spans(codes.view(np.uint8), codes.itemsize * offsets).to_binary()
        return _combined_codes([column.is_valid(), strings])
    if pa.types.is_null(kind) or not len(column):
        return np.zeros(len(column), np.int32), 1
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    chunks = encoded.chunks if isinstance(encoded, pa.ChunkedArray) else [encoded]
    return np.concatenate([each.indices.to_numpy() for each in chunks]), len(chunks[-1].dictionary)
