"""quantile_ci and quantile_diff, beside SciPy, exact rows and known populations."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks import sampling
from benchmarks.datasets import GENERATED, LATENCIES
from spark_lcsketch import LCSketch
from spark_lcsketch._sql.catalog import FUNCTIONS
from tests.support import Exact, sketch_of

INF = np.inf
PS = np.array([0.001, 0.1, 0.5, 0.95, 0.99, 0.999])
HUNDRED = sketch_of(range(1, 101))


def scipys(values, p, confidence=0.95):
    low, high = stats.quantile_test(values, p=p).confidence_interval(confidence)
    return -INF if np.isnan(low) else low, INF if np.isnan(high) else high


@given(
    rows=st.lists(st.tuples(st.integers(-50, 50), st.integers(1, 40)), min_size=1, max_size=150),
    p=st.sampled_from([0.07, 0.5, 0.95]) | st.floats(0.001, 0.999),
    confidence=st.sampled_from([0.5, 0.9375, 0.95]) | st.floats(0.01, 0.9999),
    unit=st.sampled_from([1, 0.1, np.float32(0.3)]),
    weighted=st.booleans(),
)
def test_an_exact_sketch_gives_scipys_interval(rows, p, confidence, unit, weighted):
    values, weights = np.array(rows).T
    values = (values * unit).astype(type(unit))
    sketch = sketch_of(values, weights if weighted else None)
    expected = scipys(values.repeat(weights if weighted else 1).astype(float), p, confidence)
    assert sketch.quantile_ci(p, confidence) == expected


def test_an_end_without_enough_rows_is_infinite():
    assert sketch_of(range(367)).quantile_ci(0.99)[1] == INF
    assert sketch_of(range(368)).quantile_ci(0.99)[1] == 367
    assert (HUNDRED.quantile_ci(0), HUNDRED.quantile_ci(1)) == ((-INF, 1), (100, INF))
    many = sketch_of(np.arange(100), np.full(100, 1000))
    _, lower, upper = HUNDRED.quantile_diff(many, 0.99)
    assert lower == -INF < upper < INF
    _, lower, upper = many.quantile_diff(HUNDRED, 0.99)
    assert -INF < lower < upper == INF


@pytest.mark.parametrize("shape", [*GENERATED.values(), *LATENCIES.values()])
def test_an_inexact_sketchs_intervals_enclose_those_of_its_rows(shape):
    rng = np.random.default_rng(0)
    x, y = shape(rng, 12_000), shape(rng, 8000)
    a = LCSketch.merge_all(sketch_of(part, k=50) for part in np.split(x, 6))
    b = sketch_of(y, k=50)
    assert a.error_bound > 0
    for p, lower, upper in zip(PS, *a.quantile_ci(PS), strict=True):
        least, most = scipys(x.astype(float), p)
        assert lower <= least <= most <= upper
    _, least, most = sketch_of(x, k=12_000).quantile_diff(sketch_of(y, k=12_000), PS)
    _, lower, upper = a.quantile_diff(b, PS)
    with np.errstate(invalid="ignore"):
        slack = np.nan_to_num(0.1 * (most - least), posinf=0)  # A small bias is not added in full.
    assert np.all((lower - slack <= least) & (most <= upper + slack))


@pytest.mark.slow
@pytest.mark.parametrize("name", sampling.ARMS)
def test_intervals_hold_the_populations_quantiles(name):
    """With 300 trials, a coverage of 95% is above 91% but for a chance of 1 in 1,000."""
    single, difference = sampling.measure_coverage(sampling.ARMS[name], 3000, "one sketch", 300)
    assert min(*single, *difference) > 0.91


@pytest.mark.slow
@pytest.mark.parametrize(("name", "route"), [("lognormal", "one sketch"), ("normal", "rolled up")])
def test_equal_arms_seldom_differ_and_the_interval_is_near_a_bootstraps(name, route):
    alarms, width = sampling.compare_equal_arms(sampling.SMOOTH[name], route, 200)
    assert 0.01 <= alarms <= 0.07
    assert 1 <= width <= 1.15


def test_on_even_values_the_two_errors_add_as_squares():
    a, b = sketch_of(np.arange(10_000), k=10_000), sketch_of(3 * np.arange(10_000) + 7, k=10_000)
    estimate, lower, upper = a.quantile_diff(b, 0.5)
    assert estimate == 2 * 4999 + 7
    assert (upper - lower) / 2 == pytest.approx(1.96 * 50 * np.hypot(1, 3), rel=0.03)
    assert b.quantile_diff(a, 0.5) == (-estimate, -upper, -lower)


def test_both_arms_can_be_across_a_jump_at_once():
    a, b = sketch_of([0, 10], [505, 495]), sketch_of([0, 10], [495, 505])
    assert a.quantile_diff(b, 0.5) == (10, -10, 10)


@pytest.mark.slow
def test_the_worst_case_is_a_jump_in_each_population_right_at_the_quantile():
    """Half of each is 0, but for a hair: the median of `a` is 0, and that of `b` is 10."""
    steps = np.arange(-2.975, 3, 0.05)  # of the zeros in a million rows, in standard deviations
    chances = np.diff(stats.norm.cdf([-INF, *(steps[1:] - 0.025), INF]))
    zeros = np.rint(500_000 + 500 * steps)
    blobs = pa.array([sketch_of([0, 10], [each, 1e6 - each]).to_bytes() for each in zeros])
    a, b = (each.ravel() for each in np.indices((len(zeros), len(zeros))))
    asked = {"a": blobs.take(a), "b": blobs.take(b), "p": pa.repeat(0.5, len(a))}
    upper = FUNCTIONS["lc_quantile_diff"].compute(None, None, **asked).field("upper").to_numpy()
    assert 0.94 <= (chances[a] * chances[b]) @ (upper >= 10) <= 0.945


def test_the_buckets_of_histograms_add_in_full_however_many_rows():
    histogram = LCSketch.from_histogram([100, 250], [8e9, 15e8, 5e8])
    assert histogram.quantile_ci(0.9) == (100, 250)
    assert histogram.quantile_ci(0.99) == (250, INF)
    assert histogram.quantile_diff(histogram, 0.9) == (0, -150, 150)
    assert histogram.quantile_diff(histogram, 0.99) == (0, -INF, INF)
    assert LCSketch.from_histogram([], [7]).quantile_ci(0.5) == (-INF, INF)


def test_merged_histograms_of_whole_counts_need_no_n():
    parts = [LCSketch.from_histogram([0, 1, edge, 9], [30, 41, 7]) for edge in (2, 3.3, 7)]
    lower, upper = LCSketch.merge_all([*parts, HUNDRED]).quantile_ci(0.5)
    assert 0 <= lower < upper <= 9


@pytest.mark.parametrize(
    "sketch",
    [
        HUNDRED.scaled(0.5),
        HUNDRED.scaled(0.01),
        sketch_of(np.sqrt(np.arange(20_000)), np.resize([0.3, 1.7], 20_000)),
        LCSketch.from_cumulative_histogram([1, 2, INF], [0.5, 7.25, 10]),
    ],
    ids=["halves", "shares of 1", "weights with a mean of 1", "rates"],
)
def test_weights_that_are_not_whole_need_n(sketch):
    with pytest.raises(ValueError, match=r"are not whole.* pass n, the number"):
        sketch.quantile_ci(0.5)
    with pytest.raises(ValueError, match="pass n and other_n"):
        HUNDRED.quantile_diff(sketch, 0.5)
    lower, upper = sketch.quantile_ci(0.5, n=100)
    assert lower <= sketch.quantile(0.5) <= upper


@pytest.mark.parametrize("name", ["n", "other_n"])
def test_a_difference_takes_both_sizes_or_neither(name):
    sampled = HUNDRED.scaled(100)
    with pytest.raises(ValueError, match="only one of n and other_n is given; pass both"):
        sampled.quantile_diff(sampled, 0.5, **{name: 100})


@pytest.mark.parametrize("factor", [0.001, 0.3, 1000])
def test_n_undoes_a_scaling(factor):
    scaled = HUNDRED.scaled(factor)
    assert scaled.quantile_ci(0.9, n=100) == HUNDRED.quantile_ci(0.9)
    assert scaled.quantile_diff(scaled, 0.9, n=100, other_n=100.2) == HUNDRED.quantile_diff(
        HUNDRED, 0.9
    )


@pytest.mark.slow
def test_the_total_over_the_largest_weight_is_safe_where_kishs_number_is_not():
    """One slow request in 20 is kept, with a weight of 20."""
    rng, truth = np.random.default_rng(0), stats.lognorm.ppf(0.99, 1)
    safe, kish = [], []
    for _ in range(300):
        values = rng.lognormal(size=20_000)
        weights = np.where(values > 5, 20, 1)
        kept = rng.random(len(values)) < 1 / weights
        sketch, w = sketch_of(values[kept], weights[kept]), weights[kept]
        safe.append(sampling.holds(sketch.quantile_ci(0.99, n=w.sum() / w.max()), truth))
        kish.append(sampling.holds(sketch.quantile_ci(0.99, n=w.sum() ** 2 / (w @ w)), truth))
    assert np.mean(safe) > 0.94
    assert 0.4 < np.mean(kish) < 0.65


def test_any_count_gets_an_answer():
    assert sketch_of([1, 2, 3], [1e299, 1e299, 1e299]).quantile_ci(0.5) == (2, 2)
    assert HUNDRED.quantile_ci(0.505, n=1e30) == (51, 51)


def test_numbers_that_no_double_holds():
    base = 2**60 + 1
    a, b = sketch_of(np.arange(100) + base), sketch_of(np.arange(100) + base + 20)
    lower, upper = a.quantile_ci(0.5)
    assert int(lower) <= base + 39 < base + 60 <= int(upper)
    assert a.quantile_diff(b, 0.5) == (20, 5, 35)
    cents = sketch_of([Decimal(n) / 100 for n in range(1, 101)])
    assert cents.quantile_ci(0.5) == (0.4, 0.61)
    assert cents.quantile_diff(sketch_of([2.5] * 50), 0.5) == pytest.approx((2, 1.89, 2.1))


@pytest.mark.parametrize("budget", [1, 2**24], ids=["a chunk for each question", "one chunk"])
def test_in_sql_a_null_n_is_not_given_and_any_other_null_gives_null(monkeypatch, budget):
    monkeypatch.setattr("spark_lcsketch._core.memory.BUDGET_BYTES", budget)
    a = pa.array([HUNDRED.to_bytes()] * 3 + [None, LCSketch().to_bytes()])
    p, n = pa.array([0.5, 0.5, None, 0.5, 0.5]), pa.array([None, 25, 25, 25, 25])
    found = FUNCTIONS["lc_quantile_ci"].compute(None, None, sketch=a, p=p, n=n).to_pylist()
    assert found == [{"lower": 40, "upper": 61}, {"lower": 30, "upper": 70}, None, None, None]
    # A missing arm has a NULL for its size too.
    given = {"a": a, "b": a, "p": p, "n": n, "other_n": pa.array([None, 25, 25, None, None])}
    found = FUNCTIONS["lc_quantile_diff"].compute(None, None, **given).to_pylist()
    assert [each and tuple(each.values()) for each in found] == [
        HUNDRED.quantile_diff(HUNDRED, 0.5),
        HUNDRED.quantile_diff(HUNDRED, 0.5, n=25, other_n=25),
        *[None] * 3,
    ]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"confidence": 95}, ValueError, "for 95%, pass 0.95"),
        ({"confidence": 1}, ValueError, "above 0 and below 1"),
        ({"confidence": np.nan}, ValueError, "above 0 and below 1"),
        ({"confidence": None}, TypeError, "confidence must be a number"),
        ({"n": 0}, ValueError, "n is the number of independent rows"),
        ({"n": INF}, ValueError, "must be finite"),
        ({"n": "many"}, TypeError, "n must be a number"),
        ({"p": 99}, ValueError, "for the 99th percentile"),
    ],
)
def test_wrong_arguments_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        HUNDRED.quantile_ci(**{"p": 0.5} | arguments)
    with pytest.raises(error, match=message):
        HUNDRED.quantile_diff(HUNDRED, **{"p": 0.5} | arguments)


def test_times_and_empty_sketches_are_refused():
    with pytest.raises(ValueError, match="the other sketch is empty"):
        HUNDRED.quantile_diff(LCSketch(), 0.5)
    with pytest.raises(TypeError, match="quantile_diff is for numbers"):
        HUNDRED.quantile_diff(sketch_of([dt.timedelta(1)]), 0.5)


def test_the_estimate_is_the_difference_of_the_quantiles():
    x, y = np.random.default_rng(0).normal(size=(2, 150))
    estimates, _, _ = sketch_of(x).quantile_diff(sketch_of(y), PS)
    assert (estimates == Exact(y).quantile(PS) - Exact(x).quantile(PS)).all()
