"""Column functions. `spark_lcsketch.register` gives Spark SQL the same names.

A string is a column's name. The aggregates are pandas UDFs: Spark shuffles every row to them,
and each holds its group in memory. For large inputs use the DataFrame functions.
"""

from collections.abc import Sequence
from typing import Any

from pyspark.sql import Column
from pyspark.sql.types import DataType

from ._spark.columns.calls import call as _call
from ._values.options import DEFAULT_K, Mode

__all__ = [
    "lc_approx_quantile",
    "lc_approx_quantiles",
    "lc_count",
    "lc_describe",
    "lc_error_bound",
    "lc_histogram",
    "lc_merge",
    "lc_merge_agg",
    "lc_quantile",
    "lc_quantiles",
    "lc_rank",
    "lc_sketch_agg",
    "lc_trimmed_mean",
    "lc_weighted_sketch_agg",
]

_Name = Column | str
_Sketch = Column | str | bytes


def lc_approx_quantile(
    x: _Name,
    p: _Name | float,
    k: int = DEFAULT_K,
    t: Mode = "auto",
    seed: int = 0,
    *,
    result_type: DataType | str = "double",
) -> Column:
    """Aggregate: the quantile of `x` at probability `p`."""
    return _call("lc_approx_quantile", x, p, k, t, seed, result_type=result_type)


def lc_approx_quantiles(
    x: _Name,
    ps: _Name | Sequence[float],
    k: int = DEFAULT_K,
    t: Mode = "auto",
    seed: int = 0,
    *,
    result_type: DataType | str = "double",
) -> Column:
    """Aggregate: an array of the quantiles of `x` at the probabilities `ps`."""
    return _call("lc_approx_quantiles", x, ps, k, t, seed, result_type=result_type)


def lc_sketch_agg(x: _Name, k: int = DEFAULT_K, t: Mode = "auto", seed: int = 0) -> Column:
    """Aggregate: a sketch of `x`, or NULL if it has no value."""
    return _call("lc_sketch_agg", x, k, t, seed)


def lc_weighted_sketch_agg(
    x: _Name, w: _Name | float, k: int = DEFAULT_K, t: Mode = "auto", seed: int = 0
) -> Column:
    """Aggregate: a sketch of `x` with weights `w`."""
    return _call("lc_weighted_sketch_agg", x, w, k, t, seed)


def lc_merge_agg(sketch: _Name) -> Column:
    """Aggregate: the merge of the sketches that are not NULL."""
    return _call("lc_merge_agg", sketch)


def lc_quantile(
    sketch: _Sketch, p: _Name | float, result_type: DataType | str = "double"
) -> Column:
    """The quantile at probability `p`."""
    return _call("lc_quantile", sketch, p, result_type=result_type)


def lc_quantiles(
    sketch: _Sketch, ps: _Name | Sequence[float], result_type: DataType | str = "double"
) -> Column:
    """An array of the quantiles at the probabilities `ps`."""
    return _call("lc_quantiles", sketch, ps, result_type=result_type)


def lc_rank(sketch: _Sketch, x: Any) -> Column:
    """The fraction of the weight that is at most `x`."""
    return _call("lc_rank", sketch, x)


def lc_histogram(sketch: _Sketch, edges: _Name | Sequence[Any]) -> Column:
    """An array of the weight in each interval (a, b] between neighbouring edges."""
    return _call("lc_histogram", sketch, edges)


def lc_trimmed_mean(sketch: _Sketch, low: _Name | float, high: _Name | float) -> Column:
    """The mean of the values between two probabilities."""
    return _call("lc_trimmed_mean", sketch, low, high)


def lc_count(sketch: _Sketch) -> Column:
    """The total weight, as a double."""
    return _call("lc_count", sketch)


def lc_error_bound(sketch: _Sketch) -> Column:
    """The most that a rank can be off, as a fraction of the weight."""
    return _call("lc_error_bound", sketch)


def lc_merge(a: _Sketch, b: _Sketch) -> Column:
    """The merge of two sketches. If one is NULL, the other."""
    return _call("lc_merge", a, b)


def lc_describe(sketch: _Sketch) -> Column:
    """A struct of the sketch's type, settings, count, range, size and bound."""
    return _call("lc_describe", sketch)
