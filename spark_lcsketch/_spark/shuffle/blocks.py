"""Write a grouped batch as *blocks* of bytes, each with some of its groups, and read blocks back.

A grouped batch is a list of flat arrays. A block has the length of its *section* of each, in bytes,
and then those sections. So all blocks are written or read together, an array at a time, where
Arrow's own format would take a call for each block.

A stream keeps blocks in its state, so this layout is stored data. Blocks are not checked here: the
state has its own checksum.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._core.spans import Spans, collect_spans
from spark_lcsketch._kernels.data.spans import copy_spans
from spark_lcsketch._kernels.data.subtotals import WORDS
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import not_null

from .grouped_batch import GroupedBatch, GroupedColumn
from .grouping import BINARY_TYPES, bytes_of, elements_of
from .subtotals import Subtotals, SumColumn

_Sections = Iterator[NDArray[np.uint8]]
_SECTIONS_OF_A_SUM = 3
_SECTIONS_OF_A_COLUMN = 5
_SIZE = np.dtype(np.uint32)  # of a group's rows or parts, or of a key's string or list
_LENGTH_BYTES = 8  # of a section's length


class BlockLayout(NamedTuple):
    """What a block has after its keys. A reader must know this, because blocks do not say."""

    sums: Sequence[SumColumn]
    column_count: int


def write_blocks(groups: GroupedBatch, cuts: Ints) -> Spans:
    """Write blocks, of which block i has the groups from `cuts[i]` to `cuts[i + 1]`."""
    sections: list[Spans] = []  # each with a span for each block
    for key in groups.keys:
        sections += _key_sections(key, cuts)
    for subtotals in groups.sums:
        sections += _sum_sections(subtotals, cuts)
    for column in groups.columns:
        sections += _column_sections(column, cuts)
    lengths = np.stack([each.sizes * each.data.itemsize for each in sections], axis=1)
    length_table = Spans(lengths.reshape(-1), len(sections) * np.arange(len(cuts)))

    offsets = offsets_of(lengths.sum(axis=1) + _LENGTH_BYTES * len(sections))
    data = np.empty(offsets[-1], np.uint8)
    positions = offsets[:-1].copy()  # where each block's next section goes
    for section in (length_table, *sections):
        if len(section.data):
            width = section.data.itemsize
            starts, sizes = width * section.offsets[:-1], width * section.sizes
            copy_spans(data, positions, section.data.view(np.uint8), starts, sizes)
            positions += sizes
    return Spans(data, offsets)


def read_blocks(
    blocks: Spans, key_types: Sequence[pa.DataType], layout: BlockLayout
) -> tuple[GroupedBatch, Ints]:
    """Return the groups of all blocks, and how many groups each block has."""
    section_count = (
        sum(map(_count_sections, key_types))
        + _SECTIONS_OF_A_SUM * len(layout.sums)
        + _SECTIONS_OF_A_COLUMN * layout.column_count
    )
    table_bytes = _LENGTH_BYTES * section_count
    starts = blocks.offsets[:-1]
    length_table = collect_spans(blocks.data, starts, np.full(len(starts), table_bytes))
    # These two have a row for each section, and a column for each block.
    lengths = length_table.data.view(np.int64).reshape(-1, section_count).T
    positions = starts + table_bytes + np.cumsum(lengths, axis=0) - lengths
    sections = (
        collect_spans(blocks.data, *each).data for each in zip(positions, lengths, strict=True)
    )
    keys = [_read_key(sections, key_type) for key_type in key_types]
    sums: list[Subtotals] = [_read_sum(sections).view(each.word_type) for each in layout.sums]
    columns = [_read_column(sections) for _ in range(layout.column_count)]
    # A column's first section has one size for each group.
    group_counts = lengths[-_SECTIONS_OF_A_COLUMN] // _SIZE.itemsize
    return GroupedBatch(keys, columns, sums), group_counts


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
    row_offsets = _read_offsets(sections)
    part_offsets = _read_offsets(sections)
    ordinals = next(sections).view(np.int64)
    weights = next(sections).view(np.float64)
    parts = next(sections)
    return GroupedColumn(
        Spans(ordinals, row_offsets),
        Spans(weights, row_offsets if len(weights) else np.zeros_like(row_offsets)),
        Spans(parts, part_offsets),
    )


def _count_sections(kind: pa.DataType) -> int:
    """Count the sections that `_key_sections` writes for a key of this type."""
    if pa.types.is_struct(kind):
        return 1 + sum(_count_sections(field.type) for field in kind)
    if pa.types.is_nested(kind):
        return 2 + _count_sections(kind.value_type)
    return 3 if kind in BINARY_TYPES else 2


def _key_sections(key: pa.Array, cuts: Ints) -> Iterator[Spans]:
    """Write which keys are not NULL, then their lengths if those vary, then their contents."""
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
        offset_type = np.int64 if kind in (pa.large_binary(), pa.large_string()) else np.int32
        return build(kind, _read_offsets(sections).astype(offset_type), next(sections))
    data = next(sections)
    if pa.types.is_null(kind):
        return pa.nulls(len(valid))
    return build(kind, np.packbits(data, bitorder="little") if pa.types.is_boolean(kind) else data)
