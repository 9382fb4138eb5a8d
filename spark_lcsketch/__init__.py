"""Approximate quantiles for PySpark, on the linear compactor sketch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._register import register
from ._sketch import LCSketch

if TYPE_CHECKING:
    from ._spark.frames.grouped import approx_quantile, build_sketches, merge_sketches
    from ._spark.frames.ranks import with_rank
    from ._spark.frames.summary import summarize
    from ._spark.session import tune

__version__ = "0.4.0"
__all__ = [
    "LCSketch",
    "approx_quantile",
    "build_sketches",
    "merge_sketches",
    "register",
    "summarize",
    "tune",
    "with_rank",
]

# Loaded on first use, so that the sketch and DuckDB need neither pyspark nor Java.
_SPARK_MODULES = {
    "approx_quantile": "frames.grouped",
    "build_sketches": "frames.grouped",
    "merge_sketches": "frames.grouped",
    "summarize": "frames.summary",
    "tune": "session",
    "with_rank": "frames.ranks",
}


def _load(name: str) -> Any:
    if name not in _SPARK_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"._spark.{_SPARK_MODULES[name]}", __name__), name)


if not TYPE_CHECKING:  # a type checker that saw this would accept any name
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
