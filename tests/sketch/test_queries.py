import datetime as dt
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from spark_lcsketch import LCSketch
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._sql.catalog import FUNCTIONS
from tests.support import MODES, PROBABILITIES, Exact, reloaded, sketch_of

VALUES = np.random.default_rng(0).lognormal(size=200_000)


@pytest.mark.parametrize("t", MODES)
def test_bounds_hold_the_truth(t):
    sketch, exact, asked = sketch_of(VALUES, t=t), Exact(VALUES), np.linspace(-1, 20, 50)
    for (lower, upper), truth in (
        (sketch.rank_bounds(asked), exact.rank(asked)),
        (sketch.quantile_bounds(PROBABILITIES), exact.quantile(PROBABILITIES)),
    ):
        assert ((lower <= truth) & (truth <= upper)).all()
    width = np.ptp(sketch.rank_bounds(1.0))
    if t == "auto":  # Exact edges can narrow it.
        assert 0 < width <= 2 * sketch.error_bound
    else:
        assert width == pytest.approx(2 * sketch.error_bound)


def test_scalars_give_scalars_and_sequences_give_arrays():
    sketch = sketch_of([1, 2, 3, 4])
    assert np.ndim(sketch.quantile(0.5)) == np.ndim(sketch.rank(2)) == 0
    assert sketch.quantile((0.5,)).shape == sketch.rank([2]).shape == (1,)
    assert sketch.quantile([]).shape == sketch.rank([]).shape == (0,)
    assert sketch.quantile(Decimal("0.5")) == 2


def test_histogram():
    assert sketch_of([1, 2, 2, 3], [1, 2, 3, 4]).histogram([0, 1, 2.5, 2.5, np.inf]).tolist() == [
        1,
        5,
        0,
        4,
    ]
    sketch, edges = sketch_of(VALUES), [0, 0.5, 1, 2, 50]
    assert sketch.histogram(edges) == pytest.approx(
        np.histogram(VALUES, edges)[0], abs=2 * sketch.error_bound * len(VALUES)
    )


@pytest.mark.parametrize(
    "values", [VALUES, (VALUES * 1000).astype(np.uint16), (VALUES * 1000).astype(np.uint64)]
)
def test_trimmed_mean(values):
    expected = np.sort(values)[20_000:180_000].mean()
    assert sketch_of(values).trimmed_mean(0.1, 0.9) == pytest.approx(expected, rel=1e-4)


def test_trimmed_mean_splits_a_row():
    assert sketch_of([0, 10, 100, 1000]).trimmed_mean(0.125, 0.5) == pytest.approx(20 / 3)


def test_an_empty_sketch():
    empty = reloaded(LCSketch(k=50))
    assert (empty.count, empty.min, empty.max, empty.error_bound) == (0, None, None, 0)
    assert repr(empty) == "<LCSketch empty, k=50, t='auto'>"
    with pytest.raises(ValueError, match="empty"):
        empty.quantile(0.5)
    with pytest.raises(ValueError, match="empty"):
        empty.rank(1)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.quantile(50), "pass 0.99"),
        (lambda s: s.quantile([0.5, -0.1]), "from 0 to 1"),
        (lambda s: s.quantile(np.nan), "from 0 to 1"),
        (lambda s: s.quantile("0.5"), "must be a number"),
        (lambda s: s.rank(dt.date(2020, 1, 1)), "date values in a sketch of int64"),
        (lambda s: s.histogram([2, 1]), "sort them"),
        (lambda s: s.histogram([1]), "two or more"),
        (lambda s: s.trimmed_mean(0.9, 0.1), "low < high"),
        (lambda s: s.merge(s.to_bytes()), "from_bytes"),
        (lambda s: LCSketch.from_bytes("text"), "is bytes"),
        (lambda s: LCSketch(k=7), "from 8 to 65,535"),
        (lambda s: LCSketch(k=10**9), "from 8 to 65,535"),
        (lambda s: LCSketch(k=200.5), "whole number"),
        (lambda s: LCSketch(t=-1), '"auto" or'),
        (lambda s: LCSketch(t=True), '"auto" or'),
        (lambda s: LCSketch(k=65535, t=3), r"t \* k"),
        (lambda s: LCSketch(seed=2**70), "seed"),
    ],
)
def test_bad_arguments_name_the_remedy(ask, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ask(sketch_of([1, 2, 3]))


@pytest.mark.parametrize(("k", "t"), [(65535, "auto"), (65535, 2), (2048, 64), (8, 64)])
def test_the_largest_settings_work(k, t):
    sketch = reloaded(sketch_of(np.tile(VALUES, 3), k=k, t=t))
    assert abs(sketch.rank(1.0) - Exact(VALUES).rank(1.0)) <= sketch.error_bound


def test_repr():
    assert repr(sketch_of([1, 5])) == (
        f"<LCSketch int64, count=2, range=[1, 5], {len(sketch_of([1, 5]).to_bytes())} bytes, "
        "error_bound=0 (certain), k=200, t='auto'>"
    )


def test_moments_are_none_where_unknown_and_refused_for_times():
    assert (LCSketch().mean, LCSketch().stddev) == (None, None)
    assert (sketch_of([3], 0.5).mean, sketch_of([3]).stddev) == (3, None)
    weighted = sketch_of([Decimal("1.5"), Decimal("3.0")], [2, 1])
    assert (weighted.mean, weighted.stddev) == pytest.approx((2, np.std([1.5, 1.5, 3], ddof=1)))
    for name in ("mean", "stddev"):
        with pytest.raises(TypeError, match=r"holds date values.*trimmed_mean"):
            getattr(sketch_of([dt.date(2020, 1, 1)]), name)


def test_a_batch_of_many_distinct_sketches_is_answered_in_chunks(monkeypatch):
    sketches = [sketch_of(part) for part in np.array_split(VALUES, 12)]
    blobs, asked = pa.array([*(s.to_bytes() for s in sketches), None]), np.arange(13) / 4
    monkeypatch.setattr("spark_lcsketch._core.memory.BUDGET_BYTES", 320_000)
    ranks = FUNCTIONS["lc_rank"].compute(None, "UTC", sketch=blobs, x=pa.array(asked)).to_pylist()
    assert ranks == [*(s.rank(x) for s, x in zip(sketches, asked, strict=False)), None]
    distances = FUNCTIONS["lc_ks_distance"].compute(None, None, a=blobs, b=blobs[::-1]).to_pylist()
    assert distances[1:-1] == [sketches[i].ks_distance(sketches[12 - i]) for i in range(1, 12)]


@pytest.mark.parametrize("name", ["lc_error_bound", "lc_describe"])
def test_describing_many_sketches_opens_few_at_a_time(monkeypatch, name):
    sketches = [sketch_of(part) for part in np.array_split(VALUES, 12)]
    opened, open_all = [], OpenSketches.of_sketches
    monkeypatch.setattr("spark_lcsketch._core.memory.BUDGET_BYTES", 320_000)
    monkeypatch.setattr(OpenSketches, "of_sketches", lambda s: opened.append(s.size) or open_all(s))
    found = FUNCTIONS[name].compute(
        None, None, sketch=pa.array([each.to_bytes() for each in sketches])
    )
    bounds = found.field("error_bound") if name == "lc_describe" else found
    assert max(opened) <= 4
    assert bounds.to_pylist() == [each.error_bound for each in sketches]


def test_probabilities_may_come_from_a_generator():
    sketch = sketch_of(range(1, 101))
    assert sketch.quantile(p / 4 for p in (1, 2)).tolist() == [25, 50]
    assert sketch.quantile_bounds({"median": 0.5}.values())[0].tolist() == [50]


def test_a_trimmed_mean_takes_one_pair():
    with pytest.raises(TypeError, match="low and high must be one probability each"):
        sketch_of([1, 2]).trimmed_mean([0.1, 0.2], [0.8, 0.9])


def test_t_may_be_the_text_that_lc_describe_gives():
    assert sketch_of(VALUES, t="2").to_bytes() == sketch_of(VALUES, t=2).to_bytes()


@pytest.mark.parametrize(("wrong", "shown"), [("x", "'x'"), (None, "None"), (7, "7.0"), ([1], "1")])
def test_one_wrong_value_among_a_million_gives_a_short_message(wrong, shown):
    many = [0.5] * 10**6 + [wrong]
    with pytest.raises((TypeError, ValueError), match=rf"not \[?{shown}") as caught:
        sketch_of([1]).quantile(many)
    assert len(str(caught.value)) < 200
    for call in (LCSketch, LCSketch().scaled):
        with pytest.raises((TypeError, ValueError)) as caught:
            call(many)
        assert len(str(caught.value)) < 200
