"""A few heavy rows cost a sketch neither its promise on values nor its certain bound."""

import numpy as np
import pytest

from benchmarks.datasets import LATENCIES, UNEVEN_WEIGHTS
from spark_lcsketch import LCSketch
from tests.support import UPPER_HALF, Exact, assert_within_bound, sketch_of

UP_TO_P99_9 = UPPER_HALF[UPPER_HALF <= 0.999]


def promises(sketch, values, weights, probabilities):
    truth = Exact(values.ravel(), weights.ravel()).quantile(probabilities)
    lower, upper = sketch.quantile_bounds(probabilities)
    assert ((lower <= truth) & (truth <= upper)).all()
    return (upper - lower) / 2 / truth


def running_total(values, weights):
    total = LCSketch()
    for step, part in enumerate(map(sketch_of, values, weights)):
        total = LCSketch.merge_all([total, part])
        assert total.bound_is_certain, step
    return total


def draw(shape, weighing, size, seed=0):
    rng, rows = np.random.default_rng(seed), np.prod(size)
    return (each(rng, rows).reshape(size) for each in (LATENCIES[shape], UNEVEN_WEIGHTS[weighing]))


@pytest.mark.parametrize("weighing", UNEVEN_WEIGHTS)
@pytest.mark.parametrize("merges", [60, pytest.param(1000, marks=pytest.mark.release)])
def test_a_stored_total_keeps_its_bounds_within_one_percent(weighing, merges):
    values, weights = draw("lognormal", weighing, (merges, 5000))
    total = running_total(values, weights)
    assert promises(total, values, weights, UP_TO_P99_9).max() <= 0.01
    assert_within_bound(total, values.ravel(), weights.ravel())
    assert total.error_bound < 2 / 200


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "rows"),
    [*((each, 5000) for each in LATENCIES), ("lognormal", 10), ("lognormal", 300)],
)
def test_totals_of_other_shapes_and_of_small_parts_stay_certain(shape, rows):
    values, weights = draw(shape, "bytes", (max(40, 2500 // rows), rows), seed=1)
    total = running_total(values, weights)
    assert promises(total, values, weights, [0.5, 0.9, 0.99]).max() <= 0.01
    assert_within_bound(total, values.ravel(), weights.ravel())


@pytest.mark.parametrize("seed", range(10))
def test_one_sketch_keeps_the_promise(seed):
    rng = np.random.default_rng(seed)
    values, weights = rng.lognormal(4, 1, 20_000), rng.lognormal(0, 2, 20_000)
    probabilities = [0.5, 0.75, 0.9, 0.95, 0.99, 0.995, 0.999, 0.9999]
    assert promises(sketch_of(values, weights), values, weights, probabilities).max() <= 0.006


@pytest.mark.parametrize("place", [0.02, 0.5, 0.999])
def test_a_part_that_is_nearly_all_one_row_keeps_the_edges_of_the_others(place):
    values, weights = draw("lognormal", "bytes", (12, 5000))
    weights[3, np.argsort(values[3])[int(place * 5000)]] = 20 * weights[3].sum()
    total = running_total(values, weights)
    lower, upper = total.quantile_bounds(total.rank(np.geomspace(20, 200, 50)))
    assert np.median(upper / lower) < 1.01
    assert np.max(upper / lower) < 1.021
