"""Arguments as they reach a pandas UDF, and how to undo what pandas did to them.

pandas turns integers with a NULL into floats, and timestamps into local times without a zone.
From Python, a column of *hints* travels beside the values with their type and their low bits.
SQL cannot add one: there the function's suffix tells the type, and what is lost is an error.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import Column
from pyspark.sql import functions as F

from spark_lcsketch._compute.local_times import localise
from spark_lcsketch._kernels.data.header import DURATION, INT, TIMESTAMP, TIMESTAMP_NTZ
from spark_lcsketch._spark.sql_types import value_type_of
from spark_lcsketch._values.inputs import as_arrow
from spark_lcsketch._values.types import ValueType, decimal_type, name_for

ZONE_OPTION = "spark.sql.session.timeZone"

_HINTED = ("other", "decimal", "tinyint", "smallint", "int", "bigint", "timestamp", "timestamp_ntz")
_DETAILS = 2**20  # more than a double's rounding of a bigint, and than any zone's offset in seconds

ROUNDED_BIGINT = (
    "a value is 2^53 or more in size and may have been rounded, because pandas turns a bigint "
    "column with a NULL into floats; filter out the NULLs first, or use the DataFrame functions"
)


def hints_for(x: Column) -> Column:
    """Each branch must be valid for any type of `x`. Spark folds away all but one."""
    name = F.typeof(x)
    # No cast to timestamp is valid for every type, and one through text would lose the zone.
    instant = F.from_json(F.to_json(F.struct(x.alias("x")), {"timeZone": "UTC"}), "x timestamp")[
        "x"
    ]
    digits = [F.regexp_extract(name, r"(\d+),(\d+)", group).cast("int") for group in (1, 2)]
    details = {
        "decimal": digits[0] * 100 + digits[1],
        "bigint": F.pmod(x.cast("string").cast("bigint"), F.lit(_DETAILS)),
        "timestamp": F.pmod(F.unix_seconds(instant), F.lit(_DETAILS)),
    }
    hints: Any = F
    for tag, hinted in enumerate(_HINTED[1:], 1):
        detail = F.coalesce(details.get(hinted, F.lit(0)), F.lit(0))
        hints = hints.when(F.substring_index(name, "(", 1) == hinted, detail + tag * _DETAILS)
    return hints.otherwise(0).cast("int")  # type: ignore[no-any-return]


def from_hints(values: pd.Series, hints: pd.Series) -> Any:
    """The values as Spark had them. There is at least one."""
    tag, detail = divmod(int(hints.iloc[0]), _DETAILS)
    if _HINTED[tag] == "other":
        return in_spark_units(values)
    value_type = (
        decimal_type(*divmod(detail, 100))
        if _HINTED[tag] == "decimal"
        else value_type_of(_HINTED[tag])
    )
    assert value_type is not None
    missing = values.isna().to_numpy()
    if value_type.kind == TIMESTAMP:
        seconds, micros = np.divmod(values.to_numpy("datetime64[us]").view(np.int64), 10**6)
        whole = _nearest_with_low_bits(seconds, hints) * 10**6 + micros
    elif value_type.kind == INT and values.dtype.kind == "f":
        rounded = np.minimum(np.nan_to_num(values.to_numpy(np.float64)), 2.0**63 - 1024).astype(
            np.int64
        )
        whole = _nearest_with_low_bits(rounded, hints) if value_type.precision == 64 else rounded
    else:
        return pa.array(values, value_type.arrow, from_pandas=True)
    return pa.array(whole, mask=missing).cast(value_type.arrow)


def _nearest_with_low_bits(rough: np.ndarray, hints: pd.Series) -> np.ndarray:
    nearest: np.ndarray = rough + (
        (hints.to_numpy() - rough + _DETAILS // 2) % _DETAILS - _DETAILS // 2
    )
    return nearest


def from_declared(values: pd.Series, declared: ValueType | None, zone: str) -> Any:
    """The values without hints. Local times are taken for TIMESTAMP, unless declared otherwise."""
    column = in_spark_units(values)
    if values.dtype.kind == "M" and (declared is None or declared.kind != TIMESTAMP_NTZ):
        column = localise(column, zone)
    if declared is None or values.isna().all():
        return column
    column = as_arrow(column)
    found = ValueType.of(column.type)
    if declared.kind == INT and values.dtype.kind == "f":
        doubles = values.dropna().to_numpy(np.float64)
        if (np.abs(doubles) >= 2.0**53).any():
            raise ValueError(ROUNDED_BIGINT)
        if (doubles == np.floor(doubles)).all():
            return column.cast(pa.int64())
    if name_for(found) != name_for(declared) and not (declared.is_decimal and found.kind == INT):
        raise TypeError(
            f"this function takes {name_for(declared)} values, not {name_for(found)}; "
            "cast them, or use the function with their suffix"
        )
    return column


def in_spark_units(values: pd.Series) -> Any:
    """pandas counts time in nanoseconds, and Spark in microseconds."""
    if values.dtype.kind not in "mM":
        return values
    kind = DURATION if values.dtype.kind == "m" else TIMESTAMP_NTZ
    return pa.array(values, from_pandas=True).cast(ValueType(kind, 0, 6).arrow)


def current_zone(at_planning: str) -> str:
    """On an executor: the session's zone, which may have been set since the plan was made."""
    context = TaskContext.get()
    return (context.getLocalProperty(ZONE_OPTION) if context else None) or at_planning
