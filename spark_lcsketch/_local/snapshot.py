"""One state of a sketch, and its answers. They come from the stored form, so storing keeps them."""

from typing import Any

import numpy as np

from spark_lcsketch._core.query.continuous import continuous_quantiles
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._core.storage.format import from_blobs
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.outputs import to_numpy, to_scalar
from spark_lcsketch._values.questions import round_down

from .state import State


class Snapshot:
    """A state, with its stored form and its curve, which are made on first use.

    It needs no lock: threads that race to fill a field make the same value.
    """

    def __init__(self, state: State, blob: bytes | None = None) -> None:
        self.state = state
        self._blob = blob
        self._curves: OpenSketches | None = None

    @property
    def blob(self) -> bytes:
        if self._blob is None:
            self._blob = self.state.to_bytes()
        return self._blob

    @property
    def curves(self) -> OpenSketches:
        if self._curves is None:
            self._curves = OpenSketches.of_sketches(from_blobs([self.blob], trusted=True))
        return self._curves

    @property
    def filled(self) -> OpenSketches:
        """The curve, for a question that an empty sketch cannot answer."""
        if not self.state.weight:
            raise ValueError("this sketch is empty; update it first, or check that count > 0")
        return self.curves

    @property
    def is_blank(self) -> bool:
        """Whether it has no estimates, as a histogram that has only its count."""
        return not self.filled.have_estimates[0]

    @property
    def count(self) -> float:
        return float(self.curves.headers["count"][0])

    @property
    def error_bound(self) -> float:
        return float(self.curves.error_bounds[0])

    @property
    def bound_is_certain(self) -> bool:
        return bool(self.curves.headers["sigma"][0] == 0)

    @property
    def mean(self) -> float | None:
        return self._read_moment(*self.curves.means)

    @property
    def stddev(self) -> float | None:
        return self._read_moment(*self.curves.stddevs)

    def find_extreme(self, end: int) -> Any:
        """Return the minimum if `end` is 0, and the maximum if it is 1; or None if not known."""
        if not self.state.knows_extreme(end):
            return None
        return to_scalar(self.state.ordinal_range()[end], self.state.type)

    def find_quantiles(self, probabilities: Floats) -> Any:
        if self.is_blank:
            return probabilities * np.nan
        ordinals = self.filled.quantiles(ask(probabilities.size), probabilities.ravel())
        return self._as_values(ordinals, probabilities)

    def find_continuous_quantiles(self, probabilities: Floats) -> Any:
        if self.is_blank:
            return probabilities * np.nan
        asked, sketch_type = ask(probabilities.size), self.state.type
        values = continuous_quantiles(self.filled, asked, probabilities.ravel(), sketch_type)
        return values if probabilities.ndim else float(values[0])

    def bound_quantiles(self, probabilities: Floats) -> tuple[Any, Any]:
        lower, upper = self.filled.quantile_bounds(ask(probabilities.size), probabilities.ravel())
        return self._as_values(lower, probabilities), self._as_values(upper, probabilities)

    def weigh_up_to(self, values: Any) -> Floats:
        """Return the weight at or below each value, and NaN for a NULL or NaN."""
        curves, (ordinals, below_all, present) = self.filled, round_down(values, self.state.type)
        weights = curves.weights_up_to(ask(len(ordinals)), ordinals, below_all)
        if self.is_blank:
            return weights * np.nan
        return weights if present is None else np.where(present, weights, np.nan)

    def find_ranks(self, values: Any) -> Floats:
        return self.weigh_up_to(values) / self.count

    def bound_ranks(self, values: Any) -> tuple[Floats, Floats]:
        curves, (ordinals, below_all, present) = self.filled, round_down(values, self.state.type)
        bounds = curves.rank_bounds(ask(len(ordinals)), ordinals, below_all)
        lower, upper = bounds if present is None else np.where(present, bounds, np.nan)
        return lower, upper

    def find_trimmed_mean(self, lows: Floats, highs: Floats) -> Any:
        sketch_type = self.state.type
        mean = float(
            self.filled.trimmed_means(ask(1), lows.reshape(1), highs.reshape(1), sketch_type)[0]
        )
        if sketch_type.is_number:
            return np.nan if self.is_blank else mean
        lowest, highest = self.state.ordinal_range()
        return to_scalar(min(max(round(mean), lowest), highest), sketch_type)

    def describe(self) -> str:
        state = self.state
        options = f"k={state.settings.k}, t={state.settings.mode!r}"
        if not state.weight:
            return f"empty, {options}"
        return (
            f"{state.type}, count={self.count:,.15g}, "
            f"range=[{self.find_extreme(0)}, {self.find_extreme(1)}], "
            f"{len(self.blob):,} bytes, error_bound={self.error_bound:.2g} "
            f"({'certain' if self.bound_is_certain else '99%'}), {options}"
        )

    def _read_moment(self, moments: Floats, known: Mask) -> float | None:
        sketch_type = self.state.type
        if self.state.weight and not sketch_type.is_number:
            raise TypeError(
                f"mean and stddev are for numbers, but this sketch holds {sketch_type} values; "
                "sketch them as numbers, or estimate the mean with trimmed_mean(0, 1)"
            )
        return float(moments[0]) if known[0] else None

    def _as_values(self, ordinals: Ints, probabilities: Floats) -> Any:
        sketch_type = self.state.type
        return (
            to_numpy(ordinals, sketch_type)
            if probabilities.ndim
            else to_scalar(ordinals[0], sketch_type)
        )


def ask(questions: int) -> Ints:
    """Return the `asked` argument of OpenSketches that sends every question to its only sketch."""
    return np.zeros(questions, np.int64)
