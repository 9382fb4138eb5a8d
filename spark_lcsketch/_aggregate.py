"""The DataFrame functions that give a row for each group, with a result for each column."""

from collections.abc import Sequence
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from ._help import fill_in_help
from ._spark.arguments.options import DEFAULT_FAN_IN, DEFAULT_MEMORY_MB, Options, OutputMode
from ._spark.arguments.selection import (
    ColumnOrName,
    Columns,
    Sums,
    check_continuous,
    check_holds_sketches,
    select_for_groups,
    sketchable_type,
)
from ._spark.plan import aggregate, aggregate_to_sketches, name_results
from ._spark.sql_types import spark_type_of
from ._spark.tasks import final_stage
from ._spark.tasks.job import FinalStep
from ._values.options import DEFAULT_K, Mode, Settings, check_probabilities


@fill_in_help
def approx_quantile(
    df: DataFrame,
    cols: Columns,
    probabilities: float | Sequence[float],
    *,
    by: Columns | None = None,
    sums: Sums | None = None,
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
    """Quantiles for each group, with one result column for each input column.

    Args:
        df: $df
        cols: $cols
        probabilities: One number from 0 to 1, or a list of them.
        by: $by
        sums: $sums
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
        A row for each group. It has the keys, the sums, then a column for each of `cols`, under the
        same name. For one probability, that column has the input's type. For a list, it is an
        array. A group without values gets NULL.

    Raises:
        ValueError: An option, such as `k`, is out of its range.
        TypeError: `df` is no Spark DataFrame, or a column has the wrong type.
        ValueError: Two columns of the result would have the same name.
        ValueError: `probabilities` are not from 0 to 1.
        ValueError: `output_mode` is "append", but no key of the stream has a watermark.

    See Also:
        summarize, build_sketches

    Examples:
        $imports
        >>> df = spark.range(100).select((F.col("id") % 2).alias("odd"), "id")
        >>> lc.approx_quantile(df, "id", [0.5, 0.9], by="odd").orderBy("odd").collect()
        [Row(odd=0, id=[48, 88]), Row(odd=1, id=[49, 89])]
        >>> lc.approx_quantile(df, "id", 0.25, max_error=1e-4).first()
        Row(id=24)
        >>> lc.approx_quantile(df, "id", 0.5, sums={"rows": F.lit(1), "large": df.id >= 90}).first()
        Row(rows=100, large=10, id=49)
    """
    asked = check_probabilities(probabilities)
    options = Options.checked(
        Settings.checked(k, t, seed), max_error, depth, fan_in, memory_mb, output_mode
    )
    selection = select_for_groups(df, cols, by, weight, sums)
    value_types = [sketchable_type(field) for field in selection.columns]
    check_continuous(continuous, selection.columns)

    def result_type(of_values: T.DataType) -> T.DataType:
        quantile_type = T.DoubleType() if continuous else of_values
        return T.ArrayType(quantile_type) if asked.ndim else quantile_type

    # Python returns every kind of day-time interval as one type, so the results are cast back.
    from_python = [result_type(spark_type_of(each)) for each in value_types]
    for_user = [result_type(field.dataType) for field in selection.columns]
    step = FinalStep(partial(final_stage.find_quantiles, asked, continuous), asked.size)
    quantiles = aggregate(selection, value_types, options, step, from_python)
    return name_results(quantiles, selection, selection.column_names, for_user)


@fill_in_help
def build_sketches(
    df: DataFrame,
    cols: Columns,
    *,
    by: Columns | None = None,
    sums: Sums | None = None,
    weight: ColumnOrName | None = None,
    k: int = DEFAULT_K,
    t: Mode = "auto",
    seed: int = 0,
    max_error: float | None = None,
    depth: int | None = None,
    fan_in: int = DEFAULT_FAN_IN,
    memory_mb: int = DEFAULT_MEMORY_MB,
    output_mode: OutputMode | None = None,
) -> DataFrame:
    """A sketch for each group and column, to store, merge and query later.

    Args:
        df: $df
        cols: $cols
        by: $by
        sums: $sums
        weight: $weight
        k: $k
        t: $t
        seed: $seed
        max_error: $max_error
        depth: $depth
        fan_in: $fan_in
        memory_mb: $memory_mb
        output_mode: $output_mode

    Returns:
        A row for each group. It has the keys, the sums, then a `binary` sketch for each of `cols`,
        under the same name. A group without values gets NULL.

    Raises:
        ValueError: An option, such as `k`, is out of its range.
        TypeError: `df` is no Spark DataFrame, or a column has the wrong type.
        ValueError: Two columns of the result would have the same name.
        ValueError: `output_mode` is "append", but no key of the stream has a watermark.

    See Also:
        merge_sketches, summarize, lc_quantile, lc_quantile_bounds

    Examples:
        $imports
        >>> df = spark.range(100).select((F.col("id") % 2).alias("odd"), "id")
        >>> sketches = lc.build_sketches(df, "id", by="odd")
        >>> sketches.dtypes
        [('odd', 'bigint'), ('id', 'binary')]
        >>> int(LCSketch.from_bytes(sketches.where("odd = 1").first().id).quantile(0.5))
        49
    """
    options = Options.checked(
        Settings.checked(k, t, seed), max_error, depth, fan_in, memory_mb, output_mode
    )
    selection = select_for_groups(df, cols, by, weight, sums)
    value_types = [sketchable_type(field) for field in selection.columns]
    return aggregate_to_sketches(selection, value_types, options)


@fill_in_help
def merge_sketches(
    df: DataFrame,
    cols: Columns,
    *,
    by: Columns | None = None,
    sums: Sums | None = None,
    max_error: float | None = None,
    depth: int | None = None,
    fan_in: int = DEFAULT_FAN_IN,
    memory_mb: int = DEFAULT_MEMORY_MB,
    output_mode: OutputMode | None = None,
) -> DataFrame:
    """Roll stored sketches up, into one sketch for each group and column.

    Args:
        df: $df
        cols: The columns of sketches: a name, a Column or a list of them. NULLs are skipped. A
            damaged sketch fails the job.
        by: $by
        sums: $sums
        max_error: The largest `error_bound` that a result may have, such as 1e-4. A merge cannot
            undo error, so build the sketches with a smaller `max_error` than this. The job fails if
            their bounds are already larger, or are not certain.
        depth: $depth
        fan_in: $fan_in
        memory_mb: $memory_mb
        output_mode: $output_mode

    Returns:
        A row for each group. It has the keys, the sums, then a `binary` sketch for each of `cols`,
        under the same name.

    Raises:
        TypeError: `df` is no Spark DataFrame, or a column has the wrong type.
        ValueError: Two columns of the result would have the same name.
        ValueError: `max_error`, `depth`, `fan_in` or `memory_mb` is out of its range.
        ValueError: `output_mode` is "append", but no key of the stream has a watermark.

    See Also:
        build_sketches, summarize, lc_quantile, lc_quantile_bounds

    Examples:
        $imports
        >>> df = spark.range(100).select((F.col("id") % 7).alias("day"), "id")
        >>> daily = lc.build_sketches(df, "id", by="day")
        >>> int(LCSketch.from_bytes(lc.merge_sketches(daily, "id").first().id).quantile(0.5))
        49
    """
    options = Options.checked(Settings.checked(), max_error, depth, fan_in, memory_mb, output_mode)
    selection = select_for_groups(df, cols, by, None, sums)
    for field in selection.columns:
        check_holds_sketches(field)
    return aggregate_to_sketches(selection, [None] * len(selection.columns), options)
