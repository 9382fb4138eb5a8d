"""The table of `lc_` functions. Column functions, Spark's SQL and DuckDB's are all made from it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pyarrow as pa

from spark_lcsketch._core.histograms.explicit import read_cumulative, read_explicit
from spark_lcsketch._core.histograms.exponential import read_exponential
from spark_lcsketch._core.histograms.importing import Reader
from spark_lcsketch._kernels.data.header import DATE, DURATION, INT, TIMESTAMP, TIMESTAMP_NTZ
from spark_lcsketch._values.options import DEFAULT_K
from spark_lcsketch._values.types import ValueType, decimal_type

from . import aggregates, building, comparisons, ranks, scalars
from .declarations import Argument, Function, Role
from .histograms import from_histograms
from .sketch_column import in_loads

SQL_SUFFIXES = {
    "bigint": ValueType(INT, 64),
    "decimal": decimal_type(38, 18),
    "date": ValueType(DATE),
    "timestamp": ValueType(TIMESTAMP, 0, 6),
    "timestamp_ntz": ValueType(TIMESTAMP_NTZ, 0, 6),
    "interval": ValueType(DURATION, 0, 6),
}

_SKETCH, _A, _B, _KLL = (Argument(name, Role.SKETCH) for name in ("sketch", "a", "b", "kll"))
_SKETCHES = Argument("sketches", Role.SKETCH, is_list=True)
_VALUE, _VALUES = Argument("x", Role.VALUE), Argument("values", Role.VALUE, is_list=True)
_ASKED, _EDGES = Argument("x", Role.QUESTION), Argument("edges", Role.QUESTION, is_list=True)
_WEIGHT, _FACTOR = Argument("w", Role.WEIGHT), Argument("factor", Role.FACTOR)
_P, _LOW, _HIGH = (Argument(name, Role.PROBABILITY) for name in ("p", "low", "high"))
_PS = Argument("ps", Role.PROBABILITY, is_list=True)
_BINS = Argument("bins", Role.BINS, default=comparisons.DEFAULT_BINS)
_K = Argument("k", Role.SETTING, default=DEFAULT_K)
_SETTINGS = (
    _K,
    Argument("t", Role.SETTING, default="auto"),
    Argument("seed", Role.SETTING, default=0),
)
_aggregate, _number = partial(Function, is_aggregate=True), partial(Argument, role=Role.HISTOGRAM)
_COUNTS = _number("counts", is_list=True)

_BYTES, _DOUBLE, _DOUBLES = pa.binary(), pa.float64(), pa.list_(pa.float64())


def _quantile(of_type: pa.DataType) -> pa.DataType:
    return of_type


def _question(run: Callable[..., Any], required: tuple[Argument, ...], *rest: Any) -> Function:
    """Declare a function that opens its sketches."""
    opened = [each.name for each in required if each.role is Role.SKETCH]
    return Function(in_loads(run, opened), required, *rest)


def _importer(
    read: Reader,
    required: tuple[Argument, ...],
    *optional: Argument,
    last: tuple[Argument, ...] = (),
) -> Function:
    """Declare a function that makes sketches of histograms. The options in `last` follow `k`."""
    optional += (_number("min"), _number("max"), _number("sum"))
    run = partial(from_histograms, read, required + optional + last)
    return Function(run, required, _BYTES, (*optional, _K, *last))


FUNCTIONS = {
    "lc_approx_quantile": _aggregate(aggregates.quantile, (_VALUE, _P), _quantile, _SETTINGS),
    "lc_approx_quantiles": _aggregate(aggregates.quantiles, (_VALUE, _PS), pa.list_, _SETTINGS),
    "lc_sketch_agg": _aggregate(
        aggregates.sketch, (_VALUE,), _BYTES, _SETTINGS, on_lists="lc_sketch"
    ),
    "lc_weighted_sketch_agg": _aggregate(aggregates.sketch, (_VALUE, _WEIGHT), _BYTES, _SETTINGS),
    "lc_merge_agg": _aggregate(aggregates.merged, (_SKETCH,), _BYTES, on_lists="lc_merge_all"),
    "lc_sketch": Function(building.sketch, (_VALUES,), _BYTES, _SETTINGS),
    "lc_merge": Function(building.merge, (_A, _B), _BYTES),
    "lc_merge_all": Function(building.merge_all, (_SKETCHES,), _BYTES),
    "lc_scale": Function(scalars.scale, (_SKETCH, _FACTOR), _BYTES),
    "lc_from_kll": Function(
        building.from_kll, (_KLL, Argument("value_type", Role.KLL_TYPE)), _BYTES, (_K,)
    ),
    "lc_from_histogram": _importer(
        read_explicit,
        (Argument("edges", Role.HISTOGRAM_EDGE, is_list=True), _COUNTS),
        last=(Argument("closed", Role.CLOSED),),
    ),
    "lc_from_cumulative_histogram": _importer(
        read_cumulative, (Argument("limits", Role.HISTOGRAM_EDGE, is_list=True), _COUNTS)
    ),
    "lc_from_exponential_histogram": _importer(
        read_exponential,
        (_number("scale"), _number("offset"), _COUNTS),
        _number("zero_count", default=0),
        _number("negative_offset", default=0),
        _number("negative_counts", is_list=True),
        _number("zero_threshold", default=0),
    ),
    "lc_quantile": _question(scalars.quantile, (_SKETCH, _P), _quantile),
    "lc_quantiles": _question(scalars.quantiles, (_SKETCH, _PS), pa.list_),
    "lc_quantile_cont": _question(scalars.quantile_cont, (_SKETCH, _P), _DOUBLE),
    "lc_quantiles_cont": _question(scalars.quantiles_cont, (_SKETCH, _PS), _DOUBLES),
    "lc_quantile_bounds": _question(scalars.quantile_bounds, (_SKETCH, _P), scalars.bounds_of),
    "lc_rank": _question(ranks.rank, (_SKETCH, _ASKED), _DOUBLE),
    "lc_rank_bounds": _question(ranks.rank_bounds, (_SKETCH, _ASKED), scalars.bounds_of(_DOUBLE)),
    "lc_histogram": _question(ranks.histogram, (_SKETCH, _EDGES), _DOUBLES),
    "lc_trimmed_mean": _question(scalars.trimmed_mean, (_SKETCH, _LOW, _HIGH), _DOUBLE),
    "lc_mean": _question(scalars.mean, (_SKETCH,), _DOUBLE),
    "lc_stddev": _question(scalars.stddev, (_SKETCH,), _DOUBLE),
    "lc_count": Function(scalars.count, (_SKETCH,), _DOUBLE),
    "lc_error_bound": _question(scalars.error_bound, (_SKETCH,), _DOUBLE),
    "lc_describe": _question(scalars.describe, (_SKETCH,), pa.struct(scalars.DESCRIPTION.items())),
    "lc_ks_distance": _question(comparisons.ks_distance, (_A, _B), _DOUBLE),
    "lc_wasserstein_distance": _question(comparisons.wasserstein_distance, (_A, _B), _DOUBLE),
    "lc_psi": _question(comparisons.psi, (_A, _B), _DOUBLE, (_BINS,)),
}


def sql_variants() -> Iterator[tuple[str, str, ValueType | None]]:
    """Yield each SQL name, with its function's name and the type that its suffix stands for."""
    for name, function in FUNCTIONS.items():
        yield name, name, None
        if function.find(Role.VALUE) or function.returns_quantiles:
            for suffix, value_type in SQL_SUFFIXES.items():
                yield f"{name}_{suffix}", name, value_type
