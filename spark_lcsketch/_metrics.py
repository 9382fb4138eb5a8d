"""The readers of metrics tables, which give a sketch for each series and interval."""

from pyspark.sql import DataFrame

from ._core.metrics import opentelemetry, prometheus
from ._help import fill_in_help
from ._spark.arguments.selection import check_frame
from ._spark.metrics import points, samples
from ._spark.times import Duration, read_duration
from ._values.options import DEFAULT_K, Settings, check_flag


@fill_in_help
def from_opentelemetry(
    df: DataFrame,
    *,
    max_span: Duration = "15 minutes",
    skip_bad: bool = False,
    k: int = DEFAULT_K,
    watermark: Duration | None = None,
) -> DataFrame:
    """Read OpenTelemetry's histograms, as a sketch for each series and interval.

    Each row has the values after its `start` and up to its `time`, so a merge counts each value
    once. Cumulative points are subtracted, through restarts and changes of scale, and a point that
    was delivered twice counts once. Other kinds of metric are left out.

    Args:
        df: OTLP JSON from `spark.read.json` or `spark.read.text`, a table of the ClickHouse
            exporter, or Databricks' metrics table. A stream must have deltas.
        max_span: Decides what becomes of a series' first cumulative point. If the point began at
            most this long before its own time, all of its values count. If it began earlier, it has
            values from before the table, so it is only a baseline: it is subtracted from the next
            point, and adds no values itself.
        skip_bad: $skip_bad
        k: $histogram_k
        watermark: On a stream, how late a point may come, as in `withWatermark`. The result's
            `time` then has that watermark. Without one, the stream remembers every point for ever,
            in order to recognise a second delivery. A batch ignores it.

    Returns:
        `metric`, `unit`, `resource` and `attributes` (maps of strings), `start`, `time`, `count`
        and `sketch`. A baseline has a NULL `count`. The sketch is NULL unless the count is above 0.

    Raises:
        TypeError: `df` is no Spark DataFrame, or has none of the layouts.
        ValueError: `k` is out of its range, or `max_span` or `watermark` is no duration.

    See Also:
        from_prometheus, merge_sketches, summarize, rolling

    Examples:
        $imports
        >>> import json
        >>> def point(minute, counts):
        ...     times = {"startTimeUnixNano": 1, "timeUnixNano": minute * 60 * 10**9}
        ...     buckets = {"explicitBounds": [300], "bucketCounts": counts}
        ...     return times | buckets | {"count": sum(counts)}
        >>> two_points = [point(1, [9, 1]), point(2, [12, 2])]
        >>> cumulative = {"aggregationTemporality": 2, "dataPoints": two_points}
        >>> metrics = [{"name": "latency", "histogram": cumulative}]
        >>> line = json.dumps({"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}]}]})
        >>> points = lc.from_opentelemetry(spark.createDataFrame([[line]], ["value"]))
        >>> points.orderBy("time").select("count", L.lc_rank("sketch", 300).alias("fast")).collect()
        [Row(count=10, fast=0.9), Row(count=4, fast=0.75)]
    """
    check_frame(df)
    nanos = 1000 * read_duration("max_span", max_span)
    rules = opentelemetry.Rules(Settings.checked(k), nanos, df.isStreaming)
    delay = None if watermark is None else read_duration("watermark", watermark)
    return points.plan_intervals(df, rules, check_flag("skip_bad", skip_bad), delay)


@fill_in_help
def from_prometheus(
    df: DataFrame,
    *,
    time: str = "time",
    value: str = "value",
    increases: bool = False,
    skip_bad: bool = False,
    k: int = DEFAULT_K,
) -> DataFrame:
    """Read the samples of Prometheus' `_bucket` series, as a sketch for each series and interval.

    Each row has the values after its `start` and up to its `time`, so a merge counts each value
    once. That is the increase since the scrape before, through restarts, and is not extrapolated.
    A sample that is there twice counts once. Stale markers, and rows without `le`, are left out.

    Args:
        df: A row for each sample. Every column but the time and the value is a label, so keep all
            that tell series apart, and no others. `le` is a column, or is in a map or a struct.
        time: The name of the column of timestamps.
        value: The name of the column of counts, each of which includes those of the smaller `le`.
        increases: Whether the values are already increases, each over an interval of its own. Then
            `start` is NULL. A stream must have increases.
        skip_bad: $skip_bad
        k: $histogram_k

    Returns:
        The labels without `le`, then `start`, `time`, `count` and `sketch`. A series' first scrape
        is a baseline, with a NULL `count`. The sketch is NULL unless the count is above 0.

    Raises:
        TypeError: `df` is no Spark DataFrame, or a column has the wrong type.
        ValueError: `df` lacks a column, or is a stream and `increases` is False.
        ValueError: `k` is out of its range.

    See Also:
        from_opentelemetry, merge_sketches, summarize, rolling

    Examples:
        $imports
        >>> samples = [(0, "0.3", 90), (0, "+Inf", 100), (60, "0.3", 93), (60, "+Inf", 104)]
        >>> df = spark.createDataFrame(samples, ["time", "le", "value"])
        >>> points = lc.from_prometheus(df.withColumn("time", F.timestamp_seconds("time")))
        >>> points.orderBy("time").select("count", L.lc_rank("sketch", 0.3).alias("fast")).collect()
        [Row(count=None, fast=None), Row(count=4.0, fast=0.75)]
    """
    check_frame(df)
    rules = prometheus.Rules(
        Settings.checked(k), check_flag("increases", increases), df.isStreaming
    )
    if rules.is_stream and not rules.has_increases:
        raise ValueError(
            "scrapes are cumulative, and a stream cannot subtract the one before; read the table "
            "as a batch, or stream the buckets' increases and pass increases=True"
        )
    return samples.plan_intervals(df, time, value, rules, check_flag("skip_bad", skip_bad))
