"""Send a function to the executors, so that one that cannot run it says why.

Every function that Spark pickles for us goes through `shipped`.
"""

import functools
import inspect
import operator
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

from pyspark.sql import SparkSession

from spark_lcsketch import __version__
from spark_lcsketch._kernels.runtime import jit, store

from . import versions


def shipped(function: Callable[..., Any], session: SparkSession | None) -> Callable[..., Any]:
    """Wrap a function for a UDF or `mapInArrow`, so that it first checks the executor's Python.

    `session` is the one that will run it, if that is known.
    """
    if session is not None:
        _refuse_faulty_options(session)
        choose_local_python(session)
        if not _is_local(session):
            _warn_if_executors_may_compile()
    return _Shipped(function)


def shipped_table_function(
    handler: type, choose_columns: Callable[..., Any], session: SparkSession
) -> type:
    """Wrap a table function as `shipped` does, but in the class that Spark wants."""
    make = shipped(handler, session)

    class TableFunction:
        analyze = staticmethod(choose_columns)

        def __init__(self) -> None:
            self._handler = make()

        def eval(self, *columns: Any, **named: Any) -> Iterator[object]:
            yield from self._handler.eval(*columns, **named)

        def terminate(self) -> Iterator[object]:
            yield from self._handler.terminate()

    return TableFunction


def _refuse_faulty_options(session: SparkSession) -> None:
    """Raise if the session sets a limit that this Spark gets wrong. Below 1 means no limit."""
    for option in versions.faulty_options(session):
        if not (versions.read_option(session, option, "-1") or "-1").startswith(("-", "0")):
            raise ValueError(
                f"with {option} set, Spark {session.version} can repeat the rows that Python "
                f"returns, which would count values twice; run spark.conf.unset({option!r})"
            )


def _is_local(session: SparkSession) -> bool:
    if versions.is_connect(session):
        return False
    return str(session.sparkContext.master).partition("[")[0] == "local"


def choose_local_python(session: SparkSession) -> None:
    """Give the workers of local mode this Python."""
    if not _is_local(session):
        return
    context = session.sparkContext
    # Unless told otherwise, Spark starts the PATH's `python3`, which may lack the package.
    is_default = "PYSPARK_PYTHON" not in os.environ and context.pythonExec == "python3"
    if is_default and sys.executable:
        context.pythonExec = sys.executable


@functools.cache  # once for each process
def _warn_if_executors_may_compile() -> None:
    """Warn on the driver, because executors warn only in their own logs."""
    if not all(map(store.read_portable, jit.KERNELS)):
        jit.warn_that_bundle_does_not_fit()


class _Shipped:
    """A function's wrapper, which unpickles as the function itself once the check has passed."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # Spark names a UDF, and tells its kind, by these.
        self.__name__ = getattr(function, "__name__", type(function).__name__)
        self.__signature__ = inspect.signature(function)
        self.__annotations__ = getattr(function, "__annotations__", {})

    def __call__(self, *columns: Any, **named: Any) -> Any:
        return self._function(*columns, **named)

    def __reduce__(self) -> tuple[Any, ...]:
        # A tuple's items are unpickled in order, so the check runs before our modules are needed.
        return operator.getitem, ((_ExecutorCheck(), self._function), 1)


class _ExecutorCheck:
    """Unpickling one checks the executor, and prepares its worker."""

    def __reduce__(self) -> tuple[Any, ...]:
        # A local function is pickled by value, so it runs where the package is missing.
        # It must use no global of this module.
        def check(wanted: str) -> None:
            import importlib
            import sys

            remedy = (
                f"Install spark-lcsketch {wanted} for that Python on every executor, or set "
                "PYSPARK_PYTHON, before the session starts, to a Python that has it"
            )
            try:
                package = importlib.import_module("spark_lcsketch")
                if package.__version__ == wanted:
                    for library in ("numba", "pandas", "pyarrow"):
                        importlib.import_module(library)
            except ImportError as error:
                raise ImportError(
                    f"the executor's Python, {sys.executable}, cannot run spark-lcsketch: "
                    f"{error}. {remedy}"
                ) from None
            if package.__version__ != wanted:
                raise ImportError(
                    f"the executor's Python, {sys.executable}, has spark-lcsketch "
                    f"{package.__version__}, and the driver has {wanted}. {remedy}"
                )
            importlib.import_module("spark_lcsketch._spark.worker").prepare_worker()

        return check, (__version__,)
