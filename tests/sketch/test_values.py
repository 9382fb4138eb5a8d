"""Values that quantile libraries get wrong."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_lcsketch import LCSketch
from tests.support import MODES, PROBABILITIES, Exact, assert_within_bound, reloaded, sketch_of

MILLION = 1_000_000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("values", "p", "expected"),
    [
        ([3, 3, 3, 3, 3, 8, 8, 20], 0.5, 3),
        (42, 0.3, 42),
        ([10, 20], 0.5, 10),
        ([10, 20], 0.51, 20),
        ([1.0, None, float("nan"), 3.0], 1, 3.0),
        ([2**62 + 1, 2**62 + 2, 2**62 + 3, None], 0.5, 2**62 + 2),
        ([2**62 + 1, float("nan"), pd.NA], 0.5, 2**62 + 1),
        ([-(2**63), 0, 2**63 - 1], 0.1, -(2**63)),
        ([2**63 + 5, 2**64 - 1, 1], 0.5, 2**63 + 5),
        ([1, 2.5, 3], 0.5, 2.5),
        (range(1, 101), 0.07, 8),  # 0.07 * 100 is just above 7 in doubles
        ([Decimal("0.10"), Decimal("0.20"), Decimal("0.30")], 0.5, Decimal("0.20")),
        ([dt.date(1960, 2, 29), None, dt.date(1, 1, 1)], 1, dt.date(1960, 2, 29)),
        ([dt.datetime(9999, 1, 1, 0, 0, 0, 1)], 0.5, dt.datetime(9999, 1, 1, 0, 0, 0, 1)),
        ([pd.Timestamp(1, unit="ns"), pd.NaT], 0.5, pd.Timestamp(1, unit="ns")),
        ([dt.timedelta(days=-1), dt.timedelta(seconds=3)], 1, dt.timedelta(seconds=3)),
        ([np.datetime64("2020-01-01T05", "h"), None], 1, dt.datetime(2020, 1, 1, 5)),
    ],
)
def test_small_inputs_are_exact(values, p, expected):
    sketch = reloaded(sketch_of(values))
    assert sketch.quantile(p) == expected
    assert sketch.quantile_bounds(p) == (expected, expected)
    assert sketch.rank(expected) >= p
    assert sketch.error_bound == 0


def test_nulls_and_nans_are_not_counted():
    assert sketch_of([1.0, None, float("nan"), 3.0]).count == 2
    assert sketch_of([None, float("nan")]).count == 0
    assert np.isnan(sketch_of([1.0]).rank([None, 1.0, np.nan])).tolist() == [True, False, True]


def test_ties(rng):
    sketch = sketch_of(np.full(MILLION, 7.25))
    assert set(sketch.quantile(PROBABILITIES)) == {7.25}
    assert sketch.rank([7.24, 7.25]).tolist() == [0, 1]
    values = rng.choice([0, 1, 1000], MILLION)
    assert (
        sketch_of(values).quantile(PROBABILITIES) == Exact(values).quantile(PROBABILITIES)
    ).all()


def test_mostly_zeros(rng):
    sketch = sketch_of(
        rng.permutation(np.concatenate([np.zeros(700_000), rng.lognormal(size=300_000)]))
    )
    assert sketch.quantile(0.5) == 0
    assert abs(sketch.rank(0) - 0.7) <= sketch.error_bound
    assert sketch.rank(-1e-300) == 0


def test_one_outlier(rng):
    sketch = sketch_of(np.append(rng.random(100_000), 1e18))
    assert (np.diff(sketch.quantile(np.linspace(0, 1, 100_001))) >= 0).all()
    assert sketch.quantile(0.999) < 1
    assert sketch.quantile(1) == 1e18


@pytest.mark.parametrize(("size", "each"), [(3, 1), (MILLION, 1), (MILLION, 50_000)])
def test_infinities_keep_to_their_own_weight(rng, size, each):
    values = rng.permutation(np.concatenate([rng.normal(size=size), [-np.inf, np.inf] * each]))
    sketch, edge = sketch_of(values), (each + 0.01) / len(values)
    assert sketch.quantile([0, 1]).tolist() == [-np.inf, np.inf]
    assert (np.abs(sketch.quantile(np.linspace(edge, 1 - edge, 1000))) < 10).all()
    assert np.isfinite(sketch.trimmed_mean(edge, 1 - edge))
    assert sketch.trimmed_mean(0.5, 1) == np.inf
    assert_within_bound(sketch, values)


@pytest.mark.parametrize("t", MODES)
@pytest.mark.parametrize(
    "make",
    [
        lambda rng: rng.uniform(-1, 1, MILLION) * 1.7e308,
        lambda rng: rng.integers(1, 2**52, MILLION).view(np.float64),
        lambda rng: np.append(rng.integers(-(2**63), 2**63, MILLION), [-(2**63), 2**63 - 1]),
        lambda rng: rng.integers(2**63, 2**64, MILLION, np.uint64),
        lambda rng: 2**62 + rng.integers(0, 10**5, MILLION),
        lambda rng: rng.normal(size=MILLION).astype(np.float32),
        lambda rng: rng.lognormal(3, 1, MILLION).round(2),
    ],
    ids=["huge", "subnormal", "int64", "uint64", "beyond 2^53", "float32", "cents"],
)
@pytest.mark.slow
def test_extreme_ranges(rng, make, t):
    values = make(rng)
    sketch = sketch_of(values, t=t)
    assert assert_within_bound(sketch, values) < (1e-4 if t == "auto" else 0.03)
    assert sketch.quantile([0.5]).dtype == values.dtype
    assert sketch.quantile(0.4) <= sketch.trimmed_mean(0.1, 0.9) <= sketch.quantile(0.7)


def test_a_late_value_off_the_grid_leaves_the_error_small(rng):
    values = np.append(rng.lognormal(5, 1, MILLION).round(), np.pi)
    assert assert_within_bound(sketch_of(values), values) < 1e-3


def test_the_two_zeros_are_one_value():
    assert sketch_of([-0.0, 0.0, 0.0]).rank([-0.0, 0.0]).tolist() == [1, 1]


def test_decimals():
    cents = sketch_of(
        pa.array([Decimal("0.10"), Decimal("0.20"), Decimal("0.30")], pa.decimal128(10, 2))
    )
    assert str(cents.quantile(0.5)) == "0.20"
    assert [cents.rank(x) for x in (0.3, Decimal("0.299"), 0, 1e300, -np.inf)] == [
        1,
        2 / 3,
        0,
        1,
        0,
    ]
    assert cents.trimmed_mean(0, 1) == pytest.approx(0.2)
    exact = Decimal("-999999999999999.998")
    assert sketch_of(pa.array([exact], pa.decimal128(18, 3))).min == exact
    largest = Decimal("9" * 20 + "." + "9" * 18)
    wide = sketch_of(
        pa.array([Decimal("0.1"), Decimal("1.234567890123456789"), largest], pa.decimal128(38, 18))
    )
    assert wide.quantile([0, 0.5, 1]).tolist() == [
        Decimal("0.1"),
        Decimal("1.2345678901234567"),
        largest,
    ]


def test_an_infinite_decimal_is_refused():
    with pytest.raises(ValueError, match="use floats"):
        sketch_of([Decimal("Infinity")])


@pytest.mark.parametrize("as_pyspark_pandas_sets_it", ["", "1"])
def test_instants_in_the_hour_that_repeats(as_pyspark_pandas_sets_it, monkeypatch):
    monkeypatch.setenv("PYARROW_IGNORE_TIMEZONE", as_pyspark_pandas_sets_it)
    instants = pd.date_range("2013-11-03 05:30", periods=2, freq="h", tz="UTC").tz_convert(
        "America/New_York"
    )
    for given in (instants, pd.Series(instants), list(instants.to_pydatetime())):
        sketch = reloaded(sketch_of(given))
        assert sketch.quantile([0.5, 1]).tolist() == list(instants)
        assert sketch.rank(instants[0]) == 0.5
        assert sketch.trimmed_mean(0, 1) == pd.Timestamp("2013-11-03 06:00", tz="UTC")


def test_ranks_of_other_number_types():
    sketch = sketch_of([-(2**63), 2, 3, 2**63 - 1])
    assert sketch.rank([2.5, -1e19, 1e19, -(2.0**63), np.inf]).tolist() == [0.5, 0, 1, 0.25, 1]
    assert sketch.rank(2**64 - 1) == 1
    assert sketch_of(np.array([0, 7], np.uint64)).rank([-1, 0, 7]).tolist() == [0, 0.5, 1]


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("dtype", ["int8", "uint16", "int64", "float32", "float64"])
@pytest.mark.parametrize(
    "wrap",
    [
        read_only,
        lambda a: a.repeat(2)[::2],
        lambda a: a.astype(a.dtype.newbyteorder(">")),
        lambda a: np.ma.masked_array(np.append(a, a[:1]), [False] * len(a) + [True]),
        lambda a: pa.array(np.append(a[:3], a))[3:],
        lambda a: pa.chunked_array([a[:100], a[100:]]),
        lambda a: pa.array(a).dictionary_encode(),
        lambda a: pd.Series(a),
        lambda a: pd.Series(a).astype("category"),
        lambda a: pd.Series(pd.array(a)).reindex(range(len(a) + 1)),
        lambda a: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(a))),
    ],
)
def test_any_container_is_read_as_a_plain_array(rng, wrap, dtype):
    plain = (rng.random(5000) * 100).astype(dtype)
    given, before = wrap(plain), plain.copy()
    held = given.cat.categories.dtype if hasattr(given, "cat") else dtype  # pandas 1 widens them
    assert sketch_of(given).to_bytes() == sketch_of(before.astype(held)).to_bytes()
    assert (plain == before).all()


def test_the_callers_arrays_are_neither_changed_nor_kept(rng):
    values, weights = rng.integers(0, 10**9, 2**19 + 5), rng.random(2**19 + 5)
    copies = values.copy(), weights.copy()
    plain, weighted = sketch_of(values), sketch_of(values, weights)
    assert (values == copies[0]).all()
    assert (weights == copies[1]).all()
    values[:], weights[:] = 0, 0
    assert plain.to_bytes() == sketch_of(copies[0]).to_bytes()
    assert weighted.to_bytes() == sketch_of(*copies).to_bytes()


@pytest.mark.parametrize("t", MODES)
def test_a_fraction_after_whole_numbers_is_kept(t):
    sketch = sketch_of([1, 2], t=t)
    sketch.update(2.5)
    assert sketch.quantile([0.5, 1]).tolist() == [2, 2.5]


@pytest.mark.parametrize(
    "values",
    [
        "12",
        ["1"],
        [True],
        np.array([True]),
        [[1, 2]],
        np.ones((2, 2)),
        {"a": 1},
        [1j],
        [1, "2"],
        [1, True],
        [dt.date(2020, 1, 1), dt.datetime(2020, 1, 1, 5)],
        [dt.datetime(2020, 1, 1), dt.datetime(2020, 1, 1, tzinfo=dt.UTC)],
        pd.DataFrame({"a": [1]}),
        object(),
    ],
)
def test_other_types_are_refused(values):
    with pytest.raises(TypeError, match=r"cannot (sketch|combine) .*; |values must be .*flat.*; "):
        LCSketch().update(values)
