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

from spark_lcsketch._kernels.data.header import INT, TIMESTAMP
from spark_lcsketch._spark.sql_types import value_type_of
from spark_lcsketch._sql.advice import LONG_INTERVAL, YEAR_MONTH
from spark_lcsketch._values.types import decimal_type

_HINTED = ("other", "decimal", "tinyint", "smallint", "int", "bigint", "timestamp", "timestamp_ntz")
_DETAILS = 2**20  # more than a double's rounding of a bigint, and than any zone's offset in seconds

_SECONDS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_JAVA_ONLY_ZONES = "^(GMT|UT)[+-][0:]*[1-9]"
_JAVA_ONLY_ZONE = (
    "pandas cannot read timestamps in a session time zone such as GMT+8; run SET TIME ZONE "
    "'+08:00', or name a region such as 'Asia/Shanghai', or use the DataFrame functions"
)


def hints_for(x: Column) -> Column:
    """Make a hint for each value: its type's index in `_HINTED` times `_DETAILS`, plus detail."""
    name = F.typeof(x)
    # No cast to timestamp is valid for every type, and one through text would lose the zone.
    as_json = F.to_json(F.named_struct(F.lit("x"), x), {"timeZone": "UTC"})
    instant = F.from_json(as_json, "x timestamp_ltz")["x"]
    padded = F.concat(name, F.lit(" 0,0"))  # so that the casts are valid without digits too
    digits = [F.regexp_extract(padded, r"(\d+),(\d+)", group).cast("int") for group in (1, 2)]
    details = {
        "decimal": digits[0] * 100 + digits[1],
        "bigint": F.pmod(x.cast("string").cast("bigint"), F.lit(_DETAILS)),
        "timestamp": F.pmod(F.unix_seconds(instant), F.lit(_DETAILS)),
    }
    # On these two, Spark's conversion to pandas would fail before any code of ours runs.
    hints = F.when(name.rlike("^interval (year|month)"), F.raise_error(YEAR_MONTH)).when(
        (name == "timestamp") & F.current_timezone().rlike(_JAVA_ONLY_ZONES),
        F.raise_error(_JAVA_ONLY_ZONE),
    )
    # That conversion wraps an interval of 2^63 nanoseconds or more. Only a cast to text is valid
    # for every type, and an interval's text starts with the count of its largest unit.
    count = F.regexp_extract(x.cast("string"), r"\d+", 0)
    for unit, seconds in _SECONDS.items():
        units = F.when(name.startswith(f"interval {unit}"), count).cast("bigint")
        hints = hints.when(units >= 2**63 // 10**9 // seconds, F.raise_error(LONG_INTERVAL))
    for tag, hinted in enumerate(_HINTED[1:], 1):
        detail = F.coalesce(details.get(hinted, F.lit(0)), F.lit(0))
        hints = hints.when(F.substring_index(name, "(", 1) == hinted, detail + tag * _DETAILS)
    return hints.otherwise(0).cast("int")


def hints_for_each(array: Column) -> Column:
    return F.transform(array, hints_for)


def with_few_hints(array: Column) -> tuple[Column, Column]:
    """Give an array to sketch, and as few hints as will do, because it can be a whole group.

    Only timestamps need a hint each. Bigints stay exact in pandas once their NULLs are dropped.
    """
    name = F.typeof(array)
    return (
        F.when(name == "array<bigint>", F.array_compact(array)).otherwise(array),
        F.when(name == "array<timestamp>", hints_for_each(array)).otherwise(
            hints_for_each(F.slice(array, 1, 1))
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
