"""What both readers make of their points: a count and a sketch for each, or a problem."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.histograms.importing import Reader, sketches_of_histograms
from spark_lcsketch._core.storage.format import to_binary
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.options import Settings

NO_TIME = -(2**63)
MOST_COUNTED = 2**53  # Beyond this, doubles would not subtract exactly.


class Figures(NamedTuple):
    """The sum and the extremes of each of some points, with NaN where one is not known."""

    sum: Floats
    min: Floats
    max: Floats

    @classmethod
    def unknown(cls, size: int) -> "Figures":
        return cls(*np.full((3, size), np.nan))

    def take(self, which: Ints) -> "Figures":
        return Figures(*(each[which] for each in self))

    def minus(self, older: "Figures") -> "Figures":
        """Subtract cumulative figures. An extreme that did not change is of an earlier interval."""
        with np.errstate(invalid="ignore", over="ignore"):
            return Figures(
                self.sum - older.sum,
                np.where(self.min < older.min, self.min, np.nan),
                np.where(self.max > older.max, self.max, np.nan),
            )


def store(read: Reader, figures: Figures, settings: Settings, **buckets: Any) -> pa.Array:
    """Return the bytes of each histogram's sketch. `read` takes the arguments in `buckets`."""
    if not len(figures.sum):
        return pa.array([], pa.large_binary())
    return to_binary(sketches_of_histograms(read, settings, **figures._asdict(), **buckets))


class Intervals:
    """A result for each of some points. Until more is set, each is a baseline."""

    def __init__(self, size: int) -> None:
        self.starts = np.full(size, NO_TIME)
        self.counts = np.full(size, np.nan)
        self.problems = np.full(size, None, object)
        self.is_good: Mask = np.ones(size, np.bool_)
        self._sketches = [pa.array([None], pa.large_binary())]
        self._places = np.zeros(size, np.int64)  # of each point's sketch, among all `_sketches`

    def refuse(self, points: Ints | Mask, problem: str | Callable[[int], str]) -> None:
        """Give some points a problem, unless they have one. `problem` may depend on the point."""
        wrong = np.unique(np.arange(len(self.is_good))[points])
        for point in wrong[self.is_good[wrong]].tolist():
            self.problems[point] = problem if isinstance(problem, str) else problem(point)
        self.is_good[wrong] = False

    def set_sketches(self, points: Ints, sketches: pa.Array) -> None:
        self._places[points] = sum(map(len, self._sketches)) + np.arange(len(points))
        self._sketches.append(sketches)

    def to_arrow(self) -> pa.Table:
        columns = [
            pa.array(self.starts, mask=self.starts == NO_TIME),
            pa.array(self.counts, from_pandas=True),
            pa.concat_arrays(self._sketches).take(self._places).cast(pa.binary()),
            pa.array(self.problems, pa.string()),
        ]
        return pa.table(columns, ["start", "count", "sketch", "problem"])
