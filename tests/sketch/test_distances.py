"""Distances between sketches are those between their rows, within the stated bounds."""

import itertools
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from benchmarks.datasets import REAL
from spark_lcsketch import LCSketch
from spark_lcsketch._sql.catalog import FUNCTIONS
from tests.support import Exact, sketch_of

RNG = np.random.default_rng(0)
COLUMNS = {
    "doubles": RNG.normal(500, 200, 20_000),
    "singles": RNG.normal(510, 200, 20_000).astype(np.float32),
    "cents": RNG.normal(500, 210, 20_000).round(2),
    "ties": RNG.choice([100, 500, 501, 900], 1000).astype(np.uint64),
    "ramp": np.arange(3000),
    "even ramp": np.arange(0, 6000, 2),
    "ramp by threes": np.arange(0, 6000, 3).repeat(2),
    "ramp by halves": np.arange(0, 3000, 0.5),
    "fine ramp": np.linspace(0, 3000, 200_000),
    "decimals": np.array([Decimal(int(x)) / 10 for x in RNG.normal(5000, 2000, 5000)]),
    "one value": np.array([500]),
}


def psi_of_rows(a, b, edges):
    shares = (np.diff([0, *Exact(rows).rank(np.unique(edges)), 1]) for rows in (a, b))
    expected, actual = (np.maximum(each, 1e-4) for each in shares)
    return np.sum((actual - expected) * np.log(actual / expected))


def assert_close_to_scipy(a, b, sketch_a, sketch_b):
    a, b = a.astype(np.float64), b.astype(np.float64)
    bound = sketch_a.error_bound + sketch_b.error_bound + 1e-12
    ks = stats.ks_2samp(a, b, method="asymp").statistic
    assert sketch_a.ks_distance(sketch_b) == pytest.approx(ks, abs=bound)
    width = max(a.max(), b.max()) - min(a.min(), b.min())
    area = stats.wasserstein_distance(a, b)
    assert sketch_a.wasserstein_distance(sketch_b) == pytest.approx(area, abs=bound * width)


@pytest.mark.parametrize("name", REAL)
@pytest.mark.slow
def test_halves_of_real_columns(name):
    a, b = np.array_split(REAL[name](), 2)
    sketch_a, sketch_b = sketch_of(a), sketch_of(b)
    assert_close_to_scipy(a, b, sketch_a, sketch_b)
    psi = psi_of_rows(a, b, Exact(a).quantile(np.arange(1, 10) / 10))
    assert sketch_a.psi(sketch_b) == pytest.approx(psi, rel=0.03, abs=1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")
@pytest.mark.parametrize("k", [8, pytest.param(200, marks=pytest.mark.release)])
def test_every_pair_of_grids_and_number_types(k):
    sketches = {name: sketch_of(values, k=k) for name, values in COLUMNS.items()}
    for a, b in itertools.combinations_with_replacement(COLUMNS, 2):
        assert_close_to_scipy(COLUMNS[a], COLUMNS[b], sketches[a], sketches[b])
        asked = np.concatenate([COLUMNS[a].astype(float), COLUMNS[b].astype(float)])
        seen = np.abs(sketches[a].rank(asked) - sketches[b].rank(asked)).max()
        assert sketches[b].ks_distance(sketches[a]) >= seen - 1e-12, (a, b)
    for sketch in sketches.values():
        assert sketch.ks_distance(sketch) == sketch.wasserstein_distance(sketch) == 0
        assert sketch.psi(sketch) == 0


@pytest.mark.parametrize("name", ["ks_distance", "wasserstein_distance", "psi"])
def test_a_batch_gives_the_answers_of_one_pair_at_a_time(name, monkeypatch):
    monkeypatch.setattr("spark_lcsketch._core.memory.BUDGET_BYTES", 320_000)
    sketches = [LCSketch(), *(sketch_of(values, k=20) for values in COLUMNS.values())]
    blobs = pa.array([sketch.to_bytes() for sketch in sketches])
    a, b = np.random.default_rng(1).integers(1, len(sketches), (2, 80))
    bins = {"bins": 2 + a * b} if name == "psi" else {}
    alone = [
        getattr(sketches[i], name)(sketches[j], *more)
        for i, j, *more in zip(a, b, *bins.values(), strict=True)
    ]
    columns = {"a": blobs.take(a), "b": blobs.take(b), **{n: pa.array(x) for n, x in bins.items()}}
    assert FUNCTIONS[f"lc_{name}"].compute(None, None, **columns).to_pylist() == alone


@pytest.mark.parametrize(
    ("a", "b", "ks", "area"),
    [
        ([0, 2**62], [0, 2**62 + 2048], 0.5, 1024),
        ([2**62, 2**62 + 1], [2**62, 2**62 + 2], 0.5, 0.5),
        ([-(2**63), 2**63 - 1], [2**63 - 1], 0.5, 2.0**63),
        ([-1], [2**64 - 1], 1, 2.0**64),
        ([2**53 + 3], [2.0**53 + 4], 1, 0),
        ([Decimal("0.1"), Decimal("0.3")], [0.1, 0.3], 0, 0),
        ([-np.inf, 1.0, 2.0, np.inf], [-np.inf, 1.0, 4.0, np.inf], 0.25, 0.5),
        ([1.0, np.inf], [1, 2], 0.5, np.inf),
        ([-np.inf], [np.inf], 1, np.inf),
        ([-1.5e308, 1.5e308], [1.5e308], 0.5, 1.5e308),
    ],
)
def test_extreme_values(a, b, ks, area):
    for first, second in itertools.permutations([sketch_of(a), sketch_of(b)]):
        assert (first.ks_distance(second), first.wasserstein_distance(second)) == (ks, area)


def test_a_heavy_value_has_its_own_bin_and_empty_bins_have_a_floor():
    before, after = sketch_of([0] * 8 + [1, 2]), sketch_of([-5, 0, 7, 7])
    shares = [(1e-4, 0.25), (0.8, 0.25), (0.1, 1e-4), (0.1, 0.5)]
    assert before.psi(after) == pytest.approx(sum((b - a) * np.log(b / a) for a, b in shares))


@pytest.mark.parametrize("bins", [2, 10, 1000])
@pytest.mark.parametrize(
    ("before", "after", "psi"),
    [
        ([1] * 95 + [0] * 5, [0] * 100, 11.55),
        ([1] * 99 + [0], [1] * 50 + [0] * 50, 2.25),
        ([5], [4], 18.42),
        ([0] * 5 + [1] * 90 + [2] * 5, [0] * 5 + [0.5] * 90 + [2] * 5, None),
        ([Decimal("0.3")] * 9, [0.3] * 9, 0),
        ([2**62 + 1] * 9, [2.0**62] * 9, 18.42),
        ([np.inf] * 9, [1e308] * 9, 18.42),
    ],
)
def test_psi_sees_a_move_from_a_repeated_value_in_either_direction(before, after, psi, bins):
    for sign in (1, -1):
        a, b = (sketch_of([sign * x for x in values]) for values in (before, after))
        assert a.psi(b, bins) > 2.5 if psi is None else round(a.psi(b, bins), 2) == psi
        assert a.psi(a, bins) == 0


@pytest.mark.parametrize("weights", [[1, 0.05], [1, 0.5, 0.5], [1.8, 0.2], [0.95, 0.05]])
def test_psi_does_not_depend_on_the_unit_of_the_weights(weights):
    values, after = -np.arange(len(weights)), sketch_of([-0.5])
    psi = sketch_of(values, weights).psi(after)
    assert psi == pytest.approx(sketch_of(values, 100 * np.array(weights)).psi(after))
    assert psi > 10


def test_psi_sees_a_heavy_value_move_among_many_others():
    rng = np.random.default_rng(0)
    spread = rng.normal(size=100_000)
    for heavy, step in itertools.product([spread.min(), 0.0, spread.max()], [-1e-3, 1e-3]):
        a, b = (sketch_of(np.append(spread, np.full(50_000, x))) for x in (heavy, heavy + step))
        assert a.psi(b) > 1


@pytest.mark.parametrize(("rows", "values"), [(4, 10**9), (10, 10**9), (150, 10**9), (5000, 40)])
def test_psi_without_heavy_ties_has_only_the_bins_of_the_quantiles(rows, values):
    a, b = np.random.default_rng(rows).integers(0, values, (2, rows))
    psi = psi_of_rows(a, b, Exact(a).quantile(np.arange(1, 10) / 10))
    assert sketch_of(a).psi(sketch_of(b)) == pytest.approx(psi, rel=1e-12)


def test_times_in_two_units_and_refusals():
    seconds = sketch_of(np.array([1, 2, 3, 4], "datetime64[s]"))
    millis = sketch_of(np.array([1000, 2001, 3000, 4000], "datetime64[ms]"))
    assert seconds.ks_distance(millis) == 0.25
    assert seconds.psi(millis, 2) == pytest.approx(0.25 * np.log(3))
    with pytest.raises(TypeError, match="wasserstein_distance is for numbers"):
        seconds.wasserstein_distance(millis)
    with pytest.raises(TypeError, match=r"cannot compare a sketch of timestamp_ntz.* int64"):
        seconds.ks_distance(sketch_of([1]))
    with pytest.raises(TypeError, match="from_bytes"):
        seconds.psi(millis.to_bytes())
    with pytest.raises(ValueError, match="empty"):
        seconds.ks_distance(LCSketch())
    for bins in (1, 2.0, [2], 1001):
        with pytest.raises(ValueError, match="bins must be"):
            seconds.psi(millis, bins)
