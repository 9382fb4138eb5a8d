"""The one table of Column functions, from which both the Python and the SQL surface are made."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from pyspark.sql import types as T

from spark_lcsketch._compute import aggregates, scalars
from spark_lcsketch._spark.sql_types import spark_type_of, value_type_of
from spark_lcsketch._values.types import FLOAT64, ValueType

OPTIONS = ("k", "t", "seed")

SQL_SUFFIXES = {
    "bigint": "bigint",
    "decimal": "decimal(38,18)",
    "date": "date",
    "timestamp": "timestamp",
    "timestamp_ntz": "timestamp_ntz",
    "interval": "interval",
}


@dataclass(frozen=True)
class Function:
    run: Callable[..., Any]
    arguments: tuple[str, ...]
    returns: str  # a Spark type, or "value" or "values" for quantiles of a type the caller names
    is_aggregate: bool = False
    needs_zone: bool = False

    @property
    def builds(self) -> bool:
        """It takes raw values as `x`, and the OPTIONS after its arguments."""
        return self.is_aggregate and self.arguments[0] == "x"

    @property
    def returns_quantiles(self) -> bool:
        return self.returns in ("value", "values")

    def spark_type(self, typed: ValueType | None) -> T.DataType | str:
        if not self.returns_quantiles:
            return self.returns
        element = spark_type_of(typed or FLOAT64)
        return T.ArrayType(element) if self.returns == "values" else element


_DESCRIPTION = ", ".join(f"{name} {kind}" for name, kind in scalars.DESCRIPTION.items())

FUNCTIONS = {
    "lc_approx_quantile": Function(aggregates.quantile, ("x", "p"), "value", is_aggregate=True),
    "lc_approx_quantiles": Function(aggregates.quantiles, ("x", "ps"), "values", is_aggregate=True),
    "lc_sketch_agg": Function(aggregates.sketch, ("x",), "binary", is_aggregate=True),
    "lc_weighted_sketch_agg": Function(aggregates.sketch, ("x", "w"), "binary", is_aggregate=True),
    "lc_merge_agg": Function(aggregates.merged, ("sketch",), "binary", is_aggregate=True),
    "lc_quantile": Function(scalars.quantile, ("sketch", "p"), "value"),
    "lc_quantiles": Function(scalars.quantiles, ("sketch", "ps"), "values"),
    "lc_rank": Function(scalars.rank, ("sketch", "x"), "double", needs_zone=True),
    "lc_histogram": Function(
        scalars.histogram, ("sketch", "edges"), "array<double>", needs_zone=True
    ),
    "lc_trimmed_mean": Function(scalars.trimmed_mean, ("sketch", "low", "high"), "double"),
    "lc_count": Function(scalars.count, ("sketch",), "double"),
    "lc_error_bound": Function(scalars.error_bound, ("sketch",), "double"),
    "lc_merge": Function(scalars.merge, ("a", "b"), "binary"),
    "lc_describe": Function(scalars.describe, ("sketch",), f"struct<{_DESCRIPTION}>"),
}


def sql_variants() -> Iterator[tuple[str, str, ValueType | None]]:
    """Each SQL name, with its function's name and the type that its suffix stands for."""
    for name, function in FUNCTIONS.items():
        yield name, name, None
        if function.builds or function.returns_quantiles:
            for suffix, spark_type in SQL_SUFFIXES.items():
                yield f"{name}_{suffix}", name, value_type_of(spark_type)
