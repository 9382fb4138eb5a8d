"""Send a pandas UDF a second column, with what pandas loses of the first.

pandas turns integers with a NULL into floats, and timestamps into local times without a zone.
A *hint* is an integer with a value's type and its low bits. Only Python calls can add one.
Each branch of these expressions must be valid for any type; Spark's optimiser keeps only one.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F

from spark_lcsketch._kernels.data.header import FLOAT, INT, TIMESTAMP
from spark_lcsketch._spark.sql_types import value_type_of
from spark_lcsketch._sql.advice import YEAR_MONTH
from spark_lcsketch._sql.catalog import Function
from spark_lcsketch._values.arguments import Role
from spark_lcsketch._values.types import ValueType, decimal_type

HINTS = "hints"  # the name of the column, among a function's arguments
LONG_INTERVAL = (
    "an interval is longer than the 292 years that pandas can hold; use the DataFrame functions, "
    "or sketch its length as a number"
)

# A hint is its type's place in this list, times `_DETAILS`, plus a detail of the value.
_HINTED = ("other", "decimal", "tinyint", "smallint", "int", "bigint", "timestamp", "timestamp_ntz")
_DETAILS = 2**20  # more than a double's rounding of a bigint, and than any zone's offset in seconds

_SECONDS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_JAVA_ONLY_ZONES = "^(GMT|UT)[+-][0:]*[1-9]"
_JAVA_ONLY_ZONE = (
    "pandas cannot read timestamps in a session time zone such as GMT+8; run SET TIME ZONE "
    "'+08:00', or name a region such as 'Asia/Shanghai', or use the DataFrame functions"
)


def add_hints(
    function: Function, columns: dict[str, Column], result_type: ValueType | None
) -> None:
    """Add a column of hints for the values to sketch or to rank, if a call has those."""
    if result_type and result_type.kind == FLOAT:
        return  # Values that end as floats lose nothing more in pandas.
    for name, role, is_list, *_ in (each for each in function.required if each.has_sketch_type):
        if name not in columns:
            continue
        if is_list and role is Role.VALUE:
            columns[name], columns[HINTS] = _with_few_hints(columns[name])
        else:
            columns[HINTS] = (
                _hints_for_each(columns[name]) if is_list else _hints_for(columns[name])
            )


def _hints_for(x: Column) -> Column:
    """Make a hint for each value, or fail the job for one that cannot pass through pandas."""
    type_name = F.typeof(x)
    (is_refused, message), *other_refusals = _refusals(x, type_name)
    hints = F.when(is_refused, F.raise_error(message))
    for is_refused, message in other_refusals:
        hints = hints.when(is_refused, F.raise_error(message))

    details = _details(x, type_name)
    for place, hinted in enumerate(_HINTED[1:], start=1):
        detail = F.coalesce(details.get(hinted, F.lit(0)), F.lit(0))
        is_of_this_type = F.substring_index(type_name, "(", 1) == hinted
        hints = hints.when(is_of_this_type, detail + place * _DETAILS)
    return hints.otherwise(0).cast("int")


def _refusals(x: Column, type_name: Column) -> list[tuple[Column, str]]:
    """List the conditions under which Spark's conversion to pandas goes wrong, with messages."""
    # On these two, it would fail before any code of ours could name the cause.
    is_in_java_zone = (type_name == "timestamp") & F.current_timezone().rlike(_JAVA_ONLY_ZONES)
    refusals = [
        (type_name.rlike("^interval (year|month)"), YEAR_MONTH),
        (is_in_java_zone, _JAVA_ONLY_ZONE),
    ]
    # It wraps an interval of 2^63 nanoseconds or more. Only a cast to text is valid for every type,
    # and an interval's text starts with the count of its largest field.
    first_number = F.regexp_extract(x.cast("string"), r"\d+", 0)
    for largest_field, seconds in _SECONDS.items():
        is_such_an_interval = type_name.startswith(f"interval {largest_field}")
        count = F.when(is_such_an_interval, first_number).cast("bigint")
        refusals.append((count >= 2**63 // 10**9 // seconds, LONG_INTERVAL))
    return refusals


def _details(x: Column, type_name: Column) -> dict[str, Column]:
    """Say, for the types that need it, what pandas loses beside the type's name."""
    padded = F.concat(type_name, F.lit(" 0,0"))  # so that the casts are valid without digits too
    precision, scale = (F.regexp_extract(padded, r"(\d+),(\d+)", i).cast("int") for i in (1, 2))
    # No cast to timestamp is valid for every type, and one through text would lose the zone.
    as_json = F.to_json(F.named_struct(F.lit("x"), x), {"timeZone": "UTC"})
    instant = F.from_json(as_json, "x timestamp_ltz")["x"]
    return {
        "decimal": precision * 100 + scale,
        "bigint": F.pmod(x.cast("string").cast("bigint"), F.lit(_DETAILS)),  # its low bits
        "timestamp": F.pmod(F.unix_seconds(instant), F.lit(_DETAILS)),  # those of its seconds
    }


def _hints_for_each(array: Column) -> Column:
    return F.transform(array, _hints_for)


def _with_few_hints(array: Column) -> tuple[Column, Column]:
    """Give an array to sketch, and as few hints as will do, because it can be a whole group.

    Only timestamps need a hint each. Bigints stay exact in pandas once their NULLs are dropped.
    """
    name = F.typeof(array)
    return (
        F.when(name == "array<bigint>", F.array_compact(array)).otherwise(array),
        F.when(name == "array<timestamp>", _hints_for_each(array)).otherwise(
            _hints_for_each(F.slice(array, 1, 1))
        ),
    )


def from_hints(values: pd.Series, hints: np.ndarray) -> pa.Array | None:
    """Restore one or more values as Spark had them, or give None if their type needs no hint."""
    tag, detail = divmod(int(hints[0]), _DETAILS)
    if _HINTED[tag] == "other":
        return None
    value_type = (
        decimal_type(*divmod(detail, 100))
        if _HINTED[tag] == "decimal"
        else value_type_of(_HINTED[tag])
    )
    assert value_type is not None
    missing = values.isna().to_numpy()
    if missing.all():
        return pa.nulls(len(values), value_type.arrow)
    if value_type.kind == TIMESTAMP:
        seconds, micros = np.divmod(values.to_numpy("datetime64[us]").view(np.int64), 10**6)
        whole = _nearest_with_low_bits(seconds, hints) * 10**6 + micros
    elif value_type.kind == INT and values.dtype.kind == "f":
        doubles = np.nan_to_num(values.to_numpy(np.float64))
        rounded = np.minimum(doubles, 2.0**63 - 1024).astype(np.int64)  # the last below 2^63
        whole = _nearest_with_low_bits(rounded, hints) if value_type.precision == 64 else rounded
    else:
        return pa.array(values, value_type.arrow, from_pandas=True)
    return pa.array(whole, mask=missing).cast(value_type.arrow)


def _nearest_with_low_bits(rough: np.ndarray, hints: np.ndarray) -> Any:
    """Correct each integer to the nearest one that has its hint's low bits."""
    return rough + ((hints - rough + _DETAILS // 2) % _DETAILS - _DETAILS // 2)
