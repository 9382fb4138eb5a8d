"""The scalar functions of one stored sketch. Each takes a batch of rows as Arrow arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.query.continuous import continuous_quantiles
from spark_lcsketch._core.scaling import scale_and_store
from spark_lcsketch._core.sketches import know_extremes, split_by_type
from spark_lcsketch._core.storage.format import to_binary
from spark_lcsketch._kernels.codec.frame import stored_sizes
from spark_lcsketch._kernels.data.header import AUTO
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask, doubles_of, not_null
from spark_lcsketch._values.inputs import read_doubles
from spark_lcsketch._values.options import check_factors, check_probabilities, check_trim
from spark_lcsketch._values.types import ValueType

from .advice import sql_type
from .lists import is_list, make_lists, open_lists, place_at_rows
from .results import as_result, as_text
from .sketch_column import SketchColumn

DESCRIPTION = {
    "type": pa.string(),
    "k": pa.int32(),
    "t": pa.string(),
    "seed": pa.int64(),
    "count": pa.float64(),
    "min": pa.float64(),
    "max": pa.float64(),
    "min_text": pa.string(),
    "max_text": pa.string(),
    "size": pa.int32(),
    "error_bound": pa.float64(),
    "bound_is_certain": pa.bool_(),
}

_FindQuantiles = Callable[[SketchColumn, Ints, Floats], pa.Array]  # takes rows and probabilities


def bounds_of(kind: pa.DataType) -> pa.DataType:
    return pa.struct([("lower", kind), ("upper", kind)])


def quantile(result: ValueType, sketch: pa.Array, p: pa.Array) -> pa.Array:
    return _answer_one(partial(_quantiles, result), sketch, p, "lc_quantiles")


def quantiles(result: ValueType, sketch: pa.Array, ps: pa.Array) -> pa.Array:
    return _answer_list(partial(_quantiles, result), sketch, ps, "lc_quantile")


def quantile_cont(sketch: pa.Array, p: pa.Array) -> pa.Array:
    return _answer_one(_continuous_quantiles, sketch, p, "lc_quantiles_cont")


def quantiles_cont(sketch: pa.Array, ps: pa.Array) -> pa.Array:
    return _answer_list(_continuous_quantiles, sketch, ps, "lc_quantile_cont")


def quantile_bounds(result: ValueType, sketch: pa.Array, p: pa.Array) -> pa.Array:
    column = SketchColumn(sketch)
    rows = np.flatnonzero(column.filled & not_null(p))
    probabilities, pair = _probabilities(p.take(rows)), bounds_of(result.arrow)

    def answer(where: Ints, asked: Ints, sketch_type: ValueType) -> pa.Array:
        lower, upper = column.curves.quantile_bounds(asked, probabilities[where])
        ends = (
            as_result(lower, sketch_type, result, "down"),
            as_result(upper, sketch_type, result, "up"),
        )
        return pa.StructArray.from_arrays(ends, fields=pair)

    return place_at_rows(column.ask(rows, answer, pair), rows, len(sketch))


def trimmed_mean(sketch: pa.Array, low: pa.Array, high: pa.Array) -> pa.Array:
    column = SketchColumn(sketch)
    rows = np.flatnonzero(column.estimated & not_null(low) & not_null(high))
    lows, highs = check_trim(_probabilities(low.take(rows)), _probabilities(high.take(rows)))
    column.require_numbers(rows, "lc_trimmed_mean", ", or use LCSketch.trimmed_mean")

    def answer(where: Ints, asked: Ints, sketch_type: ValueType) -> Floats:
        return column.curves.trimmed_means(asked, lows[where], highs[where], sketch_type)

    return place_at_rows(column.ask(rows, answer, pa.float64()), rows, len(sketch))


def mean(sketch: pa.Array) -> pa.Array:
    column = SketchColumn(sketch)
    return _moment(column, "lc_mean", *column.curves.means)


def stddev(sketch: pa.Array) -> pa.Array:
    column = SketchColumn(sketch)
    return _moment(column, "lc_stddev", *column.curves.stddevs)


def count(sketch: pa.Array) -> pa.Array:
    column = SketchColumn(sketch)
    return pa.array(column.parts.headers["count"].copy()).take(column.indices)


def error_bound(sketch: pa.Array) -> pa.Array:
    column = SketchColumn(sketch)
    return pa.array(column.curves.error_bounds).take(column.indices)


def describe(sketch: pa.Array) -> pa.Array:
    column = SketchColumn(sketch)
    headers, size = column.parts.headers, column.parts.size
    fields: dict[str, Any] = {
        name: np.full(size, None) for name in ("type", "min", "max", "min_text", "max_text")
    }
    has_minimum, has_maximum = know_extremes(headers)
    extremes = {"min": ("minimum", has_minimum), "max": ("maximum", has_maximum)}
    for sketch_type, where in split_by_type(headers):
        fields["type"][where] = str(sketch_type)
        for name, (field, known) in extremes.items():
            some = where[known[where]]
            ordinals = headers[field][some]
            fields[f"{name}_text"][some] = [as_text(ordinal, sketch_type) for ordinal in ordinals]
            fields[name][some] = (
                doubles_of(ordinals, sketch_type) if sketch_type.is_number else None
            )
    fields |= {name: headers[name].tolist() for name in ("k", "seed", "count")}
    fields["t"] = ["auto" if t == AUTO else str(t) for t in headers["t"].tolist()]
    fields["size"] = stored_sizes(column.parts)
    fields["error_bound"] = column.curves.error_bounds
    fields["bound_is_certain"] = headers["sigma"] == 0
    arrays = [pa.array(fields[name], kind) for name, kind in DESCRIPTION.items()]
    return pa.StructArray.from_arrays(arrays, list(DESCRIPTION)).take(column.indices)


def scale(sketch: pa.Array, factor: pa.Array) -> pa.Array:
    column = SketchColumn(sketch)
    rows = np.flatnonzero((column.of_row >= 0) & not_null(factor))
    factors = check_factors(_doubles(factor.take(rows), "a factor must be one positive number"))
    scaled = scale_and_store(column.parts.take(column.of_row[rows]), factors)
    return place_at_rows(to_binary(scaled).cast(pa.binary()), rows, len(sketch))


def _answer_one(find: _FindQuantiles, sketch: pa.Array, p: pa.Array, for_lists: str) -> pa.Array:
    """Answer one probability for each row. `for_lists` names the function that takes an array."""
    if is_list(p):
        raise TypeError(f"p must be one probability; for an array of them, use {for_lists}")
    column = SketchColumn(sketch)
    rows = np.flatnonzero(column.estimated & not_null(p))
    return place_at_rows(find(column, rows, _probabilities(p.take(rows))), rows, len(sketch))


def _answer_list(find: _FindQuantiles, sketch: pa.Array, ps: pa.Array, for_one: str) -> pa.Array:
    """Answer an array of probabilities for each row. `for_one` names the function for just one."""
    column = SketchColumn(sketch)
    complaint = f"ps must be an array, as in array(0.5, 0.99); for one probability, use {for_one}"
    rows, lengths, elements = open_lists(ps, complaint, column.estimated)
    answers = find(column, rows.repeat(lengths), _probabilities(elements))
    return place_at_rows(make_lists(answers, lengths), rows, len(sketch))


def _quantiles(
    result: ValueType, column: SketchColumn, rows: Ints, probabilities: Floats
) -> pa.Array:
    def answer(where: Ints, asked: Ints, sketch_type: ValueType) -> pa.Array:
        return as_result(column.curves.quantiles(asked, probabilities[where]), sketch_type, result)

    return column.ask(rows, answer, result.arrow)


def _continuous_quantiles(column: SketchColumn, rows: Ints, probabilities: Floats) -> pa.Array:
    def answer(where: Ints, asked: Ints, sketch_type: ValueType) -> Floats:
        return continuous_quantiles(column.curves, asked, probabilities[where], sketch_type)

    return column.ask(rows, answer, pa.float64())


def _moment(column: SketchColumn, function: str, values: Floats, known: Mask) -> pa.Array:
    column.require_numbers(np.flatnonzero(column.filled), function)
    return pa.array(values, mask=~known).take(column.indices)


def _probabilities(column: pa.Array) -> Floats:
    return check_probabilities(_doubles(column, "a probability must be a number from 0 to 1"))


def _doubles(column: pa.Array, expected: str) -> Floats:
    """Read numbers of any type, with NaN for NULL. `expected` opens the message for others."""
    given = "an array" if is_list(column) else column.type
    return read_doubles(column, lambda it: f"{expected}, not {sql_type(it) if it else given}")
