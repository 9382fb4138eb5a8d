"""Make a Column from a Python call of a catalog function, with the checks that a driver can do."""

from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F

from spark_lcsketch._batch.merge.kll_import import check_kll_type
from spark_lcsketch._kernels.data.header import FLOAT
from spark_lcsketch._spark import versions
from spark_lcsketch._spark.sql_types import value_type_of
from spark_lcsketch._sql.catalog import DEFAULTS, FUNCTIONS, OPTIONS, SQL_SUFFIXES, Function
from spark_lcsketch._sql.ranks import ForEveryRow
from spark_lcsketch._values.options import Settings, check_trim
from spark_lcsketch._values.types import ValueType

from . import hints, names
from .literals import SKETCHES, as_column, checked_literal, checked_numbers
from .udfs import HINTS, Call
from .zones import Zone


def call(name: str, *given: Any, result_type: Any = None, **options: Any) -> Column:
    """Call a function. In `given` a string names a column; `options` are always literals."""
    function = FUNCTIONS[name]
    Settings.checked(**{option: options[option] for option in OPTIONS if option in options})
    if "value_type" in options:
        check_kll_type(options["value_type"])
    typed = _result_type(result_type) if function.returns_quantiles else None

    arguments = {
        argument: _check_argument(name, argument, value)
        for argument, value in zip(function.arguments + function.options, given, strict=False)
    }
    if all(isinstance(arguments.get(end), float) for end in ("low", "high")):
        check_trim(arguments["low"], arguments["high"])
    columns, literals = _choose_columns(function, arguments)

    session = versions.active_session()
    uses_pandas = function.is_aggregate or not versions.has_arrow_functions(session)
    if uses_pandas and not function.reads_histogram:
        _add_hints(columns, typed)
    zone = Zone.for_column(session) if function.needs_zone else Zone("UTC", "UTC")
    udf = Call(name, typed, zone, tuple(columns), options | literals).udf(session)
    column: Column = udf(*columns.values())

    # Spark's own name is right only if the UDF's columns are just the arguments that SQL shows.
    suffix = next((f"_{suffix}" for suffix, each in SQL_SUFFIXES.items() if each == typed), "")
    shown = _write_arguments(function, arguments | options)
    differs = list(shown) != list(columns) or any(map(names.is_aliased, columns.values()))
    written = f"{name}{suffix}({', '.join(shown.values())})"
    return names.with_name(column, written, needs_alias=differs or bool(suffix))


def _check_argument(name: str, argument: str, value: Any) -> Any:
    if isinstance(value, str):
        return F.col(value)
    if versions.is_column(value):
        return value
    if FUNCTIONS[name].reads_histogram:
        return checked_numbers(argument, value)
    return checked_literal(name, argument, value)


def _choose_columns(
    function: Function, arguments: dict[str, Any]
) -> tuple[dict[str, Column], dict[str, Any]]:
    """Split the arguments into the UDF's columns, and literals that are pickled with it.

    A column is sent with every row, and must have one of Spark's types. A UDF needs at least one.
    """
    has_column = any(map(versions.is_column, arguments.values()))
    columns, literals = {}, {}
    for argument, value in arguments.items():
        if versions.is_column(value):
            columns[argument] = value
        elif argument in function.options and value is None:
            continue
        elif (
            isinstance(value, ForEveryRow)
            or (function.is_aggregate and argument in ("p", "ps"))
            or (has_column and argument in SKETCHES and value is not None)
        ):
            literals[argument] = value
        else:
            columns[argument] = as_column(value)
    return columns, literals


def _write_arguments(function: Function, arguments: dict[str, Any]) -> dict[str, str]:
    """Write each argument as in SQL. Leave out the last options, if they have their defaults."""
    shown = {argument: names.write_argument(value) for argument, value in arguments.items()}
    for argument in reversed(arguments):
        default = names.write_argument(DEFAULTS.get(argument))
        if argument not in function.options or shown[argument] != default:
            break
        del shown[argument]
    return shown


def _add_hints(columns: dict[str, Column], typed: ValueType | None) -> None:
    """Add a column of hints for the raw values. Values that end as floats need none."""
    if "x" in columns and (typed is None or typed.kind != FLOAT):
        columns[HINTS] = hints.hints_for(columns["x"])
    elif "edges" in columns:
        columns[HINTS] = hints.hints_for_each(columns["edges"])
    elif "values" in columns:
        columns["values"], columns[HINTS] = hints.with_few_hints(columns["values"])


def _result_type(given: Any) -> ValueType:
    value_type = value_type_of(given)
    if value_type is None:
        raise TypeError(
            f"result_type must be a type that can be sketched, such as 'double', 'bigint', "
            f"'decimal(10,2)', 'date' or 'timestamp', not {given!r}"
        )
    return value_type
