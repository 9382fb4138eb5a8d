"""Scaling multiplies the weights and keeps the bound. The random search mixes it with the rest."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest

from spark_lcsketch import LCSketch
from spark_lcsketch._sql.catalog import FUNCTIONS
from tests.sketch.search.limits import limited
from tests.support import MODES, PROBABILITIES, assert_within_bound, reloaded, size_cap, sketch_of

VALUES = np.random.default_rng(0).lognormal(3, 1, 50_000)


@pytest.mark.parametrize("factor", [0.9, 2, Decimal("12.5"), 1e-250, 1e250])
@pytest.mark.parametrize("t", MODES)
def test_the_mean_and_the_settings_stay_and_the_bound_holds(t, factor):
    sketch = reloaded(sketch_of(VALUES, t=t))
    before, scaled = sketch.to_bytes(), sketch.scaled(factor)
    assert_within_bound(scaled, VALUES, np.full(len(VALUES), float(factor)))
    assert scaled.mean == pytest.approx(VALUES.mean(), rel=1e-12)
    assert f"k=200, t={t!r}" in repr(scaled)
    assert sketch.to_bytes() == before


def test_an_exact_sketch_stays_exact():
    sketch = sketch_of(VALUES[:200])
    scaled = reloaded(sketch.scaled(0.1))
    assert scaled.error_bound == 0
    assert (scaled.quantile(PROBABILITIES) == sketch.quantile(PROBABILITIES)).all()


def test_more_than_k_exact_values_keep_their_ranks_if_they_fit():
    sketch = reloaded(sketch_of(np.round(20 * VALUES[:1000])))
    scaled = reloaded(sketch.scaled(0.9))
    assert sketch.error_bound == 0 < scaled.error_bound < 1e-12
    probabilities = (np.arange(1000) + 0.5) / 1000
    assert (scaled.quantile(probabilities) == sketch.quantile(probabilities)).all()


def test_a_stored_sketch_keeps_its_bound_and_its_narrow_tails():
    sketch = reloaded(sketch_of(VALUES))
    scaled = sketch.scaled(0.3)
    assert scaled.bound_is_certain
    assert scaled.error_bound == pytest.approx(sketch.error_bound)
    assert np.abs(scaled.rank(VALUES) - sketch.rank(VALUES)).max() < 1e-12
    assert len(scaled.to_bytes()) <= size_cap(scaled)
    assert np.ptp(scaled.rank_bounds(sketch.quantile(0.9999))) < scaled.error_bound / 2


def test_a_baseline_that_is_faded_and_stored_every_day_stays_certain():
    rng, baseline, days = np.random.default_rng(1), LCSketch(), []
    for day in range(100):
        days.append(rng.lognormal(3 + day / 100, 1, 2000))
        baseline = reloaded(baseline.scaled(0.9))
        baseline.update(days[-1])
        baseline = reloaded(baseline)
    weights = (0.9 ** np.arange(100)[::-1]).repeat(2000)
    assert_within_bound(baseline, np.concatenate(days), weights)
    assert baseline.bound_is_certain


@pytest.mark.parametrize("seed", range(10))
def test_fifty_five_faded_days_merge_with_a_certain_bound(seed):
    days, factors = np.random.default_rng(seed).lognormal(size=(55, 300)), 0.5 ** np.arange(55)
    with limited():
        total = LCSketch.merge_all(map(LCSketch.scaled, map(sketch_of, days), factors))
        assert total.bound_is_certain
    assert total.error_bound < 2e-3
    assert_within_bound(total, days.ravel(), factors.repeat(300))


def test_a_probability_too_large_for_a_double_is_refused():
    for ask in (lambda s: s.quantile([0.5, 10**400]), lambda s: s.trimmed_mean(-(10**400), 1)):
        with pytest.raises(ValueError, match=r"must be from 0 to 1, not -?inf"):
            ask(sketch_of([1, 2]))


def test_a_column_is_scaled_as_its_sketches_are_alone():
    sketches = [sketch_of(VALUES), sketch_of(VALUES, t=2), LCSketch(), sketch_of([1, 2])] * 2
    blobs, factors = [s.to_bytes() for s in sketches], [0.3, 7.0, 2.0, 0.1, 1.0, 0.5, 1.0, 3.0]
    expected = [reloaded(s).scaled(f).to_bytes() for s, f in zip(sketches, factors, strict=True)]
    column = FUNCTIONS["lc_scale"].compute(
        None,
        None,
        sketch=pa.array([*blobs, None, blobs[0]]),
        factor=pa.array([*factors, 2.0, None]),
    )
    assert column.to_pylist() == [*expected, None, None]
    assert expected[4] == blobs[4]


@pytest.mark.parametrize(
    "factor",
    [0, -1, np.nan, np.inf, 1e300, 1e-305, 10**400, Fraction(-(10**400), 3)],
    ids=lambda x: str(x)[:9],
)
def test_a_factor_out_of_range_is_refused(factor):
    with pytest.raises(ValueError, match="factor"):
        sketch_of([1, 2]).scaled(factor)


@pytest.mark.parametrize("factor", [None, "2", True, [2], np.array([1.0, 2.0])])
def test_a_factor_is_one_number(factor):
    with pytest.raises(TypeError, match="one positive number"):
        LCSketch().scaled(factor)
