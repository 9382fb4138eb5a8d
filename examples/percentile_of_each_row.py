"""Each row's percentile within its group, by a join to the groups' sketches."""

from local_spark import start_spark
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from requests_log import requests

import spark_lcsketch as lc
from spark_lcsketch import functions as L


def with_percentile(log: DataFrame) -> DataFrame:
    sketches = lc.build_sketches(log, F.col("latency").alias("sketch"), by="service")
    joined = log.join(F.broadcast(sketches), "service")
    return joined.withColumn("percentile", 100 * L.lc_rank("sketch", "latency")).drop("sketch")


if __name__ == "__main__":
    with_percentile(requests(start_spark())).show(10)
