"""Read the Arrow columns of points, and work on the list of numbers that each point has."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.histograms.importing import ROWS_FOR_A_BUCKET
from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask


def in_chunks(batches: Iterable[pa.RecordBatch], buckets: Sequence[str]) -> Iterator[pa.Table]:
    """Cut batches to the budget of memory. `buckets` names the columns of lists that fill it."""
    for batch in batches:
        rows = pa.Table.from_batches([batch])
        sizes = 1 + np.sum([lengths_of(rows[name]) for name in buckets], axis=0)
        for first, last in split_into_chunks(rows=ROWS_FOR_A_BUCKET * sizes):
            yield rows[first:last]


def doubles_of(column: pa.Array | pa.ChunkedArray) -> Floats:
    """Read doubles, with NaN for NULL."""
    return np.asarray(column, np.float64)


def lengths_of(lists: pa.ChunkedArray) -> Ints:
    return np.asarray(pc.list_value_length(lists), np.int64)


def lists_of(column: pa.ChunkedArray) -> Spans:
    """Read lists of doubles. No list is NULL."""
    return Spans(doubles_of(pc.list_flatten(column)), offsets_of(lengths_of(column)))


def equals_row_before(rows: pa.Table, names: Sequence[str]) -> Mask:
    """Mark the rows that agree with the one before them in these columns, which have no NULL."""
    same = np.arange(len(rows)) > 0
    for name in names:
        same[1:] &= np.asarray(pc.equal(rows[name][1:], rows[name][:-1]), np.bool_)
    return same


def owners_of(lists: Spans) -> Ints:
    """Return the list that each element belongs to."""
    return np.arange(len(lists.sizes)).repeat(lists.sizes)


def totals_of(lists: Spans) -> Floats:
    totals: Floats = np.bincount(owners_of(lists), lists.data, len(lists.sizes)).astype(np.float64)
    return totals


def keep_elements(lists: Spans, kept: Mask) -> Spans:
    return Spans(lists.data[kept], offsets_of(kept)[lists.offsets])
