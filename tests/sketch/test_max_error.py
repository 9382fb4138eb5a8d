"""The engine behind max_error, as the DataFrame functions drive it."""

import numpy as np
import pytest

from benchmarks.contenders import stored_within
from benchmarks.datasets import GENERATED, REAL
from spark_lcsketch import LCSketch
from tests.support import assert_within_bound, merged, sketch_of


def k_of(blob):
    return int.from_bytes(blob[8:10], "little")


@pytest.mark.parametrize("max_error", [1e-2, 1e-3, 2e-5])
@pytest.mark.parametrize("name", [*GENERATED, "flight speed"])
@pytest.mark.slow
def test_it_is_met_in_a_size_that_k_allows(name, max_error):
    values = (
        GENERATED[name](np.random.default_rng(0), 300_000) if name in GENERATED else REAL[name]()
    )
    blob = stored_within(values, max_error, parts=3)
    sketch = LCSketch.from_bytes(blob)
    assert sketch.bound_is_certain
    assert_within_bound(sketch, values)
    assert sketch.error_bound <= max_error
    assert k_of(blob) == max(200, -(-(len(blob) - 64) // 16))
    if len(blob) > 400:
        assert sketch_of(values, k=(int(len(blob) / 1.5) - 64) // 16).error_bound > max_error


def test_loose_sketches_merge_later_with_a_certain_bound():
    values = np.random.default_rng(1).lognormal(size=(20, 5000))
    total = merged(LCSketch.from_bytes(stored_within(part, 0.05)) for part in values)
    assert total.bound_is_certain
    assert_within_bound(total, values.ravel())


def test_beyond_the_largest_k_the_best_bound_is_stated():
    values = np.random.default_rng(2).normal(size=400_000)
    sketch = LCSketch.from_bytes(stored_within(values, 1e-9))
    assert 1e-9 < assert_within_bound(sketch, values) <= sketch.error_bound < 1e-5
