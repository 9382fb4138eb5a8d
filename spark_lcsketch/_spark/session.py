"""The two functions that change a session."""

import warnings

from pyspark.sql import SparkSession

from spark_lcsketch._help import fill_in_help
from spark_lcsketch._spark.columns.udfs import Call
from spark_lcsketch._spark.pandas_route.zones import Zone
from spark_lcsketch._sql.catalog import sql_variants

from . import versions
from .shipping import shipped_table_function
from .tasks import table_function


def register(spark: SparkSession) -> None:
    """Define every function of the catalog in this session's SQL."""
    zone = Zone.for_sql(spark)
    for sql_name, name, typed in sql_variants():
        spark.udf.register(sql_name, Call(name, typed, zone).udf(spark))
    if versions.has_arrow_functions(spark):
        analyze = table_function.make_analyze()
        handler = shipped_table_function(table_function.PartialSketches, analyze, spark)
        spark.udtf.register(table_function.NAME, versions.arrow_udtf(handler))


@fill_in_help
def tune(spark: SparkSession) -> None:
    """Let Spark hand rows to Python faster, for the whole session.

    It lifts Spark's limit on the bytes of an Arrow batch, which is slow to enforce. A batch then
    has `spark.sql.execution.arrow.maxRecordsPerBatch` rows, 10,000 by default, however wide they
    are. It must still stay under 2 GB and fit in the executor's direct memory. So lower that option
    if your rows are very wide, as when each has a long array or a large sketch.

    Spark 3.5 has no such limit, so there the call does nothing. If the platform has locked the
    option, it warns, and jobs run as before.

    Args:
        spark: A session, classic or Connect.

    See Also:
        summarize, with_rank

    Examples:
        $imports
        >>> lc.tune(spark)
    """
    for option, value in versions.fast_arrow_options(spark).items():
        try:
            spark.conf.set(option, value)
        except Exception as error:  # each platform refuses with a class of its own
            reason = str(error).strip().partition("\n")[0]
            warnings.warn(
                f"tune could not set {option}, so jobs run as before, without its gain: {reason}",
                stacklevel=2,
            )
