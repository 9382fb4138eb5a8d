"""Everything that differs between versions of Spark."""

from collections.abc import Callable
from typing import Any

import pyspark
from pyspark.sql import Column
from pyspark.sql import functions as F

_VERSION = tuple(int(part) for part in pyspark.__version__.split(".")[:2])

# Arrow UDFs and table functions came with 4.1. Before, values reach a UDF through pandas.
HAS_ARROW_FUNCTIONS = _VERSION >= (4, 1)

# With no byte limit, Spark does not measure each batch after each row.
FAST_ARROW_OPTIONS = (
    {"spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1)} if _VERSION >= (4, 0) else {}
)


def arrow_udf(function: Callable[..., Any], returns: Any) -> Any:
    return F.arrow_udf(function, returns)  # type: ignore[attr-defined]


def arrow_udtf(handler: type, returns: str) -> Any:
    return F.arrow_udtf(handler, returnType=returns)


def is_column(given: Any) -> bool:
    """Spark Connect's Column is no subclass of the classic one in every version."""
    return isinstance(given, Column | type(F.lit(0)))
