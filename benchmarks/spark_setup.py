"""The session and the data of the Spark studies."""

import json
import os
import sys
import urllib.request
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F


def start_spark() -> SparkSession:
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    options = {"spark.driver.memory": "4g", "spark.ui.showConsoleProgress": "false"}
    spark = SparkSession.builder.master("local[2]").config(map=options).getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")
    return spark


def parquet_rows(spark: SparkSession, folder: Path, rows: int) -> DataFrame:
    """Normal doubles `x`, and keys `g100` and `g100000` with that many values."""
    path = folder.resolve() / f"rows-{rows}"
    if not (path / "_SUCCESS").exists():
        keys = [(F.rand(size) * size).cast("int").alias(f"g{size}") for size in (100, 100_000)]
        spark.range(0, rows, 1, 2).select(F.randn(1).alias("x"), *keys).write.mode(
            "overwrite"
        ).parquet(str(path))
    return spark.read.parquet(str(path))


def compute(df: DataFrame) -> None:
    df.write.format("noop").mode("overwrite").save()


def bytes_shuffled(spark: SparkSession) -> int:
    """So far in this session, from Spark's own monitoring API."""
    context = spark.sparkContext
    port = context.uiWebUrl.rsplit(":", 1)[1]
    url = f"http://127.0.0.1:{port}/api/v1/applications/{context.applicationId}/executors"
    with urllib.request.urlopen(url) as response:
        return sum(executor["totalShuffleWrite"] for executor in json.load(response))
