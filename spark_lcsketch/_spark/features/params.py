"""The parameters that the estimator and its model share."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import HasInputCols, HasOutputCols, HasWeightCol

from spark_lcsketch._values.options import (
    DEFAULT_K,
    Settings,
    check_probabilities,
    shown,
    whole_number,
)

_Self = TypeVar("_Self", bound="QuantileParams")

MOST_BUCKETS = 100_000  # A default sketch's ranks are too rough for more.
# Clipping to the quartiles, as a single default would have it, changes half of the rows.
_CLIP_RANGE, _ROBUST_RANGE = (0.01, 0.99), (0.25, 0.75)


def _check_choice(name: str, choices: tuple[str, ...], given: Any) -> str:
    if not (isinstance(given, str) and given in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, not {shown(given)}")
    return given


def _check_buckets(given: Any) -> int:
    return whole_number("numBuckets", TypeConverters.toInt(given), 2, MOST_BUCKETS)


def _check_k(given: Any) -> int:
    return Settings.checked(TypeConverters.toInt(given)).k


def _check_probability(name: str, given: Any) -> float:
    try:
        return float(check_probabilities(TypeConverters.toFloat(given)))
    except ValueError as error:
        raise ValueError(f"{name} is wrong: {error}") from None


def _param(name: str, doc: str, convert: Callable[[Any], Any]) -> Any:
    return Param(Params._dummy(), name, doc, typeConverter=convert)


class QuantileParams(HasInputCols, HasOutputCols, HasWeightCol):
    """The setters here are those that can also change a fitted model."""

    groupCols: Param[list[str]] = _param(
        "groupCols",
        "the columns whose values name a row's group. Each group has its own quantiles.",
        TypeConverters.toListString,
    )
    output: Param[str] = _param(
        "output",
        "what a value becomes: 'rank', 'bucket', 'clip' or 'robust'.",
        partial(_check_choice, "output", ("rank", "bucket", "clip", "robust")),
    )
    numBuckets: Param[int] = _param("numBuckets", "how many, for 'bucket'.", _check_buckets)
    lower: Param[float] = _param(
        "lower",
        "the lower quantile's probability. Unless set, 0.01 for 'clip' and 0.25 for 'robust'.",
        partial(_check_probability, "lower"),
    )
    upper: Param[float] = _param(
        "upper",
        "the upper quantile's probability. Unless set, 0.99 for 'clip' and 0.75 for 'robust'.",
        partial(_check_probability, "upper"),
    )
    handleUnseen: Param[str] = _param(
        "handleUnseen",
        "for a value whose group had none in the fit: 'error', 'null' or 'pooled'.",
        partial(_check_choice, "handleUnseen", ("error", "null", "pooled")),
    )
    k: Param[int] = _param("k", "the size of each sketch, from 8 to 65,535.", _check_k)

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(
            groupCols=[], output="rank", numBuckets=10, handleUnseen="error", k=DEFAULT_K
        )

    def _set(self: _Self, **values: Any) -> _Self:
        """Let None restore a default. Spark would store the None, and could not load it again."""
        for name in [name for name, value in values.items() if value is None]:
            self.clear(self.getParam(name))
            del values[name]
        return super()._set(**values)

    def getGroupCols(self) -> list[str]:
        return self.getOrDefault(self.groupCols)

    def getOutput(self) -> str:
        return self.getOrDefault(self.output)

    def getNumBuckets(self) -> int:
        return self.getOrDefault(self.numBuckets)

    def getLower(self) -> float:
        return self.getOrDefault(self.lower) if self.isSet(self.lower) else self._usual_range[0]

    def getUpper(self) -> float:
        return self.getOrDefault(self.upper) if self.isSet(self.upper) else self._usual_range[1]

    def getHandleUnseen(self) -> str:
        return self.getOrDefault(self.handleUnseen)

    def getK(self) -> int:
        return self.getOrDefault(self.k)

    def setInputCols(self: _Self, value: list[str]) -> _Self:
        return self._set(inputCols=value)

    def setOutputCols(self: _Self, value: list[str]) -> _Self:
        return self._set(outputCols=value)

    def setGroupCols(self: _Self, value: list[str]) -> _Self:
        return self._set(groupCols=value)

    def setOutput(self: _Self, value: str) -> _Self:
        return self._set(output=value)

    def setNumBuckets(self: _Self, value: int) -> _Self:
        return self._set(numBuckets=value)

    def setLower(self: _Self, value: float) -> _Self:
        return self._set(lower=value)

    def setUpper(self: _Self, value: float) -> _Self:
        return self._set(upper=value)

    def setHandleUnseen(self: _Self, value: str) -> _Self:
        return self._set(handleUnseen=value)

    @property
    def _usual_range(self) -> tuple[float, float]:
        return _CLIP_RANGE if self.getOutput() == "clip" else _ROBUST_RANGE
