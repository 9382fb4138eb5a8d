"""Resolve and check the arguments of `with_rank`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._spark.arguments.keys import encode_key
from spark_lcsketch._spark.arguments.selection import (
    ColumnOrName,
    Columns,
    Selection,
    as_list,
    check_frame,
    check_keys,
    check_weight,
    column_named,
    describe,
    find_repeated,
    find_taken,
    holds_sketches,
    keys_match,
    list_columns,
    select,
    sketchable_type,
)
from spark_lcsketch._values.options import shown
from spark_lcsketch._values.types import ValueType


class OwnColumns(NamedTuple):
    """The columns that we add to the user's rows. Their names begin with `prefix`."""

    prefix: str

    @classmethod
    def beside(cls, names: Sequence[str]) -> "OwnColumns":
        """Choose a prefix with which none of the user's names begins."""
        prefix = "lc_"
        while any(name.lower().startswith(prefix) for name in names):
            prefix += "_"
        return cls(prefix)

    def get(self, name: str) -> Column:
        return F.col(self.prefix + name)

    def add(self, frame: DataFrame, **columns: Column) -> DataFrame:
        named = (column.alias(self.prefix + name) for name, column in columns.items())
        return frame.select("*", *named)

    def drop(self, frame: DataFrame, *names: str) -> DataFrame:
        return frame.drop(*(self.prefix + name for name in names))

    def drop_all(self, frame: DataFrame) -> DataFrame:
        return frame.drop(*(name for name in frame.columns if name.startswith(self.prefix)))


class RowsToRank(NamedTuple):
    """The user's rows, and the columns of `rows` that hold the values, encoded keys and weight."""

    rows: DataFrame
    own: OwnColumns
    values: list[Column]
    keys: list[Column]
    weight: Column | None
    value_types: list[ValueType]


class RankArguments(NamedTuple):
    """The arguments `col`, `by` and `name`, checked. The fields have the user's names."""

    df: DataFrame
    values: list[Column]
    keys: list[Column]
    value_fields: list[T.StructField]
    key_fields: list[T.StructField]
    value_types: list[ValueType]
    names: list[str]  # of the ranks
    are_plain: list[bool]  # for each value and then each key: whether it just names a column


def check_arguments(df: DataFrame, col: Columns, by: Columns | None, name: Any) -> RankArguments:
    check_frame(df)
    keys = list_columns(df, by, "by")
    values = list_columns(df, col, "col")
    if not values:
        raise ValueError("col is empty; name at least one column")
    fields = df.select(*keys, *values).schema.fields
    if len(fields) != len(keys) + len(values):
        raise ValueError("each of col and by must be one column; list them in place of '*'")
    key_fields = fields[: len(keys)]
    value_fields = fields[len(keys) :]
    check_keys(key_fields)
    value_types = list(map(sketchable_type, value_fields))
    if name is None:
        is_list = isinstance(col, list | tuple)
        name = [f"{field.name}_rank" for field in value_fields] if is_list else "rank"
    names = _check_names(df, name, len(values))
    present = set(df.columns)
    are_plain = [isinstance(each, str) and each in present for each in as_list(col) + as_list(by)]
    return RankArguments(df, values, keys, value_fields, key_fields, value_types, names, are_plain)


def prepare_rows(arguments: RankArguments, weight: ColumnOrName | None) -> RowsToRank:
    """Add our own columns to the user's rows.

    An expression is computed once, into a column of ours. A plain column is used where it is,
    because a window would shuffle and sort its copy too.
    """
    own = OwnColumns.beside([*arguments.df.columns, *arguments.names])
    keys = zip(arguments.keys, arguments.key_fields, strict=True)
    expressions = [*arguments.values, *(encode_key(key, field.dataType) for key, field in keys)]
    added = {} if weight is None else {"weight": _resolve_weight(arguments.df, weight)}
    columns = []
    for i, (expression, is_plain) in enumerate(zip(expressions, arguments.are_plain, strict=True)):
        if is_plain:
            columns.append(expression)
        else:
            added[f"input{i}"] = expression
            columns.append(own.get(f"input{i}"))
    count = len(arguments.values)
    return RowsToRank(
        rows=own.add(arguments.df, **added),
        own=own,
        values=columns[:count],
        keys=columns[count:],
        weight=None if weight is None else own.get("weight"),
        value_types=arguments.value_types,
    )


def _resolve_weight(df: DataFrame, weight: ColumnOrName) -> Column:
    (column,) = list_columns(df, [weight], "weight")
    for field in df.select(column).schema:
        check_weight(field)
    return column


def _check_names(df: DataFrame, given: Any, count: int) -> list[str]:
    names = as_list(given)
    if not all(isinstance(name, str) and name for name in names):
        raise TypeError(
            f"name must be the new column's name, or a list of them, not {shown(given)}"
        )
    if len(names) != count:
        raise ValueError(
            f"name must list a name for each of {count} columns, but is {shown(given)}"
        )
    if repeated := find_repeated(df, names):
        raise ValueError(f"two ranks would be named {repeated[0]!r}; list other names in name=")
    if taken := find_taken(df, names):
        raise ValueError(f"df has a column named {taken[0]!r} already; choose another with name=")
    return names


def select_sketches(sketches: DataFrame, arguments: RankArguments) -> Selection:
    """Find the keys, and a column of sketches for each ranked column, by their names."""
    check_frame(sketches, "sketches")
    names = [key.name for key in arguments.key_fields]
    for name in names:
        if name not in find_repeated(sketches, [*sketches.columns, name]):
            raise ValueError(
                f"sketches has no column for the key {name!r}, only {sketches.columns}; "
                "build them with the same by="
            )
    binary = [f.name for f in sketches.schema if holds_sketches(f) and f.name not in names]
    chosen = [_find_named(sketches, binary, value.name) for value in arguments.value_fields]
    selection = select(sketches, list(map(column_named, chosen)), list(map(column_named, names)))
    for ours, theirs in zip(arguments.key_fields, selection.keys, strict=True):
        if not keys_match(ours, theirs):
            raise TypeError(
                f"{describe(ours)} in df, but {theirs.dataType.simpleString()} in sketches; "
                "cast one to the other's type"
            )
    return selection


def _find_named(sketches: DataFrame, binary: list[str], name: str) -> str:
    found = [each for each in binary if find_repeated(sketches, [each, name])]
    if len(found) == 1:
        return found[0]
    remedy = "pass the result of build_sketches for this column"
    if binary and not found:
        remedy += (
            f", or if you mean to rank {name!r} among other values, rename their column, as in "
            f"sketches.withColumnRenamed({binary[0]!r}, {name!r})"
        )
    raise ValueError(
        f"sketches needs one binary column named {name!r}, but has {binary or 'none'}; {remedy}"
    )
