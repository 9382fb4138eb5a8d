"""summarize: a grouped `df.summary()`, of rows or of stored sketches."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import partial

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import types as T

from ._help import fill_in_help
from ._kernels.runtime.arrays import Floats
from ._spark.arguments.options import DEFAULT_FAN_IN, DEFAULT_MEMORY_MB, Options, OutputMode
from ._spark.arguments.selection import (
    ColumnOrName,
    Columns,
    Selection,
    Sums,
    check_continuous,
    check_distinct,
    check_frame,
    column_named,
    describe,
    find_repeated,
    holds_sketches,
    is_case_sensitive,
    is_number,
    list_columns,
    resolve_sums,
    select,
)
from ._spark.plan import aggregate, name_results
from ._spark.sql_types import spark_type_of, value_type_of
from ._spark.tasks import final_stage
from ._spark.tasks.job import FinalStep
from ._values.options import DEFAULT_K, Mode, Settings, check_probabilities, shown
from ._values.types import FLOAT64, ValueType


@fill_in_help
def summarize(
    df: DataFrame,
    cols: Columns | None = None,
    probabilities: float | Sequence[float] | Mapping[str, float] = (0.5, 0.9, 0.99),
    *,
    by: Columns | None = None,
    sums: Sums | None = None,
    result_type: T.DataType | str | None = None,
    weight: ColumnOrName | None = None,
    continuous: bool = False,
    k: int = DEFAULT_K,
    t: Mode = "auto",
    seed: int = 0,
    max_error: float | None = None,
    depth: int | None = None,
    fan_in: int = DEFAULT_FAN_IN,
    memory_mb: int = DEFAULT_MEMORY_MB,
    output_mode: OutputMode | None = None,
) -> DataFrame:
    """The count, mean, spread and quantiles for each group, of values or of stored sketches.

    Args:
        df: $df
        cols: A name, a Column or a list of them. Each holds values, or else stored sketches, which
            are merged. The default is every column of numbers that is not a key, a sum or the
            weight. If the frame has a `binary` column, you must name the columns.
        probabilities: Numbers from 0 to 1. The column for 0.5 is named `p50`, and that for 0.999
            `p99_9`. To choose the names, pass a dict such as `{"median": 0.5}`.
        by: $by
        sums: $sums
        result_type: The type of `min`, `max` and the quantiles. The default is the type of `cols`
            if they share one. In three cases it is `double`, which rounds integers above 2^53: for
            stored sketches, for a mix of types, and with `continuous`. So for stored sketches of
            dates or times, you must name the type. Dates and times cannot share a call with another
            type.
        weight: $weight
        continuous: $continuous
        k: $k
        t: $t
        seed: $seed
        max_error: $max_error
        depth: $depth
        fan_in: $fan_in
        memory_mb: $memory_mb
        output_mode: $output_mode

    Returns:
        A row for each group and each of `cols`. It has the keys, the sums, then `column` (the
        input's name), `count`, `mean`, `stddev`, `min`, the quantiles, `max` and `error_bound`.
        `count` is a `bigint`. With weights or sketches it is the total weight, as a `double`.
        `mean` and `stddev` are NULL for dates and times.

    Raises:
        ValueError: An option, such as `k`, is out of its range.
        TypeError: `df` is no Spark DataFrame, or a column has the wrong type.
        ValueError: Two columns of the result would have the same name.
        ValueError: `probabilities` are not from 0 to 1.
        ValueError: `output_mode` is "append", but no key of the stream has a watermark.

    See Also:
        approx_quantile, build_sketches, merge_sketches

    Examples:
        $imports
        >>> df = spark.range(100).select((F.col("id") % 2).alias("odd"), "id")
        >>> lc.summarize(df, by="odd").drop("stddev").orderBy("odd").show()
        +---+------+-----+----+---+---+---+---+---+-----------+
        |odd|column|count|mean|min|p50|p90|p99|max|error_bound|
        +---+------+-----+----+---+---+---+---+---+-----------+
        |  0|    id|   50|49.0|  0| 48| 88| 98| 98|        0.0|
        |  1|    id|   50|50.0|  1| 49| 89| 99| 99|        0.0|
        +---+------+-----+----+---+---+---+---+---+-----------+
        <BLANKLINE>
        >>> stored = lc.build_sketches(df, "id", by="odd")
        >>> lc.summarize(stored, "id", {"median": 0.5}).select("count", "median").first()
        Row(count=100.0, median=49.0)
    """
    labels, asked = _name_probabilities(probabilities)
    options = Options.checked(
        Settings.checked(k, t, seed), max_error, depth, fan_in, memory_mb, output_mode
    )
    check_frame(df)
    names = ["column", "count", "mean", "stddev", "min", *labels, "max", "error_bound"]
    if repeated := find_repeated(df, names):
        raise ValueError(
            f"the result would have two columns named {repeated[0]!r}; ask for each probability "
            "once, or give them other names in a dict"
        )
    summed = resolve_sums(df, sums)
    if cols is None:
        cols = _numbers_in(df, by, weight, [each.column for each in summed])
    selection = select(df, cols, by, weight, summed)
    check_distinct(df, [*(field.name for field in selection.leading), *names])
    value_types = _value_types(selection)
    has_sketches = None in value_types

    check_continuous(continuous, selection.columns)
    if continuous and result_type is None:
        result_type = "double"
    quantile_type, wanted = _choose_type(selection.columns, value_types, result_type)
    if continuous and wanted != FLOAT64:
        raise TypeError("continuous quantiles are doubles; leave result_type out")

    with_extremes = np.concatenate([[0.0], asked, [1.0]])
    count_type = T.DoubleType() if selection.weighted or has_sketches else T.LongType()
    from_python = _result_types(T.DoubleType(), spark_type_of(wanted), len(with_extremes))
    for_user = _result_types(count_type, quantile_type, len(with_extremes))
    narrows_values = wanted != FLOAT64 and set(value_types) != {wanted}
    step = FinalStep(
        partial(final_stage.summarize, with_extremes, continuous, wanted),
        values_per_group=len(names) * len(value_types),
        can_refuse=has_sketches or narrows_values,
    )
    summary = aggregate(selection, value_types, options, step, from_python)
    return name_results(summary, selection, names, for_user)


def _value_types(selection: Selection) -> list[ValueType | None]:
    """Return the type of each column's values, or None for a column of stored sketches."""
    types = selection.value_types
    if None in types and selection.weighted:
        raise ValueError(
            f"{describe(selection.columns[types.index(None)])}, and stored sketches cannot take "
            "a weight; pass the weight to build_sketches"
        )
    return types


def _result_types(count: T.DataType, quantile: T.DataType, quantiles: int) -> list[T.DataType]:
    """List the types of the column's name, the count, mean, stddev, quantiles and error bound."""
    double = T.DoubleType()
    return [T.StringType(), count, double, double, *[quantile] * quantiles, double]


def _name_probabilities(
    given: float | Sequence[float] | Mapping[str, float],
) -> tuple[list[str], Floats]:
    """Return the names of the quantiles' columns, and their probabilities."""
    if not isinstance(given, Mapping):
        asked = check_probabilities(given).reshape(-1)
        return list(map(_name_percentile, asked.tolist())), asked
    if not all(isinstance(name, str) and name for name in given):
        raise TypeError(
            "a dict of probabilities has names for keys, as in {'median': 0.5}, "
            f"not {shown(given)}"
        )
    return list(given), check_probabilities(list(given.values()))


def _name_percentile(probability: float) -> str:
    """Name 0.999 `p99_9`. Decimals keep out the rounding of doubles, and `abs` a sign of -0.0."""
    percent = (Decimal(repr(abs(probability))) * 100).normalize()
    return "p" + format(percent, "f").replace(".", "_")


def _numbers_in(
    df: DataFrame, by: Columns | None, weight: ColumnOrName | None, summed: list[Column]
) -> Columns:
    """Return the columns of numbers that are no key, not summed, and not the weight."""
    others = [*list_columns(df, by, "by"), *list_columns(df, weight, "weight"), *summed]
    taken = set(df.select(*others).columns) if others else set()
    if taken and not is_case_sensitive(df):
        folded = {name.lower() for name in taken}
        taken = {name for name in df.columns if name.lower() in folded}
    free = [field for field in df.schema if field.name not in taken]
    if binary := [field.name for field in free if holds_sketches(field)]:
        raise ValueError(
            f"{binary} may hold sketches, or other bytes; name the columns to summarize, as in "
            f"summarize(df, {binary[0]!r})"
        )
    names = [f.name for f in free if is_number(f) and not _is_among(df, f.name, summed)]
    if not names:
        raise ValueError(
            "there is no column of numbers beside the keys, the sums and the weight; name the "
            "columns of dates or times in cols"
        )
    return [column_named(name) for name in names]


def _is_among(df: DataFrame, name: str, summed: list[Column]) -> bool:
    """Whether any of `summed` is just this column under an alias."""
    # Asking Spark takes a round trip, so only those are compared that have the name in their text.
    text = name.replace("`", "").lower()
    return any(
        df.select(each.alias("a")).sameSemantics(df.select(column_named(name).alias("a")))
        for each in summed
        if text in repr(each).replace("`", "").lower()
    )


def _choose_type(
    fields: Sequence[T.StructField],
    types: Sequence[ValueType | None],
    named: T.DataType | str | None,
) -> tuple[T.DataType, ValueType]:
    """Choose one type for the quantiles of all columns. Return it as Spark's and as ours."""
    if named is None:
        shared = {each or FLOAT64 for each in types}
        wanted = shared.pop() if len(shared) == 1 else FLOAT64
    elif (known := value_type_of(named)) is not None:
        wanted = known
    else:
        raise TypeError(
            f"result_type must be a number, date, timestamp or day-time interval type, such as "
            f"'bigint' or 'decimal(10,2)', not {named!r}"
        )
    for field, sketch_type in zip(fields, types, strict=True):
        if sketch_type is None or sketch_type == wanted:
            continue
        if not (sketch_type.is_number and wanted.is_number):
            raise TypeError(
                f"{describe(field)}, but the quantiles of all columns would be "
                f"{spark_type_of(wanted).simpleString()}; summarize it in a call of its own, "
                "without result_type"
            )
    if named is None and types[0] and all(f.dataType == fields[0].dataType for f in fields):
        return fields[0].dataType, wanted
    if isinstance(named, T.DataType):
        return named, wanted
    return spark_type_of(wanted), wanted
