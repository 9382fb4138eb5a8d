"""Take Arrow columns apart into the rows that count, and put the answers back."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.query.declaration import Asked
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._core.storage.format import read_stored
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import not_null


class SketchColumn:
    """The distinct `sketches` of a column, so that one that a join has repeated is read once.

    `of_row` has each row's place among them, or -1 for NULL. `indices` is the same in Arrow.
    """

    def __init__(self, column: pa.Array) -> None:
        if pa.types.is_nested(column.type):
            raise TypeError(
                "expected a sketch, not an array or a struct; make one with lc_sketch of an "
                "array of values, or with lc_merge_all of an array of sketches"
            )
        encoded = column.cast(pa.binary()) if column.type == pa.null() else column
        if not pa.types.is_dictionary(encoded.type):
            encoded = pc.dictionary_encode(encoded)
        self.sketches = read_stored(encoded.dictionary)
        self.indices = encoded.indices
        self.of_row: Ints = encoded.indices.fill_null(-1).to_numpy().astype(np.int64)

    def open(self, rows: Ints) -> Asked:
        """Open the sketches of some rows, none of them NULL."""
        distinct, sketch_index = np.unique(self.of_row[rows], return_inverse=True)
        return Asked(OpenSketches.of_sketches(self.sketches.take(distinct)), sketch_index)


def is_list(column: pa.Array) -> bool:
    return bool(pa.types.is_list(column.type) or pa.types.is_large_list(column.type))


def open_lists(column: pa.Array, complaint: str) -> tuple[Ints, Ints, pa.Array]:
    """Give the rows that have a list, the lengths, and the elements end to end."""
    if column.type == pa.null():
        column = pa.nulls(len(column), pa.list_(pa.null()))
    if not is_list(column):
        raise TypeError(complaint)
    rows = np.flatnonzero(not_null(column))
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


def assemble(pieces: Sequence[tuple[Ints, pa.Array]], size: int, kind: pa.DataType) -> pa.Array:
    """Do as `place_at_rows` does, for answers that come in pieces, each with its rows."""
    rows = np.concatenate([np.empty(0, np.int64), *(rows for rows, _ in pieces)])
    answers = pa.concat_arrays([pa.array([], kind), *(answers for _, answers in pieces)])
    return place_at_rows(answers, rows, size)
