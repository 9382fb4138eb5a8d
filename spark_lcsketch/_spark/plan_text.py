"""Read a frame's plan as text. It is all that Spark's public API shows of how a frame was made."""

import re
import uuid

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

_ANALYZED = re.compile(r"== Analyzed Logical Plan ==(.*)== Optimized Logical Plan ==", re.DOTALL)


def analyzed_plan(df: DataFrame) -> str:
    """Return the plan that `df.explain` would only print, or "" if its text has another form."""
    view = f"lcsketch_{uuid.uuid4().hex}"
    names = [f"column{i}" for i in range(len(df.columns))]  # The user's names may repeat.
    # Dropping a view uncaches any frame with the same plan, so this one gets a column of its own.
    df.toDF(*names).withColumn(view, F.lit(0)).createTempView(view)
    try:
        explained = df.sparkSession.sql(f"EXPLAIN EXTENDED SELECT * FROM {view}").collect()[0][0]
    finally:
        df.sparkSession.catalog.dropTempView(view)
    found = _ANALYZED.search(explained)
    return found[1] if found else ""
