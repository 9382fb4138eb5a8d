"""Store a sketch for each day in Parquet, and roll the days up to months."""

import tempfile

from local_spark import start_spark
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from requests_log import requests

import spark_lcsketch as lc
from spark_lcsketch import functions as L


def monthly_p99(log: DataFrame, path: str) -> DataFrame:
    lc.build_sketches(log, "latency", by=["day", "service"]).write.parquet(path)

    daily = log.sparkSession.read.parquet(path)
    monthly = lc.merge_sketches(
        daily, "latency", by=[F.trunc("day", "month").alias("month"), "service"]
    )
    return monthly.select(
        "month",
        "service",
        L.lc_quantile("latency", 0.99).alias("p99"),
        L.lc_error_bound("latency").alias("bound"),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        monthly_p99(requests(start_spark()), f"{folder}/daily").show()
