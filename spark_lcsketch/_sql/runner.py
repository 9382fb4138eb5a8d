"""Run any declared query on Arrow columns. Spark SQL, Column functions and DuckDB all come here.

`run_query` takes these steps, so that no query has to:

1. Leave out the rows in which a sketch or an argument is NULL.
2. Open the distinct sketches, a chunk at a time, so that they fit the budget of memory.
3. Read and check the arguments. A list becomes one question for each element.
4. Answer the questions, one value type at a time.
5. Put the answers at their rows. All other rows get NULL.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._core.query.declaration import Asked, IfKnown, Query, Returns
from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.arguments import Argument, Role
from spark_lcsketch._values.casts import Rounding
from spark_lcsketch._values.conversion import Mask, not_null
from spark_lcsketch._values.options import check_probabilities
from spark_lcsketch._values.types import FLOAT64, ValueType

from .advice import read_number_column
from .columns import SketchColumn, assemble, is_list, make_lists, open_lists
from .results import as_result
from .values_to_rank import ForEveryRow, ValuesToRank, check_edges, find_present


class Context(NamedTuple):
    """What a function knows of its call, beside its arguments."""

    result_type: ValueType = FLOAT64  # the type in which the caller wants quantiles
    zone: str | None = None  # the session's time zone, if it is known


class Form(NamedTuple):
    """A query as one SQL function. A query's `list_form` is a second form."""

    name: str
    query: Query
    arguments: tuple[Argument, ...]  # the query's own, of which one may have become a list
    other_shape: str | None  # the function that takes a list where this takes one, or the reverse


def arrow_type_of(returns: Returns, result_type: ValueType) -> pa.DataType:
    """Return the type of the answer to one question."""
    element = result_type.arrow if returns.are_ordinals else pa.float64()
    return pa.struct([(name, element) for name in returns.fields]) if returns.fields else element


def run_query(form: Form, context: Context, **columns: Any) -> pa.Array:
    """Answer a batch of rows."""
    stored = [SketchColumn(columns[name]) for name in form.query.sketch_names]
    size = len(stored[0].of_row)
    for each in form.arguments:
        if each.name not in columns:
            columns[each.name] = pa.repeat(each.default, size)

    is_complete = np.logical_and.reduce([each.of_row >= 0 for each in stored])
    for each in form.arguments:
        _check_shape(form, each, columns[each.name])
        is_complete &= _find_present(each, columns[each.name])

    answered = []
    for rows in _split_by_memory(stored, np.flatnonzero(is_complete)):
        asked = [each.open(rows) for each in stored]
        answerable = np.flatnonzero(form.query.can_answer(asked))
        rows, asked = rows[answerable], [each.take(answerable) for each in asked]
        answered.append((rows, _answer_rows(form, context, asked, columns, rows)))
    return assemble(answered, size, answered[0][1].type)


def answer_by_type(
    query: Query,
    asked: Sequence[Asked],
    arguments: dict[str, Any],
    result_type: ValueType = FLOAT64,
    called_as: str | None = None,
) -> pa.Array:
    """Answer questions to open sketches of any types. One that has no answer gets NULL.

    Each argument is an array with an entry for each question, or else a `ValuesToRank`.
    """
    answered = []
    for questions in query.split_by_type(asked):
        some = [each.take(questions) for each in asked]
        value_type = some[0].sketches.value_type(some[0].sketch_index)
        theirs = {
            name: each.round_down(questions, value_type)
            if isinstance(each, ValuesToRank)
            else each[questions]
            for name, each in arguments.items()
        }
        query.check_types(some, called_as or query.name)
        answers = query.answer(some, theirs)
        answered.append((questions, _to_arrow(answers, query.returns, value_type, result_type)))
    size = len(asked[0].sketch_index)
    return assemble(answered, size, arrow_type_of(query.returns, result_type))


def _check_shape(form: Form, argument: Argument, column: pa.Array | ForEveryRow) -> None:
    """Refuse a list where one number belongs, and the reverse."""
    if isinstance(column, ForEveryRow) or column.type == pa.null():
        return
    if argument.is_list and not is_list(column):
        is_probability = argument.role is Role.PROBABILITY
        example, one = ("0.5, 0.99", "probability") if is_probability else ("0, 10, 100", "value")
        raise TypeError(
            f"{argument.name} must be an array, as in array({example}); "
            f"for one {one}, use {form.other_shape}"
        )
    if not argument.is_list and is_list(column) and argument.role is Role.PROBABILITY:
        remedy = f"; for an array of them, use {form.other_shape}" if form.other_shape else ""
        raise TypeError(f"{argument.name} must be one probability{remedy or ', not an array'}")


def _find_present(argument: Argument, column: pa.Array | ForEveryRow) -> Mask | bool:
    if isinstance(column, ForEveryRow) or argument.role is Role.NUMBER_OR_NULL:
        return True
    if argument.role is Role.VALUE_TO_RANK and not argument.is_list:
        return find_present(column)
    return not_null(column)


def _split_by_memory(stored: Sequence[SketchColumn], rows: Ints) -> Iterator[Ints]:
    """Split rows into one or more chunks, whose distinct sketches fit in memory when open."""
    # Rows with the same sketches become neighbours, so a sketch that a join repeats is opened once.
    rows = rows[np.lexsort([each.of_row[rows] for each in stored])]
    stored_bytes = np.zeros(len(rows), np.int64)
    for each in stored:
        sketch_index = each.of_row[rows]
        is_new = np.diff(sketch_index, prepend=-1) != 0
        stored_bytes[is_new] += each.sketches.body_lengths[sketch_index[is_new]]
    # Without rows there is one empty chunk, so that an argument of a wrong type is still refused.
    for first, last in split_into_chunks(stored_bytes=stored_bytes) or [(0, 0)]:
        yield rows[first:last]


def _answer_rows(
    form: Form, context: Context, asked: Sequence[Asked], columns: dict[str, Any], rows: Ints
) -> pa.Array:
    """Answer `rows` of the columns. Their sketches are open, and can answer."""
    lengths, elements = _open_list_argument(form, columns, rows)
    if lengths is not None:
        row_of_question = np.arange(len(rows)).repeat(lengths)
        rows, asked = rows[row_of_question], [each.take(row_of_question) for each in asked]

    arguments, numbers = {}, {}
    for declared, own in zip(form.query.arguments, form.arguments, strict=True):
        column = elements if own.is_list else columns[own.name].take(rows)
        if own.role is Role.VALUE_TO_RANK:
            arguments[declared.name] = ValuesToRank(column, context.zone)
        elif own.role is Role.PROBABILITY:
            doubles = read_number_column(column, "a probability must be a number from 0 to 1")
            numbers[declared.name] = check_probabilities(doubles)
        else:
            numbers[declared.name] = read_number_column(column, f"{own.name} must be a number")
    form.query.check_numbers(numbers)

    answers = answer_by_type(form.query, asked, arguments | numbers, context.result_type, form.name)
    if lengths is None:
        return answers
    if form.query.takes_edges:  # A list's first edge ends no bin.
        answers = answers.take(np.delete(np.arange(len(answers)), offsets_of(lengths)[:-1]))
        lengths = lengths - 1
    return make_lists(answers, lengths)


def _open_list_argument(form: Form, columns: dict[str, Any], rows: Ints) -> tuple[Ints | None, Any]:
    """Return the length of each row's list, and the elements end to end; or None, if no list."""
    column = next((columns[each.name] for each in form.arguments if each.is_list), None)
    if column is None:
        return None, None
    if isinstance(column, ForEveryRow):  # The driver has checked a literal.
        return np.full(len(rows), len(column.values)), column
    _, lengths, elements = open_lists(column.take(rows), complaint="")
    if form.query.takes_edges and len(rows):
        check_edges(elements, lengths)
    return lengths, elements


def _to_arrow(
    answers: Any, returns: Returns, value_type: ValueType, result_type: ValueType
) -> pa.Array:
    def convert(array: Any, field: str | None = None) -> pa.Array:
        if isinstance(array, IfKnown):
            return pa.array(array.values, pa.float64(), mask=~array.known)
        if not returns.are_ordinals:
            return pa.array(array, pa.float64())
        # Bounds are rounded outward, so that they still hold in the caller's type.
        toward: Rounding = "down" if field == "lower" else "up" if field == "upper" else None
        return as_result(array, value_type, result_type, toward)

    if not returns.fields:
        return convert(answers)
    arrays = [convert(*each) for each in zip(answers, returns.fields, strict=True)]
    return pa.StructArray.from_arrays(arrays, list(returns.fields))
