"""Continuous quantiles are numpy's on exact sketches, and within the bound on others."""

import datetime
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_lcsketch import LCSketch
from tests.support import MODES, PROBABILITIES, Exact, sketch_of


def continuous(values, weights=None, p=PROBABILITIES):
    return sketch_of(values, weights).quantile(p, continuous=True)


@given(st.lists(st.tuples(st.integers(-50, 50), st.integers(1, 9)), min_size=1, max_size=60))
def test_whole_weights_are_repeated_rows(rows):
    values, weights = zip(*rows, strict=True)
    expected = np.quantile(np.repeat(values, weights), PROBABILITIES)
    assert continuous(values, weights) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("kind", [int, float, Decimal, *(np.dtype(c).type for c in "bhiqBHIQfd")])
def test_numbers_of_any_type_give_doubles(kind):
    median = continuous([kind(10), kind(20)], p=0.5)
    assert (median, type(median)) == (15.0, float)


@pytest.mark.parametrize("weight", [0.9, 0.5, 1 / 50, 1e-200])
def test_equal_weights_below_one_change_nothing(weight):
    values = np.random.default_rng(0).normal(size=50)
    assert continuous(values, weight) == pytest.approx(np.quantile(values, PROBABILITIES))


@given(st.lists(st.tuples(st.integers(-50, 50), st.floats(0.05, 9)), min_size=2, max_size=30))
def test_any_weights_give_the_mean_of_one_rows_worth(rows):
    values, places = np.unique([value for value, _ in rows], return_inverse=True)
    weights = np.bincount(places, [weight for _, weight in rows])
    row, ends = min(weights.min(), 1), np.cumsum(weights)
    starts = PROBABILITIES[:, None] * (ends[-1] - row)
    overlaps = np.minimum(ends, starts + row) - np.maximum(ends - weights, starts)
    answers = continuous(values, weights)
    assert answers == pytest.approx(overlaps.clip(0) @ values / row, abs=1e-8)
    assert continuous(values, weights, [0, 1]).tolist() == [values[0], values[-1]]


@pytest.mark.parametrize("weight", [0.7, 1.5, 2.5, 1e9 + 0.5])
def test_the_median_of_two_equal_weights_is_halfway(weight):
    assert continuous([10, 20], weight, 0.5) == pytest.approx(15)


def test_the_lightest_value_counts_as_one_row():
    expected = np.quantile([10, 10, 10, 20], PROBABILITIES)
    assert continuous([10, 20], [0.75, 0.25]) == pytest.approx(expected)
    assert continuous([10, 20], [1, 1e-30], [0, 1]).tolist() == [10, 20]
    assert continuous([10, 20, 30], [1e-300, 1e299, 1], [0, 0.5, 1]).tolist() == [10, 20, 30]


@pytest.mark.parametrize("light", [1e-300, 1e-17, 1e-9, 1e-4])
@pytest.mark.parametrize("outlier", [-np.inf, -1000, 12, 1e300])
@pytest.mark.parametrize("weight", [1, 0.3, 7])
def test_a_row_of_next_to_no_weight_moves_no_answer(light, outlier, weight):
    p = np.linspace(0.001, 0.999, 99)
    answers = continuous([10, 20, outlier], [weight, weight, light], p)
    assert answers == pytest.approx(continuous([10, 20], weight, p), abs=100 * light + 1e-12)


@pytest.mark.parametrize(("rows", "factor"), [(300, 1e-12), (300, 1e-9), (5000, 1e-7)])
def test_a_faded_day_that_makes_the_sketch_inexact_moves_no_answer(rows, factor):
    today, p = [10, 20, 30, 40, 50], np.linspace(0.01, 0.99, 50)
    faded = sketch_of(np.random.default_rng(0).lognormal(3, 2, rows)).scaled(factor)
    total = LCSketch.merge_all([sketch_of(today), faded])
    assert total.error_bound > 0
    assert total.quantile(p, continuous=True) == pytest.approx(np.quantile(today, p), abs=0.01)


def test_a_ramp_is_not_taken_for_one_heavy_row():
    sketch = sketch_of(np.arange(10**6)).scaled(1e-6)
    assert sketch.quantile(PROBABILITIES, continuous=True) == pytest.approx(
        PROBABILITIES * 10**6, abs=3 + sketch.error_bound * 10**6
    )


def test_a_light_outlier_answers_for_its_own_weight_alone():
    assert continuous([10, 1e6], [1, 1e-3], [0.5, 0.998, 0.9995]).tolist() == [10, 10, 1e6]


@pytest.mark.parametrize("rows", [3, 300])
@pytest.mark.parametrize("seed", range(5))
def test_faded_outliers_leave_the_tail_alone(rows, seed):
    days = np.random.default_rng(seed).lognormal(3, 0.4, (55, rows)).round(seed)
    days[30:] *= 1000
    weights = np.repeat(0.5 ** np.arange(55), rows)
    total = LCSketch.merge_all(sketch_of(day).scaled(0.5**d) for d, day in enumerate(days))
    p, margin = np.array([0.01, 0.5, 0.99]), total.error_bound + min(2 / total.count, 0.009)
    lower, upper = (Exact(days.ravel(), weights).quantile(p + m) for m in (-margin, margin))
    answers = total.quantile(p, continuous=True)
    assert ((lower <= answers) & (answers <= upper)).all()


def test_infinities_are_values():
    answers = continuous([-np.inf, 1, 2, np.inf, np.inf], p=[0, 0.1, 0.25, 0.375, 0.6, 0.9])
    assert answers.tolist() == [-np.inf, -np.inf, 1, 1.5, np.inf, np.inf]


@pytest.mark.parametrize("t", MODES)
@pytest.mark.parametrize("rows", [300, 50_000])
def test_an_inexact_sketch_is_within_its_bound_and_two_rows(t, rows):
    values = np.random.default_rng(rows).lognormal(size=rows)
    sketch = sketch_of(values, k=20, t=t)
    margin, answers = sketch.error_bound + 2 / rows, sketch.quantile(PROBABILITIES, continuous=True)
    lower, upper = (
        np.quantile(values, np.clip(PROBABILITIES + m, 0, 1)) for m in (-margin, margin)
    )
    assert sketch.error_bound > 0
    assert ((lower <= answers) & (answers <= upper)).all()


def test_the_tails_of_a_nearly_exact_sketch_are_numpys():
    values, tails = np.random.default_rng(0).lognormal(size=600), [0.0001, 0.999, 0.9999]
    assert sketch_of(values).error_bound > 0
    assert continuous(values, p=tails) == pytest.approx(np.quantile(values, tails))


@pytest.mark.parametrize("factor", [1e-200, 1e-5, 0.3, 1e200])
def test_scaling_keeps_an_inexact_sketch_within_its_bound(factor):
    values = np.random.default_rng(0).lognormal(0, 2, 50_000)
    sketch = sketch_of(values).scaled(factor)
    answers = sketch.quantile(PROBABILITIES, continuous=True)
    ranks = np.searchsorted(np.sort(values), answers, "right") / len(values)
    assert np.abs(ranks - PROBABILITIES).max() <= sketch.error_bound + 2 / len(values)
    assert (np.diff(answers[np.argsort(PROBABILITIES)]) >= 0).all()


def test_they_rise_while_their_row_begins_among_values_of_next_to_no_weight():
    sketch = sketch_of([0, 10, 20, 30, 100], [1, 1, 1e-3, 1e-3, 1])
    answers = sketch.quantile(np.linspace(0.998, 1, 101), continuous=True)
    assert (np.diff(answers) >= 0).all()
    assert (answers[0], answers[-2]) == pytest.approx((99.82, 100), abs=0.01)


def test_refusals():
    with pytest.raises(TypeError, match="for numbers, but this sketch holds date"):
        continuous([datetime.date(2020, 1, 1)])
    with pytest.raises(ValueError, match="empty"):
        LCSketch().quantile(0.5, continuous=True)
    with pytest.raises(TypeError, match="continuous must be True or False"):
        sketch_of([1]).quantile(0.5, 0.9)
