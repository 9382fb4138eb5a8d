"""A made-up log of requests for the examples."""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F


def requests(spark: SparkSession, rows: int = 300_000) -> DataFrame:
    """`day`, `service` and `latency` in milliseconds, over January and February 2026."""
    return spark.range(0, rows, 1, 4).select(
        F.expr("date_add(DATE'2026-01-01', CAST(id % 59 AS INT))").alias("day"),
        F.expr("element_at(array('checkout', 'search'), CAST(id % 2 + 1 AS INT))").alias("service"),
        F.exp(F.randn(seed=1) + 3 + F.col("id") % 2).alias("latency"),
    )
