"""lc_count and lc_describe, which show what a stored sketch's header says."""

from typing import Any

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._core.sketches import Sketches, know_extremes, split_by_type
from spark_lcsketch._kernels.codec.frame import stored_sizes
from spark_lcsketch._kernels.data.header import AUTO, DATE, TIMESTAMP, TIMESTAMP_NTZ
from spark_lcsketch._kernels.runtime.arrays import Floats
from spark_lcsketch._values.conversion import doubles_of
from spark_lcsketch._values.outputs import to_scalar
from spark_lcsketch._values.types import INFINITE_DATE, INFINITE_TIMESTAMP, ValueType

from .columns import SketchColumn
from .runner import Context

DESCRIPTION = pa.struct(
    {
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
)
_INFINITIES = {
    ValueType(DATE): INFINITE_DATE,
    ValueType(TIMESTAMP, 0, 6): INFINITE_TIMESTAMP,
    ValueType(TIMESTAMP_NTZ, 0, 6): INFINITE_TIMESTAMP,
}


def count(_: Context, sketch: pa.Array) -> pa.Array:
    column = SketchColumn(sketch)
    return pa.array(column.sketches.headers["count"].copy()).take(column.indices)


def describe(_: Context, sketch: pa.Array) -> pa.Array:
    column = SketchColumn(sketch)
    sketches, headers = column.sketches, column.sketches.headers
    fields = {
        **_describe_values(sketches),
        **{name: headers[name].tolist() for name in ("k", "seed", "count")},
        "t": ["auto" if t == AUTO else str(t) for t in headers["t"].tolist()],
        "size": stored_sizes(sketches),
        "error_bound": _error_bounds(sketches),
        "bound_is_certain": headers["sigma"] == 0,
    }
    arrays = [pa.array(fields[each.name], each.type) for each in DESCRIPTION]
    return pa.StructArray.from_arrays(arrays, fields=list(DESCRIPTION)).take(column.indices)


def _describe_values(sketches: Sketches) -> dict[str, Any]:
    """Return each sketch's type, and its extremes as doubles and as text."""
    headers = sketches.headers
    names = ("type", "min", "max", "min_text", "max_text")
    fields = {name: np.full(sketches.size, None) for name in names}
    has_minimum, has_maximum = know_extremes(headers)
    extremes = {"min": (headers["minimum"], has_minimum), "max": (headers["maximum"], has_maximum)}
    for value_type, where in split_by_type(headers):
        fields["type"][where] = str(value_type)
        for name, (ordinals, known) in extremes.items():
            some = where[known[where]]
            fields[f"{name}_text"][some] = [_as_text(each, value_type) for each in ordinals[some]]
            if value_type.is_number:
                fields[name][some] = doubles_of(ordinals[some], value_type)
    return fields


def _as_text(ordinal: int, value_type: ValueType) -> str:
    if abs(int(ordinal)) == _INFINITIES.get(value_type):
        return "infinity" if ordinal > 0 else "-infinity"
    return str(to_scalar(ordinal, value_type))


def _error_bounds(sketches: Sketches) -> Floats:
    """Open the sketches for their bounds, which adding in KLL levels can raise a little."""
    bounds = np.zeros(sketches.size)
    for first, last in split_into_chunks(stored_bytes=sketches.body_lengths):
        some = sketches.take(np.arange(first, last))
        bounds[first:last] = OpenSketches.of_sketches(some).error_bounds
    return bounds
