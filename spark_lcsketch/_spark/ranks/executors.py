"""What executors run to look values up in sketches. look_up.py has the plan.

A row may bring a list of sketches, one for each column, and put it into a numbered slot. That row
and those after it in its partition name the slot, and are ranked in its sketches.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.memory import BUDGET_BYTES, split_into_chunks
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._core.sketches import split_by_type, take_headers
from spark_lcsketch._core.storage.format import from_binary, to_binary
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records
from spark_lcsketch._spark.shuffle.chunks import cut_into_chunks
from spark_lcsketch._spark.shuffle.grouped_batch import GroupedBatch
from spark_lcsketch._spark.shuffle.grouping import GroupSorter, group_rows
from spark_lcsketch._spark.tasks.final_stage import make_sketches
from spark_lcsketch._spark.tasks.job import OUTPUT_ROWS, Job, KeysAndResults, partition_id
from spark_lcsketch._values.conversion import Mask, not_null, numpy_ordinals, ordinals_at_or_below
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
        are_numbers = sketch_type.is_number and value_type.is_number
        are_comparable = are_numbers or sketch_type.kind == value_type.kind
        if sketch_type.is_uint64 or not are_comparable:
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
    value_types: Sequence[ValueType], batches: Iterable[Sequence[pd.Series]]
) -> Iterator[pd.DataFrame]:
    """Rank a partition, with NaN where there is no rank.

    A row has its slot, the sketches that it brings, whether it is a copy and so needs no rank, and
    its values as doubles or ordinals.
    """
    names = rank_names(len(value_types))
    held = _Slots(np.empty(0, np.int64), pa.array([], _LISTS))
    for chunk in cut_into_chunks(map(_to_arrow, batches), _CHUNK_BYTES):
        slots, brought, is_copy, *columns = chunk.columns
        match, held = _match_rows(held, slots.to_numpy(), brought, is_copy.to_numpy())
        ranks = np.full((len(chunk), len(columns)), np.nan, order="F")
        for index, (column, value_type) in enumerate(zip(columns, value_types, strict=True)):
            sketches = pc.list_element(match.lists, index)
            values = column.to_numpy()[match.rows]
            ranks[match.rows, index] = _rank(sketches, match.list_index, values, value_type)
        for first in range(0, len(chunk), OUTPUT_ROWS):
            yield pd.DataFrame(ranks[first : first + OUTPUT_ROWS], columns=names)


def _to_arrow(columns: Sequence[pd.Series]) -> pa.RecordBatch:
    slots, brought, *others = (column.to_numpy() for column in columns)
    arrays = [pa.array(slots), pa.array(brought, _LISTS), *map(pa.array, others)]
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
    order = _order_by_slot(slots)
    slots = slots[order]
    brings = not_null(lists)[order]
    lists = lists.take(order[brings])
    list_index = np.cumsum(brings) - 1
    starts_slot = np.diff(slots, prepend=NO_SLOT) != 0
    if (starts_slot & ~brings).any():
        raise RuntimeError(
            "this Spark reordered the rows of with_rank, so that one came before its sketches; "
            "leave sketches= out, or join the sketches to the rows and use lc_rank"
        )

    ends_slot = np.diff(slots, append=NO_SLOT) != 0
    still_held = _Slots(slots[ends_slot], lists.take(list_index[ends_slot]))

    needs_rank = ~is_copy[order]
    list_index = list_index[needs_rank]
    # Only the sketches that some row needs will be opened.
    is_needed = np.bincount(list_index, minlength=len(lists)) > 0
    index_among_needed = np.cumsum(is_needed) - 1
    rows = order[needs_rank] - len(held.numbers)
    needed_lists = lists.filter(pa.array(is_needed))
    return _Match(rows, index_among_needed[list_index], needed_lists), still_held


def _order_by_slot(slots: Ints) -> Ints:
    """List the rows that have a slot, with those of each slot together and in their own order."""
    grouping = group_rows([pa.array(slots)], len(slots))
    sorter = GroupSorter(grouping, np.arange(len(grouping.sizes)))
    sorter.add(np.arange(len(slots)), slice(None), keep=slots != NO_SLOT)
    return sorter.finish(np.int64).data


def _rank(sketches: pa.Array, of_row: Ints, values: Ints | Floats, value_type: ValueType) -> Floats:
    """Rank `values[i]` in the sketch `of_row[i]`, which may be NULL. `of_row` must ascend."""
    ranks, present = np.full(len(values), np.nan), not_null(sketches)
    asks, ordinals = present[of_row], values.view(np.int64)
    if value_type.has_float_ordinals:
        asks &= ~np.isnan(values)
        value_type = FLOAT64
        ordinals, _ = numpy_ordinals(values, FLOAT64)
    rows, parts = np.flatnonzero(asks), from_binary(sketches.drop_null(), trusted=True)
    of_row = (np.cumsum(present) - 1)[of_row[rows]]
    for first, last in split_into_chunks(stored_bytes=parts.body_lengths + 64):
        curves = OpenSketches.of_sketches(parts.take(np.arange(first, last)))
        chunk = slice(*np.searchsorted(of_row, [first, last]))
        for sketch_type, which in split_by_type(curves.headers):
            is_of_type = np.bincount(which, minlength=last - first)[of_row[chunk] - first] > 0
            some, sketch_index = rows[chunk][is_of_type], of_row[chunk][is_of_type] - first
            floors = ordinals_at_or_below(ordinals[some], value_type, sketch_type)
            shares = curves.shares_up_to(sketch_index, *floors)
            ranks[some] = np.where(curves.have_estimates[sketch_index], shares, np.nan)
    return ranks
