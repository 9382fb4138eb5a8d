"""Resolve and check a DataFrame function's columns, on the driver."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._spark.sql_types import value_type_of
from spark_lcsketch._spark.versions import is_column
from spark_lcsketch._values.types import ValueType, unsupported

ColumnOrName = Column | str
Columns = ColumnOrName | Sequence[ColumnOrName]


class Selection(NamedTuple):
    """`rows` has the keys, columns and weight under our own names, so no user's name can clash."""

    rows: DataFrame
    keys: list[T.StructField]
    columns: list[T.StructField]


def select(
    df: DataFrame, cols: Columns, by: Columns | None, weight: ColumnOrName | None
) -> Selection:
    if not hasattr(df, "mapInArrow"):
        raise TypeError(f"expected a Spark DataFrame, not {type(df).__name__}; pass keys with by=")
    if df.isStreaming:
        raise ValueError(
            "a streaming DataFrame cannot be sketched directly; call this function inside "
            "foreachBatch, and merge the batches' sketches with merge_sketches"
        )
    names = df.columns
    keys, columns = _listed(by, "by", names), _listed(cols, "cols", names)
    weights = [] if weight is None else [_column(weight, "weight", names)]
    if not columns:
        raise ValueError("cols is empty; name at least one column")
    selected = df.select(*keys, *columns, *weights)
    fields = selected.schema.fields
    if len(fields) != len(keys) + len(columns) + len(weights):
        raise ValueError(
            "each of cols, by and weight must be one column; list them in place of '*'"
        )
    if weights:
        weight_type = value_type_of(fields[-1].dataType)
        if weight_type is None or not weight_type.is_number:
            raise TypeError(
                f"{_described(fields[-1])}, but a weight must be a number; cast it to double"
            )
    shown = fields[: len(keys) + len(columns)]
    repeated = [name for name, times in Counter(f.name.lower() for f in shown).items() if times > 1]
    if repeated:
        raise ValueError(
            f"the result would have two columns named {repeated[0]!r}; give one an alias, "
            "as in col(...).alias(...)"
        )
    own = [f"key{i}" if i < len(keys) else f"value{i}" for i in range(len(fields))]
    return Selection(selected.toDF(*own), shown[: len(keys)], shown[len(keys) :])


def sketchable_type(field: T.StructField) -> ValueType:
    value_type = value_type_of(field.dataType)
    if value_type is None:
        raise unsupported(f"{field.dataType.simpleString()} (column {field.name!r})")
    return value_type


def check_holds_sketches(field: T.StructField) -> None:
    if not isinstance(field.dataType, T.BinaryType):
        raise TypeError(
            f"{_described(field)}, but a sketch is binary; use build_sketches on raw values"
        )


def _described(field: T.StructField) -> str:
    return f"column {field.name!r} is {field.dataType.simpleString()}"


def _listed(given: Columns | None, argument: str, names: list[str]) -> list[Column]:
    several: Any = [] if given is None else given if isinstance(given, list | tuple) else [given]
    return [_column(each, argument, names) for each in several]


def _column(given: Any, argument: str, names: list[str]) -> Column:
    if not isinstance(given, str):
        if not is_column(given):
            raise TypeError(f"{argument} takes column names or Columns, not {given!r}")
        return given  # type: ignore[no-any-return]
    # As in Spark, a dot reaches into a struct. Where there is none, it is part of the name.
    head = given.split(".")[0].lower()
    literal = given in names and (head == given.lower() or head not in map(str.lower, names))
    return F.col("`" + given.replace("`", "``") + "`" if literal else given)
