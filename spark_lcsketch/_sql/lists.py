"""Take Arrow columns apart into the rows that count, and put the answers back."""

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import Mask, not_null


def is_list(column: pa.Array) -> bool:
    return bool(pa.types.is_list(column.type) or pa.types.is_large_list(column.type))


def open_lists(
    column: pa.Array, complaint: str, wanted: Mask | bool = True
) -> tuple[Ints, Ints, pa.Array]:
    """Give the wanted rows that have a list, the lengths, and the elements end to end."""
    if column.type == pa.null():
        column = pa.nulls(len(column), pa.list_(pa.null()))
    if not is_list(column):
        raise TypeError(complaint)
    rows = np.flatnonzero(wanted & not_null(column))
    lists = column if len(rows) == len(column) else column.take(rows)
    return rows, lists.value_lengths().to_numpy().astype(np.int64), lists.flatten()


def make_lists(elements: pa.Array, lengths: Ints) -> pa.Array:
    return pa.ListArray.from_arrays(offsets_of(lengths).astype(np.int32), elements)


def place_at_rows(answers: pa.Array, rows: Ints, size: int) -> pa.Array:
    """Make a column of `size` rows, with the answers at `rows` and NULL elsewhere."""
    if len(rows) == size and (rows[1:] > rows[:-1]).all():
        return answers
    places = np.full(size, -1)
    places[rows] = np.arange(len(rows))
    return answers.take(pa.array(places, mask=places < 0))
