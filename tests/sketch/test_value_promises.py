"""Values are near the true ones, and their bounds stay narrow through any history of merges."""

import numpy as np
import pytest

from benchmarks.datasets import LATENCIES as SHAPES
from spark_lcsketch import LCSketch
from tests.golden.cases import FOLDER, LATENCIES
from tests.support import (
    UPPER_HALF,
    Exact,
    assert_within_bound,
    reloaded,
    sketch_of,
    widest_promise,
)


def running_total(steps, total=None):
    for step in steps:
        total = LCSketch.merge_all([total, sketch_of(step)]).to_bytes()
    return LCSketch.from_bytes(total)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rows", [500, 1300, 7000, 30_000, 100_000])
def test_a_stored_sketch_gives_values_within_three_in_a_thousand(shape, rows):
    for seed in range(4):
        values = SHAPES[shape](np.random.default_rng([seed, rows]), rows)
        answers = reloaded(sketch_of(values)).quantile(UPPER_HALF)
        assert np.abs(answers / Exact(values).quantile(UPPER_HALF) - 1).max() <= 0.003


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rows", [800, 30_000])
@pytest.mark.slow
def test_the_promise_survives_hours_into_days_into_a_month(shape, rows):
    rng = np.random.default_rng(rows)
    # Nights have a tenth of the rows, and are three times as fast.
    loads = np.tile(np.geomspace(0.1, 1, 8), (6, 1))
    pace = 0 if "decimals" in shape else 0.5  # which would take those values off their grid
    days = [[SHAPES[shape](rng, int(rows * x)) * x**pace for x in day] for day in loads]
    month = LCSketch.merge_all(LCSketch.merge_all(map(sketch_of, hours)) for hours in days)
    assert widest_promise(month, np.concatenate([x for day in days for x in day])) <= 0.006


@pytest.mark.parametrize(("shape", "rows"), [("lognormal", 10), ("Pareto tail, 1.1", 1000)])
@pytest.mark.slow
def test_the_promise_survives_a_running_total(shape, rows):
    steps = SHAPES[shape](np.random.default_rng(1), 1000 * rows).reshape(1000, rows)
    total = running_total(steps)
    assert widest_promise(total, steps.ravel()) <= 0.006
    assert assert_within_bound(total, steps.ravel()) < total.error_bound < 0.004


@pytest.mark.slow
def test_a_narrow_running_total_that_drifts_stays_certain():
    rng = np.random.default_rng(3)
    days = [1e9 + rng.normal(day / 200, size=600) for day in range(600)]
    total = running_total(days)
    assert total.bound_is_certain
    assert assert_within_bound(total, np.concatenate(days)) < total.error_bound < 0.004


def test_a_total_that_began_in_format_2_keeps_the_error_that_it_came_with():
    old = (FOLDER / "default_k/v2.lcsk").read_bytes()
    steps = np.random.default_rng(0).lognormal(6, 1.5, (150, 1000))
    total, values = running_total(steps, old), np.append(LATENCIES, steps)
    assert_within_bound(total, values)
    edge = np.nextafter(512, 0)
    assert 0 < np.ptp(total.rank_bounds(edge)) < LCSketch.from_bytes(old).error_bound / 2
    assert widest_promise(total, values) < 0.1  # at p99.99, where the old error is 4% of the tail


def test_the_rank_at_a_shared_edge_is_exact_and_stays_so_when_scaled():
    values = np.random.default_rng(2).lognormal(3, 1, (20, 5000))
    total, edges = LCSketch.merge_all(map(sketch_of, values)), np.nextafter([10, 24, 100, 400], 0)
    truth = Exact(values.ravel()).rank(edges)
    for sketch in (total, total.scaled(3)):
        assert np.array(sketch.rank_bounds(edges)).tolist() == [truth.tolist()] * 2
    faded = reloaded(total.scaled(0.9))
    assert np.array(faded.rank_bounds(edges)) == pytest.approx(np.array([truth] * 2), abs=1e-13)


def test_a_faded_baseline_keeps_the_promise():
    days, baseline = np.random.default_rng(4).lognormal(3, 1, (60, 5000)), LCSketch()
    for day in days:
        baseline = LCSketch.merge_all([baseline.scaled(0.95), sketch_of(day)])
    weights = (0.95 ** np.arange(60)[::-1]).repeat(5000)
    assert widest_promise(baseline, days.ravel(), weights) <= 0.008


def test_cells_of_two_grids_or_types_merge_with_true_bounds():
    rng = np.random.default_rng(5)
    cents, plain = rng.lognormal(3, 1, 20_000).round(2), rng.lognormal(3, 1, 20_000)
    whole = rng.lognormal(8, 1, 20_000).astype(np.int64)
    for parts in ([cents, plain, cents], [plain, cents, plain, cents], [whole, plain, whole]):
        total, exact = LCSketch.merge_all(map(sketch_of, parts)), Exact(np.concatenate(parts))
        lower, upper = total.rank_bounds(exact.values)
        assert ((lower <= exact.rank(exact.values)) & (exact.rank(exact.values) <= upper)).all()
        assert_within_bound(total, np.concatenate(parts))


def test_a_thousand_doubles_take_half_of_the_byte_budget():
    for shape in SHAPES.values():
        assert len(sketch_of(shape(np.random.default_rng(6), 1000)).to_bytes()) <= 1600


@pytest.mark.parametrize("seed", range(2, 12))
def test_days_that_fade_by_halves_merge_with_a_certain_bound(seed):
    days = np.random.default_rng(seed).lognormal(size=(55, 300))
    total = LCSketch.merge_all(sketch_of(day).scaled(0.5**age) for age, day in enumerate(days))
    assert total.bound_is_certain
    assert_within_bound(total, days.ravel(), (0.5 ** np.arange(55)).repeat(300))
    assert total.error_bound < 1 / 550  # about one of the newest rows


def test_rows_of_next_to_no_weight_do_not_widen_the_bound():
    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=1650), np.append(rng.random(150), np.full(1500, 1e-20))
    sketch = sketch_of(values, weights)
    assert sketch.bound_is_certain
    assert assert_within_bound(sketch, values, weights) <= sketch.error_bound < 1e-4


@pytest.mark.parametrize("ties", [40, 120, 190])
@pytest.mark.parametrize("parts", [1, 8])
def test_repeated_values_among_many_others_are_isolated(ties, parts):
    rng = np.random.default_rng(ties)
    values = np.append(rng.normal(size=200_000), rng.choice(rng.normal(size=ties), 200_000))
    total = LCSketch.merge_all(map(sketch_of, np.split(rng.permutation(values), parts)))
    assert assert_within_bound(total, values) <= total.error_bound < 0.2 / ties / 2


def test_narrow_cells_give_way_where_repeated_values_need_the_bytes():
    rng = np.random.default_rng(7)
    values = np.append(rng.lognormal(3, 3, 100_000), rng.lognormal(3, 1, 100))
    weights = np.append(rng.integers(1, 20_000, 100_000), np.full(100, 10**7))
    sketch = sketch_of(values, weights)
    assert assert_within_bound(sketch, values, weights) <= sketch.error_bound < 5e-4


def test_whole_numbers_between_fast_and_slow_are_not_off_by_one():
    rng = np.random.default_rng(4)
    is_fast = rng.random(20_000) < 0.5
    values = np.where(is_fast, rng.lognormal(0, 0.3, 20_000), rng.lognormal(7, 1, 20_000))
    values, probabilities = np.ceil(values).astype(np.int64), np.linspace(0.5, 0.6, 2000)
    answers = sketch_of(values).quantile(probabilities)
    assert np.abs(answers / Exact(values).quantile(probabilities) - 1).max() <= 0.003


def test_round_repeated_values_are_cheap_to_isolate():
    rng = np.random.default_rng(0)
    values = np.append(rng.zipf(1.3, 75_000) % 3000, rng.lognormal(4, 2, 75_000))
    assert assert_within_bound(sketch_of(values), values) < 2e-4
