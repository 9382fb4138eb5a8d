"""The distances between two columns of sketches. NULL where either is NULL or empty."""

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.query import distances
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import not_null

from .lists import place_at_rows
from .sketch_column import SketchColumn

DEFAULT_BINS = 10


class _Pairs:
    """Two columns of sketches, and the rows at which both have values."""

    def __init__(self, a: pa.Array, b: pa.Array) -> None:
        self.a, self.b = SketchColumn(a), SketchColumn(b)
        self.rows = np.flatnonzero(self.a.estimated & self.b.estimated)

    def at(self, rows: Ints) -> tuple[OpenSketches, Ints, OpenSketches, Ints]:
        return self.a.curves, self.a.of_row[rows], self.b.curves, self.b.of_row[rows]


def ks_distance(a: pa.Array, b: pa.Array) -> pa.Array:
    pairs = _Pairs(a, b)
    return place_at_rows(
        pa.array(distances.ks_distances(*pairs.at(pairs.rows))), pairs.rows, len(a)
    )


def wasserstein_distance(a: pa.Array, b: pa.Array) -> pa.Array:
    pairs = _Pairs(a, b)
    for side in (pairs.a, pairs.b):
        side.require_numbers(pairs.rows, "lc_wasserstein_distance", ", or use lc_ks_distance")
    areas = distances.wasserstein_distances(*pairs.at(pairs.rows))
    return place_at_rows(pa.array(areas), pairs.rows, len(a))


def psi(a: pa.Array, b: pa.Array, bins: pa.Array | int = DEFAULT_BINS) -> pa.Array:
    pairs = _Pairs(a, b)
    rows, counts = pairs.rows, bins
    if isinstance(bins, pa.Array):
        rows = rows[not_null(bins)[rows]]
        # pandas makes floats of integers that stand beside a NULL.
        given = [
            int(n) if isinstance(n, float) and n % 1 == 0 else n
            for n in bins.take(rows).to_pylist()
        ]
        counts = np.array([distances.check_bins(each) for each in given], np.int64)
    return place_at_rows(pa.array(distances.psis(*pairs.at(rows), counts)), rows, len(a))
