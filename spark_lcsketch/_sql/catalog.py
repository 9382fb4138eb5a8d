"""The table of `lc_` functions. Column functions, Spark's SQL and DuckDB's are all made from it.

The functions that make or describe sketches are listed here. Those that ask them something come
from _core/query/queries.py, and need no entry.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from spark_lcsketch._core.histograms.explicit import read_cumulative, read_explicit
from spark_lcsketch._core.histograms.exponential import read_exponential
from spark_lcsketch._core.histograms.importing import Reader
from spark_lcsketch._core.query import queries
from spark_lcsketch._core.query.declaration import Query
from spark_lcsketch._kernels.data.header import DATE, DURATION, INT, TIMESTAMP, TIMESTAMP_NTZ
from spark_lcsketch._values.arguments import Argument, Role
from spark_lcsketch._values.options import DEFAULT_K
from spark_lcsketch._values.types import FLOAT64, ValueType, decimal_type

from . import aggregates, building, describing
from .runner import Context, Form, arrow_type_of, run_query

QUERIES = [each for each in vars(queries).values() if isinstance(each, Query)]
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
    """One function: what computes it, what it takes and what it returns."""

    run: Callable[..., Any]  # takes a `Context`, and then the arguments by name
    required: tuple[Argument, ...]
    # If it returns quantiles, the caller names their type, and this makes the result's type of it.
    returns: pa.DataType | Callable[[ValueType], pa.DataType]
    optional: tuple[Argument, ...] = ()
    is_aggregate: bool = False
    on_lists: str | None = None  # a scalar function that does for a list what this does for a group
    other_shape: str | None = None  # one that takes a list where this takes a value, or the reverse
    check_numbers: Callable[..., None] | None = None  # a query's method of that name

    @property
    def arguments(self) -> tuple[Argument, ...]:
        return self.required + self.optional

    @property
    def returns_quantiles(self) -> bool:
        return callable(self.returns)

    def find(self, role: Role) -> list[str]:
        """Name the arguments that have a role."""
        return [each.name for each in self.arguments if each.role is role]

    def result_type(self, quantiles: ValueType | None) -> pa.DataType:
        return self.returns(quantiles or FLOAT64) if callable(self.returns) else self.returns

    def compute(self, quantiles: ValueType | None, zone: str | None, **arguments: Any) -> Any:
        return self.run(Context(quantiles or FLOAT64, zone), **arguments)


def functions_of(*declared: Query) -> dict[str, Function]:
    """Make the SQL functions of some queries."""
    return {form.name: _function_of(form) for query in declared for form in _forms_of(query)}


def _forms_of(query: Query) -> Iterator[Form]:
    """Yield a query as a SQL function, and then its list form, if it has one."""
    name = f"lc_{query.name}"
    if query.list_form:
        first, *others = query.arguments
        as_list = first._replace(name=f"{first.name}s", is_list=True)
        yield Form(name, query, query.arguments, f"lc_{query.list_form}")
        yield Form(f"lc_{query.list_form}", query, (as_list, *others), name)
    elif any(each.role is Role.VALUE_TO_RANK for each in query.arguments):
        yield Form(name, query, query.arguments, "lc_rank" if query.takes_edges else "lc_histogram")
    else:
        yield Form(name, query, query.arguments, None)


def _function_of(form: Form) -> Function:
    query = form.query

    def result_type(quantiles: ValueType) -> pa.DataType:
        answer = arrow_type_of(query.returns, quantiles)
        return pa.list_(answer) if any(each.is_list for each in form.arguments) else answer

    sketches = [Argument(name, Role.SKETCH) for name in query.sketch_names]
    optional = tuple(filter(_is_optional, form.arguments))
    return Function(
        run=partial(run_query, form),
        required=(*sketches, *(each for each in form.arguments if each not in optional)),
        optional=optional,
        returns=result_type if query.returns.are_ordinals else result_type(FLOAT64),
        other_shape=form.other_shape,
        check_numbers=query.check_numbers,
    )


def _is_optional(argument: Argument) -> bool:
    return argument.default is not None or argument.role is Role.NUMBER_OR_NULL


_SKETCH, _A, _B, _KLL = (Argument(name, Role.SKETCH) for name in ("sketch", "a", "b", "kll"))
_SKETCHES = Argument("sketches", Role.SKETCH, is_list=True)
_VALUE = Argument("x", Role.VALUE)
_VALUES = Argument("values", Role.VALUE, is_list=True)
_K = Argument("k", Role.SETTING, default=DEFAULT_K)
_SETTINGS = (
    _K,
    Argument("t", Role.SETTING, default="auto"),
    Argument("seed", Role.SETTING, default=0),
)
_BYTES = pa.binary()

_aggregate = partial(Function, is_aggregate=True)
_histogram_number = partial(Argument, role=Role.HISTOGRAM)
_COUNTS = _histogram_number("counts", is_list=True)


def _from_histogram(
    read: Reader,
    required: tuple[Argument, ...],
    *optional: Argument,
    last: tuple[Argument, ...] = (),
) -> Function:
    """Declare a function that makes sketches of histograms. The options in `last` follow `k`."""
    optional += tuple(map(_histogram_number, ("min", "max", "sum")))
    run = partial(building.from_histograms, read, required + optional + last)
    return Function(run, required, _BYTES, (*optional, _K, *last))


FUNCTIONS = {
    "lc_approx_quantile": _aggregate(
        aggregates.quantile,
        (_VALUE, Argument("p", Role.PROBABILITY)),
        lambda quantiles: quantiles.arrow,
        _SETTINGS,
        other_shape="lc_approx_quantiles",
    ),
    "lc_approx_quantiles": _aggregate(
        aggregates.quantiles,
        (_VALUE, Argument("ps", Role.PROBABILITY, is_list=True)),
        lambda quantiles: pa.list_(quantiles.arrow),
        _SETTINGS,
        other_shape="lc_approx_quantile",
    ),
    "lc_sketch_agg": _aggregate(
        aggregates.sketch, (_VALUE,), _BYTES, _SETTINGS, on_lists="lc_sketch"
    ),
    "lc_weighted_sketch_agg": _aggregate(
        aggregates.sketch, (_VALUE, Argument("w", Role.WEIGHT)), _BYTES, _SETTINGS
    ),
    "lc_merge_agg": _aggregate(aggregates.merged, (_SKETCH,), _BYTES, on_lists="lc_merge_all"),
    "lc_sketch": Function(building.sketch, (_VALUES,), _BYTES, _SETTINGS),
    "lc_merge": Function(building.merge, (_A, _B), _BYTES),
    "lc_merge_all": Function(building.merge_all, (_SKETCHES,), _BYTES),
    "lc_scale": Function(building.scale, (_SKETCH, Argument("factor", Role.FACTOR)), _BYTES),
    "lc_from_kll": Function(
        building.from_kll, (_KLL, Argument("value_type", Role.KLL_TYPE)), _BYTES, (_K,)
    ),
    "lc_from_histogram": _from_histogram(
        read_explicit,
        (Argument("edges", Role.HISTOGRAM_EDGE, is_list=True), _COUNTS),
        last=(Argument("closed", Role.CLOSED),),
    ),
    "lc_from_cumulative_histogram": _from_histogram(
        read_cumulative, (Argument("limits", Role.HISTOGRAM_EDGE, is_list=True), _COUNTS)
    ),
    "lc_from_exponential_histogram": _from_histogram(
        read_exponential,
        (_histogram_number("scale"), _histogram_number("offset"), _COUNTS),
        _histogram_number("zero_count", default=0),
        _histogram_number("negative_offset", default=0),
        _histogram_number("negative_counts", is_list=True),
        _histogram_number("zero_threshold", default=0),
    ),
    "lc_count": Function(describing.count, (_SKETCH,), pa.float64()),
    "lc_describe": Function(describing.describe, (_SKETCH,), describing.DESCRIPTION),
    **functions_of(*QUERIES),
}


def sql_variants() -> Iterator[tuple[str, str, ValueType | None]]:
    """Yield each SQL name, with its function's name and the type that its suffix stands for."""
    for name, function in FUNCTIONS.items():
        yield name, name, None
        if function.find(Role.VALUE) or function.returns_quantiles:
            for suffix, value_type in SQL_SUFFIXES.items():
                yield f"{name}_{suffix}", name, value_type
