"""rolling: a sketch for each window of a length, one step after another."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from ._help import fill_in_help
from ._spark.arguments.selection import (
    ColumnOrName,
    Columns,
    Sums,
    as_list,
    check_frame,
    describe,
    list_columns,
    select_for_groups,
)
from ._spark.rolling import MOST_WINDOWS, Windows, roll
from ._spark.times import Duration, read_duration, to_micros
from ._values.options import check_flag, shown


@fill_in_help
def rolling(
    df: DataFrame,
    cols: Columns,
    time: ColumnOrName,
    length: Duration,
    *,
    every: Duration,
    by: Columns | None = None,
    sums: Sums | None = None,
    partial: bool = False,
) -> DataFrame:
    """A sketch of each rolling window, such as the last 28 days for every day.

    Time is cut into steps of `every`, and each window is a whole number of steps. For a
    `timestamp`, steps are aligned as in `F.window`: a day begins at midnight in UTC, whatever the
    session's zone, and a week on Thursday. For the days of the session's zone, pass
    `F.to_date("time")`, or cast to `timestamp_ntz`.

    By default, only windows that lie wholly within the table's first and last step are returned. So
    a table of 30 days has three windows of 28 days, and a table of 27 days has none. The first and
    last step are those of the whole table, not of each group, and the last step may not be over
    yet.

    Args:
        df: The rows, as a batch. Filter them before the call: if you filter the result, Spark still
            reads all rows.
        cols: A name, a Column or a list of them. Each holds values or stored sketches. Values get
            the default `k`. For another `k`, or for weights, call `build_sketches` first.
        time: A timestamp, a date, or a window from `F.window`. A window that does not fit in one
            step fails the job. A row whose time is NULL is left out.
        length: The length of a window: a timedelta, or text such as "28 days", in units from
            microseconds to weeks.
        every: The step from one window to the next. `length` must be a multiple of it.
        by: $by
        sums: $sums
        partial: Whether to add the windows that start before the table does. With it, 30 days of
            rows give 30 windows of 28 days, of which the first holds one day.

    Returns:
        `window`, the keys, the sums, and then a `binary` sketch for each of `cols`. A window
        includes its `start`, but not its `end`. Both are a `timestamp` if `time` is one, and
        otherwise a `timestamp_ntz`. A group has a row for each window in which it has rows. Without
        `by`, every window has a row, with NULLs if it is empty, and more than 10 million windows
        are an error.

    Raises:
        TypeError: `df` is no Spark DataFrame, or a column has the wrong type.
        ValueError: `df` is a stream, or would give a result with two columns of one name.
        ValueError: `length` or `every` is no duration, or `length` is no multiple of `every`.

    Notes:
        With adaptive query execution off, the steps' sketches must be built within
        `spark.sql.broadcastTimeout`.

    See Also:
        merge_sketches, summarize, lc_quantile

    Examples:
        $imports
        >>> df = spark.range(4).select(F.timestamp_seconds(F.col("id") * 86_400).alias("day"), "id")
        >>> three_days = lc.rolling(df, "id", "day", "3 days", every="1 day")
        >>> three_days.orderBy("window").select(L.lc_quantile("id", 0.5).alias("p50")).collect()
        [Row(p50=1.0), Row(p50=2.0)]
    """
    windows = _read_windows(length, every, partial)
    check_frame(df)
    if df.isStreaming:
        raise ValueError(
            "rolling needs a table's first and last step, which a stream does not have; store the "
            "stream's sketches and roll that table, or pass by=F.window(time, length, every) to "
            "build_sketches or merge_sketches"
        )
    step, time_type = _find_steps(df, time, windows)
    selection = select_for_groups(df, cols, [step.alias("window"), *as_list(by)], None, sums)
    return roll(selection, windows, time_type)


def _read_windows(length: Duration, every: Duration, partial: bool) -> Windows:
    windows = Windows(
        read_duration("length", length),
        read_duration("every", every),
        check_flag("partial", partial),
    )
    if not 0 < windows.every <= windows.length or windows.length % windows.every:
        raise ValueError(
            f"a window is one or more whole steps, but length={shown(length)} is no multiple of "
            f"every={shown(every)}; choose a step above 0 that divides the length"
        )
    if windows.length > MOST_WINDOWS * windows.every:
        raise ValueError(f"a window can have up to {MOST_WINDOWS:,} steps; make `every` longer")
    return windows


def _find_steps(df: DataFrame, time: ColumnOrName, windows: Windows) -> tuple[Column, T.DataType]:
    """Return each row's step, and the type of its time."""
    (column,) = list_columns(df, [time], "time")
    field = df.select(column).schema[0]
    kind, is_window = field.dataType, False
    if isinstance(kind, T.StructType) and kind.names == ["start", "end"]:
        kind, is_window = kind["start"].dataType, True
    if not isinstance(kind, T.TimestampType | T.TimestampNTZType | T.DateType):
        raise TypeError(
            f"{describe(field)}, but time must be a timestamp, a date or a window; convert it, "
            "as with to_timestamp or timestamp_seconds"
        )
    step = windows.step_of(to_micros(column["start"] if is_window else column, kind))
    if not is_window:
        return step, kind
    complaint = F.format_string(
        "the window %s does not fit in one step, so its values cannot be placed; make `every` a "
        "multiple of the stored windows, and store windows that do not overlap",
        column.cast("string"),
    )
    overruns = to_micros(column["end"], kind) > step + windows.every
    return F.when(overruns, F.raise_error(complaint)).otherwise(step), kind
