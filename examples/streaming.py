"""Structured Streaming: a sketch for each window, which survives a restart.

Each micro-batch writes its own sketches to a folder named after its id, and readers merge the
folders. A batch that is replayed after a crash has the same id and the same rows, so it
replaces its folder and is never counted twice. Keep the output and the checkpoint together.
"""

import tempfile
from collections.abc import Callable

from local_spark import start_spark
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from requests_log import requests

import spark_lcsketch as lc
from spark_lcsketch import functions as L

BatchWriter = Callable[[DataFrame, int], None]


def batch_writer(folder: str) -> BatchWriter:
    def write(batch: DataFrame, batch_id: int) -> None:
        sketches = lc.build_sketches(batch, "latency", by=F.window("time", "30 days"))
        sketches.write.mode("overwrite").parquet(f"{folder}/sketches/batch={batch_id}")

    return write


def catch_up(spark: SparkSession, folder: str, write: BatchWriter) -> None:
    """Process the files in `events` that the checkpoint has not seen."""
    events = spark.readStream.schema("time timestamp, latency double").parquet(f"{folder}/events")
    query = events.writeStream.foreachBatch(write).option(
        "checkpointLocation", f"{folder}/checkpoint"
    )
    query.trigger(availableNow=True).start().awaitTermination()


def per_window(spark: SparkSession, folder: str) -> DataFrame:
    windows = lc.merge_sketches(spark.read.parquet(f"{folder}/sketches"), "latency", by="window")
    return windows.select(
        "window.start",
        L.lc_count("latency").alias("requests"),
        L.lc_quantile("latency", 0.99).alias("p99"),
    )


def add_events(log: DataFrame, folder: str) -> None:
    events = log.select(F.col("day").cast("timestamp").alias("time"), "latency")
    events.write.mode("append").parquet(f"{folder}/events")


if __name__ == "__main__":
    spark = start_spark()
    with tempfile.TemporaryDirectory() as folder:
        for service in ("checkout", "search"):
            add_events(requests(spark).where(F.col("service") == service), folder)
            catch_up(spark, folder, batch_writer(folder))
        per_window(spark, folder).orderBy("start").show()
