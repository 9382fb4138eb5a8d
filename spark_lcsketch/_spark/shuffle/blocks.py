"""Write a pile as blocks of bytes, each with some of its groups, and read blocks as one pile.

A pile is a list of flat arrays. A block has the length of its *section* of each, in bytes, and then
those sections. So all blocks are written or read together, an array at a time, where Arrow's own
format would take a call for each block.

A stream keeps blocks in its state, so this layout is stored data. Blocks are not checked here: the
state has its own checksum.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._core.spans import Spans, collect_spans, copy_items
from spark_lcsketch._kernels.data.subtotals import WORDS
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import not_null

from .grouped_batch import GroupedBatch, GroupedColumn
from .grouping import BINARY_TYPES, bytes_of, elements_of
from .subtotals import Subtotals, Summer

_Sections = Iterator[NDArray[np.uint8]]
_SECTIONS_OF_A_SUM, _SECTIONS_OF_A_COLUMN = 3, 5
_SIZE = np.dtype(np.uint32)


def write_blocks(pile: GroupedBatch, cuts: Ints) -> Spans:
    """Write blocks, of which block i has the groups from `cuts[i]` to `cuts[i + 1]`."""
    sections = [section for key in pile.keys for section in _key_sections(key, cuts)]
    sections += [section for each in pile.sums for section in _sum_sections(each, cuts)]
    sections += [section for column in pile.columns for section in _column_sections(column, cuts)]
    lengths = np.stack([each.sizes * each.data.itemsize for each in sections], axis=1)
    table = Spans(lengths.reshape(-1), len(sections) * np.arange(len(cuts)))
    offsets = offsets_of(lengths.sum(axis=1) + 8 * len(sections))
    data, places = np.empty(offsets[-1], np.uint8), offsets[:-1].copy()
    for section in (table, *sections):
        bounds = section.offsets * section.data.itemsize
        copy_items(data, places, section.data.view(np.uint8), bounds[:-1], np.diff(bounds))
        places += np.diff(bounds)
    return Spans(data, offsets)


def read_blocks(
    blocks: Spans, key_types: Sequence[pa.DataType], width: int, summers: Sequence[Summer]
) -> tuple[GroupedBatch, Ints]:
    """Return the groups of all blocks, and how many each block has. They have `width` columns."""
    count = sum(map(_count_sections, key_types))
    count += _SECTIONS_OF_A_SUM * len(summers) + _SECTIONS_OF_A_COLUMN * width
    starts = blocks.offsets[:-1]
    table = collect_spans(blocks.data, starts, np.full(len(starts), 8 * count))
    lengths = table.data.view(np.int64).reshape(-1, count).T
    places = starts + 8 * count + np.cumsum(lengths, axis=0) - lengths
    sections = (
        collect_spans(blocks.data, *each).data for each in zip(places, lengths, strict=True)
    )
    keys = [_read_key(sections, key_type) for key_type in key_types]
    sums: list[Subtotals] = [_read_sum(sections).view(each.word) for each in summers]
    columns = [_read_column(sections) for _ in range(width)]
    return GroupedBatch(keys, columns, sums), lengths[-_SECTIONS_OF_A_COLUMN] // _SIZE.itemsize


def _sizes_section(offsets: Ints, cuts: Ints) -> Spans:
    return Spans(np.diff(offsets).astype(_SIZE), cuts)


def _read_offsets(sections: _Sections) -> Ints:
    return offsets_of(next(sections).view(_SIZE).astype(np.int64))


def _sum_sections(subtotals: Subtotals, cuts: Ints) -> Iterator[Spans]:
    """Write each subtotal's first word, and the others only where they are not 0, as is rare."""
    words = subtotals.view(np.int64)
    is_long = (words[:, 1] | words[:, 2]) != 0
    yield Spans(is_long, cuts)
    yield Spans(words[:, 0].copy(), cuts)
    long = np.flatnonzero(is_long)
    yield Spans(words[long, 1:].reshape(-1), (WORDS - 1) * np.searchsorted(long, cuts))


def _read_sum(sections: _Sections) -> Subtotals:
    is_long = next(sections)
    words = np.zeros((len(is_long), WORDS), np.int64)
    words[:, 0] = next(sections).view(np.int64)
    words[np.flatnonzero(is_long), 1:] = next(sections).view(np.int64).reshape(-1, WORDS - 1)
    return words


def _column_sections(column: GroupedColumn, cuts: Ints) -> Iterator[Spans]:
    for spans in (column.values, column.parts):
        yield _sizes_section(spans.offsets, cuts)
    for spans in column:
        yield Spans(spans.data, spans.offsets[cuts])


def _read_column(sections: _Sections) -> GroupedColumn:
    rows, parts = _read_offsets(sections), _read_offsets(sections)
    values, weights = next(sections).view(np.int64), next(sections).view(np.float64)
    return GroupedColumn(
        Spans(values, rows),
        Spans(weights, rows if len(weights) else np.zeros_like(rows)),
        Spans(next(sections), parts),
    )


def _count_sections(kind: pa.DataType) -> int:
    if pa.types.is_struct(kind):
        return 1 + sum(_count_sections(field.type) for field in kind)
    if pa.types.is_nested(kind):
        return 2 + _count_sections(kind.value_type)
    return 3 if kind in BINARY_TYPES else 2


def _key_sections(key: pa.Array, cuts: Ints) -> Iterator[Spans]:
    yield Spans(not_null(key), cuts)
    if pa.types.is_struct(key.type):
        for field in range(key.type.num_fields):
            yield from _key_sections(key.field(field), cuts)
    elif pa.types.is_nested(key.type):
        elements, offsets = elements_of(key)
        yield _sizes_section(offsets, cuts)
        yield from _key_sections(elements, offsets[cuts])
    else:
        data, offsets = bytes_of(key)
        if key.type in BINARY_TYPES:
            yield _sizes_section(offsets, cuts)
        yield Spans(data, offsets[cuts])


def _read_key(sections: _Sections, kind: pa.DataType) -> pa.Array:
    valid = next(sections)

    def build(built: pa.DataType, *arrays: NDArray[Any], **children: Any) -> pa.Array:
        buffers = list(map(pa.py_buffer, (np.packbits(valid, bitorder="little"), *arrays)))
        return pa.Array.from_buffers(built, len(valid), buffers, **children)

    if pa.types.is_struct(kind):
        return build(kind, children=[_read_key(sections, field.type) for field in kind])
    if pa.types.is_nested(kind):
        offsets = _read_offsets(sections).astype(np.int32)
        return build(kind, offsets, children=[_read_key(sections, kind.value_type)])
    if kind in BINARY_TYPES:
        # A cast to a string would refuse text that is not UTF-8, which Spark allows.
        width = np.int64 if kind in (pa.large_binary(), pa.large_string()) else np.int32
        return build(kind, _read_offsets(sections).astype(width), next(sections))
    data = next(sections)
    if pa.types.is_null(kind):
        return pa.nulls(len(valid))
    return build(kind, np.packbits(data, bitorder="little") if pa.types.is_boolean(kind) else data)
