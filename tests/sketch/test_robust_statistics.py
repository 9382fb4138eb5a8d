"""mad and trimmed_mean_bounds, beside the answers of a sort."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.datasets import GENERATED, HOSTILE, LATENCIES, UNEVEN_WEIGHTS
from spark_lcsketch import LCSketch
from spark_lcsketch._sql.catalog import FUNCTIONS
from tests.support import Exact, sketch_of

pytestmark = pytest.mark.filterwarnings("error")

INF = np.inf
SHAPES = GENERATED | LATENCIES | HOSTILE
TRIMS = [(0, 1), (0.05, 0.95), (0.975, 1), (0.999, 1), (0, 0.025), (0.5, 0.5001)]
NUMBERS = (
    st.lists(st.integers(-20, 20), min_size=1, max_size=60)
    | st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=60)
    | st.lists(st.integers(-300, 300).map(lambda n: n / 10), min_size=1, max_size=60)
)


def distances_from_median(values, weights=None):
    return Exact(np.abs(values - Exact(values, weights).quantile(0.5)), weights)


def assert_bounds_hold(sketch, values, weights=None):
    for low, high in TRIMS:
        lower, upper = sketch.trimmed_mean_bounds(low, high)
        truth = Exact(values, weights).trimmed_mean(low, high)
        slack = 0 if sketch.error_bound else 1e-12 * np.abs(values).max()
        assert lower - slack <= truth <= upper + slack, (low, high)
        assert lower <= sketch.trimmed_mean(low, high) <= upper


@given(NUMBERS, st.data())
def test_both_are_exact_on_an_exact_sketch(values, data):
    same_length = {"min_size": len(values), "max_size": len(values)}
    weights = data.draw(st.none() | st.lists(st.integers(1, 5), **same_length))
    values = np.array(values)
    sketch = sketch_of(values, weights)
    assert sketch.mad() == distances_from_median(values, weights).quantile(0.5)
    assert sketch.scaled(0.1).mad() == sketch.mad()
    assert sketch.trimmed_mean_bounds(0.1, 0.7) == (sketch.trimmed_mean(0.1, 0.7),) * 2
    assert_bounds_hold(sketch, values, weights)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([7], 0),
        ([17 * 10**17 + n for n in (1, 2, 4, 7, 90)], 3),
        ([-(2**63), 0, 2**63 - 1], 2.0**63),
        ([2**64 - n for n in (1, 2, 4, 7, 90)], 3),
        ([Decimal(n) / 10 for n in (1, 2, 4, 7, 90)], 0.3),
        (np.float32([0.5, 1, 2, 3.5, 45]), 1.5),
        ([-INF, 1, 2, 4, INF], 2),
        ([-INF, 1, INF], INF),
        ([1, INF, INF], 0),
    ],
)
def test_the_deviation_of_every_kind_of_number(values, expected):
    assert sketch_of(values).mad() == expected


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("weigh", [None, UNEVEN_WEIGHTS["lognormal, sigma 2"]], ids=["", "weights"])
def test_an_inexact_sketch_is_within_its_bounds(name, weigh):
    rng = np.random.default_rng(0)
    values, weights = SHAPES[name](rng, 12_000), weigh and weigh(rng, 12_000)
    parts = (sketch_of(values[i::4], weigh and weights[i::4], k=50) for i in range(4))
    sketch = LCSketch.merge_all(parts)
    assert_bounds_hold(sketch, values, weights)
    # Each end of the window is off by the bound, and its centre is the sketch's own median.
    distances = Exact(np.abs(values - sketch.quantile(0.5)), weights)
    assert distances.quantile_error(0.5, sketch.mad()) <= 2 * sketch.error_bound + 1e-9


@pytest.mark.parametrize("name", LATENCIES)
def test_on_latencies_both_are_close(name):
    values = LATENCIES[name](np.random.default_rng(1), 100_000)
    sketch = LCSketch.merge_all(map(sketch_of, np.split(values, 10)))
    assert sketch.mad() == pytest.approx(distances_from_median(values).quantile(0.5), rel=0.002)
    for low, high in (0.05, 0.95), (0.975, 1), (0.999, 1):
        lower, upper = sketch.trimmed_mean_bounds(low, high)
        assert (upper - lower) / 2 <= 0.006 * lower


@pytest.mark.parametrize("t", [0, 2])
def test_the_bounds_of_the_papers_mode(t):
    values = np.random.default_rng(2).normal(size=50_000)
    assert_bounds_hold(sketch_of(values, t=t), values)


def test_a_histogram_bounds_a_mean_by_the_edges_of_its_buckets():
    histogram = LCSketch.from_histogram([100, 250], [80, 15, 5])
    assert histogram.trimmed_mean_bounds(0.8, 0.95) == pytest.approx((100, 250))
    assert histogram.trimmed_mean_bounds(0.9, 1) == pytest.approx((175, INF))
    assert histogram.trimmed_mean_bounds(0, 1) == (-INF, INF)
    assert LCSketch.from_histogram([], [7]).trimmed_mean_bounds(0.4, 0.6) == (-INF, INF)

    values = np.random.default_rng(3).lognormal(size=3000).round(1)
    halves = (np.histogram(values[i::2], 10 + 7 * i) for i in range(2))
    merged = LCSketch.merge_all(LCSketch.from_histogram(edges, counts) for counts, edges in halves)
    assert_bounds_hold(merged, values)
    assert LCSketch.from_histogram([0, 100], [7]).mad() == pytest.approx(25)


def test_infinities_count_only_where_they_are_kept():
    values = np.random.default_rng(4).normal(size=9000)
    sketch = sketch_of(np.concatenate([values, [-INF, INF] * 100]))
    lower, upper = sketch.trimmed_mean_bounds(0.1, 0.9)
    assert -0.1 < lower < upper < 0.1
    assert sketch.trimmed_mean_bounds(0.5, 1) == (INF, INF)
    assert sketch.trimmed_mean_bounds(0, 1) == (-INF, INF)


@pytest.mark.parametrize("unit", ["M8[ns]", "m8[ms]"])
def test_the_bounds_of_times_are_times(unit):
    counts = np.random.default_rng(5).integers(0, 10**12, 10_000)
    counts += 17 * 10**17 * (unit == "M8[ns]")
    lower, upper = sketch_of(counts.astype(unit)).trimmed_mean_bounds(0.9, 1)
    truth = np.array(sum(np.sort(counts)[-1000:].tolist()) // 1000).astype(unit)
    assert isinstance(lower, pd.Timestamp | pd.Timedelta)
    assert lower < truth < upper
    assert (upper - lower) < np.ptp(counts.astype(unit)) / 500


def test_dates_are_rounded_outward_and_have_no_deviation():
    days = sketch_of([dt.date(2020, 1, 1), dt.date(2020, 1, 2)])
    assert days.trimmed_mean_bounds(0, 1) == (dt.date(2020, 1, 1), dt.date(2020, 1, 2))
    with pytest.raises(TypeError, match="mad is for numbers"):
        days.mad()


@pytest.mark.parametrize("budget", [1, 2**24], ids=["a chunk for each sketch", "one chunk"])
def test_a_column_gets_the_answers_of_each_of_its_sketches(monkeypatch, budget):
    rng = np.random.default_rng(6)
    sketches = [sketch_of(rng.normal(i, 1, size)) for i, size in enumerate([5000, 9, 3000])]
    sketches += [LCSketch.from_histogram([0, 1, 5], [3, 4]), sketch_of(range(9))]
    monkeypatch.setattr("spark_lcsketch._core.memory.BUDGET_BYTES", budget)
    column = pa.array([each.to_bytes() for each in sketches] * 2)
    assert FUNCTIONS["lc_mad"].compute(None, None, sketch=column).to_pylist() == [
        each.mad() for each in sketches * 2
    ]
    low = np.linspace(0, 0.9, 10)
    trims = {"low": pa.array(low), "high": pa.array(low + 0.1)}
    found = FUNCTIONS["lc_trimmed_mean_bounds"].compute(None, None, sketch=column, **trims)
    assert [tuple(each.values()) for each in found.to_pylist()] == [
        each.trimmed_mean_bounds(start, start + 0.1)
        for each, start in zip(sketches * 2, low, strict=True)
    ]
