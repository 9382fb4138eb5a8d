"""No quantile comes from a wide stretch that has no value."""

import numpy as np
import pytest

from benchmarks.datasets import HOSTILE
from tests.support import merged, reloaded, sketch_of


def timeouts(rng):
    slow = rng.random(5000) < 0.01
    values = np.where(slow, 30_000 + rng.exponential(20, 5000), rng.lognormal(3, 0.5, 5000))
    return values, slow


def office_hours(rng, days=90, rows=30_000):
    day = rng.choice(np.flatnonzero(np.arange(days) % 7 < 5), rows)
    return 1_700_000_000_000 + day * 86_400_000 + rng.integers(0, 8 * 3_600_000, rows), day


def clusters(rng, rows=20_000):
    centres = np.cumsum(rng.uniform(25, 400, 40))
    cluster = rng.choice(40, rows, p=rng.dirichlet(np.full(40, 8.0)))
    return centres[cluster] + rng.normal(size=rows), cluster


def three_scales(rng, rows=20_000):
    scale = rng.choice(3, rows, p=[0.9, 0.09, 0.01])
    return 1000.0**scale * rng.uniform(1, 2, rows), scale


def assert_gaps_are_empty(sketch, values, labels):
    """A gap in which the rank does not rise holds no quantile, at any probability."""
    each = [values[labels == label] for label in np.unique(labels)]
    assert len(each) > 1
    lows, highs = np.array([v.max() for v in each[:-1]]), np.array([v.min() for v in each[1:]])
    before = np.nextafter(highs, -np.inf) if values.dtype.kind == "f" else highs - 1
    assert (sketch.rank(lows) == sketch.rank(before)).all()
    answers = sketch.quantile(np.linspace(0, 1, 2001))
    assert (np.searchsorted(lows, answers) == np.searchsorted(highs, answers, "right")).all()


@pytest.mark.parametrize(
    ("make", "seeds"), [(timeouts, 200), (office_hours, 15), (clusters, 15), (three_scales, 15)]
)
@pytest.mark.slow
def test_streamed_and_as_merged_parts(make, seeds):
    for seed in range(seeds):
        values, labels = make(np.random.default_rng(seed))
        assert_gaps_are_empty(sketch_of(values), values, labels)
        parts = [reloaded(sketch_of(part)) for part in np.array_split(values, 2 + seed % 20)]
        assert_gaps_are_empty(merged(parts), values, labels)


@pytest.mark.parametrize("make", [office_hours, clusters, three_scales])
@pytest.mark.slow
def test_many_rows_and_a_running_total(make):
    values, labels = make(np.random.default_rng(0), rows=1_200_000)
    assert_gaps_are_empty(sketch_of(values), values, labels)
    total = sketch_of([])
    for part in np.array_split(values[:100_000], 40):
        total.update(part)
        total = reloaded(total)
    assert_gaps_are_empty(total, values, labels)


def test_more_gaps_than_the_bytes_allow_keep_the_widest():
    rng = np.random.default_rng(0)
    values = rng.choice(rng.random(3000), 100_000) + rng.normal(0, 1e-9, 100_000)
    values[::1000] += 50
    sketch = sketch_of(values)
    assert sketch.error_bound < 1e-3
    assert_gaps_are_empty(sketch, values, values > 25)


def test_data_that_no_line_suits_still_keeps_its_widest_gap():
    rng = np.random.default_rng(0)
    values = HOSTILE["nested clusters"](rng, 100_000)
    values[values > np.quantile(values, 0.7)] += 1
    values[:5] = np.linspace(0.2, 0.21, 5)  # so light that a ramp could pass them
    sketch = sketch_of(values)
    assert sketch.error_bound > 0.1 / 200  # With so much error, most gaps give way.
    assert_gaps_are_empty(sketch, values, values > 0.5)
