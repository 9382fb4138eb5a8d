"""The error is within the stated bound, for every mode, shape and order."""

import datasketches
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.datasets import GENERATED, HOSTILE, ORDERS, REAL
from tests.support import (
    MODES,
    Exact,
    assert_within_bound,
    has_levels,
    merged,
    reloaded,
    size_cap,
    sketch_of,
)

SHAPES = GENERATED | HOSTILE


@pytest.mark.parametrize(
    "t", ["auto", 0, 2, *(pytest.param(t, marks=pytest.mark.release) for t in (1, 3))]
)
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.slow
def test_streamed_and_merged(shape, order, t):
    rng = np.random.default_rng(1)
    values = ORDERS[order](np.sort(SHAPES[shape](rng, 550_000)), rng)
    parts = [reloaded(sketch_of(part, t=t)) for part in np.array_split(values, 20)]
    for sketch in (sketch_of(values, t=t), merged(parts, t=t)):
        assert_within_bound(sketch, values)
        if t == "auto":
            assert sketch.bound_is_certain
            assert sketch.error_bound < 2e-3
            assert len(sketch.to_bytes()) <= 16 * 200 + 64
        else:
            assert sketch.error_bound < 0.06


@pytest.mark.parametrize("name", REAL)
@pytest.mark.slow
def test_real_columns(name):
    values = REAL[name]()
    assert assert_within_bound(sketch_of(values), values) < 1e-3


@pytest.mark.parametrize("shape", ["normal", "Pareto, shape 1.1"])
@pytest.mark.slow
def test_smooth_data_and_its_tails(shape):
    values = GENERATED[shape](np.random.default_rng(2), 4_000_000)
    tails, exact = np.array([1e-4, 0.999, 0.9999]), Exact(values)
    whole = sketch_of(values)
    parts = merged(reloaded(sketch_of(part)) for part in np.array_split(values, 1000))
    assert assert_within_bound(whole, values) <= 4e-5
    assert whole.error_bound <= 5e-4
    assert assert_within_bound(parts, values) <= 1e-4
    for sketch in (whole, parts):
        assert (
            exact.quantile_error(tails, sketch.quantile(tails))
            <= 0.05 * np.minimum(tails, 1 - tails)
        ).all()


@pytest.mark.slow
def test_a_stream_long_enough_for_a_second_tier():
    values = np.random.default_rng(8).normal(size=10_000_000)
    assert assert_within_bound(sketch_of(values), values) <= 4e-5


@pytest.mark.parametrize("k", [25, 200])
@pytest.mark.slow
def test_a_running_total_without_exact_edges_is_driven_into_the_kll_levels(k):
    """Its first values are so far from the later ones that their cells span all of those."""
    rng = np.random.default_rng(3)
    days = [
        rng.uniform(0, 1e9, 5000),
        *(5e8 + 1000 * rng.normal(d / 500, size=100) for d in range(1500)),
    ]
    total, kll = sketch_of([], k=k), datasketches.kll_doubles_sketch(k)
    was_uncertain = had_levels = False
    for day in days:
        total.merge(sketch_of(day, k=k))
        total = reloaded(total)
        kll.update(day)
        assert len(total.to_bytes()) <= size_cap(total, k)
        was_uncertain = was_uncertain or not total.bound_is_certain
        had_levels = had_levels or has_levels(total)
    assert had_levels
    assert was_uncertain
    assert assert_within_bound(total, np.concatenate(days)) < kll.normalized_rank_error(False) / 2
    assert total.error_bound < 5 / k


@pytest.mark.slow
def test_t0_is_unbiased():
    values = np.random.default_rng(4).permutation(100_000).astype(float)
    probes = np.arange(5000, 100_000, 10_000.0)
    sketches = [sketch_of(values, t=0, seed=seed) for seed in range(300)]
    errors = np.array([sketch.rank(probes) for sketch in sketches]) - (probes + 1) / len(values)
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(300)).all()
    assert (np.abs(errors) > sketches[0].error_bound).mean() <= 0.01


@pytest.mark.slow
def test_t0_is_as_accurate_as_datasketches_kll_with_as_many_items():
    rng = np.random.default_rng(4)
    # How full the levels are depends on the length, so the lengths span one doubling.
    streams = [rng.permutation(n).astype(float) for n in range(50_000, 100_000, 500)]
    ours = [sketch_of(values, t=0, k=300) for values in streams]
    items = np.mean([(len(sketch.to_bytes()) - 64) // 8 for sketch in ours])

    def kll(k, values):
        sketch = datasketches.kll_doubles_sketch(k)
        sketch.update(values)
        return sketch

    k = min(range(20, 400, 5), key=lambda k: abs(kll(k, streams[50]).num_retained - items))
    our_errors, their_errors = [], []
    for values, sketch in zip(streams, ours, strict=True):
        probes, theirs = values[:20], kll(k, values)
        truth = (probes + 1) / len(values)
        our_errors.append(sketch.rank(probes) - truth)
        their_errors.append([theirs.get_rank(x, True) for x in probes] - truth)
    assert 1 / 1.5 < np.std(our_errors) / np.std(their_errors) < 1.5


@pytest.mark.slow
def test_weighted_rows_become_kll_items_without_bias():
    rng = np.random.default_rng(5)
    values, weights, probes = rng.normal(size=3000), rng.pareto(1.5, 3000) / 1000, [-1.0, 0, 1.5]
    errors = np.array(
        [sketch_of(values, weights, t=0, k=16, seed=seed).rank(probes) for seed in range(500)]
    )
    errors -= Exact(values, weights).rank(probes)
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(500)).all()


@pytest.mark.parametrize("t", MODES)
def test_one_huge_weight(t):
    values, weights = np.random.default_rng(6).normal(size=50_000), np.ones(50_000)
    for huge in (5e4, 1e18):
        weights[777] = huge
        assert_within_bound(sketch_of(values, weights, t=t), values, weights)


floats = st.floats(allow_nan=False)
integers = st.integers(-(2**63), 2**63 - 1)


@given(
    st.lists(floats, min_size=1, max_size=30) | st.lists(integers, min_size=1, max_size=30),
    st.sampled_from([1, 40, 700, 9000]),
    st.sampled_from([None, 1.0, 1e-200, 1e200]),
    st.lists(
        st.tuples(st.sampled_from([8, 13, 50]), st.sampled_from(["auto", *MODES])),
        min_size=1,
        max_size=5,
    ),
    st.integers(0, 99),
)
def test_any_values_weights_and_settings(centres, size, scale, settings, seed):
    rng = np.random.default_rng(seed)
    values = rng.choice(np.array(centres), size * len(settings))
    finite = np.isfinite(values)
    values.view(np.int64)[finite] ^= rng.integers(0, 2 ** rng.integers(0, 52), finite.sum())
    weights = None if scale is None else scale * rng.lognormal(0, 3, len(values))
    parts = [
        reloaded(
            sketch_of(
                values[i :: len(settings)],
                None if weights is None else weights[i :: len(settings)],
                k=k,
                t=t,
            )
        )
        for i, (k, t) in enumerate(settings)
    ]
    total = merged(parts, t=0)
    assert_within_bound(total, values, weights)
    answers = total.quantile(np.linspace(0, 1, 300))
    assert (answers[1:] >= answers[:-1]).all()
    if any(t == "auto" for _, t in settings):
        assert len(total.to_bytes()) <= size_cap(total, min(k for k, _ in settings))


@given(st.lists(floats, min_size=1, max_size=50), st.booleans(), st.integers(1, 30))
def test_at_most_k_distinct_values_are_exact(distinct, weighted, parts):
    rng = np.random.default_rng(parts)
    values = rng.choice(distinct, 3000)
    weights = rng.integers(1, 2**40, 3000) / 8 if weighted else np.ones(3000)
    total = reloaded(
        merged(reloaded(sketch_of(values[i::parts], weights[i::parts], k=50)) for i in range(parts))
    )
    exact, probabilities = Exact(values, weights), np.linspace(0, 1, 200)
    assert total.error_bound == 0
    assert (total.quantile(probabilities) == exact.quantile(probabilities)).all()
    assert (total.rank(exact.values) == exact.rank(exact.values)).all()


def test_k_values_with_any_weights_fit_the_cap_exactly():
    rng = np.random.default_rng(7)
    values, weights = rng.normal(size=200) * 10.0 ** rng.uniform(-300, 300, 200), rng.random(200)
    sketch = sketch_of(values, weights)
    assert len(sketch.to_bytes()) == 16 * 200 + 64
    assert sketch.error_bound == 0
    assert_within_bound(sketch, values, weights)
