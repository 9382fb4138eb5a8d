"""Give an engine our SQL functions, without importing the other engine."""

import sys
from typing import Any

from ._help import fill_in_help


@fill_in_help
def register(spark: Any) -> None:
    """Add the `lc_` functions to the SQL of a Spark session or of a DuckDB connection.

    They have the names of the Column functions. A function that takes values or returns quantiles
    also gets a name for each type, such as `lc_quantile_date`. From Spark 4.1, there is also the
    table function `lc_partial_sketches`.

    All are temporary functions, so a permanent view cannot use them.

    Args:
        spark: A SparkSession, classic or Connect; or a DuckDB connection or cursor.

    Raises:
        TypeError: `spark` is neither.

    See Also:
        lc_sketch, lc_merge_agg, lc_quantile

    Examples:
        $imports
        >>> lc.register(spark)
        >>> query = "SELECT count(*), lc_quantile(lc_sketch(collect_list(id)), 0.5) FROM range(9)"
        >>> tuple(spark.sql(query).first())
        (9, 4.0)
    """
    duckdb = sys.modules.get("duckdb")  # whoever has a connection has imported it
    if duckdb and isinstance(spark, duckdb.DuckDBPyConnection):
        from . import _duckdb

        _duckdb.register(spark)
    elif hasattr(spark, "udf"):
        from ._spark import session

        session.register(spark)
    else:
        raise TypeError(
            f"register takes a SparkSession or a DuckDB connection, not {type(spark).__name__}; "
            "pass the result of SparkSession.builder.getOrCreate() or of duckdb.connect()"
        )
