"""Steps that change no row, but decide what Spark's planner does with the steps around them."""

import uuid

from pyspark.sql import DataFrame
from pyspark.sql import functions as F


def only_if(rows: DataFrame, condition: DataFrame) -> DataFrame:
    """Return `rows` if `condition` has a row, or none. Spark then skips the work on them."""
    return rows.crossJoin(F.broadcast(condition.select()))


def fence(rows: DataFrame) -> DataFrame:
    """Keep every row, by a step that Spark cannot drop, and that ends a generated method.

    Spark generates one Java method for as many steps as it can, but none for `zip_with`. Beside
    32 columns, a look-up was too long for Java to compile; ten in a row overflowed its stack.
    """
    # The first test always passes, but Spark takes it for random, and so must keep the second.
    anything = F.spark_partition_id()
    unread = F.zip_with(F.array(anything), F.array(), lambda each, _: each)
    passes, name = (anything >= 0) | F.get(unread, anything).isNull(), f"lc_{uuid.uuid4().hex}"
    return rows.select(passes.alias(name), "*").where(F.col(name)).drop(name)
