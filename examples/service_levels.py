"""From the file of OpenTelemetry's collector to each service's 28-day p99 and error budget.

Run it with: python examples/service_levels.py [the collector's file or folder]
Without a path, it makes up thirty days of three services.
"""

import sys
import tempfile
from pathlib import Path

from collector_file import write_file
from local_spark import start_spark
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

# The objective: this share of the requests succeeds within so many seconds.
OBJECTIVE, LIMIT_SECONDS = 0.99, 0.25


def hours_from_histograms(spark: SparkSession, path: str) -> DataFrame:
    points = lc.from_opentelemetry(spark.read.json(path))
    points = points.where("metric = 'http.server.request.duration'")

    status = F.col("attributes")["http.response.status_code"].cast("int")
    latency = F.when(status < 500, F.col("sketch")).alias("latency")
    service = F.col("resource")["service.name"].alias("service")
    # `time` ends an interval, so one that ends at 10:00 sharp belongs to the hour before.
    hour = F.window(F.col("time") - F.expr("INTERVAL 1 MICROSECOND"), "1 hour").alias("hour")
    return lc.merge_sketches(points, latency, by=[hour, service], sums={"requests": "count"})


def make_report(spark: SparkSession, folder: str) -> DataFrame:
    hourly = spark.read.parquet(f"{folder}/hourly")
    months = lc.rolling(
        hourly, "latency", "hour", "28 days", every="1 day", by="service", sums="requests"
    )

    # The requests that succeeded, and are known to have been within the limit.
    good = L.lc_rank_bounds("latency", LIMIT_SECONDS).lower * L.lc_count("latency")
    bad_share = 1 - F.coalesce(good, F.lit(0)) / F.col("requests")
    report = months.where("requests > 0").select(
        "window",
        "service",
        "requests",
        L.lc_quantile("latency", 0.99).alias("p99"),
        L.lc_quantile_bounds("latency", 0.99).alias("p99_bounds"),
        (1 - bad_share / (1 - OBJECTIVE)).alias("budget_left"),
    )

    return report.orderBy("window", "service")


def main(spark: SparkSession, path: str, folder: str) -> None:
    hours_from_histograms(spark, path).write.parquet(f"{folder}/hourly")
    rows = make_report(spark, folder).withColumn("until", F.to_date("window.end")).collect()
    if not rows:
        sys.exit(f"{path} does not have 28 days of http.server.request.duration.")

    print(f"The 28 days before {rows[-1].until}")
    print("service   requests  p99 in ms, and its bounds  error budget left")
    for row in (row for row in rows if row.until == rows[-1].until and row.p99 is not None):
        p99, lower, upper = (1000 * seconds for seconds in (row.p99, *row.p99_bounds))
        print(
            f"{row.service!s:9} {row.requests:8,} {p99:9.1f} ({lower:5.1f} to {upper:5.1f}) "
            f"{row.budget_left:18.1%}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        source = sys.argv[1] if len(sys.argv) > 1 else f"{scratch}/metrics.json"
        if len(sys.argv) == 1:
            write_file(Path(source))
        main(start_spark(), source, scratch)
