"""Everything that differs between versions of Spark, and between a session and a Connect client."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import pyspark
from pyspark.errors import AnalysisException, PySparkRuntimeError
from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

Version = tuple[int, ...]

_servers: WeakKeyDictionary[SparkSession, Version] = WeakKeyDictionary()  # asking is a round trip


def _parsed(version: str) -> Version:
    return tuple(int(part) for part in version.split(".")[:2])


_CLIENT = _parsed(pyspark.__version__)

# Whether the installed pyspark has them. A Connect server may not: ask `has_arrow_functions`.
HAS_ARROW_FUNCTIONS = _CLIENT >= (4, 1)


def active_session() -> SparkSession | None:
    """Return this thread's session, or else the default one."""
    try:
        return SparkSession.active()
    except PySparkRuntimeError:
        return None


def read_option(spark: SparkSession, name: str, *default: str | None) -> str | None:
    """Read an option, or give None where the platform hides it, as serverless ones do."""
    try:
        return spark.conf.get(name, *default)
    except Exception:  # each platform refuses with a class of its own
        return None


def is_on(spark: SparkSession, name: str) -> bool:
    """Whether a flag that is off by default has been turned on."""
    return str(read_option(spark, name)).strip().lower() == "true"


def is_connect(spark: SparkSession) -> bool:
    return type(spark).__module__.startswith("pyspark.sql.connect")


def server_version(spark: SparkSession) -> Version:
    if spark not in _servers:
        try:
            _servers[spark] = _parsed(spark.version)
        except AnalysisException as error:
            if is_refused_in_a_pipeline(error):
                return _CLIENT  # Pipelines came in 4.1, so either end has Arrow functions.
            raise
    return _servers[spark]


def is_refused_in_a_pipeline(error: AnalysisException) -> bool:
    """Whether a Declarative Pipeline's query function may not ask this of the server."""
    return "ATTEMPT_ANALYSIS_IN_PIPELINE_QUERY_FUNCTION" in str(error)


def has_arrow_functions(spark: SparkSession | None) -> bool:
    """Whether Arrow UDFs and table functions can run, which needs Spark 4.1 at both ends."""
    return HAS_ARROW_FUNCTIONS and (spark is None or server_version(spark) >= (4, 1))


def fast_arrow_options(spark: SparkSession) -> dict[str, str]:
    """Return the options that lift the limit on bytes, for which Spark measures every row."""
    if server_version(spark) < (4, 0):
        return {}
    return {"spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1)}


def faulty_options(spark: SparkSession) -> list[str]:
    """List the limits under which this Spark repeats rows that Python returns, or fails on them."""
    if server_version(spark) not in ((4, 1), (4, 2)):
        return []
    return [f"spark.sql.execution.arrow.max{unit}PerOutputBatch" for unit in ("Records", "Bytes")]


def context_for_ml(spark: SparkSession) -> Any:
    """Return what `pyspark.ml` wants for saving and loading a stage's parameters."""
    return spark if _CLIENT >= (4, 0) else spark.sparkContext


def arrow_udf(function: Callable[..., Any], returns: Any) -> Any:
    return F.arrow_udf(function, returns)  # type: ignore[attr-defined]


def pandas_udf(function: Callable[..., Any], returns: Any) -> Any:
    return F.pandas_udf(function, returns)  # type: ignore[attr-defined]


def arrow_udtf(handler: type) -> Any:
    """Make a table function on Arrow batches, whose `analyze` chooses its columns.

    Spark runs one, but `F.arrow_udtf` does not make it yet (SPARK-53286), and `F.udtf` calls Python
    for each row, which takes 25 times as long. So one of those gets the other's `evalType`.
    """

    class OfFixedColumns:
        def eval(self) -> None: ...

    function: Any = F.udtf(handler, useArrow=False)
    on_batches: Any = F.arrow_udtf(OfFixedColumns, returnType="unused int")
    function.evalType = on_batches.evalType
    return function


def is_column(given: Any) -> bool:
    """Whether this is a Column. Connect's is not a subclass of the classic in every version."""
    return isinstance(given, Column | type(F.lit(0)))
