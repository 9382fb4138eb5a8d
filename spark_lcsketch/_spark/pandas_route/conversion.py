"""Convert a pandas UDF's arguments back to Arrow, and its results to pandas.

Without hints, as in SQL, a function's suffix tells the type, and what pandas lost is an error.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._kernels.data.header import DURATION, INT, TIMESTAMP_NTZ
from spark_lcsketch._sql.advice import check_declared
from spark_lcsketch._sql.catalog import Function
from spark_lcsketch._sql.constants import not_constant
from spark_lcsketch._sql.local_times import localise
from spark_lcsketch._values.arguments import Role
from spark_lcsketch._values.inputs import as_arrow
from spark_lcsketch._values.types import ValueType

from .hints import HINTS, LONG_INTERVAL, from_hints
from .zones import Zone

_ROUNDED_BIGINT = (
    "a value is 2^53 or more in size and may have been rounded, because pandas turns a bigint "
    "column with a NULL into floats; filter out the NULLs first, or use the DataFrame functions"
)
_UNCHECKED_INTERVAL = (
    "this Spark hands pandas its intervals in a way that would hide one of over 292 years; "
    "use the Column or DataFrame functions, or Spark 4.1 or later at both ends"
)


def read_batch(
    function: Function, arguments: dict[str, Any], declared: ValueType | None, zone: Zone
) -> dict[str, pa.Array]:
    """Convert a scalar function's arguments. `declared` is the type that a suffix names."""
    read_values = _choose_reader(function, arguments, declared, zone)
    typed = [each.name for each in function.arguments if each.has_sketch_type]
    return {
        name: _to_arrow(column, read_values if name in typed else _in_spark_units)
        for name, column in arguments.items()
    }


def read_group(
    function: Function, arguments: dict[str, Any], declared: ValueType | None, zone: Zone
) -> dict[str, Any]:
    """Convert an aggregate's arguments. This runs for each group, so numbers skip Arrow."""
    for name, role, *_ in (each for each in function.arguments if each.name in arguments):
        column = arguments[name]
        if role is Role.VALUE:
            read = _choose_reader(function, arguments, declared, zone)
            arguments[name] = _to_arrow(column, read) if column.dtype == object else read(column)
        elif role is Role.SKETCH:
            arguments[name] = pa.array(column.dropna().tolist())
        elif role is not Role.WEIGHT:
            arguments[name] = _read_constant(name, column)
    return arguments


def _choose_reader(
    function: Function, arguments: dict[str, Any], declared: ValueType | None, zone: Zone
) -> Callable[[pd.Series], Any]:
    """Choose how to read the values to sketch or to rank. Take any hints out of `arguments`."""
    if HINTS in arguments:
        return partial(_read_hinted, hints=arguments.pop(HINTS))
    for column in arguments.values():
        _refuse_unchecked_intervals(column)
    if function.find(Role.VALUE):
        return partial(_read_declared, declared=declared, zone=zone)
    return partial(_read_values_to_rank, zone=zone)


def _read_constant(name: str, column: pd.Series) -> Any:
    """Give the one value of an argument that must be the same on every row."""
    rows = column.to_numpy()
    first = rows[0]
    if isinstance(first, np.ndarray):
        is_same = all(row is not None and len(row) == len(first) for row in rows)
        is_same = is_same and (np.stack(list(rows)) == first).all()
    else:
        is_same = not column.hasnans and (rows == first).all()
    if not is_same:
        raise not_constant(name)
    return first


def _read_hinted(values: pd.Series, hints: pd.Series) -> Any:
    """Read values with their hints: a number for each row, or an array of them."""
    flat = _elements(hints)[0] if hints.dtype == object else hints
    restored = from_hints(values, flat.to_numpy()) if len(values) else None
    return _in_spark_units(values) if restored is None else restored


def _read_declared(values: pd.Series, declared: ValueType | None, zone: Zone) -> Any:
    """Read values to sketch. Local times are taken for TIMESTAMP, unless declared otherwise."""
    if declared is None:
        _refuse_rounded_bigints(values)
    column = _in_spark_units(values)
    if values.dtype.kind == "M" and (declared is None or declared.kind != TIMESTAMP_NTZ):
        zone.check_unchanged()
        column = localise(column, zone.of_this_task())
    if declared is None or values.isna().all():
        return column
    column = as_arrow(column)
    if declared.kind == INT and values.dtype.kind == "f":
        doubles = values.dropna().to_numpy(np.float64)
        if (np.abs(doubles) >= 2.0**53).any():
            raise ValueError(_ROUNDED_BIGINT)
        if (doubles == np.floor(doubles)).all():
            return column.cast(pa.int64())
    check_declared(column.type, declared)
    return column


def _read_values_to_rank(values: pd.Series, zone: Zone) -> Any:
    """Read values to rank that came without hints."""
    _refuse_rounded_bigints(values)
    if values.dtype.kind == "M":
        zone.check_unchanged()
    return _in_spark_units(values)


def _refuse_unchecked_intervals(column: pd.Series | pd.DataFrame) -> None:
    """Refuse intervals without hints if they have lost the digits that `_in_spark_units` checks.

    This is for whole columns. The elements of arrays come in microseconds, intact.
    """
    if isinstance(column, pd.Series) and column.dtype.kind == "m" and column.dtype != "m8[ns]":
        raise ValueError(_UNCHECKED_INTERVAL)


def _refuse_rounded_bigints(values: pd.Series) -> None:
    if values.dtype == np.float64 and values.hasnans:
        sizes = values.dropna().abs()
        if (sizes % 1 == 0).all() and 2.0**53 <= sizes.max() <= 2.0**63:
            raise ValueError(_ROUNDED_BIGINT)


def _to_arrow(column: pd.Series | pd.DataFrame, read: Callable[[pd.Series], Any]) -> pa.Array:
    """Convert an argument. `read` converts its values, or all the elements of its arrays."""
    if isinstance(column, pd.DataFrame):
        raise TypeError("an argument is a struct; pass one of its fields")
    # A batch of only NULLs does not tell whether the column holds values or arrays.
    if column.dtype == object and column.isna().all():
        return pa.nulls(len(column))
    if column.dtype != object or not isinstance(next(iter(column.dropna()), None), np.ndarray):
        return _as_column(read(column))
    elements, lengths = _elements(column)
    offsets = pa.array(offsets_of(lengths), mask=np.append(column.isna().to_numpy(), False))
    return pa.LargeListArray.from_arrays(offsets, _as_column(read(elements)))


def _elements(arrays: pd.Series) -> tuple[pd.Series, list[int]]:
    """Give the elements of all rows, and how many each row has."""
    lengths = [0 if row is None else len(row) for row in arrays]
    filled = [row for row, length in zip(arrays, lengths, strict=True) if length]
    flat = np.concatenate(filled) if filled else np.empty(0, object)
    try:
        return pd.Series(flat, copy=False).infer_objects(), lengths
    except pd.errors.OutOfBoundsTimedelta:
        raise ValueError(LONG_INTERVAL) from None


def _as_column(values: Any) -> pa.Array:
    if isinstance(values, pd.Series) and values.dtype == object:  # of one type, as Spark sent it
        return pa.array(values, from_pandas=True)
    return as_arrow(values)


def _in_spark_units(values: pd.Series) -> Any:
    """Convert times from pandas' nanoseconds back to Spark's microseconds."""
    if values.dtype.kind not in "mM":
        return values
    # Arrow's conversion to nanoseconds wraps a long interval, and so spoils its last digits.
    if values.dtype == "m8[ns]" and (values.dropna().to_numpy().view(np.int64) % 1000).any():
        raise ValueError(LONG_INTERVAL)
    kind = DURATION if values.dtype.kind == "m" else TIMESTAMP_NTZ
    return pa.array(values, from_pandas=True).cast(ValueType(kind, 0, 6).arrow)


def to_pandas(result: pa.Array) -> Any:
    """Convert a result to the Series, or for a struct the DataFrame, that Spark takes."""
    if pa.types.is_struct(result.type):
        fields = zip(result.type, result.flatten(), strict=True)
        return pd.DataFrame({each.name: to_pandas(values) for each, values in fields})
    if result.type == pa.float64():  # with a mask, or Spark would take NaN for NULL
        doubles, missing = (
            each.to_numpy(zero_copy_only=False, writable=True)
            for each in (result.fill_null(0), result.is_null())
        )
        return pd.Series(pd.arrays.FloatingArray(doubles, missing))
    return pd.Series(result.to_pylist(), dtype=object)
