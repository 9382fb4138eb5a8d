"""Rows that wait for a full chunk. They are kept in runs, which states of a sketch share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_lcsketch._core.sketches import NO_INTS
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints

Run = tuple[Ints, Floats | None]  # ordinals and weights; no weights means all 1

_SMALL_RUN = 4096  # a run of this many rows is not copied again until its chunk is full


class Waiting(NamedTuple):
    """The waiting rows. Neither this tuple nor its arrays are ever changed."""

    runs: tuple[Run, ...]
    rows: int
    extremes: tuple[int, ...]  # the smallest and the largest ordinal, if there is any

    def with_rows(self, ordinals: Ints, weights: Floats | None) -> "Waiting":
        ends = (*self.extremes, *range_of(ordinals))
        # Small runs join those of like size, so runs stay few and a row is seldom copied.
        kept, size = len(self.runs), len(ordinals)
        while kept and len(self.runs[kept - 1][0]) < min(2 * size, _SMALL_RUN):
            kept -= 1
            size += len(self.runs[kept][0])
        joining = self.runs[kept:]
        last = _join([*joining, (ordinals, weights)]) if joining else (ordinals, weights)
        return Waiting((*self.runs[:kept], last), self.rows + len(ordinals), (min(ends), max(ends)))

    def copy_rows(self, *more: Run) -> Run:
        """Join these rows and `more` in fresh arrays, which kernels may sort in place."""
        return _join([*self.runs, *more])


NOTHING_WAITING = Waiting((), 0, ())


def range_of(ordinals: Ints) -> tuple[int, int]:
    return int(ordinals.min()), int(ordinals.max())


def _join(runs: Sequence[Run]) -> Run:
    ordinals = np.concatenate([NO_INTS, *(ordinals for ordinals, _ in runs)])
    if all(weights is None or (weights == 1).all() for _, weights in runs):
        return ordinals, None
    return ordinals, np.concatenate([np.ones(len(o)) if w is None else w for o, w in runs])
