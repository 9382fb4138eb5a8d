"""Read a frame's plan as text. It is all that Spark's public API shows of how a frame was made."""

import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

_PLANS = re.compile(
    r"== Analyzed Logical Plan ==(.*)== Optimized Logical Plan ==(.*)== Physical Plan ==(.*)",
    re.DOTALL,
)


class Plans(NamedTuple):
    """A frame's plan at three stages. All are empty if Spark's text has another form."""

    analyzed: str = ""
    optimized: str = ""
    physical: str = ""


def explain(df: DataFrame) -> Plans:
    """Return what `df.explain` would only print. It reads no rows."""
    with temporary_view(df) as view:
        explained = df.sparkSession.sql(f"EXPLAIN EXTENDED SELECT * FROM {view}").collect()[0][0]
    found = _PLANS.search(explained)
    return Plans(*found.groups()) if found else Plans()


@contextmanager
def temporary_view(df: DataFrame) -> Iterator[str]:
    """Yield the name of a view that has the frame's columns, renamed, and one of that name."""
    view = f"lcsketch_{uuid.uuid4().hex}"
    names = [f"column{i}" for i in range(len(df.columns))]  # The user's names may repeat.
    # Dropping a view uncaches any frame with the same plan, so this one gets a column of its own.
    df.toDF(*names).withColumn(view, F.lit(0)).createTempView(view)
    try:
        yield view
    finally:
        df.sparkSession.catalog.dropTempView(view)
