"""Make a Column from a Python call of a catalog function: check it, send it and name it."""

from typing import Any

import numpy as np
from pyspark.sql import Column

from spark_lcsketch._spark import versions
from spark_lcsketch._spark.pandas_route import hints
from spark_lcsketch._spark.pandas_route.zones import Zone
from spark_lcsketch._spark.sql_types import value_type_of
from spark_lcsketch._sql.catalog import FUNCTIONS, SQL_SUFFIXES, Function
from spark_lcsketch._sql.values_to_rank import ForEveryRow
from spark_lcsketch._values.arguments import OPTIONS, Argument, Role
from spark_lcsketch._values.options import Settings, shown
from spark_lcsketch._values.types import ValueType

from .literals import as_column, checked_argument
from .udfs import Call

_NAME, _IS_ALIASED = "_lcsketch_name", "_lcsketch_is_aliased"
_LONGEST_ARGUMENT = 100  # Spark 4 prints a Column that has a UDF as pages of its internals


def call(name: str, *given: Any, result_type: Any = None) -> Column:
    """Call a function, with every argument in the catalog's order. A string names a column."""
    function = FUNCTIONS[name]
    pairs = dict(zip(function.arguments, given, strict=True))
    Settings.checked(**{each.name: pairs[each] for each in pairs if each.role is Role.SETTING})
    typed = _result_type(result_type) if function.returns_quantiles else None
    arguments = {each: checked_argument(name, each, value) for each, value in pairs.items()}
    _check_literal_numbers(function, arguments)

    columns, literals = _choose_columns(function, arguments)

    session = versions.active_session()
    if function.is_aggregate or not versions.has_arrow_functions(session):
        hints.add_hints(function, columns, typed)
    zone = Zone.for_column(session) if function.find(Role.VALUE_TO_RANK) else Zone("UTC", "UTC")
    column: Column = Call(name, typed, zone, tuple(columns), literals).udf(session)(
        *columns.values()
    )

    # Spark's own name is right only if the UDF's columns are just the arguments that SQL shows.
    suffix = next((f"_{suffix}" for suffix, each in SQL_SUFFIXES.items() if each == typed), "")
    shown = _write_arguments(function, arguments)
    differs = list(shown) != list(columns) or any(map(_is_aliased, columns.values()))
    written = f"{name}{suffix}({', '.join(shown.values())})"
    return _with_name(column, written, needs_alias=differs or bool(suffix))


def _check_literal_numbers(function: Function, arguments: dict[Argument, Any]) -> None:
    """Run those of a query's own checks that need no column, so that they fail before any job."""
    numbers = {
        each.name: np.array([value], np.float64)
        for each, value in arguments.items()
        if each.is_number and isinstance(value, int | float)
    }
    if function.check_numbers:
        function.check_numbers(numbers)


def _choose_columns(
    function: Function, arguments: dict[Argument, Any]
) -> tuple[dict[str, Column], dict[str, Any]]:
    """Split the arguments into the UDF's columns, and literals that are pickled with it.

    A column is sent with every row, and must have one of Spark's types. A UDF needs at least one.
    """
    has_column = any(map(versions.is_column, arguments.values()))
    columns, literals = {}, {}
    for argument, value in arguments.items():
        if versions.is_column(value):
            columns[argument.name] = value
        elif argument in function.optional and value is None:
            continue
        elif (
            isinstance(value, ForEveryRow)
            or argument.role in OPTIONS
            or (function.is_aggregate and not argument.varies_in_a_group)
            or (has_column and argument.role is Role.SKETCH and value is not None)
        ):
            literals[argument.name] = value
        else:
            columns[argument.name] = as_column(value)
    return columns, literals


def _write_arguments(function: Function, arguments: dict[Argument, Any]) -> dict[str, str]:
    """Write each argument as in SQL. Leave out the last options, if they have their defaults."""
    shown = {each.name: _write_argument(value) for each, value in arguments.items()}
    for each in reversed(function.optional):
        if shown[each.name] != _write_argument(each.default):
            break
        del shown[each.name]
    return shown


def _result_type(given: Any) -> ValueType:
    value_type = value_type_of(given)
    if value_type is None:
        raise TypeError(
            f"result_type must be a type that can be sketched, such as 'double', 'bigint', "
            f"'decimal(10,2)', 'date' or 'timestamp', not {shown(given)}"
        )
    return value_type


def _with_name(column: Column, name: str, needs_alias: bool) -> Column:
    """Record a Column's name for the calls that take it, and alias it if Spark's would be wrong.

    A Column should have the name that the same call has in SQL. Spark names it after its whole
    expression, which would show our hints, and lack the literals that travel in the UDF itself.
    """
    named = column.alias(name) if needs_alias else column
    vars(named).update({_NAME: name, _IS_ALIASED: needs_alias})
    if needs_alias:  # Spark takes no alias inside a window expression, so it must move outside
        vars(named)["over"] = lambda w: _with_name(column.over(w), f"{name} OVER (...)", True)
    return named


def _is_aliased(column: Column) -> bool:
    """Tell whether `_with_name` gave it an alias, which Spark would show in an outer name."""
    return bool(vars(column).get(_IS_ALIASED))


def _write_argument(given: Any) -> str:
    """Write a Column or a literal as it reads in a name."""
    if versions.is_column(given):
        if _NAME in vars(given):
            return str(vars(given)[_NAME])
        shown = repr(given).removeprefix("Column<'").removesuffix("'>").replace("`", "")
        return shown if len(shown) <= _LONGEST_ARGUMENT else "..."
    if isinstance(given, ForEveryRow):
        values = [str(each) for each in given.values]
        return _write_argument(values if len(values) > 1 else values[0])
    if isinstance(given, list):
        return f"array({', '.join(map(_write_argument, given))})"
    if isinstance(given, bytes):
        return "X'...'"
    return "NULL" if given is None else str(given)
