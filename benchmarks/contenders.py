"""The sketches under comparison behind one interface, and how their error is measured."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import datasketches
import numpy as np

from spark_lcsketch import LCSketch
from spark_lcsketch._core.build import sketch_groups
from spark_lcsketch._core.merge import group_parts
from spark_lcsketch._core.sketches import NO_FLOATS, Rows, empty_headers
from spark_lcsketch._core.storage.contents import read_contents
from spark_lcsketch._core.storage.format import from_blobs, to_blobs
from spark_lcsketch._core.sums import make_groups
from spark_lcsketch._kernels.data.header import STORED, WORKING
from spark_lcsketch._values.inputs import read_values
from spark_lcsketch._values.options import Settings


@dataclass(frozen=True)
class Ours:
    k: int = 200
    t: Any = "auto"
    seed: int = 0

    def new(self) -> Any:
        return LCSketch(self.k, self.t, self.seed)

    def update(self, sketch: Any, values: np.ndarray) -> None:
        sketch.update(values)

    def store(self, sketch: Any) -> bytes:
        return sketch.to_bytes()

    def load(self, blob: bytes) -> Any:
        return LCSketch.from_bytes(blob)

    def ranks(self, sketch: Any, values: np.ndarray) -> np.ndarray:
        return sketch.rank(values)

    def items(self, blob: bytes) -> int:
        """Knots and KLL items, which is how the paper counts space."""
        curves, items, _ = read_contents(from_blobs([blob]))
        return int(curves.offsets[-1] + items.offsets[-1])


@dataclass(frozen=True)
class Kll:
    k: int = 200

    def new(self) -> Any:
        return datasketches.kll_doubles_sketch(self.k)

    def update(self, sketch: Any, values: np.ndarray) -> None:
        sketch.update(np.array(values, np.float64))

    def store(self, sketch: Any) -> bytes:
        return sketch.serialize()

    def load(self, blob: bytes) -> Any:
        return type(self.new()).deserialize(blob)

    def ranks(self, sketch: Any, values: np.ndarray) -> np.ndarray:
        splits, places = np.unique(values.astype(np.float64), return_inverse=True)
        return np.array(sketch.get_cdf(splits.tolist(), inclusive=True))[places]

    def items(self, blob: bytes) -> int:
        return self.load(blob).num_retained


@dataclass(frozen=True)
class TDigest(Kll):
    def new(self) -> Any:
        return datasketches.tdigest_double(self.k)

    def ranks(self, sketch: Any, values: np.ndarray) -> np.ndarray:
        return np.array([sketch.get_rank(x) for x in values.astype(np.float64).tolist()])

    def items(self, blob: bytes) -> int:
        return int.from_bytes(blob[8:12], "little")  # the centroids, by its header


Contender = Ours | Kll


def streamed(contender: Contender, chunks: Iterable[np.ndarray]) -> bytes:
    sketch = contender.new()
    for chunk in chunks:
        contender.update(sketch, chunk)
    return contender.store(sketch)


def merged(contender: Contender, blobs: Iterable[bytes]) -> bytes:
    total = contender.new()
    for blob in blobs:
        total.merge(contender.load(blob))
    return contender.store(total)


def from_parts(contender: Contender, values: np.ndarray, parts: int) -> bytes:
    return merged(
        contender, (streamed(contender, [part]) for part in np.array_split(values, parts))
    )


def stored_within(values: np.ndarray, max_error: float, parts: int = 1) -> bytes:
    """A sketch under `max_error`, by the steps that Spark's tasks take for large partitions."""
    (value_type, keys, _), zeros = read_values(values), np.zeros(parts, np.int64)
    rows = Rows(keys, NO_FLOATS, np.linspace(0, len(keys), parts + 1).astype(np.int64))
    groups = make_groups(empty_headers(parts, value_type, Settings.checked()), rows=rows)
    partials = sketch_groups(groups, WORKING, max_error)
    final = group_parts(partials, zeros, zeros[:1], max_error=max_error)
    return to_blobs(sketch_groups(final, STORED, max_error))[0]


@functools.cache
def sized(kind: type[Kll], rows: int, budget: int = 3264) -> Kll:
    """The largest k at which a peer's sketch of that many rows takes `budget` bytes or fewer."""
    values, low, high = np.random.default_rng(0).normal(size=rows), 10, 1000
    while low < high:
        k = (low + high + 1) // 2
        low, high = (k, high) if len(streamed(kind(k), [values])) <= budget else (low, k - 1)
    return kind(low)


class Errors(NamedTuple):
    largest: float
    average: float


class Truth:
    """Exact ranks at up to `points` of the values, evenly spaced in rank."""

    def __init__(self, ascending: np.ndarray, points: int = 100_000) -> None:
        self.ascending = ascending
        self.values = ascending[
            np.linspace(0, len(ascending) - 1, min(points, len(ascending))).astype(int)
        ]
        self.ranks = np.searchsorted(ascending, self.values, "right") / len(ascending)

    def errors(self, contender: Contender, blob: bytes) -> Errors:
        errors = np.abs(contender.ranks(contender.load(blob), self.values) - self.ranks)
        return Errors(float(errors.max()), float(errors.mean()))

    def quantile_errors(self, probabilities: np.ndarray, answers: Any) -> np.ndarray:
        """How far each probability is from the ranks that its answer spans."""
        low, high = (
            np.searchsorted(self.ascending, answers, side) / len(self.ascending)
            for side in ("left", "right")
        )
        return np.maximum(np.maximum(low - probabilities, probabilities - high), 0)
