"""Weights are doubles, and their rounding changes no answer and breaks no bound."""

import numpy as np
import pytest

from tests.support import assert_within_bound, merged, reloaded, sketch_of


@pytest.mark.parametrize("weight", [0.1, 1 / 3, 0.7, 2.5, 1e-7, 1.1e20])
@pytest.mark.parametrize("rows", [20, 100, 197])
def test_equal_weights_change_nothing(weight, rows):
    values = np.arange(1, rows + 1)
    probabilities = np.concatenate([np.linspace(0, 1, 101), values / rows])
    expected = sketch_of(values).quantile(probabilities)
    parts = [reloaded(sketch_of(part, weight)) for part in np.array_split(values, 7)]
    for sketch in (sketch_of(values, weight), merged(parts)):
        assert (sketch.quantile(probabilities) == expected).all()


def test_weights_that_are_nearly_equal_are_no_tie():
    assert sketch_of([1, 2], [2.0**53, 2.0**53 + 6544]).quantile(0.5) == 2


@pytest.mark.parametrize("seed", range(5))
def test_rows_of_next_to_no_weight_do_not_widen_the_bound(seed):
    rng = np.random.default_rng(seed)
    values, weights = rng.lognormal(size=1650), rng.random(1650)
    usual = sketch_of(values, weights).error_bound
    weights[150:] = 1e-20
    sketch = sketch_of(values, weights)
    assert sketch.bound_is_certain
    assert sketch.error_bound <= usual
    assert_within_bound(sketch, values, weights)


@pytest.mark.parametrize("pieces", [1, 40])
def test_small_weights_beside_a_huge_one_are_not_lost(pieces):
    values, weights = np.arange(500_000), np.ones(500_000)
    weights[0] = 2.0**53
    parts = map(sketch_of, np.array_split(values, pieces), np.array_split(weights, pieces))
    sketch, probes = merged(map(reloaded, parts)), values[::1000]
    truth = [(2**53 + int(x)) / (2**53 + 499_999) for x in probes]
    assert np.abs(sketch.rank(probes) - truth).max() <= sketch.error_bound < 1e-12


@pytest.mark.parametrize("rows", [16, 23, 1000])
def test_a_total_at_the_limit_is_usable_or_refused(rows):
    sketch = sketch_of([])
    try:
        sketch.update(range(rows), 1e300 / rows)
    except ValueError as error:
        assert ("total weight" in str(error), sketch.count) == (True, 0)  # noqa: PT017
    else:
        assert_within_bound(sketch, np.arange(rows), np.full(rows, 1e300 / rows))


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("rows", [50, 5000])
@pytest.mark.parametrize("total", [0.2, 1, 1.01, 2, 7])
def test_weights_that_are_no_numbers_of_rows_give_the_populations_stddev(kind, rows, total):
    for seed in range(4):
        values, weights = np.random.default_rng(seed).random((2, rows)).astype(kind)
        population = np.sqrt(np.cov(values, aweights=weights, ddof=0))
        sketch = sketch_of(values, weights / weights.sum() * total)
        assert reloaded(sketch).stddev == pytest.approx(population, rel=1e-6)


def test_the_stddev_of_few_fractional_weights():
    assert sketch_of([1, 2, 3, 4], [0.3, 0.3, 0.3, 0.11]).stddev == pytest.approx(0.991, abs=1e-3)
    assert sketch_of([0, 2], [1.5, 1.5]).stddev == 1
    assert (sketch_of([5], 0.5).stddev, sketch_of([5], 1).stddev) == (0, None)


@pytest.mark.parametrize("rows", [5, 20_000])
@pytest.mark.parametrize("options", [{}, {"k": 8}, {"t": 2}])
def test_whole_weights_give_a_samples_stddev(rows, options):
    rng = np.random.default_rng(0)
    values = rng.lognormal(size=rows)
    for weights in (np.ones(rows, int), np.ceil(rng.lognormal(8, 2, rows)).astype(int)):
        sketch, sample = sketch_of(values, weights, **options), np.cov(values, fweights=weights)
        for each in (sketch, sketch.scaled(0.1).scaled(10)):
            assert each.stddev == pytest.approx(np.sqrt(sample), rel=1e-11)
