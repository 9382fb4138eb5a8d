"""The public sketch.

It follows "Learned Interpolation for Better Streaming Quantile Approximation with Worst-Case
Guarantees" (Schiefer, Chen, Indyk, Narayanan, Silwal and Wagner, arXiv 2304.07652).
docs/algorithm.md lists where it departs from the paper.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ._batch.curves import Curves, check_edges
from ._batch.format import from_blobs
from ._kernels.runtime.arrays import Floats
from ._stream import CHUNK_ROWS, Stream
from ._values.inputs import (
    Values,
    as_column,
    drop_skipped_rows,
    is_scalar,
    read_values,
    read_weights,
)
from ._values.options import DEFAULT_K, Mode, Settings, check_probabilities, check_trim
from ._values.outputs import to_numpy, to_scalar


class _Snapshot:
    """A state and its stored form. Queries read that form, so storing changes no answer."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream

    @cached_property
    def blob(self) -> bytes:
        return self.stream.to_bytes()

    @cached_property
    def curves(self) -> Curves:
        return Curves.of_sketches(from_blobs([self.blob], trusted=True))


class LCSketch:
    """A mergeable summary of values that answers ranks and quantiles within a stated bound.

    Args:
        k: The space parameter. With ``t="auto"`` a stored sketch takes at most
            ``16*k + 64`` bytes, or ``40*k + 192`` while it has KLL levels.
        t: ``"auto"``, or a whole number for the paper's algorithm, with 0 for plain KLL.
        seed: Seeds the coins of the KLL levels.
    """

    def __init__(self, k: int = DEFAULT_K, t: Mode = "auto", seed: int = 0) -> None:
        self._now = _Snapshot(Stream(Settings.checked(k, t, seed)))

    def update(self, values: Any, weights: Any = None) -> None:
        """Add a scalar, a list, or a numpy, pandas or Arrow array.

        NULL and NaN values are skipped, as are rows whose weight is 0, NULL or NaN.
        """
        column, stream = as_column(values), self._now.stream
        all_weights = None if weights is None else read_weights(weights, len(column))
        # A chunk at a time, so that keys stay in the CPU's cache and memory stays small.
        for start in range(0, max(len(column), 1), CHUNK_ROWS):
            piece = slice(start, start + CHUNK_ROWS)
            read = read_values(column[piece])
            rows = drop_skipped_rows(read, None if all_weights is None else all_weights[piece])
            stream = stream.with_rows(read.type, *rows)
        self._now = _Snapshot(stream)

    def merge(self, other: "LCSketch | None") -> None:
        """Add `other`, which is unchanged. The smaller k and the larger t are kept."""
        if other is None:
            return
        if not isinstance(other, LCSketch):
            raise TypeError(
                f"can only merge an LCSketch, not {type(other).__name__}; "
                "open stored bytes with LCSketch.from_bytes"
            )
        self._now = _Snapshot(self._now.stream.with_stream(other._now.stream))

    def quantile(self, p: Any) -> Any:
        """The smallest value whose cumulative weight is at least ``p * count``."""
        return self._quantile(check_probabilities(p))

    def quantile_bounds(self, p: Any) -> tuple[Any, Any]:
        """Two values that the true quantile lies between."""
        asked = check_probabilities(p)
        margin = np.where((asked > 0) & (asked < 1), self.error_bound, 0.0)
        return self._quantile(asked - margin), self._quantile(asked + margin)

    def rank(self, x: Any) -> Any:
        """The fraction of the weight that is at most `x`; NaN where `x` is NULL or NaN."""
        return _shaped_like(x, self._weights_up_to(read_values(x)) / self.count)

    def rank_bounds(self, x: Any) -> tuple[Any, Any]:
        """Two fractions that the true rank lies between."""
        ranks = self._weights_up_to(read_values(x)) / self.count
        lower, upper = (
            np.maximum(ranks - self.error_bound, 0),
            np.minimum(ranks + self.error_bound, 1),
        )
        return _shaped_like(x, lower), _shaped_like(x, upper)

    def histogram(self, edges: Any) -> Floats:
        """The weight in each interval ``(a, b]`` between neighbouring edges."""
        read = read_values(edges)
        check_edges(read, len(read.keys))
        return np.diff(self._weights_up_to(read))

    def trimmed_mean(self, low: float, high: float) -> Any:
        """The mean between two probabilities: a float, or the nearest date or time."""
        lows, highs = (ends.reshape(1) for ends in check_trim(low, high))
        stream = self._now.stream
        mean = float(self._filled.trimmed_means(np.zeros(1, np.int64), lows, highs, stream.type)[0])
        if stream.type.is_number:
            return mean
        lowest, highest = stream.key_range()
        return to_scalar(min(max(round(mean), lowest), highest), stream.type)

    @property
    def count(self) -> float:
        """The total weight."""
        return float(self._now.curves.headers["count"][0])

    @property
    def min(self) -> Any:
        """The smallest value, or None if the sketch is empty."""
        stream = self._now.stream
        return to_scalar(stream.key_range()[0], stream.type) if stream.weight else None

    @property
    def max(self) -> Any:
        """The largest value, or None if the sketch is empty."""
        stream = self._now.stream
        return to_scalar(stream.key_range()[1], stream.type) if stream.weight else None

    @property
    def error_bound(self) -> float:
        """The most that a rank can be off, as a fraction of the weight."""
        return float(self._now.curves.error_bounds[0])

    @property
    def bound_is_certain(self) -> bool:
        """True if no coin was tossed. Otherwise the bound holds for 99% of queries."""
        return bool(self._now.curves.headers["sigma"][0] == 0)

    def plot(self, ax: Any = None) -> Any:
        """Draw the distribution with its error band and knots, and return the matplotlib axes."""
        from ._plot import plot

        return plot(self._filled, self._now.stream.type, ax)

    def to_bytes(self) -> bytes:
        """The stored form, which every later release can read."""
        return self._now.blob

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview) -> "LCSketch":
        """Open a stored sketch. Raises ValueError if the bytes are damaged or not a sketch."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise TypeError(f"a stored sketch is bytes, not {type(data).__name__}")
        sketch = cls.__new__(cls)
        sketch._now = _Snapshot(Stream.from_bytes(bytes(data)))
        sketch._now.blob = bytes(data)
        return sketch

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __copy__(self) -> "LCSketch":
        twin = type(self).__new__(type(self))
        twin._now = self._now
        return twin

    def __deepcopy__(self, memo: Any) -> "LCSketch":
        return self.__copy__()

    def __repr__(self) -> str:
        stream = self._now.stream
        options = f"k={stream.settings.k}, t={stream.settings.mode!r}"
        if not stream.weight:
            return f"<LCSketch empty, {options}>"
        return (
            f"<LCSketch {stream.type}, count={self.count:,.15g}, range=[{self.min}, {self.max}], "
            f"{len(self.to_bytes()):,} bytes, error_bound={self.error_bound:.2g} "
            f"({'certain' if self.bound_is_certain else '99%'}), {options}>"
        )

    @property
    def _filled(self) -> Curves:
        if not self._now.stream.weight:
            raise ValueError("this sketch is empty; update it first, or check that count > 0")
        return self._now.curves

    def _quantile(self, probabilities: Floats) -> Any:
        keys = self._filled.quantiles(np.zeros(probabilities.size, np.int64), probabilities.ravel())
        value_type = self._now.stream.type
        return to_numpy(keys, value_type) if probabilities.ndim else to_scalar(keys[0], value_type)

    def _weights_up_to(self, values: Values) -> Floats:
        curves, weights = self._filled, np.full(len(values.keys), np.nan)
        known = slice(None) if values.present is None else values.present
        keys = values.keys[known]
        if len(keys):
            asked = np.zeros(len(keys), np.int64)
            weights[known] = curves.weights_up_to(asked, keys, values.type, self._now.stream.type)
        return weights


def _shaped_like(given: Any, answers: Floats) -> Any:
    return float(answers[0]) if is_scalar(given) else answers
