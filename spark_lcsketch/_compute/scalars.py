"""The functions on stored sketches. Each takes Arrow arrays, and works on the whole batch."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._batch.compaction import compact_groups
from spark_lcsketch._batch.curves import Curves, check_edges
from spark_lcsketch._batch.format import to_binary
from spark_lcsketch._batch.merging import group_parts
from spark_lcsketch._batch.sketches import concatenate_sketches, offsets_of, split_by_type
from spark_lcsketch._batch.stored import read_stored
from spark_lcsketch._kernels.data.header import AUTO, STORED, TIMESTAMP, TIMESTAMP_NTZ
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.inputs import read_values
from spark_lcsketch._values.keys import Mask, doubles_of, not_null
from spark_lcsketch._values.options import check_probabilities, check_trim
from spark_lcsketch._values.outputs import to_scalar
from spark_lcsketch._values.types import UNTYPED, ValueType

from .local_times import localise
from .results import as_result

DESCRIPTION = {
    "type": "string",
    "k": "int",
    "t": "string",
    "seed": "bigint",
    "count": "double",
    "min": "double",
    "max": "double",
    "min_text": "string",
    "max_text": "string",
    "size": "int",
    "error_bound": "double",
    "bound_is_certain": "boolean",
}


class _Batch:
    """A column of sketches. One that a join has repeated is read once."""

    def __init__(self, sketches: pa.Array) -> None:
        encoded = pc.dictionary_encode(
            sketches.cast(pa.binary()) if sketches.type == pa.null() else sketches
        )
        self.parts = read_stored(encoded.dictionary)
        self.indices = encoded.indices
        self.of_row: Ints = encoded.indices.fill_null(-1).to_numpy().astype(np.int64)
        self.filled: Mask = np.append(self.parts.headers["count"] > 0, False)[self.of_row]

    @cached_property
    def curves(self) -> Curves:
        return Curves.of_sketches(self.parts)

    def ask(
        self, rows: Ints, answer: Callable[[Ints, Ints, ValueType], Any], result: pa.DataType
    ) -> pa.Array:
        """Answer a question about each of `rows`, for one value type at a time.

        `answer` takes the questions' places in `rows`, their sketches, and the type.
        """
        asked, answers, places = self.of_row[rows], [pa.array([], result)], [rows[:0]]
        for held, sketches in split_by_type(self.parts.headers):
            where = np.flatnonzero(np.isin(asked, sketches))
            if len(where):
                answers.append(pa.array(answer(where, asked[where], held), result))
                places.append(where)
        return pa.concat_arrays(answers).take(np.argsort(np.concatenate(places), kind="stable"))

    def quantiles(self, rows: Ints, probabilities: Floats, result: ValueType) -> pa.Array:
        def answer(where: Ints, asked: Ints, held: ValueType) -> pa.Array:
            return as_result(self.curves.quantiles(asked, probabilities[where]), held, result)

        return self.ask(rows, answer, result.arrow)

    def weights_up_to(self, rows: Ints, values: pa.Array, zone: str) -> Floats:
        def answer(where: Ints, asked: Ints, held: ValueType) -> Floats:
            these = values.take(where)
            if held.kind == TIMESTAMP and ValueType.of(these.type).kind == TIMESTAMP_NTZ:
                these = localise(these, zone)
            source, keys, _ = read_values(these)
            return self.curves.weights_up_to(asked, keys, source, held)

        weights: Floats = self.ask(rows, answer, pa.float64()).to_numpy()
        return weights


def quantile(result: ValueType, sketch: pa.Array, p: pa.Array) -> pa.Array:
    batch = _Batch(sketch)
    rows = np.flatnonzero(batch.filled & not_null(p))
    return _spread(batch.quantiles(rows, _probabilities(p.take(rows)), result), rows, len(sketch))


def quantiles(result: ValueType, sketch: pa.Array, ps: pa.Array) -> pa.Array:
    batch = _Batch(sketch)
    rows, lengths, elements = _lists(ps, batch.filled, "ps")
    answers = batch.quantiles(rows.repeat(lengths), _probabilities(elements), result)
    return _spread(_listed(answers, lengths), rows, len(sketch))


def rank(zone: str, sketch: pa.Array, x: pa.Array) -> pa.Array:
    batch, present = _Batch(sketch), read_values(x).present
    rows = np.flatnonzero(batch.filled if present is None else batch.filled & present)
    counts = batch.curves.headers["count"][batch.of_row[rows]]
    return _spread(
        pa.array(batch.weights_up_to(rows, x.take(rows), zone) / counts), rows, len(sketch)
    )


def histogram(zone: str, sketch: pa.Array, edges: pa.Array) -> pa.Array:
    batch = _Batch(sketch)
    rows, lengths, elements = _lists(edges, batch.filled, "edges")
    owners = rows.repeat(lengths)
    within = owners[1:] == owners[:-1]
    if len(rows):
        check_edges(read_values(elements), int(lengths.min()), within)
    weights = np.diff(batch.weights_up_to(owners, elements, zone))[within]
    return _spread(_listed(pa.array(weights), lengths - 1), rows, len(sketch))


def trimmed_mean(sketch: pa.Array, low: pa.Array, high: pa.Array) -> pa.Array:
    batch = _Batch(sketch)
    rows = np.flatnonzero(batch.filled & not_null(low) & not_null(high))
    lows, highs = check_trim(_probabilities(low.take(rows)), _probabilities(high.take(rows)))

    def answer(where: Ints, asked: Ints, held: ValueType) -> Floats:
        if not held.is_number:
            raise TypeError(
                f"lc_trimmed_mean returns a double, but this sketch holds {held} values; "
                "sketch them as numbers, or use LCSketch.trimmed_mean"
            )
        return batch.curves.trimmed_means(asked, lows[where], highs[where], held)

    return _spread(batch.ask(rows, answer, pa.float64()), rows, len(sketch))


def count(sketch: pa.Array) -> pa.Array:
    batch = _Batch(sketch)
    return pa.array(batch.parts.headers["count"].copy()).take(batch.indices)


def error_bound(sketch: pa.Array) -> pa.Array:
    batch = _Batch(sketch)
    return pa.array(batch.curves.error_bounds).take(batch.indices)


def merge(a: pa.Array, b: pa.Array) -> pa.Array:
    sides = [side.cast(pa.binary()) if side.type == pa.null() else side for side in (a, b)]
    parts = concatenate_sketches([read_stored(side.drop_null()) for side in sides])
    owners = np.concatenate([np.flatnonzero(not_null(side)) for side in sides])
    order, salts = np.argsort(owners, kind="stable"), np.zeros(len(a), np.int64)
    merged = compact_groups(group_parts(parts.take(order), owners[order], salts), STORED, salts)
    return to_binary(merged, not_null(a) | not_null(b)).cast(pa.binary())


def describe(sketch: pa.Array) -> pa.Array:
    batch = _Batch(sketch)
    headers, size = batch.parts.headers, batch.parts.size
    fields: dict[str, Any] = {
        name: np.full(size, None) for name in ("type", "min", "max", "min_text", "max_text")
    }
    for held, where in split_by_type(headers):
        fields["type"][where] = str(held)
        where = where[headers["count"][where] > 0]
        for name, keys in (("min", headers["minimum"][where]), ("max", headers["maximum"][where])):
            fields[f"{name}_text"][where] = [str(to_scalar(key, held)) for key in keys]
            fields[name][where] = doubles_of(keys, held) if held.is_number else None
    fields |= {name: headers[name].tolist() for name in ("k", "seed", "count")}
    fields["t"] = ["auto" if t == AUTO else str(t) for t in headers["t"].tolist()]
    fields["size"] = batch.parts.stored_sizes
    fields["error_bound"], fields["bound_is_certain"] = (
        batch.curves.error_bounds,
        headers["sigma"] == 0,
    )
    aliases = {"int": "int32", "bigint": "int64", "boolean": "bool"}
    arrays = [pa.array(fields[name], aliases.get(kind, kind)) for name, kind in DESCRIPTION.items()]
    return pa.StructArray.from_arrays(arrays, list(DESCRIPTION)).take(batch.indices)


def _probabilities(column: pa.Array) -> Floats:
    if pa.types.is_nested(column.type):
        raise TypeError("expected one probability, not an array; for an array, use lc_quantiles")
    value_type, keys, present = read_values(column)
    if not value_type.is_number and value_type != UNTYPED:
        raise TypeError(f"a probability must be a number from 0 to 1, not {value_type}")
    doubles = doubles_of(keys, value_type)
    return check_probabilities(doubles if present is None else np.where(present, doubles, np.nan))


def _lists(column: pa.Array, filled: Mask, name: str) -> tuple[Ints, Ints, pa.Array]:
    """The rows that have a sketch and a list, those lists' lengths, and their elements."""
    if column.type == pa.null():
        column = pa.nulls(len(column), pa.list_(pa.null()))
    if not (pa.types.is_list(column.type) or pa.types.is_large_list(column.type)):
        raise TypeError(f"{name} must be an array, as in array(0.5, 0.99), not {column.type}")
    rows = np.flatnonzero(filled & not_null(column))
    lists = column.take(rows)
    return rows, lists.value_lengths().to_numpy().astype(np.int64), lists.flatten()


def _listed(elements: pa.Array, lengths: Ints) -> pa.Array:
    return pa.ListArray.from_arrays(offsets_of(lengths).astype(np.int32), elements)


def _spread(answers: pa.Array, rows: Ints, size: int) -> pa.Array:
    """The answers at `rows`, and NULL elsewhere."""
    places = np.full(size, -1)
    places[rows] = np.arange(len(rows))
    return answers.take(pa.array(places, mask=places < 0))
