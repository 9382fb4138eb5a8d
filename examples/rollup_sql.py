"""The daily sketches and their monthly roll-up, in Spark SQL alone."""

import tempfile

from local_spark import start_spark
from pyspark.sql import DataFrame
from requests_log import requests

import spark_lcsketch as lc

DAILY = """
SELECT day, service, lc_sketch_agg(latency) AS latency
FROM requests
GROUP BY day, service
"""

MONTHLY = """
SELECT month, service, lc_quantile(latency, 0.99) AS p99, lc_error_bound(latency) AS bound
FROM (
  SELECT trunc(day, 'month') AS month, service, lc_merge_agg(latency) AS latency
  FROM daily
  GROUP BY month, service
)
"""


def monthly_p99(log: DataFrame, path: str) -> DataFrame:
    spark = log.sparkSession
    lc.register(spark)
    log.createOrReplaceTempView("requests")
    spark.sql(DAILY).write.parquet(path)
    spark.read.parquet(path).createOrReplaceTempView("daily")
    return spark.sql(MONTHLY)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        monthly_p99(requests(start_spark()), f"{folder}/daily").show()
