"""Check the Python values that stand for arguments, on the driver, and make Columns of them."""

import datetime
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._batch.arrays.spans import Spans
from spark_lcsketch._batch.histograms.checks import LISTS, check_rising, read_argument
from spark_lcsketch._batch.query.distances import check_bins
from spark_lcsketch._kernels.data.header import DATE, DURATION, TIMESTAMP
from spark_lcsketch._sql.ranks import ForEveryRow
from spark_lcsketch._values.casts import are_exact_in, cast
from spark_lcsketch._values.inputs import as_arrow, is_scalar, read_values, read_weights
from spark_lcsketch._values.options import check_factor, check_probabilities
from spark_lcsketch._values.questions import read_edges, read_exactly
from spark_lcsketch._values.types import ValueType

SKETCHES = ("sketch", "a", "b")
_LISTS = ("ps", "edges", "values", "sketches")
_RANKS = ("lc_rank", "lc_rank_bounds")
_FOR_THE_OTHER_SHAPE = {
    "lc_approx_quantile": "lc_approx_quantiles",
    "lc_approx_quantiles": "lc_approx_quantile",
    "lc_quantile": "lc_quantiles",
    "lc_quantiles": "lc_quantile",
    "lc_quantile_cont": "lc_quantiles_cont",
    "lc_quantiles_cont": "lc_quantile_cont",
    "lc_rank": "lc_histogram",
    "lc_histogram": "lc_rank",
}


def checked_literal(name: str, argument: str, value: Any) -> Any:
    """Check one argument of the function `name`, and give it in the form that is sent."""
    if argument in (*SKETCHES, "kll"):
        return _checked_bytes(argument, value)
    _check_shape(name, argument, value)
    if argument == "factor":
        return check_factor(value)
    if argument == "bins":
        return check_bins(value)
    if argument in ("p", "ps", "low", "high"):
        return check_probabilities(value).tolist()
    if argument == "sketches":
        return [_checked_bytes("each of sketches", each) for each in value]
    if argument == "w":
        return float(read_weights(value, 1)[0])
    if argument in _LISTS:
        value = [_as_spark_reads_it(each) for each in value]
    else:
        value = _as_spark_reads_it(value)
    if argument == "edges":
        return _for_every_row(read_edges(value))
    if name in _RANKS:
        return None if _is_missing(value) else _for_every_row(read_exactly(value))
    read_values(value)
    return value


def checked_numbers(argument: str, value: Any) -> Any:
    """Check an argument of a histogram, and give it as a number, a list of doubles, or None."""
    numbers = read_argument(argument, value)
    if argument in ("edges", "limits"):
        check_rising(argument, Spans(numbers, np.array([0, len(numbers)])))
    if value is None or isinstance(value, int):
        return value
    return numbers.tolist() if argument in LISTS else float(numbers[0])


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
            f"{argument} must be a column of sketches or a sketch's bytes, not {value!r}{remedy}"
        )
    return None if value is None else bytes(value)


def _check_shape(name: str, argument: str, value: Any) -> None:
    wants_list = argument in _LISTS
    if is_scalar(value) == wants_list:
        is_last = argument != "x" or name in _RANKS
        other = _FOR_THE_OTHER_SHAPE.get(name) if is_last else None
        raise TypeError(
            f"{argument} of {name} must be {'a list' if wants_list else 'one value, not a list'}"
            + (f"; for {'one value' if wants_list else 'a list'}, use {other}" if other else "")
        )
