"""The two functions that change a session."""

from pyspark.sql import SparkSession

from spark_lcsketch._spark.columns.catalog import sql_variants
from spark_lcsketch._spark.columns.udf_arguments import ZONE_OPTION
from spark_lcsketch._spark.columns.udfs import Call
from spark_lcsketch._spark.frames import table_function

from . import versions
from .shipping import shipped_table_function


def register(spark: SparkSession) -> None:
    """Make the Column functions SQL functions of this session, with their typed variants."""
    zone = str(spark.conf.get(ZONE_OPTION))
    for sql_name, name, typed in sql_variants():
        spark.udf.register(sql_name, Call(name, typed, zone).udf())
    if versions.has_arrow_functions(spark):
        handler = shipped_table_function(table_function.PartialSketches)
        partials = versions.arrow_udtf(handler, table_function.SCHEMA)
        spark.udtf.register(table_function.NAME, partials)


def tune(spark: SparkSession) -> None:
    """Make Arrow transfer fast: batches are then limited by their number of rows alone."""
    for option, value in versions.fast_arrow_options(spark).items():
        spark.conf.set(option, value)
