"""A merge adds lists of cells in a pool. That gives what adding their curves one by one gives."""

import numpy as np
import pytest

from spark_lcsketch import LCSketch
from spark_lcsketch._core.storage.format import from_blobs
from spark_lcsketch._kernels.data.tuples import EXACT_UP_TO, curve_at
from spark_lcsketch._kernels.merging.part_curves import read_and_add_cells
from tests.sketch import reference_reader
from tests.support import has_cells, sketch_of

SHAPES = {
    "smooth": lambda rng, n: rng.integers(2**40) + rng.lognormal(25, 1, n).astype(np.int64),
    "on both sides of zero": lambda rng, n: rng.normal(0, 2**30, n).astype(np.int64),
    "with repeated values": lambda rng, n: np.where(
        rng.random(n) < 0.3, 1_000_003 * rng.integers(1, 5, n), rng.integers(2**23, size=n)
    ),
}


def make_part(rng, shape):
    """A sketch of rows, or a merge of such, which has inexact knots too."""
    sizes = rng.integers(500, 5000, rng.choice([1, 3]))
    return LCSketch.merge_all([sketch_of(SHAPES[shape](rng, n), k=25) for n in sizes]).to_bytes()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(4))
def test_the_sum_has_the_parts_ranks_and_is_exact_only_where_all_are(shape, seed):
    rng = np.random.default_rng(seed)
    blobs = [make_part(rng, shape) for _ in range(rng.integers(2, 12))]
    assert all(map(has_cells, blobs))
    curves, first_damaged = read_and_add_cells(from_blobs(blobs), np.array([0, len(blobs)]))
    assert (first_damaged, curves.offsets[-2]) == (-1, 0)  # The last part has the whole sum.
    knots, ranks, marks, _ = curve_at(curves, len(blobs) - 1)

    expected_ranks, exact_in_all = np.zeros(len(knots)), np.ones(len(knots), bool)
    for blob in blobs:
        points, own_ranks, is_exact = map(np.array, zip(*reference_reader.read_body(blob)[0]))  # noqa: B905
        expected_ranks += np.interp(knots, points, own_ranks, left=0)
        before = (np.searchsorted(points, knots, "right") - 1).clip(0)
        after = np.searchsorted(points, knots).clip(max=len(points) - 1)
        # A rank is known between two exact knots that have no weight between them.
        exact_in_all &= is_exact[before] & is_exact[after] & (own_ranks[before] == own_ranks[after])
    assert ranks == pytest.approx(expected_ranks, rel=1e-12)
    assert 0 < exact_in_all.sum() < len(knots)
    assert not (marks != 0)[~exact_in_all].any()
    assert (marks != 0)[exact_in_all].mean() > 0.99
    assert (np.diff(ranks)[marks[1:] == EXACT_UP_TO] == 0).all()
