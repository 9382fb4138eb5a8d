"""What executors run to look values up in sketches. look_up.py has the plan.

A row may bring a list of sketches, one for each column, and put it into a numbered slot. That row
and those after it in its partition name the slot, and are ranked in its sketches.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.memory import BUDGET_BYTES, split_into_chunks
from spark_lcsketch._core.query import queries
from spark_lcsketch._core.query.declaration import Asked
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._core.sketches import Sketches, empty_headers, split_by_type, take_headers
from spark_lcsketch._core.storage.format import from_binary, to_binary, to_blobs
from spark_lcsketch._kernels.codec.frame import stored_sizes
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records
from spark_lcsketch._spark.shuffle.chunks import cut_into_chunks
from spark_lcsketch._spark.shuffle.grouped_batch import GroupedBatch
from spark_lcsketch._spark.shuffle.grouping import GroupSorter, group_rows
from spark_lcsketch._spark.tasks.final_stage import make_sketches
from spark_lcsketch._spark.tasks.job import OUTPUT_ROWS, Job, KeysAndResults, partition_id
from spark_lcsketch._values.conversion import Mask, not_null, numpy_ordinals, ordinals_at_or_below
from spark_lcsketch._values.options import Settings
from spark_lcsketch._values.ranking import RoundedDown
from spark_lcsketch._values.types import FLOAT64, ValueType

NUMBERS_OF_A_PARTITION = 2**33  # in monotonically_increasing_id
NO_SLOT = -1

_LISTS = pa.list_(pa.binary())
# About 800,000 rows of one column. A chunk opens each sketch that it needs, so a smaller one
# repeats that work more often. With a larger one, more of the user's rows wait in the JVM.
_CHUNK_BYTES = 4 * BUDGET_BYTES


def store_for_ranks(
    value_types: Sequence[ValueType], job: Job, groups: GroupedBatch
) -> KeysAndResults:
    """Make a row for each group, with each column's sketch, or NULL if that has no weight."""
    results = []
    for index, value_type in enumerate(value_types):
        sketches = make_sketches(job, groups, index)
        _check_can_rank(value_type, sketches.headers, job, groups, index)
        results.append(to_binary(sketches, sketches.headers["count"] > 0).cast(pa.binary()))
    return groups.keys, results


def _check_can_rank(
    value_type: ValueType, headers: Records, job: Job, groups: GroupedBatch, index: int
) -> None:
    """Raise unless values of this type can be ranked in the sketches of one column."""
    filled = np.flatnonzero(headers["count"] > 0)
    for sketch_type, where in split_by_type(take_headers(headers, filled)):
        if sketch_type.is_uint64 or not sketch_type.compares_with(value_type):
            raise TypeError(
                f"cannot rank {value_type} values in the sketch of {sketch_type} in "
                f"{job.describe(index, groups.keys, filled[where[0]])}; build the sketches from a "
                "column of the same type"
            )


def number_rows(batches: Iterator[pd.Series]) -> Iterator[pd.Series]:
    """Number a partition's rows as `monotonically_increasing_id` does, which streams refuse."""
    first = partition_id() * NUMBERS_OF_A_PARTITION
    for batch in batches:
        yield pd.Series(np.arange(first, first + len(batch)))
        first += len(batch)


def rank_names(count: int) -> list[str]:
    return [f"rank{i}" for i in range(count)]


def rank_partition(
    value_types: Sequence[ValueType], batches: Iterable[Sequence[pa.Array]], strictly_below: bool
) -> Iterator[pa.Array]:
    """Rank a partition, with NULL where there is no rank.

    A row has its slot, the sketches that it brings, whether it is a copy and so needs no rank, and
    its values as doubles or ordinals.
    """
    names = rank_names(len(value_types))
    held = _Slots(np.empty(0, np.int64), pa.array([], _LISTS))
    for chunk in cut_into_chunks(map(_as_batch, batches), _CHUNK_BYTES):
        slots, brought, is_copy, *columns = chunk.columns
        match, held = _match_rows(held, slots.to_numpy(), brought, is_copy.to_numpy())
        ranks = np.full((len(chunk), len(columns)), np.nan, order="F")
        for index, (column, value_type) in enumerate(zip(columns, value_types, strict=True)):
            sketches = pc.list_element(match.lists, index)
            values = column.to_numpy()[match.rows]
            ranks[match.rows, index] = _rank(
                sketches, match.list_index, values, value_type, strictly_below
            )
        for first in range(0, len(chunk), OUTPUT_ROWS):
            some = ranks[first : first + OUTPUT_ROWS].T
            yield pa.StructArray.from_arrays(
                [pa.array(each, from_pandas=True) for each in some], names
            )


def rank_partition_in_pandas(
    value_types: Sequence[ValueType], batches: Iterable[Sequence[pd.Series]], strictly_below: bool
) -> Iterator[pd.DataFrame]:
    """Do as `rank_partition` does, for a Spark before 4.1."""

    def to_arrow(columns: Sequence[pd.Series]) -> list[pa.Array]:
        slots, brought, *others = (column.to_numpy() for column in columns)
        return [pa.array(slots), pa.array(brought, _LISTS), *map(pa.array, others)]

    for ranks in rank_partition(value_types, map(to_arrow, batches), strictly_below):
        yield pa.RecordBatch.from_struct_array(ranks).to_pandas()


def _as_batch(columns: Sequence[pa.Array]) -> pa.RecordBatch:
    slots, brought, *others = columns
    arrays = [slots, brought.cast(_LISTS), *others]  # A session can ask for large types.
    return pa.record_batch(arrays, names=[str(i) for i in range(len(arrays))])


class _Slots(NamedTuple):
    """The slot `numbers[i]` holds the sketches `lists[i]`."""

    numbers: Ints
    lists: pa.Array


class _Match(NamedTuple):
    """The chunk's row `rows[i]` is ranked in `lists[list_index[i]]`. `list_index` ascends."""

    rows: Ints
    list_index: Ints
    lists: pa.Array


def _match_rows(
    held: _Slots, slots: Ints, brought: pa.ChunkedArray, is_copy: Mask
) -> tuple[_Match, _Slots]:
    """Find the sketches of each row of a chunk. Also return what the slots hold after the chunk."""
    # What the slots hold is as if brought by copies in front of the chunk.
    slots = np.concatenate([held.numbers, slots])
    lists = pa.concat_arrays([held.lists, *brought.chunks])
    is_copy = np.concatenate([np.ones(len(held.numbers), np.bool_), is_copy])

    # Among the rows of one slot, each row's sketches are the last that were brought up to there.
    order, slot_offsets = _order_by_slot(slots)
    brings = not_null(lists)[order]
    lists = lists.take(order[brings])
    list_index = np.cumsum(brings) - 1
    firsts, lasts = slot_offsets[:-1], slot_offsets[1:] - 1  # of each slot's rows
    if not brings[firsts].all():
        raise RuntimeError(
            "this Spark reordered the rows of with_rank, so that one came before its sketches; "
            "leave sketches= out, or join the sketches to the rows and use lc_rank"
        )

    still_held = _Slots(slots[order[lasts]], lists.take(list_index[lasts]))

    needs_rank = ~is_copy[order]
    list_index = list_index[needs_rank]
    # Only the sketches that some row needs will be opened.
    is_needed = np.bincount(list_index, minlength=len(lists)) > 0
    index_among_needed = np.cumsum(is_needed) - 1
    rows = order[needs_rank] - len(held.numbers)
    needed_lists = lists.filter(pa.array(is_needed))
    return _Match(rows, index_among_needed[list_index], needed_lists), still_held


def _order_by_slot(slots: Ints) -> tuple[Ints, Ints]:
    """List the rows that have a slot, with those of each slot together and in their own order.

    Also return where each slot's rows start in that list, and then where the last one's end.
    """
    grouping = group_rows([pa.array(slots)], len(slots))
    sorter = GroupSorter(grouping, np.arange(len(grouping.sizes)))
    sorter.add(np.arange(len(slots)), slice(None), keep=slots != NO_SLOT)
    rows, offsets = sorter.finish(np.int64)
    return rows, np.unique(offsets)  # NO_SLOT has no rows.


def _rank(
    sketches: pa.Array,
    of_row: Ints,
    values: Ints | Floats,
    value_type: ValueType,
    strictly_below: bool,
) -> Floats:
    """Rank `values[i]` in the sketch `of_row[i]`, which may be NULL. `of_row` must ascend."""
    ordinals, is_number = values.view(np.int64), None
    if value_type.has_float_ordinals:
        value_type = FLOAT64
        ordinals, is_number = numpy_ordinals(values, FLOAT64)
        if strictly_below:
            ordinals -= 1
    if is_number is not None:
        ordinals[~is_number] = 0

    ranks = np.full(len(values), np.nan)
    stored = from_binary(sketches.fill_null(_empty_sketch()), trusted=True)
    for first, last in split_into_chunks(stored_bytes=stored_sizes(stored)):
        opened = OpenSketches.of_sketches(stored.take(np.arange(first, last)))
        rows = slice(*np.searchsorted(of_row, [first, last]))
        asked = Asked(opened, of_row[rows] - first)
        for questions in queries.rank.split_by_type([asked]):
            some = asked.take(questions)
            sketch_type = opened.value_type(some.sketch_index)
            x = ordinals_at_or_below(ordinals[rows][questions], value_type, sketch_type)
            ranks[rows][questions] = queries.rank.answer([some], {"x": RoundedDown(*x)})
    if is_number is not None:
        ranks[~is_number] = np.nan
    return ranks


@functools.cache
def _empty_sketch() -> bytes:
    """Return a sketch to stand for NULL. Neither gives any rank."""
    headers = empty_headers(1, FLOAT64, Settings.checked())
    return to_blobs(Sketches(headers, np.zeros(1, np.int64), np.empty(0, np.uint8)))[0]
