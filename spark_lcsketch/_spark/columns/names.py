"""Give a Column the name that the same call has in SQL.

Spark names a column after its whole expression, which would show our hints, and lack the literals
that travel in the UDF itself.
"""

from typing import Any

from pyspark.sql import Column

from spark_lcsketch._spark import versions
from spark_lcsketch._sql.values_to_rank import ForEveryRow

_NAME, _IS_ALIASED = "_lcsketch_name", "_lcsketch_is_aliased"
_LONGEST_ARGUMENT = 100  # Spark 4 prints a Column that has a UDF as pages of its internals


def with_name(column: Column, name: str, needs_alias: bool) -> Column:
    """Record a Column's name for the calls that take it, and alias it if Spark's would be wrong."""
    named = column.alias(name) if needs_alias else column
    vars(named).update({_NAME: name, _IS_ALIASED: needs_alias})
    if needs_alias:  # Spark takes no alias inside a window expression, so it must move outside
        vars(named)["over"] = lambda w: with_name(column.over(w), f"{name} OVER (...)", True)
    return named


def is_aliased(column: Column) -> bool:
    """Tell whether `with_name` gave it an alias, which Spark would show in an outer name."""
    return bool(vars(column).get(_IS_ALIASED))


def write_argument(given: Any) -> str:
    """Write a Column or a literal as it reads in a name."""
    if versions.is_column(given):
        if _NAME in vars(given):
            return str(vars(given)[_NAME])
        shown = repr(given).removeprefix("Column<'").removesuffix("'>").replace("`", "")
        return shown if len(shown) <= _LONGEST_ARGUMENT else "..."
    if isinstance(given, ForEveryRow):
        values = [str(each) for each in given.values]
        return write_argument(values if len(values) > 1 else values[0])
    if isinstance(given, list):
        return f"array({', '.join(map(write_argument, given))})"
    if isinstance(given, bytes):
        return "X'...'"
    return "NULL" if given is None else str(given)
