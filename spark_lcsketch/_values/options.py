"""The limits, and the checks of arguments that every entry point shares."""

import reprlib
from collections.abc import Iterator, ValuesView
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from spark_lcsketch._kernels.data.header import AUTO
from spark_lcsketch._kernels.runtime.arrays import Floats

Mode = int | Literal["auto"]

DEFAULT_K = 200
MIN_K, MAX_K = 8, 65535
MAX_T = 64
MAX_T_TIMES_K = 2**17  # the optimal compaction can take time quadratic in this
MAX_TOTAL_WEIGHT = 1e300
# A total that was accepted may be summed again in another order, and round a little higher.
MOST_SUMMED_WEIGHT = MAX_TOTAL_WEIGHT * (1 + 1e-6)
MIN_TOTAL_WEIGHT = 1e-300


def shown(given: Any) -> str:
    """Write a caller's value for a message, cut short if it is long."""
    return reprlib.repr(given)


def whole_number(name: str, value: Any, low: int, high: int, alternative: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(
            f"{name} must be {alternative}a whole number from {low:,} to {high:,}, "
            f"not {shown(value)}"
        )
    return int(value)


@dataclass(frozen=True)
class Settings:
    """A sketch's k, t and seed. As in a header, t is `AUTO` for "auto"."""

    k: int
    t: int
    seed: int

    @classmethod
    def checked(cls, k: Any = DEFAULT_K, t: Any = "auto", seed: Any = 0) -> "Settings":
        k = whole_number("k", k, MIN_K, MAX_K)
        seed = whole_number("seed", seed, -(2**63), 2**63 - 1)
        if isinstance(t, str) and t == "auto":
            return cls(k, AUTO, seed)
        if isinstance(t, str) and t.isdecimal():  # as lc_describe gives it
            t = int(t)
        t = whole_number("t", t, 0, MAX_T, alternative='"auto" or ')
        if t * k > MAX_T_TIMES_K:
            raise ValueError(
                f"t * k must be at most {MAX_T_TIMES_K:,}, not {t * k:,}; lower k or t"
            )
        return cls(k, t, seed)

    @property
    def mode(self) -> Mode:
        return "auto" if self.t == AUTO else self.t


def check_probabilities(probabilities: Any) -> Floats:
    """Check one probability or a flat sequence of them, and give an array of the same shape."""
    if type(probabilities) is float and 0 <= probabilities <= 1:
        return np.array(probabilities)  # The checks below would take a quarter of a small query.
    if isinstance(probabilities, Iterator | ValuesView):
        probabilities = list(probabilities)
    is_nested = isinstance(probabilities, list) and list in map(type, probabilities)
    given = np.asarray(probabilities, object if is_nested else None)
    numeric = given.dtype.kind in "iuf" or (
        given.dtype == object and all(isinstance(p, Real | Decimal) for p in given.flat)
    )
    if not numeric or given.ndim > 1:
        elements = probabilities if isinstance(probabilities, list | tuple) else []
        wrong = next((p for p in elements if not isinstance(p, Real | Decimal)), probabilities)
        raise TypeError(
            f"a probability must be a number from 0 to 1, or a list of them, not {shown(wrong)}"
        )
    checked = as_doubles(given)
    valid = (checked >= 0) & (checked <= 1)
    if not valid.all():
        raise ValueError(
            f"a probability must be from 0 to 1, not {checked[~valid].flat[0]}; "
            "for the 99th percentile, pass 0.99"
        )
    return checked


def as_doubles(numbers: NDArray[Any]) -> Floats:
    """Convert numbers of any kind. Those too large for a double become infinite."""
    try:
        return numbers.astype(np.float64)
    except OverflowError:
        most = np.finfo(np.float64).max.item()
        limited = [x if abs(x) <= most else np.inf if x > 0 else -np.inf for x in numbers.flat]
        return np.array(limited, np.float64).reshape(numbers.shape)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {shown(value)}")
    return bool(value)


def check_factor(factor: Any) -> float:
    """Check the one number that a sketch's weights are to be multiplied by."""
    if isinstance(factor, bool) or not isinstance(factor, Real | Decimal):
        raise TypeError(f"a factor must be one positive number, not {shown(factor)}")
    return float(check_factors(as_doubles(np.array([factor])))[0])


def check_factors(factors: Floats) -> Floats:
    valid = (factors > 0) & (factors < np.inf)
    if not valid.all():
        raise ValueError(
            f"a factor must be positive and finite, not {factors[~valid][0]}; "
            "to give a sketch no weight, leave it out"
        )
    return factors


def check_total_weight(totals: Floats, limit: float = MAX_TOTAL_WEIGHT) -> None:
    if len(totals) and not totals.max() <= limit:
        raise ValueError(
            f"the total weight would be {totals.max():g}, above the limit of "
            f"{MAX_TOTAL_WEIGHT:g}; divide the weights by a constant"
        )
