"""What executors run for `with_rank` of several columns. frames/many_ranks.py has the plan.

A row may bring a list of sketches, one for each column, and put it into a numbered *slot*. The rows
after it in its partition name that slot, and are ranked in those sketches.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._core.sketches import split_by_type, take_headers
from spark_lcsketch._core.storage.format import from_binary, to_binary
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records
from spark_lcsketch._spark.shuffle.chunks import cut_into_chunks
from spark_lcsketch._spark.shuffle.grouped_batch import GroupedBatch
from spark_lcsketch._values.conversion import not_null, numpy_ordinals, ordinals_at_or_below
from spark_lcsketch._values.types import FLOAT64, ValueType

from .job import OUTPUT_ROWS, Job, partition_id
from .roots import Results, make_sketches

ROWS_OF_A_PARTITION = 2**33  # in the numbers of monotonically_increasing_id

_LISTS = pa.list_(pa.binary())
_CHUNK_BYTES = 2**26  # A chunk opens each sketch that it needs, so it should have many rows.


def check_can_rank(
    source: ValueType, headers: Records, job: Job, pile: GroupedBatch, index: int
) -> None:
    """Raise unless values of type `source` can be ranked in the sketches of one column."""
    filled = np.flatnonzero(headers["count"] > 0)
    for sketch_type, where in split_by_type(take_headers(headers, filled)):
        if sketch_type.is_uint64 or not (
            sketch_type.kind == source.kind or (sketch_type.is_number and source.is_number)
        ):
            raise TypeError(
                f"cannot rank {source} values in the sketch of {sketch_type} in "
                f"{job.describe(index, pile.keys, filled[where[0]])}; build the sketches from a "
                "column of the same type"
            )


def store_for_ranks(sources: Sequence[ValueType], job: Job, pile: GroupedBatch) -> Results:
    """Make a row for each group, with each column's sketch, or NULL if that has no weight."""
    results = []
    for index, source in enumerate(sources):
        sketches = make_sketches(job, pile, index)
        check_can_rank(source, sketches.headers, job, pile, index)
        results.append(to_binary(sketches, sketches.headers["count"] > 0).cast(pa.binary()))
    return pile.keys, results


def number_rows(batches: Iterator[pd.Series]) -> Iterator[pd.Series]:
    """Number a partition's rows as `monotonically_increasing_id` does, which streams refuse."""
    first = partition_id() * ROWS_OF_A_PARTITION
    for batch in batches:
        yield pd.Series(np.arange(first, first + len(batch)))
        first += len(batch)


def rank_rows(
    sources: Sequence[ValueType], batches: Iterable[Sequence[pd.Series]]
) -> Iterator[pd.DataFrame]:
    """Rank a partition, with NaN where there is no rank.

    A row has its slot, the sketches that it brings, whether it asks for ranks, and its values.
    Those are doubles or ordinals and never NULL, so that pandas changes none.
    """
    kept_slots, kept = np.empty(0, np.int64), pa.array([], _LISTS)
    for chunk in cut_into_chunks(map(_to_arrow, batches), _CHUNK_BYTES):
        slots = np.concatenate([kept_slots, chunk[0].to_numpy()])
        brought = pa.concat_arrays([kept, *chunk[1].chunks])
        asks = np.concatenate([np.zeros(len(kept), np.bool_), chunk[2].to_numpy()])

        # In the order of the slots, each row follows the one that brought its sketches.
        order = np.argsort(slots, kind="stable")
        brings, asks = not_null(brought)[order], asks[order]
        lists, their_slots = brought.take(order[brings]), slots[order[brings]]
        of_row, rows = (np.cumsum(brings) - 1)[asks], order[asks] - len(kept)
        if (np.append(their_slots, -1)[of_row] != slots[order[asks]]).any():
            raise RuntimeError(
                "this Spark reordered the rows of with_rank, so that one came before its sketches; "
                "rank one column in each call"
            )

        needed, of_row = np.unique(of_row, return_inverse=True)
        sketches, ranks = lists.take(needed), np.full((len(sources), len(chunk)), np.nan)
        for index, source in enumerate(sources):
            values = chunk[3 + index].to_numpy()[rows]
            ranks[index, rows] = _rank(pc.list_element(sketches, index), of_row, values, source)
        for first in range(0, len(chunk), OUTPUT_ROWS):
            some = ranks[:, first : first + OUTPUT_ROWS]
            yield pd.DataFrame({f"rank{i}": each for i, each in enumerate(some)})

        is_latest = np.diff(their_slots, append=-1) != 0
        kept_slots, kept = their_slots[is_latest], lists.filter(pa.array(is_latest))


def _to_arrow(columns: Sequence[pd.Series]) -> pa.RecordBatch:
    arrays = [
        pa.array(each.to_numpy(), _LISTS if i == 1 else None) for i, each in enumerate(columns)
    ]
    return pa.record_batch(arrays, names=[str(i) for i in range(len(arrays))])


def _rank(sketches: pa.Array, of_row: Ints, values: Ints | Floats, source: ValueType) -> Floats:
    """Rank `values[i]` in the sketch `of_row[i]`, which may be NULL. `of_row` must ascend."""
    ranks, present = np.full(len(values), np.nan), not_null(sketches)
    asks, ordinals = present[of_row], values.view(np.int64)
    if source.has_float_ordinals:
        asks &= ~np.isnan(values)
        source, (ordinals, _) = FLOAT64, numpy_ordinals(values, FLOAT64)
    rows, parts = np.flatnonzero(asks), from_binary(sketches.drop_null(), trusted=True)
    of_row = (np.cumsum(present) - 1)[of_row[rows]]
    for first, last in split_into_chunks(stored_bytes=parts.body_lengths + 64):
        curves = OpenSketches.of_sketches(parts.take(np.arange(first, last)))
        load = slice(*np.searchsorted(of_row, [first, last]))
        for sketch_type, which in split_by_type(curves.headers):
            is_of_type = np.bincount(which, minlength=last - first)[of_row[load] - first] > 0
            some, sketch_index = rows[load][is_of_type], of_row[load][is_of_type] - first
            floors = ordinals_at_or_below(ordinals[some], source, sketch_type)
            shares = curves.shares_up_to(sketch_index, *floors)
            ranks[some] = np.where(curves.have_estimates[sketch_index], shares, np.nan)
    return ranks
