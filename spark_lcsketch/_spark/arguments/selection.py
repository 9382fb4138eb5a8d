"""Resolve and check a DataFrame function's columns, on the driver."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._spark.sql_types import value_type_of
from spark_lcsketch._spark.versions import is_column, is_on, is_refused_in_a_pipeline
from spark_lcsketch._values.options import check_flag, shown
from spark_lcsketch._values.types import ValueType, unsupported

from .keys import as_nullable, has_variant, nesting_of

ColumnOrName = Column | str
Columns = ColumnOrName | Sequence[ColumnOrName]
Sums = Columns | Mapping[str, ColumnOrName]

_SESSION_MARK = "spark.sessionWindow"  # in the metadata of a key whose windows groupBy merges
_DEEPEST_KEY = 62  # Arrow reads no batch that is nested more deeply.
_IN_A_PIPELINE = (
    "this function reads its frame's schema, which a Declarative Pipeline does not allow in a "
    "query function; use the Column functions, as in groupBy(...).agg(lc_sketch(collect_list(x))), "
    "or, for a source outside the pipeline, call it at the top of the file and return its result"
)
_CONVERSIONS = {
    "pyspark.pandas": "convert it with .to_spark()",
    "pandas": "convert it with spark.createDataFrame(...), or sketch a column with LCSketch",
    "pyspark": "pass the DataFrame itself, and any keys with by=",
    "": "make one with spark.createDataFrame(...), or sketch local values with LCSketch",
}


class Summed(NamedTuple):
    """One entry of the argument `sums`."""

    column: Column
    name: str | None  # its key, if `sums` is a dict

    @property
    def named(self) -> Column:
        return self.column if self.name is None else self.column.alias(self.name)


class Selection(NamedTuple):
    """The keys, columns, sums and weight of a call.

    `rows` has them under our own names, so that no user's name can clash. The fields have the
    user's names, and those in `sums` have the types of their results.
    """

    rows: DataFrame
    keys: list[T.StructField]
    columns: list[T.StructField]
    sums: list[T.StructField]
    weighted: bool

    @property
    def leading(self) -> list[T.StructField]:
        """The fields with which every row of a result begins."""
        return [*self.keys, *self.sums]

    @property
    def column_names(self) -> list[str]:
        return [field.name for field in self.columns]

    @property
    def value_types(self) -> list[ValueType | None]:
        """The type of each column's values, or None for a column of stored sketches."""
        return [None if holds_sketches(each) else sketchable_type(each) for each in self.columns]


def check_frame(df: Any, argument: str = "df") -> None:
    # Ask the type, because a pandas frame has an attribute for each of its columns.
    if not hasattr(type(df), "mapInArrow"):
        module = type(df).__module__
        library = next(name for name in _CONVERSIONS if module.startswith(name))
        name = f"{library or module.partition('.')[0]}.{type(df).__name__}"
        remedy = _CONVERSIONS[library] if argument == "df" else "pass what build_sketches returns"
        raise TypeError(
            f"{argument} must be a Spark DataFrame, not {name.removeprefix('builtins.')}; {remedy}"
        )
    try:
        _ = df.schema
    except AnalysisException as error:
        if is_refused_in_a_pipeline(error):
            raise RuntimeError(_IN_A_PIPELINE) from None
        raise


def select(
    df: DataFrame,
    cols: Columns,
    by: Columns | None,
    weight: ColumnOrName | None = None,
    sums: Sequence[Summed] = (),
) -> Selection:
    """Resolve the arguments that name columns, and check the keys and the weight.

    `df` has passed `check_frame`, and `sums` is what `resolve_sums` returns.
    """
    keys = list_columns(df, by, "by")
    columns = list_columns(df, cols, "cols")
    weights = [] if weight is None else list_columns(df, [weight], "weight")
    if not columns:
        raise ValueError("cols is empty; name at least one column")
    selected = df.select(*keys, *columns, *(each.named for each in sums), *weights)
    fields = selected.schema.fields
    if len(fields) != len(keys) + len(columns) + len(sums) + len(weights):
        raise ValueError(
            "each of cols, by, sums and weight must be one column; list them in place of '*'"
        )
    first_sum = len(keys) + len(columns)
    key_fields = fields[: len(keys)]
    column_fields = fields[len(keys) : first_sum]
    sum_fields = fields[first_sum : first_sum + len(sums)]

    if weights:
        check_weight(fields[-1])
    if len(columns) + len(sums) > 1:
        _refuse_generators(df, [each for each in (*as_list(cols), weight) if is_column(each)])
    check_keys(key_fields)
    if df.isStreaming:
        # Spark 4.3 takes all that comes out of its state for nullable, and cannot cast that back.
        key_fields = list(map(as_nullable, key_fields))
        column_fields = list(map(as_nullable, column_fields))
    own_names = [f"key{i}" if i < len(keys) else f"value{i}" for i in range(len(fields))]
    return Selection(
        rows=selected.toDF(*own_names),
        keys=key_fields,
        columns=column_fields,
        sums=list(map(_as_sum, sum_fields)),
        weighted=bool(weights),
    )


def select_for_groups(
    df: DataFrame, cols: Columns, by: Columns | None, weight: ColumnOrName | None, sums: Sums | None
) -> Selection:
    """Check and select for a result whose columns are named as the keys, the sums and `cols`."""
    check_frame(df)
    selection = select(df, cols, by, weight, resolve_sums(df, sums))
    check_distinct(df, [field.name for field in (*selection.leading, *selection.columns)])
    return selection


def check_weight(field: T.StructField) -> None:
    if not is_number(field):
        raise TypeError(f"{describe(field)}, but a weight must be a number; cast it to double")


def _refuse_generators(df: DataFrame, columns: list[Any]) -> None:
    """Refuse a column that makes rows. Spark allows any other inside an expression."""
    if not columns:
        return
    try:
        _ = df.select(*(each.isNull() for each in columns)).schema
    except AnalysisException:
        raise TypeError(
            "explode and its like repeat the row for each element, so the other columns and the "
            "sums would be counted that many times; give the exploded column a call of its own"
        ) from None


def resolve_sums(df: DataFrame, sums: Sums | None) -> list[Summed]:
    if not isinstance(sums, Mapping):
        return [Summed(column, None) for column in _list_summed(df, sums)]
    for name, given in sums.items():
        if not (isinstance(name, str) and name and (isinstance(given, str) or is_column(given))):
            raise TypeError(
                "a dict of sums leads from each result's name to a column's name or a Column, as "
                f"in {{'requests': lit(1)}}, not from {name!r} to {shown(given)}"
            )
    return list(map(Summed, _list_summed(df, list(sums.values())), sums))


def _list_summed(df: DataFrame, given: Columns | None) -> list[Column]:
    summed = list_columns(df, given, "sums")
    if summed and not _are_of_one_row(df, summed):
        for each in summed:
            _ = df.select(each).schema  # raises Spark's own error, such as for a wrong name
        raise TypeError(
            "sums adds up a value of each row, so it takes no aggregate, window function or "
            "explode; pass the column itself in place of its sum, and lit(1) in place of count"
        )
    return summed


def _are_of_one_row(df: DataFrame, columns: list[Column]) -> bool:
    """Whether the columns are plain expressions, as those in a filter must be."""
    try:
        # Spark Connect would reuse the schema of `df` for a bare filter, and so check nothing.
        _ = df.where(F.struct(*columns).isNull()).select(F.lit(0)).schema
    except AnalysisException:
        return False
    return True


def _as_sum(field: T.StructField) -> T.StructField:
    """Return the field of a column's sum, with the type that Spark's `sum` gives."""
    kind = field.dataType
    if isinstance(kind, T.DecimalType):
        return T.StructField(field.name, T.DecimalType(min(kind.precision + 10, 38), kind.scale))
    if isinstance(kind, T.BooleanType | T.IntegralType):
        return T.StructField(field.name, T.LongType())
    if isinstance(kind, T.FloatType | T.DoubleType):
        return T.StructField(field.name, T.DoubleType())
    raise TypeError(
        f"the sum {field.name!r} is of {kind.simpleString()} values, but sums takes numbers and "
        "booleans; cast the values, or count them with isNotNull()"
    )


def check_keys(keys: Sequence[T.StructField]) -> None:
    for key in keys:
        if key.metadata.get(_SESSION_MARK):
            raise ValueError(
                f"the key {key.name!r} is a session window, which only Spark's groupBy can merge; "
                "use groupBy(...).agg(lc_sketch(collect_list(...))), or, if the sessions are "
                "merged already, pass the window's start and end as keys"
            )
        if has_variant(key.dataType):
            raise TypeError(
                f"{describe(key)}, and Spark cannot group by a variant; "
                "take a field out with variant_get, or cast it to string"
            )
        if (levels := nesting_of(key.dataType)) > _DEEPEST_KEY:
            raise TypeError(
                f"the key {key.name!r} is nested {levels} levels deep, and Arrow can carry "
                f"{_DEEPEST_KEY}; group by its fields, or by to_json of it"
            )


def keys_match(ours: T.StructField, theirs: T.StructField) -> bool:
    """Whether two keys are of one type. Integers of any width go together."""
    are_integers = all(isinstance(key.dataType, T.IntegralType) for key in (ours, theirs))
    return are_integers or ours.dataType.simpleString() == theirs.dataType.simpleString()


def find_repeated(df: DataFrame, names: Sequence[str]) -> list[str]:
    """Return the names that occur twice, ignoring case unless the session is case-sensitive."""
    folded = [name.lower() for name in names]
    if len(set(folded)) < len(folded) and is_case_sensitive(df):
        folded = list(names)
    times = Counter(folded)
    return [name for name, same in zip(names, folded, strict=True) if times[same] > 1]


def find_taken(df: DataFrame, names: Sequence[str]) -> list[str]:
    """Return those of some distinct new names that a column of `df` has already."""
    return [name for name in find_repeated(df, [*names, *df.columns]) if name in names]


def is_case_sensitive(df: DataFrame) -> bool:
    return is_on(df.sparkSession, "spark.sql.caseSensitive")


def check_distinct(df: DataFrame, names: Sequence[str]) -> None:
    if repeated := find_repeated(df, names):
        raise ValueError(
            f"the result would have two columns named {repeated[0]!r}; give one an alias, "
            "as in col(...).alias(...)"
        )


def is_number(field: T.StructField) -> bool:
    value_type = value_type_of(field.dataType)
    return value_type is not None and value_type.is_number


def holds_sketches(field: T.StructField) -> bool:
    return isinstance(field.dataType, T.BinaryType)


def sketchable_type(field: T.StructField) -> ValueType:
    if holds_sketches(field):
        raise TypeError(
            f"{describe(field)}, which cannot be sketched; if it holds sketches, use summarize "
            "for their quantiles, or merge_sketches and then lc_quantile"
        )
    value_type = value_type_of(field.dataType)
    if value_type is None:
        raise unsupported(f"{field.dataType.simpleString()} (column {field.name!r})")
    return value_type


def check_continuous(continuous: bool, fields: Sequence[T.StructField]) -> None:
    """Refuse continuous quantiles of dates and times."""
    if not check_flag("continuous", continuous):
        return
    for field in fields:
        if not (is_number(field) or holds_sketches(field)):
            raise TypeError(
                f"{describe(field)}, but continuous quantiles are for numbers; "
                "leave continuous out, or convert the column to a number"
            )


def check_holds_sketches(field: T.StructField) -> None:
    if not holds_sketches(field):
        raise TypeError(
            f"{describe(field)}, but a sketch is binary; use build_sketches on raw values, and "
            "unbase64 or unhex on sketches that were exported as text"
        )


def describe(field: T.StructField) -> str:
    return f"column {field.name!r} is {field.dataType.simpleString()}"


def as_list(given: Columns | None) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def list_columns(df: DataFrame, given: Columns | None, argument: str) -> list[Column]:
    several = as_list(given)
    names = df.columns if several else []
    return [_column(each, argument, names) for each in several]


def column_named(name: str) -> Column:
    """Return the column of just this name, whatever dots or backticks are in it."""
    return F.col("`" + name.replace("`", "``") + "`")


def _column(given: Any, argument: str, names: list[str]) -> Column:
    if not isinstance(given, str):
        if not is_column(given):
            raise TypeError(f"{argument} takes column names or Columns, not {shown(given)}")
        return given  # type: ignore[no-any-return]
    # As in Spark, a dot reaches into a struct. Where there is none, it is part of the name.
    head = given.split(".")[0].lower()
    reaches_into_column = "." in given and head in map(str.lower, names)
    if given in names and not reaches_into_column:
        return column_named(given)
    return F.col(given)
