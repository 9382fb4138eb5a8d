"""Word errors for a user of Spark, each with a call or a cast that works."""

from typing import Any

import numpy as np
import pyarrow as pa

from spark_lcsketch._kernels.data.header import DURATION, FLOAT, TIMESTAMP, TIMESTAMP_NTZ
from spark_lcsketch._values.inputs import Values, read_values
from spark_lcsketch._values.types import COUNT_MONTHS, ValueType, name_for

from .lists import is_list

YEAR_MONTH = f"cannot sketch a year-month interval; {COUNT_MONTHS}"
LONG_INTERVAL = (
    "an interval is longer than the 292 years that pandas can hold; use the DataFrame functions, "
    "or sketch its length as a number"
)


def sql_type(value_type: ValueType) -> str:
    """Name a type as CAST and `result_type` take it."""
    if value_type.is_decimal:
        return str(value_type)
    return "interval day to second" if value_type.kind == DURATION else name_for(value_type)


def wrong_result_type(sketch_type: ValueType, wanted: ValueType) -> TypeError:
    name, suffix = sql_type(sketch_type), name_for(sketch_type)
    in_sql = "drop the suffix" if sketch_type.kind == FLOAT else f"use the suffix _{suffix}"
    return TypeError(
        f"this sketch holds {name} values, which cannot be returned as {sql_type(wanted)}; "
        f"pass result_type={name!r} in Python, or {in_sql} in SQL"
    )


def wrong_question_type(source: ValueType, sketch_type: ValueType) -> TypeError:
    # TIMESTAMP alone can mean either type, by spark.sql.timestampType.
    target = "timestamp_ltz" if sketch_type.kind == TIMESTAMP else sql_type(sketch_type)
    message = (
        f"cannot rank {sql_type(source)} values in a sketch of {sql_type(sketch_type)}; cast them: "
        f"CAST(x AS {target.upper()}) in SQL, or col('x').cast({target!r}) in Python"
    )
    if (source.kind, sketch_type.kind) == (TIMESTAMP, TIMESTAMP_NTZ):
        message += (
            ". Spark makes a timestamp of a Python datetime, even of one without a zone; "
            "pass lit(str(x)).cast('timestamp_ntz') or np.datetime64(x)"
        )
    return TypeError(message)


def read_raw_values(column: Any, for_sketches: str, for_arrays: str) -> Values:
    """Read values to sketch. If they are sketches or arrays, say what to call instead."""
    try:
        return read_values(column)
    except TypeError:
        if isinstance(column, pa.Array):
            is_binary = column.type in (pa.binary(), pa.large_binary())
            is_array = is_list(column)
        else:
            first = next(iter(column.dropna()), None)
            is_binary, is_array = isinstance(first, bytes), isinstance(first, list | np.ndarray)
        if is_binary:
            raise TypeError(f"cannot sketch binary values; for sketches, {for_sketches}") from None
        if is_array:
            raise TypeError(f"cannot sketch an array as one value; {for_arrays}") from None
        raise
