"""Word errors for a user of Spark, each with a call or a cast that works."""

from typing import Any

import pyarrow as pa

from spark_lcsketch._kernels.data.header import DURATION, INT
from spark_lcsketch._kernels.runtime.arrays import Floats
from spark_lcsketch._values.inputs import Values, read_doubles, read_values
from spark_lcsketch._values.types import COUNT_MONTHS, UNTYPED, ValueType, name_for

from .columns import is_list

YEAR_MONTH = f"cannot sketch a year-month interval; {COUNT_MONTHS}"


def sql_type(value_type: ValueType) -> str:
    """Name a type as CAST and `result_type` take it."""
    if value_type.is_decimal:
        return str(value_type)
    return "interval day to second" if value_type.kind == DURATION else name_for(value_type)


def check_declared(arrow: pa.DataType, declared: ValueType) -> None:
    """Refuse values that are not of the type that the function's suffix names."""
    found = ValueType.of(arrow)
    fits = name_for(found) == name_for(declared) or (declared.is_decimal and found.kind == INT)
    if not fits and found != UNTYPED:
        raise TypeError(
            f"this function takes {name_for(declared)} values, not {sql_type(found)}; "
            "cast them, or use the function with their suffix"
        )


def read_number_column(column: pa.Array, expected: str) -> Floats:
    """Read numbers of any type, with NaN for NULL. `expected` opens the message for others."""
    given = "an array" if is_list(column) else column.type
    return read_doubles(
        column, lambda found: f"{expected}, not {sql_type(found) if found else given}"
    )


def read_raw_values(column: Any, for_sketches: str, for_arrays: str) -> Values:
    """Read values to sketch. If they are sketches or arrays, say what to call instead."""
    try:
        return read_values(column)
    except TypeError:
        if not isinstance(column, pa.Array):
            raise
        if column.type in (pa.binary(), pa.large_binary()):
            raise TypeError(f"cannot sketch binary values; for sketches, {for_sketches}") from None
        if is_list(column):
            raise TypeError(f"cannot sketch an array as one value; {for_arrays}") from None
        raise
