import copy
import datetime as dt
import pickle
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from spark_lcsketch import LCSketch
from tests.support import MODES, assert_within_bound, merged, reloaded, size_cap, sketch_of

NORMAL = np.random.default_rng(0).normal(size=600_000)


@pytest.mark.parametrize("t", MODES)
def test_weights_repeat_rows(t):
    assert sketch_of([1, 2], [1, 9], t=t).quantile(0.5) == 2
    sketch = sketch_of([1, 2, 3], [0.25, 0.25, 0.5], t=t)
    assert (sketch.count, sketch.rank([1, 2, 3]).tolist()) == (1, [0.25, 0.5, 1])
    assert sketch_of([1, 2, 3, 4], [0, None, np.nan, 1], t=t).min == 4
    assert sketch_of([1, 2], 3, t=t).count == 6


@pytest.mark.parametrize("t", MODES)
@pytest.mark.parametrize("weight", [2**15 + 1, 2**30 + 1])
def test_a_large_count_is_exact(t, weight):
    sketch = merged((reloaded(sketch_of(part, weight, t=t)) for part in np.split(NORMAL, 3)), t=t)
    assert reloaded(sketch).count == weight * len(NORMAL)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (-1, "not negative"),
        (np.inf, "finite"),
        (1e300, "total weight"),
        (1e-310, "below the limit"),
        ([1, 2], "2 weights for"),
        ("1", "number"),
        (dt.date(2020, 1, 1), "number"),
    ],
)
def test_bad_weights_leave_the_sketch_as_it_was(weights, cause):
    sketch, untouched = sketch_of(NORMAL), sketch_of(NORMAL)
    if isinstance(weights, float) and weights == 1e300:
        weights = np.append(np.ones(len(NORMAL) - 2), [weights, weights])  # fails in the last chunk
    with pytest.raises((ValueError, TypeError), match=cause):
        sketch.update(NORMAL, weights)
    assert sketch.to_bytes() == untouched.to_bytes()


@pytest.mark.parametrize("t", ["auto", 0, 2])
@pytest.mark.release
def test_ten_thousand_small_sketches(t):
    rng = np.random.default_rng(1)
    pieces = [rng.normal(size=size) for size in rng.integers(1, 51, 10_000)]
    level = [LCSketch.from_bytes(sketch_of(piece, t=t).to_bytes()) for piece in pieces]
    chain, backward = merged(level, t=t), LCSketch(t=t)
    for sketch in map(copy.copy, level[:2000]):
        sketch.merge(backward)
        backward = sketch
    while len(level) > 1:
        level = [reloaded(merged(level[i : i + 4], t=t)) for i in range(0, len(level), 4)]
    for total, used in ((chain, pieces), (level[0], pieces), (backward, pieces[:2000])):
        assert total.count == sum(map(len, used))
        assert assert_within_bound(total, np.concatenate(used)) < (1e-3 if t == "auto" else 0.03)
        assert len(total.to_bytes()) <= (
            size_cap(total) if t == "auto" else (24 + 16 * t) * 200 + 192
        )


@pytest.mark.parametrize("t", MODES)
def test_merging_with_nothing_and_with_itself(t):
    sketch = sketch_of(NORMAL, t=t)
    before = sketch.to_bytes()
    sketch.merge(LCSketch(k=8))
    sketch.merge(None)
    assert sketch.to_bytes() == before
    assert merged([reloaded(sketch)], t=t).to_bytes() == before
    sketch.merge(sketch)
    assert_within_bound(sketch, NORMAL, np.full(len(NORMAL), 2))


def test_copies_that_share_their_random_choices_keep_a_true_bound():
    one = reloaded(sketch_of(NORMAL, t=0))
    total = merged([one] * 1000, t=0)
    assert total.error_bound >= one.error_bound
    assert_within_bound(total, NORMAL, np.full(len(NORMAL), 1000))


@pytest.mark.parametrize(
    ("a", "b", "kept"),
    [
        ((200, 0), (50, 0), "k=50, t=0"),
        ((50, 0), (200, 2), "k=50, t=2"),
        ((64, 3), (400, "auto"), "k=64, t='auto'"),
    ],
)
def test_the_smaller_k_and_the_larger_t_win(a, b, kept):
    for first, second in ((a, b), (b, a)):
        sketch = sketch_of(NORMAL[::2], k=first[0], t=first[1])
        other = sketch_of(NORMAL[1::2], k=second[0], t=second[1])
        before = copy.copy(other)
        sketch.merge(other)
        assert kept in repr(reloaded(sketch))
        assert other.to_bytes() == before.to_bytes()
        assert_within_bound(sketch, NORMAL)


def decimals(precision, scale, *texts):
    return pa.array(map(Decimal, texts), pa.decimal128(precision, scale))


@pytest.mark.parametrize(
    ("a", "b", "expected_type", "expected"),
    [
        (np.int8([-1]), np.int32([70_000]), "int32", [-1, 70_000]),
        (np.int8([-1]), np.uint8([255]), "int16", [-1, 255]),
        (np.int64([-1]), np.uint64([2**62 + 1]), "int64", [-1, 2**62 + 1]),
        (np.int64([1]), np.uint64([2**64 - 1]), "uint64", [1, 2**64 - 1]),
        (np.float32([0.5]), [0.7], "float64", [0.5, 0.7]),
        ([2], [2.5], "float64", [2, 2.5]),
        (
            decimals(5, 1, "0.1"),
            decimals(6, 3, "0.125"),
            "decimal(7,3)",
            [Decimal("0.1"), Decimal("0.125")],
        ),
        (decimals(18, 0, "7"), decimals(18, 9, "7.5"), "decimal(18,9)", [7, Decimal("7.5")]),
        (decimals(5, 1, "0.1"), decimals(38, 18, "3"), "decimal(38,18)", [Decimal("0.1"), 3]),
        (
            np.array([1], "M8[s]"),
            np.array([1001], "M8[ms]"),
            "timestamp_ntz[ms]",
            list(np.array([1000, 1001], "M8[ms]")),
        ),
    ],
)
def test_mixed_types_merge(a, b, expected_type, expected):
    for open_it in (reloaded, copy.copy):
        for order in ((a, b), (b, a)):
            total = reloaded(merged(open_it(sketch_of(values)) for values in order))
            assert list(total.quantile([0.5, 0.51])) == expected
            assert f" {expected_type}," in repr(total)
            assert total.error_bound == 0


@pytest.mark.parametrize("t", MODES)
@pytest.mark.parametrize("shift", [0, 2**52])
def test_many_integers_merge_with_floats(t, shift):
    whole = (NORMAL * 3000).astype(np.int64) + shift
    floats = NORMAL * 100 + shift
    total = merged([reloaded(sketch_of(whole, t=t)), sketch_of(floats, t=t)], t=t)
    assert_within_bound(total, np.concatenate([whole, floats]))


@pytest.mark.parametrize(
    ("a", "b", "names"),
    [
        ([dt.datetime(2020, 1, 1, tzinfo=dt.UTC)], [1.5], r"float64 with timestamp\[us\]"),
        (
            [dt.datetime(2020, 1, 1, tzinfo=dt.UTC)],
            [dt.datetime(2020, 1, 1)],
            "timestamp.*timestamp_ntz",
        ),
        ([dt.date(2020, 1, 1)], [1], "date with int64"),
        ([Decimal("1.5")], [1], r"decimal\(2,1\) with int64"),
        ([-1], [2**64 - 1], "int64 with uint64"),
        (decimals(18, 0, "9" * 18), decimals(2, 1, "0.5"), "no common type"),
        (np.array(["9999-01-01"], "M8[s]"), np.array([1], "M8[ns]"), "no common type"),
    ],
)
def test_other_mixes_name_both_types_and_change_nothing(a, b, names):
    sketch = sketch_of(a)
    with pytest.raises(TypeError, match=names):
        sketch.merge(sketch_of(b))
    with pytest.raises(TypeError, match=names):
        sketch.update(b)
    assert sketch.to_bytes() == sketch_of(a).to_bytes()


@pytest.mark.parametrize("t", ["auto", 0, 2])
@pytest.mark.parametrize("weighted", [False, True])
def test_bytes_depend_on_neither_batches_nor_queries(t, weighted):
    weights = np.abs(NORMAL[::-1]) if weighted else np.ones(len(NORMAL))
    whole, piecewise = sketch_of(NORMAL, weights if weighted else None, t=t), LCSketch(t=t)
    cuts = np.unique([*range(100), *np.random.default_rng(2).integers(0, len(NORMAL), 12)])
    for values, their_weights in zip(
        np.split(NORMAL, cuts[1:]), np.split(weights, cuts[1:]), strict=True
    ):
        piecewise.update(values, their_weights)
        piecewise.quantile(0.5)
    assert piecewise.to_bytes() == whole.to_bytes()
    assert merged([reloaded(whole)], t=t).to_bytes() == whole.to_bytes()
    assert pickle.loads(pickle.dumps(whole)).to_bytes() == whole.to_bytes()


def test_the_seed_changes_the_random_choices():
    assert sketch_of(NORMAL, t=0, seed=1).rank(0) != sketch_of(NORMAL, t=0, seed=2).rank(0)
