"""The table of `lc_` functions. Column functions, Spark's SQL and DuckDB's are all made from it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from spark_lcsketch._batch.histograms.explicit import read_cumulative, read_explicit
from spark_lcsketch._batch.histograms.exponential import read_exponential
from spark_lcsketch._batch.histograms.importing import Reader
from spark_lcsketch._kernels.data.header import DATE, DURATION, INT, TIMESTAMP, TIMESTAMP_NTZ
from spark_lcsketch._values.options import DEFAULT_K
from spark_lcsketch._values.types import ValueType, decimal_type

from . import aggregates, building, comparisons, ranks, scalars
from .histograms import from_histograms
from .sketch_column import in_loads

OPTIONS = ("k", "t", "seed")
# What an optional argument is when it is left out. Any other is then NULL.
DEFAULTS = {
    **{"k": DEFAULT_K, "t": "auto", "seed": 0, "bins": comparisons.DEFAULT_BINS},
    **dict.fromkeys(("zero_count", "negative_offset", "zero_threshold"), 0),
}

SQL_SUFFIXES = {
    "bigint": ValueType(INT, 64),
    "decimal": decimal_type(38, 18),
    "date": ValueType(DATE),
    "timestamp": ValueType(TIMESTAMP, 0, 6),
    "timestamp_ntz": ValueType(TIMESTAMP_NTZ, 0, 6),
    "interval": ValueType(DURATION, 0, 6),
}


@dataclass(frozen=True)
class Function:
    """One function: what computes it, what it takes and what it returns.

    `returns` is a Spark type, or else "value", "values" or "bounds": quantiles in a type that the
    caller names. `run` takes that type first, or the session's time zone if it `needs_zone`.
    """

    run: Callable[..., Any]
    arguments: tuple[str, ...]
    returns: str
    options: tuple[str, ...] = ()  # optional, after the arguments
    is_aggregate: bool = False
    needs_zone: bool = False
    reads_histogram: bool = False  # Then its arguments are plain numbers, and lists of them.

    @property
    def builds(self) -> bool:
        """Whether its first argument is raw values, and not a sketch."""
        return self.arguments[0] in ("x", "values")

    @property
    def returns_quantiles(self) -> bool:
        return self.returns in ("value", "values", "bounds")


_DESCRIPTION = ", ".join(f"{name} {kind}" for name, kind in scalars.DESCRIPTION.items())
_aggregate = partial(Function, is_aggregate=True)


def _question(run: Callable[..., Any], *signature: Any, **flags: Any) -> Function:
    return Function(in_loads(run), *signature, **flags)


def _importer(read: Reader, arguments: tuple[str, ...], *options: str) -> Function:
    options += ("min", "max", "sum")
    run = partial(from_histograms, read, arguments + options)
    return Function(run, arguments, "binary", (*options, "k"), reads_histogram=True)


FUNCTIONS = {
    "lc_approx_quantile": _aggregate(aggregates.quantile, ("x", "p"), "value", OPTIONS),
    "lc_approx_quantiles": _aggregate(aggregates.quantiles, ("x", "ps"), "values", OPTIONS),
    "lc_sketch_agg": _aggregate(aggregates.sketch, ("x",), "binary", OPTIONS),
    "lc_weighted_sketch_agg": _aggregate(aggregates.sketch, ("x", "w"), "binary", OPTIONS),
    "lc_merge_agg": _aggregate(aggregates.merged, ("sketch",), "binary"),
    "lc_sketch": Function(building.sketch, ("values",), "binary", OPTIONS),
    "lc_merge": Function(building.merge, ("a", "b"), "binary"),
    "lc_merge_all": Function(building.merge_all, ("sketches",), "binary"),
    "lc_scale": Function(scalars.scale, ("sketch", "factor"), "binary"),
    "lc_from_kll": Function(building.from_kll, ("kll", "value_type"), "binary", ("k",)),
    "lc_from_histogram": _importer(read_explicit, ("edges", "counts")),
    "lc_from_cumulative_histogram": _importer(read_cumulative, ("limits", "counts")),
    "lc_from_exponential_histogram": _importer(
        read_exponential,
        ("scale", "offset", "counts"),
        *("zero_count", "negative_offset", "negative_counts", "zero_threshold"),
    ),
    "lc_quantile": _question(scalars.quantile, ("sketch", "p"), "value"),
    "lc_quantiles": _question(scalars.quantiles, ("sketch", "ps"), "values"),
    "lc_quantile_cont": _question(scalars.quantile_cont, ("sketch", "p"), "double"),
    "lc_quantiles_cont": _question(scalars.quantiles_cont, ("sketch", "ps"), "array<double>"),
    "lc_quantile_bounds": _question(scalars.quantile_bounds, ("sketch", "p"), "bounds"),
    "lc_rank": _question(ranks.rank, ("sketch", "x"), "double", needs_zone=True),
    "lc_rank_bounds": _question(
        ranks.rank_bounds, ("sketch", "x"), "struct<lower double, upper double>", needs_zone=True
    ),
    "lc_histogram": _question(
        ranks.histogram, ("sketch", "edges"), "array<double>", needs_zone=True
    ),
    "lc_trimmed_mean": _question(scalars.trimmed_mean, ("sketch", "low", "high"), "double"),
    "lc_mean": _question(scalars.mean, ("sketch",), "double"),
    "lc_stddev": _question(scalars.stddev, ("sketch",), "double"),
    "lc_count": Function(scalars.count, ("sketch",), "double"),
    "lc_error_bound": Function(scalars.error_bound, ("sketch",), "double"),
    "lc_describe": Function(scalars.describe, ("sketch",), f"struct<{_DESCRIPTION}>"),
    "lc_ks_distance": _question(comparisons.ks_distance, ("a", "b"), "double"),
    "lc_wasserstein_distance": _question(comparisons.wasserstein_distance, ("a", "b"), "double"),
    "lc_psi": _question(comparisons.psi, ("a", "b"), "double", ("bins",)),
}


def sql_variants() -> Iterator[tuple[str, str, ValueType | None]]:
    """Yield each SQL name, with its function's name and the type that its suffix stands for."""
    for name, function in FUNCTIONS.items():
        yield name, name, None
        if function.builds or function.returns_quantiles:
            for suffix, value_type in SQL_SUFFIXES.items():
                yield f"{name}_{suffix}", name, value_type
