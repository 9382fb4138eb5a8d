"""Every study runs in its quick mode, and prints figures that make sense.

Errors and bytes must keep within their bounds, and contenders that are timed must give the same
answers. No test depends on a speed.
"""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

from benchmarks.datasets import (
    GENERATED,
    HOSTILE,
    LATENCIES,
    ORDERS,
    REAL,
    UNEVEN_WEIGHTS,
    read_sosd,
)
from benchmarks.harness import alternate, ratio
from tests.support import run_python

MOST_BYTES = 16 * 200 + 64
TABLE = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)
FIGURE = re.compile(r"[<>* ]*([-+]?\d[\d,]*\.?\d*(?:e-?\d+)?)")


@pytest.fixture
def run(tmp_path):
    def run_study(study, *arguments):
        """Give its tables, each indexed by its first column. A cell that is no figure is NaN."""
        output = run_python("-m", f"benchmarks.{study}", "--quick", "--out", tmp_path, *arguments)
        assert not re.search(r"\b(nan|inf)\b", output)
        return list(map(read_table, TABLE.findall(output)))

    return run_study


def read_table(text):
    header, _, *rows = (line[2:-2].split(" | ") for line in text.splitlines())
    assert rows
    figures = [[read_figure(cell) for cell in row] for row in rows]
    return pd.DataFrame(figures, [row[0] for row in rows], header)


def read_figure(cell):
    found = FIGURE.match(cell)
    return float(found[1].replace(",", "")) if found else np.nan


def between(low, figures, high):
    return bool(np.size(figures) and np.all((low <= figures) & (figures <= high)))


def test_contenders_take_turns_and_are_compared_within_each_round():
    calls = []
    seconds = alternate({name: partial(calls.append, name) for name in "ab"}, 3, "")
    assert calls == list("ababab")
    assert {name: len(each) for name, each in seconds.items()} == {"a": 3, "b": 3}
    assert ratio([1, 30, 8], [2, 10, 16]) == "0.50"  # The medians' ratio would be 0.8.


def test_table(run):
    summary, memory, cells = run("table")
    assert list(cells.index) == [name for name in GENERATED | REAL for _ in [*ORDERS, "merged"]]
    assert between(0, cells["ours"], cells["bound"])
    assert between(0, cells["bound"], 2 / 200)
    for name in ("ours", "KLL", "t-digest"):
        assert between(0, cells[f"{name} average"], cells[name])
    assert between(1e-4, cells["KLL"], 0.1)
    assert list(summary.index) == ["ours", "KLL", "t-digest"]
    assert between(64, summary["median bytes"], [MOST_BYTES, 3500, 3500])
    assert summary.loc["KLL", "times ours"] > 5
    assert memory.shape == (1, 4)


def test_targets(run):
    tails, stream, totals, coverage = run("targets")
    assert (len(tails), len(totals), list(coverage["t"])) == (4, 2, [0, 2])
    assert between(0, tails[["p0.01", "p99.9", "p99.99"]], [50, 5, 50])  # one row, in percent
    assert list(stream["rows"]) == [20_000, 40_000]
    assert between(1e-6, stream["largest error"], stream["bound"])
    assert between(0, totals["our error"], totals["our bound"])
    assert between(0, np.append(stream["bound"], totals["our bound"]), 2 / 200)
    assert between(64, totals["our most bytes"], MOST_BYTES)
    assert between(0, coverage["over the bound"], 0.01 * coverage["queries"])
    assert between(0.01, coverage["largest error / bound"], 1)


def test_rollups(run):
    (table,) = run("rollups")
    assert list(table["rows in a part"]) == [300, 500]
    assert between(0.1, table["error, typical"], table["error, worst"])
    assert between(table["drift"], table["error, worst"], 3)  # times that of one pass
    assert between(0, table[["mean", "stddev"]], 1e-9)


def test_sizes(run):
    by_k, by_rows, kll, by_max_error = run("sizes")
    assert list(by_rows["rows"]) == [500, 2000]
    assert between(0.95 / by_rows["rows"], by_rows["our error"], 2 / by_rows["rows"])
    assert list(by_k["k"]) == [25, 50, 200, 800, 3200]
    assert between(64, by_k["bytes"], 16 * by_k["k"] + 64)
    for bound in (2, 4):  # of one pass, and rolled up; each is followed by its error
        assert between(by_k.iloc[:, bound + 1], by_k.iloc[:, bound], 2 / by_k["k"])
    assert by_k["bound"].is_monotonic_decreasing
    assert between(1e-5, kll[["our error", "its error"]], 2e-3)
    assert between(64, kll["our bytes"], kll["its bytes"].clip(upper=MOST_BYTES))
    assert list(by_max_error["max_error"]) == [1e-2, 1e-3, 1e-4, 2e-5]
    assert between(0, by_max_error["largest bound over it"], 1)


def test_worst(run):
    (table,) = run("worst")
    assert list(table.index[:-3]) == list(HOSTILE)
    assert between(0, table["largest error"], table["bound"])
    assert between(0, table["bound"], 2 / 200)
    assert table["largest error"].max() > 0


def test_scale(run):
    (table,) = run("scale")
    assert (table["rows"].item(), table["parts"].item()) == (70 * 300_000, 70)
    assert between(1e-7, table["largest error"], table["bound"])
    assert table["bound"].item() < 1e-3


def test_update(run):
    arrays, stored, singles = run("update")
    assert (len(arrays), len(stored), len(singles)) == (len(ORDERS) + 1, 4, 1)
    for table in (arrays, stored, singles):
        assert between(1e-6, table["our error"], 2 / 200)
        assert between(table["our error"], table["KLL's error"], 0.05)


@pytest.mark.release
def test_latency(run):
    pytest.importorskip("ddsketch")
    errors, margins, small, weighted = run("latency")
    assert list(weighted.index) == list(np.repeat([*UNEVEN_WEIGHTS], 2))
    assert between(0, weighted["error_bound"], 2 / 200)
    assert between(0, weighted[["p50", "p90", "p99", "p99.9"]], 1)
    assert list(errors.index) == list(margins.index) == list(np.repeat([*LATENCIES], 5))
    assert between(64, errors["bytes"], MOST_BYTES)
    # In percent of the value. The truth may lie at one end of the bounds, the answer at the other.
    assert between(0, errors.filter(regex=r"^p\d"), 2.25 * margins.filter(regex=r"^p\d"))
    assert between(0, margins.filter(regex=r"^p\d")[np.arange(len(margins)) % 5 < 3], 0.6)  # ours
    assert list(small["rows"]) == list(np.repeat([500, 2000, 10_000, 100_000], 3))
    assert between(64, small["median bytes"], MOST_BYTES)
    assert between(0, small["error"].iloc[::3], 0.3)  # ours


@pytest.mark.release
def test_duckdb_rollup(run):
    pytest.importorskip("duckdb")
    (table,) = run("duckdb_rollup")
    assert list(table["sketches"]) == [10, 1000, 1000, 1000]
    assert list(table["keys"]) == [10, 1, 100, 41]
    assert between(0.05, table["peak, GB"], 2)


@pytest.mark.release
def test_paper(run):
    in_bytes, in_items, drift = run("paper")
    assert in_bytes.shape == in_items.shape == (3, 5)
    # Each cell is a range of KLL's error over ours, of which this is the lower end.
    assert between(1, in_bytes["KLL / t=auto"], 1000)
    assert between(0.1, in_items["KLL / t=2"], 10)
    assert list(drift["k"]) == [32, 200, 1000]
    assert between(-0.5, drift.iloc[:, 1], 0.5)


@pytest.mark.release
def test_spark(run):
    from benchmarks.spark_plans import COMPARISONS

    groups, roll_up, ratios = run("spark")
    # Groups of 20 rows are exact.
    assert list(groups.loc[["approx_quantile", "percentile_approx"], "rank error"]) == [0, 0]
    errors = roll_up["rank error"]
    assert between(0, errors["merge_sketches"], 2 / 200)
    assert between(1e-5, errors[["merge_smallest", "kll_merge_agg"]], 0.05)
    assert list(ratios.index) == [each.ours for each in COMPARISONS]
    seconds = pd.concat([groups, roll_up])["seconds"]
    assert list(ratios["our seconds"]) == [seconds[each.ours] for each in COMPARISONS]
    assert list(ratios["its seconds"]) == [seconds[each.theirs] for each in COMPARISONS]


@pytest.mark.release
def test_stream(run):
    speeds, small, *few = run("stream")
    assert (list(speeds["open groups"]), speeds.shape) == ([10], (1, 9))
    assert between(0.004, speeds.filter(like="MB of state"), 0.1)  # The values take 0.008.
    assert [list(each.index) for each in (small, *few)] == [
        ["ours", "percentile_approx", "KLL"]
    ] * 3
    assert between(0, pd.concat(few)["MB written"], 1)


@pytest.mark.release
def test_tradeoff(run, tmp_path):
    (table,) = run("tradeoff")
    assert list(table.index) == ["ours, k=10", "KLL, k=200"]
    assert between(1e-4, table["rank error"], 0.02)
    assert between(64, table["bytes of a part"], [16 * 10 + 64, 5000])
    assert (tmp_path / "tradeoff.png").exists()


@pytest.mark.release
def test_workloads(run):
    (table,) = run("workloads")
    assert list(table.index) == ["base", "rows", "groups"]
    assert list(table["work"]) == [2000, 20_000, 2000]
    assert between(0, table["MB shuffled"], 0.2)
    assert between(10, table["a worker's peak MB"], 2000)


@pytest.mark.release
def test_sums(run):
    (table,) = run("sums")
    assert list(table["groups"]) == list(table["groups as in groupBy"]) == [100]


@pytest.mark.release
def test_histograms(run):
    (table,) = run("histograms")
    assert list(table["parts"]) == [8, 200, 200]
    assert list(table["rows merged"]) == list(2000 * table["parts"])
    assert between(10, table["a worker's peak MB"], 2000)


@pytest.mark.release
def test_metrics(run):
    (table,) = run("metrics")
    assert dict(table["values missed"]) == {"delta": 0, "cumulative": 0, "prometheus": 0}


@pytest.mark.release
def test_rolling(run):
    (table,) = run("rolling")
    assert list(table["windows"]) == list(table["the rival's windows"]) == [2 * 24, 2 * 3]
    assert between(1e-6, table["largest bound"], 1e-3)


@pytest.mark.release
def test_sampling(run):
    equal_arms, coverage = run("sampling", "--trials", "100")
    assert between(0, equal_arms["false alarms"], 10)
    assert between(1, equal_arms["width over the bootstrap's"], 1.15)
    assert between(88, coverage[["quantile_ci: lowest", "quantile_diff: lowest"]], 100)


@pytest.mark.release
def test_features(run):
    (table,) = run("features")
    assert between(0, table["our error"], 1e-4)
    assert between(0, table[["QuantileDiscretizer error", "RobustScaler error"]], 1e-3)


@pytest.mark.release
def test_ranks(run):
    (table,) = run("ranks", "--rows", "40000")  # too many in a group for an exact sketch
    assert list(table["columns"]) == [1, 2]
    assert list(table["rows ranked"]) == [40_000] * 2
    assert between(1e-6, table["largest difference"], 1e-3)


@pytest.mark.parametrize("dtype", ["<u4", "<u8"])
def test_sosd_files_are_read_in_chunks(dtype, tmp_path):
    values, path = (np.arange(1000) ** 3).astype(dtype), tmp_path / "books"
    path.write_bytes(np.uint64(len(values)).tobytes() + values.tobytes())
    chunks = list(read_sosd(path, 300))
    assert list(map(len, chunks)) == [300, 300, 300, 100]
    assert (np.concatenate(chunks) == values).all()
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(ValueError, match="not a SOSD file"):
        next(read_sosd(path))


def test_the_papers_study_takes_a_sosd_file(run, tmp_path):
    path = tmp_path / "books"
    path.write_bytes(np.append(50_000, np.arange(50_000) ** 3).astype("<u8").tobytes())
    assert run("paper", "--sosd", path)[0].loc["books", "KLL / t=auto"] > 1
