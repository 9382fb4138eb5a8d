"""Approximate quantiles for PySpark, on the linear compactor sketch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._register import register
from ._sketch import LCSketch

if TYPE_CHECKING:
    from ._aggregate import approx_quantile, build_sketches, merge_sketches
    from ._metrics import from_opentelemetry, from_prometheus
    from ._rolling import rolling
    from ._spark.session import tune
    from ._summarize import summarize
    from ._with_rank import with_rank

__version__ = "0.5.0"
__all__ = [
    "LCSketch",
    "approx_quantile",
    "build_sketches",
    "from_opentelemetry",
    "from_prometheus",
    "merge_sketches",
    "register",
    "rolling",
    "summarize",
    "tune",
    "with_rank",
]

# Loaded on first use, so that the sketch and DuckDB need neither pyspark nor Java.
_SPARK_MODULES = {
    "approx_quantile": "._aggregate",
    "build_sketches": "._aggregate",
    "from_opentelemetry": "._metrics",
    "from_prometheus": "._metrics",
    "merge_sketches": "._aggregate",
    "rolling": "._rolling",
    "summarize": "._summarize",
    "tune": "._spark.session",
    "with_rank": "._with_rank",
}


def _load(name: str) -> Any:
    if name not in _SPARK_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_SPARK_MODULES[name], __name__), name)


if not TYPE_CHECKING:  # a type checker that saw this would accept any name
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
