"""Bounds narrow in the tails, and stored parts' errors have no bias."""

import numpy as np
import pytest

from spark_lcsketch import LCSketch
from tests.golden.cases import CASES, FOLDER
from tests.support import Exact, merged, reloaded, sketch_of

TAILS = np.array([1e-4, 0.999, 0.9999, 0.99999])
SHAPES = {
    "Pareto": lambda rng, n: rng.pareto(1.1, n),
    "whole milliseconds": lambda rng, n: rng.lognormal(6, 1.2, n).astype(np.int64),
}


def rolled_up(values, parts):
    return merged(reloaded(sketch_of(part)) for part in np.array_split(values, parts))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [300, 1000, 8000])
def test_the_bounds_of_a_tail_quantile_are_near_it(shape, size):
    values = SHAPES[shape](np.random.default_rng(size), 500 * size)
    exact = Exact(values)
    for sketch in (sketch_of(values), rolled_up(values, 500)):
        lower, upper = sketch.quantile_bounds(TAILS)
        assert ((lower <= exact.quantile(TAILS)) & (exact.quantile(TAILS) <= upper)).all()
        allowed = 0.12 * np.minimum(TAILS, 1 - TAILS) + 2 / len(values)
        assert (exact.quantile_error(TAILS, lower) <= allowed).all()
        assert (exact.quantile_error(TAILS, upper) <= allowed).all()
        below, above = sketch.rank_bounds(exact.values)
        assert ((below <= exact.rank(exact.values)) & (exact.rank(exact.values) <= above)).all()
        assert (above - below)[-3] < sketch.error_bound / 5


@pytest.mark.parametrize("size", [700, 3000])
@pytest.mark.slow
def test_a_roll_up_has_no_drift(size):
    values = np.random.default_rng(1).lognormal(size=500 * size)
    exact = Exact(values)
    probes, truth = exact.values[::20], exact.rank(exact.values[::20])
    one_pass = np.abs(sketch_of(values).rank(probes) - truth).max()
    errors = rolled_up(values, 500).rank(probes) - truth
    assert abs(errors.mean()) < 0.2 * one_pass
    assert np.abs(errors).max() < 1.8 * one_pass


@pytest.mark.parametrize("k", [32, 200])
@pytest.mark.slow
def test_the_papers_mode_has_no_drift(k):
    values, probes = np.random.default_rng(2).permutation(200_000), np.arange(0, 200_000, 500)
    errors = [sketch_of(values, k=k, t=2, seed=seed).rank(probes) for seed in range(30)]
    assert abs(np.mean(errors - (probes + 1) / len(values))) < 0.1 / k


def test_rounding_never_carries_the_measured_error_past_the_budget():
    rng = np.random.default_rng(3)
    a, b = (sketch_of(rng.normal(size=500), k=8) for _ in range(2))
    for _ in range(400):
        a.merge(b)
        a, b = b, reloaded(a)
        assert np.frombuffer(b.to_bytes(), "<f4", 1, 52)[0] <= 2 / 8


def test_a_merge_with_format_1_keeps_a_true_bound():
    theirs, ours = CASES["float32-auto"][0], 500 * np.random.default_rng(4).pareto(1.1, 100_000)
    values, new = np.append(theirs, ours), sketch_of(ours)
    old = LCSketch.from_bytes((FOLDER / "v1/float32-auto.lcsk").read_bytes())
    assert np.diff(old.rank_bounds(50.0))[0] == pytest.approx(2 * old.error_bound)
    exact = Exact(values)
    below, above = merged([old, new]).rank_bounds(exact.values)
    assert ((below <= exact.rank(exact.values)) & (exact.rank(exact.values) <= above)).all()


def test_a_heavy_value_among_single_rows_gains_no_weight_on_average():
    heavy, gains = np.linspace(-1, 1, 30), []
    for rng in map(np.random.default_rng, range(50)):
        values = np.concatenate([rng.normal(size=2000), heavy.repeat(60)])
        sketch = reloaded(sketch_of(values))
        weights = (sketch.rank(heavy) - sketch.rank(heavy - 1e-9)) * len(values)
        gains.append(weights - 60)
    assert abs(np.mean(gains)) < 0.05
