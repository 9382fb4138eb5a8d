"""A column of stored sketches, opened for questions."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core import memory
from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._core.sketches import split_by_type
from spark_lcsketch._core.storage.format import read_stored
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.types import ValueType

from .advice import sql_type


def in_loads(run: Callable[..., pa.Array], opened: list[str]) -> Callable[..., pa.Array]:
    """Make a function take a batch in loads, so that the sketches in `opened` fit in memory."""

    @wraps(run)
    def run_in_loads(*leading: Any, **arguments: Any) -> pa.Array:
        encoded = {
            name: pc.dictionary_encode(each)
            for name, each in arguments.items()
            if name in opened and each.type in (pa.binary(), pa.large_binary())
        }
        if (
            sum(each.dictionary.nbytes for each in encoded.values())
            <= 8 * memory.BUDGET_BYTES // 32
        ):
            return run(*leading, **arguments | encoded)
        sizes = [pc.binary_length(arguments[name]).fill_null(0).to_numpy() for name in encoded]
        answers = []
        for first, last in split_into_chunks(stored_bytes=np.sum(sizes, axis=0, dtype=np.int64)):
            some = {n: a[first:last] for n, a in arguments.items() if isinstance(a, pa.Array)}
            answers.append(run(*leading, **arguments | some))
        return pa.concat_arrays(answers)

    return run_in_loads


class SketchColumn:
    """The distinct sketches of a column, so that one that a join has repeated is read once.

    `of_row` has each row's place in `parts`, or -1 for NULL. `filled` tells which rows have a
    sketch that is not empty.
    """

    def __init__(self, sketches: pa.Array) -> None:
        if pa.types.is_nested(sketches.type):
            raise TypeError(
                "expected a sketch, not an array or a struct; make one with lc_sketch of an "
                "array of values, or with lc_merge_all of an array of sketches"
            )
        encoded = sketches.cast(pa.binary()) if sketches.type == pa.null() else sketches
        if not pa.types.is_dictionary(encoded.type):
            encoded = pc.dictionary_encode(encoded)
        self.parts, self.indices = read_stored(encoded.dictionary), encoded.indices
        self.of_row: Ints = encoded.indices.fill_null(-1).to_numpy().astype(np.int64)
        self.filled: Mask = np.append(self.parts.headers["count"] > 0, False)[self.of_row]

    @cached_property
    def curves(self) -> OpenSketches:
        return OpenSketches.of_sketches(self.parts)

    @cached_property
    def estimated(self) -> Mask:
        """Which rows have a sketch that gives estimates, and not only bounds."""
        estimated: Mask = np.append(self.curves.have_estimates, False)[self.of_row]
        return estimated

    def ask(
        self, rows: Ints, answer: Callable[[Ints, Ints, ValueType], Any], result: pa.DataType
    ) -> pa.Array:
        """Answer a question about each of `rows`, for one value type at a time.

        `answer` takes the questions' places in `rows`, their sketches, and the type.
        """
        asked, answers, places = self.of_row[rows], [pa.array([], result)], [rows[:0]]
        for sketch_type, sketches in split_by_type(self.parts.headers):
            where = np.flatnonzero(np.isin(asked, sketches))
            if len(where):
                answers.append(pa.array(answer(where, asked[where], sketch_type), result))
                places.append(where)
        return pa.concat_arrays(answers).take(np.argsort(np.concatenate(places), kind="stable"))

    def require_numbers(self, rows: Ints, function: str, otherwise: str = "") -> None:
        for sketch_type, _ in split_by_type(self.parts.take(np.unique(self.of_row[rows])).headers):
            if not sketch_type.is_number:
                raise TypeError(
                    f"{function} is for numbers, but this sketch holds {sql_type(sketch_type)} "
                    f"values; sketch them as numbers{otherwise}"
                )
