import pyspark
import pytest
from pyspark.sql import functions as F

from spark_lcsketch import LCSketch
from spark_lcsketch._spark.versions import HAS_ARROW_FUNCTIONS

needs_spark_4 = pytest.mark.skipif(not HAS_ARROW_FUNCTIONS, reason="needs Spark 4.1 or later")

# Its own conversion of a pandas UDF's result fails on an array of timestamps.
IS_SPARK_3_5_0 = pyspark.__version__ == "3.5.0"


def sample(spark, rows=60_000, partitions=6):
    """`x` is continuous, `few` has 150 values, and `w` is a weight."""
    return spark.range(0, rows, 1, partitions).select(
        (F.col("id") % 3).alias("g"),
        F.exp(F.randn(1)).alias("x"),
        (F.rand(2) * 150).cast("int").alias("few"),
        (F.rand(3) * 4).cast("int").alias("w"),
    )


def by_key(df):
    return {row[0]: row[1] for row in df.collect()}


def opened(df):
    return {key: blob and LCSketch.from_bytes(blob) for key, blob in by_key(df).items()}


def fails(message):
    """An error from an executor reaches the driver in a class that depends on the session."""
    return pytest.raises(Exception, match=message)
