"""The Spark session of the examples: embedded and quiet, unless spark-submit started it."""

import os
import sys
from pathlib import Path

from pyspark.sql import SparkSession

import spark_lcsketch as lc


def start_spark() -> SparkSession:
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    builder = SparkSession.builder.appName("spark-lcsketch example")
    builder.config("spark.ui.showConsoleProgress", "false").config("spark.ui.enabled", "false")
    builder.config("spark.sql.session.timeZone", "UTC").config("spark.sql.shuffle.partitions", "4")
    if "PYSPARK_GATEWAY_PORT" not in os.environ:
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        quiet = Path(__file__).with_name("log4j2.properties").resolve().as_uri()
        builder.config("spark.driver.extraJavaOptions", f"-Dlog4j.configurationFile={quiet}")
    spark = builder.getOrCreate()
    lc.tune(spark)
    return spark
