"""Each service's 28-day p99, error rate and share within an objective, from hourly rows.

Two services log every request, and one sends OpenTelemetry's exponential histograms.
Run it with: python examples/service_levels.py
"""

import tempfile
from datetime import datetime, timedelta, timezone

from local_spark import start_spark
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

NOW = datetime(2026, 1, 31, tzinfo=timezone.utc)
OBJECTIVE_MS = 300


def make_requests(spark: SparkSession, rows: int = 600_000) -> DataFrame:
    """Thirty days of made-up requests: `time`, `service`, `status` and `latency` in ms."""
    number = F.col("id") % 3
    return spark.range(0, rows, 1, 2).select(
        F.timestamp_seconds(NOW.timestamp() - (F.col("id") + 1) * 30 * 86_400 / rows).alias("time"),
        F.array(*map(F.lit, ["checkout", "login", "search"]))[number].alias("service"),
        F.when(F.rand(1) < 0.002 * (number + 1), 503).otherwise(200).alias("status"),
        F.exp(F.randn(2) + 3 + number / 2).alias("latency"),
    )


def make_points(requests: DataFrame, scale: int = 3) -> DataFrame:
    """Stand in for a collector: one delta point for each hour, service and status."""
    keys, x = ["time", "service", "status"], F.col("latency")
    rows = requests.withColumn("time", F.date_trunc("hour", "time"))
    rows = rows.withColumn("index", F.ceil(F.log2(x) * 2**scale) - 1)
    indices = F.collect_list("index")
    counts = F.transform(
        F.sequence(F.min("index"), F.max("index")),
        lambda index: F.size(F.filter(indices, lambda each: each == index)),
    )
    return rows.groupBy(*keys).agg(
        F.lit(1).alias("aggregation_temporality"),
        F.lit(scale).alias("scale"),
        F.struct(F.min("index").alias("offset"), counts.alias("bucket_counts")).alias("positive"),
        F.lit(0).alias("zero_count"),
        *(each(x).alias(each.__name__) for each in (F.count, F.sum, F.min, F.max)),
    )


def build_hours(requests: DataFrame, points: DataFrame) -> DataFrame:
    by, failed = [F.date_trunc("hour", "time").alias("hour"), "service"], F.col("status") >= 500

    sums = {"requests": F.lit(1), "errors": failed}
    from_rows = lc.build_sketches(requests, "latency", by=by, sums=sums)

    buckets = "scale", "positive.offset", "positive.bucket_counts", "zero_count"
    sketch = L.lc_from_exponential_histogram(*buckets, min="min", max="max", sum="sum")
    sums = {"requests": "count", "errors": F.when(failed, F.col("count")).otherwise(0)}
    is_delta = F.assert_true(F.col("aggregation_temporality") == 1, "export delta histograms")
    deltas = points.where(is_delta.isNull())
    from_points = lc.merge_sketches(deltas, sketch.alias("latency"), by=by, sums=sums)

    return from_rows.unionByName(from_points)


def make_report(hourly: DataFrame) -> DataFrame:
    recent = hourly.where(F.col("hour") >= NOW - timedelta(days=28))
    totals = lc.merge_sketches(recent, "latency", by="service", sums=["requests", "errors"])
    report = totals.select(
        "service",
        "requests",
        (F.col("errors") / F.col("requests")).alias("error_rate"),
        L.lc_quantile("latency", 0.99).alias("p99"),
        L.lc_quantile_bounds("latency", 0.99).alias("p99_bounds"),
        L.lc_rank_bounds("latency", OBJECTIVE_MS).alias("within_objective"),
    )
    return report.orderBy("service")


def main(spark: SparkSession, folder: str) -> None:
    every, is_bucketed = make_requests(spark), F.col("service") == "search"
    hourly = build_hours(every.where(~is_bucketed), make_points(every.where(is_bucketed)))
    hourly.write.parquet(f"{folder}/hourly")

    print(f"service   requests  errors  p99 in ms, and its bounds  within {OBJECTIVE_MS} ms")
    for row in make_report(spark.read.parquet(f"{folder}/hourly")).collect():
        p99, within = row.p99_bounds, row.within_objective
        print(
            f"{row.service:9} {row.requests:8,} {row.error_rate:7.2%} {row.p99:9.1f} "
            f"({p99.lower:5.1f} to {p99.upper:5.1f})   {within.lower:.2%} to {within.upper:.2%}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(start_spark(), scratch)
