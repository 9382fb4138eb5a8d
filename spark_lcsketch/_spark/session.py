"""The two functions that change a session."""

from pyspark.sql import SparkSession

from spark_lcsketch._spark.columns.catalog import sql_variants
from spark_lcsketch._spark.columns.udf_arguments import ZONE_OPTION
from spark_lcsketch._spark.columns.udfs import Call
from spark_lcsketch._spark.frames import table_function

from . import versions


def register(spark: SparkSession) -> None:
    """Make the Column functions SQL functions of this session, with their typed variants."""
    zone = str(spark.conf.get(ZONE_OPTION))
    for sql_name, name, typed in sql_variants():
        spark.udf.register(sql_name, Call(name, typed, zone).udf())
    if versions.HAS_ARROW_FUNCTIONS:
        partials = versions.arrow_udtf(table_function.PartialSketches, table_function.SCHEMA)
        spark.udtf.register(table_function.NAME, partials)


def tune(spark: SparkSession) -> None:
    """Make Arrow transfer fast: batches are then limited by their number of rows alone."""
    for option, value in versions.FAST_ARROW_OPTIONS.items():
        spark.conf.set(option, value)
