"""Check the Python values that stand for arguments, on the driver, and make Columns of them."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._core.histograms.checks import check_rising, read_argument, read_closed
from spark_lcsketch._core.kll_import import check_kll_type
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._kernels.data.header import DATE, DURATION, TIMESTAMP
from spark_lcsketch._spark.versions import is_column
from spark_lcsketch._sql.catalog import FUNCTIONS
from spark_lcsketch._sql.values_to_rank import ForEveryRow
from spark_lcsketch._values.arguments import OPTIONS, Argument, Role
from spark_lcsketch._values.casts import are_exact_in, cast
from spark_lcsketch._values.inputs import (
    as_arrow,
    is_scalar,
    read_numbers,
    read_values,
    read_weights,
)
from spark_lcsketch._values.options import check_factor, check_probabilities, shown
from spark_lcsketch._values.ranking import read_edges, read_exactly
from spark_lcsketch._values.types import ValueType

_NUMBER_CHECKS: dict[Role, Callable[[Any], Any]] = {
    Role.FACTOR: check_factor,
    Role.PROBABILITY: lambda p: check_probabilities(p).tolist(),
    Role.WEIGHT: lambda w: float(read_weights(w, 1)[0]),
}


def checked_argument(function: str, argument: Argument, value: Any) -> Any:
    """Check one argument of a function, and give it in the form that is sent."""
    name, role, is_list, _, _ = argument
    if role is Role.KLL_TYPE:
        check_kll_type(value)
    if role is Role.CLOSED:
        read_closed(value)
    if role in OPTIONS or is_column(value) or (role is Role.NUMBER_OR_NULL and value is None):
        return value
    if isinstance(value, str):
        return F.col(value)
    if role in (Role.HISTOGRAM, Role.HISTOGRAM_EDGE):
        return _checked_numbers(argument, value)
    if role is Role.SKETCH and not is_list:
        return _checked_bytes(name, value)
    _check_shape(function, argument, value)
    if role is Role.SKETCH:
        return [_checked_bytes(f"each of {name}", each) for each in value]
    if role in (Role.NUMBER, Role.NUMBER_OR_NULL):
        number = float(read_numbers(name, value))
        # A whole number stays one, as the column's name shows it.
        return int(value) if isinstance(value, Integral) else number
    if role in _NUMBER_CHECKS:
        return _NUMBER_CHECKS[role](value)
    value = list(map(_as_spark_reads_it, value)) if is_list else _as_spark_reads_it(value)
    if role is Role.VALUE:
        read_values(value)
        return value
    if is_list:
        return _for_every_row(read_edges(value))
    return None if _is_missing(value) else _for_every_row(read_exactly(value))


def _checked_numbers(argument: Argument, value: Any) -> Any:
    """Check an argument of a histogram, and give it as a number, a list of doubles, or None."""
    numbers = read_argument(argument.name, value)
    if argument.role is Role.HISTOGRAM_EDGE:
        check_rising(argument.name, Spans(numbers, np.array([0, len(numbers)])))
    if value is None or isinstance(value, int):
        return value
    return numbers.tolist() if argument.is_list else float(numbers[0])


def as_column(value: Any) -> Column:
    """Make a Spark literal of exactly this value, or refuse it."""
    if isinstance(value, list):
        return F.array(*map(as_column, value))
    if isinstance(value, bytes):
        return F.lit(value)
    if isinstance(value, float):  # before the test for missing values, so that NaN stays a double
        return F.lit(float(value))
    if _is_missing(value):
        return F.lit(None)
    sketch_type, ordinals, _ = read_values(value)
    if sketch_type.is_number:
        number = as_arrow(value)[0].as_py()
        return F.lit(Decimal(number) if sketch_type.is_uint64 and number >= 2**63 else number)
    # Times are built from counts, because `lit` moves old dates and rounds long intervals.
    if sketch_type.kind == DATE:
        return F.date_from_unix_date(F.lit(int(ordinals[0])))
    in_micros = ValueType(sketch_type.kind, 0, 6)
    if not are_exact_in(ordinals, sketch_type, in_micros)[0]:
        raise ValueError(
            f"Spark counts time in microseconds, which cannot hold {value!r}; round it first, "
            "or sketch it with LCSketch"
        )
    micros = cast(ordinals, sketch_type, in_micros).view(pa.int64())[0].as_py()
    if sketch_type.kind == TIMESTAMP:
        return F.timestamp_micros(F.lit(micros))
    if sketch_type.kind == DURATION:
        days, rest = divmod(micros, 86_400 * 10**6)
        return F.make_dt_interval(F.lit(days), F.lit(0), F.lit(0), F.lit(Decimal(f"{rest}e-6")))
    return F.lit(str(np.datetime64(micros, "us"))).cast(T.TimestampNTZType())


def _as_spark_reads_it(value: Any) -> Any:
    """Read a datetime without a zone as this machine's local time, as Spark's `lit` does."""
    if isinstance(value, pa.Scalar):
        value = value.as_py()
    if not isinstance(value, datetime.datetime) or value is pd.NaT or value.tzinfo:
        return value
    plain = value.to_pydatetime(warn=False) if isinstance(value, pd.Timestamp) else value
    return value.replace(tzinfo=plain.astimezone().tzinfo)


def _is_missing(value: Any) -> bool:
    return bool(pd.isna(value))


def _for_every_row(values: Any) -> ForEveryRow:
    if isinstance(values, list):
        return ForEveryRow(values)
    read_values(values)  # refuses a type that no sketch holds
    return ForEveryRow(as_arrow(values))


def _checked_bytes(argument: str, value: Any) -> bytes | None:
    if not (value is None or isinstance(value, bytes | bytearray)):
        remedy = "; pass its to_bytes()" if hasattr(value, "error_bound") else ""
        raise TypeError(
            f"{argument} must be a column of sketches or a sketch's bytes, "
            f"not {shown(value)}{remedy}"
        )
    return None if value is None else bytes(value)


def _check_shape(function: str, argument: Argument, value: Any) -> None:
    if is_scalar(value) == argument.is_list:
        wanted, given = (
            ("a list", "one value") if argument.is_list else ("one value, not a list", "a list")
        )
        other = None if argument.role is Role.VALUE else FUNCTIONS[function].other_shape
        remedy = f"; for {given}, use {other}" if other else ""
        raise TypeError(f"{argument.name} of {function} must be {wanted}{remedy}")
