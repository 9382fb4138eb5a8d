"""Every study runs in its quick mode, and prints figures that make sense.

Errors must keep within their bounds. Times need only be numbers: no test depends on a speed.
"""

import re

import numpy as np
import pandas as pd
import pytest

from benchmarks.datasets import ORDERS, read_sosd
from tests.support import run_python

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


def test_table(run):
    summary, memory, cells = run("table")
    assert between(0, cells["ours"], cells["bound"])
    assert between(0, cells["ours average"], cells["ours"])
    assert between(1e-4, cells["KLL"], 0.1)
    assert between(1, summary["median bytes"], 3500)
    assert summary.loc["KLL", "times ours"] > 5
    assert memory.shape == (1, 4)


def test_targets(run):
    tails, stream, totals, coverage = run("targets")
    assert between(0, tails[["p0.01", "p99.9", "p99.99"]], 100)  # percent of the tail
    assert between(1e-6, stream["largest error"], stream["bound"])
    assert between(0, totals["our error"], totals["our bound"])
    assert between(64, totals["our most bytes"], 16 * 200 + 64)
    assert between(0, coverage["over the bound"], 0.01 * coverage["queries"])


def test_rollups(run):
    (table,) = run("rollups")
    assert between(0.1, table["error, typical"], table["error, worst"])
    assert between(0, table["error, worst"], 3)  # times that of one pass
    assert between(0, table[["mean", "stddev"]], 1e-9)


def test_sizes(run):
    by_k, kll, by_max_error = run("sizes")
    assert between(64, by_k["bytes"], 16 * by_k["k"] + 64)
    for bound in (2, 4):  # of one pass, and rolled up; each is followed by its error
        assert between(0, by_k.iloc[:, bound + 1], by_k.iloc[:, bound])
    assert by_k["bound"].is_monotonic_decreasing
    assert between(1, kll["our bytes"], kll["its bytes"])
    assert between(0, by_max_error["largest bound over it"], 1)


def test_worst(run):
    (table,) = run("worst")
    assert between(0, table["largest error"], table["bound"])
    assert between(0, table["bound"], 2 / 200)
    assert table["largest error"].max() > 0


def test_scale(run):
    (table,) = run("scale")
    assert table["rows"].item() == pytest.approx(70 * 300_000)
    assert between(1e-7, table["largest error"], table["bound"])
    assert table["bound"].item() < 1e-3


def test_update(run):
    arrays, stored, singles = run("update")
    assert (len(arrays), len(stored), len(singles)) == (len(ORDERS) + 1, 4, 1)
    for table, unit in [(arrays, "ns"), (stored, "µs"), (singles, "ns")]:
        ours, theirs = table[f"default, {unit}"], table[f"KLL, {unit}"]
        # With one round, the ratio is that of the two times, which are printed rounded.
        assert between(0.1, theirs, np.inf)
        low, high = (ours - 0.5) / (theirs + 0.5), (ours + 0.5) / (theirs - 0.5).clip(lower=0)
        assert between(low - 0.01, table["default: times as long"], high + 0.01)


@pytest.mark.release
def test_startup(run):
    (table,) = run("startup")
    theirs, ours = table["seconds"]
    assert list(table["over the built-ins"]) == [1, pytest.approx(ours / theirs, rel=0.2)]


def test_latency(run):
    pytest.importorskip("ddsketch")
    errors, margins, small = run("latency")
    assert between(64, errors["bytes"], 16 * 200 + 64)
    assert between(0, errors["p50"], 10)  # percent of the value
    assert between(0, margins["p50"], 10)
    assert between(0, small["error"].iloc[::3], 0.3)  # ours


def test_duckdb_rollup(run):
    pytest.importorskip("duckdb")
    (table,) = run("duckdb_rollup")
    assert list(table["keys"]) == [10, 1, 100, 41]
    assert between(0.05, table["peak, GB"], 2)


@pytest.mark.release
def test_paper(run):
    in_bytes, in_items, drift = run("paper")
    assert between(1, in_bytes["KLL / t=auto"], np.inf)
    assert between(0.1, in_items["KLL / t=2"], np.inf)
    assert between(-1, drift.iloc[:, 1], 1)


@pytest.mark.release
def test_spark(run):
    from benchmarks.spark_plans import COMPARISONS

    groups, roll_up, ratios = run("spark")
    assert between(0, groups.loc[["approx_quantile", "percentile_approx"], "rank error"], 1e-3)
    errors = roll_up["rank error"]
    assert between(0, errors["merge_sketches"], 2 / 200)
    assert between(0, errors[["merge_smallest", "kll_merge_agg"]], 0.05)
    assert set(ratios.index) == {each.ours for each in COMPARISONS}
    assert between(0, ratios[["our seconds", "its seconds"]], 30)  # the limit of a quick run
    assert between(0.001, ratios["ratio"], np.inf)


@pytest.mark.release
def test_stream(run):
    speeds, small, few = run("stream")
    assert between(0.001, speeds.filter(like="MB of state"), 10)
    assert between(0.01, speeds["our time / percentile_approx's"], np.inf)
    assert list(small.index) == list(few.index) == ["ours", "percentile_approx", "KLL"]


@pytest.mark.release
def test_workloads(run):
    (table,) = run("workloads")
    assert list(table.index) == ["base", "rows", "groups"]
    assert between(0, table[["seconds", "MB shuffled"]], np.inf)
    assert between(10, table["a worker's peak MB"], 2000)


@pytest.mark.release
def test_sums(run):
    (table,) = run("sums")
    assert table["ratio"].item() == pytest.approx(
        table["with sums, s"].item() / table["without, s"].item(), rel=0.1
    )


@pytest.mark.release
def test_histograms(run):
    (table,) = run("histograms")
    assert list(table["parts"]) == [8, 200, 200]
    each = table["µs each"]
    assert list(table["ratio"]) == pytest.approx(list(each / each.iloc[0]), abs=0.011)


@pytest.mark.release
def test_ranks(run):
    (table,) = run("ranks")
    assert list(table["columns"]) == [2, 10]
    ours, theirs = table["our seconds"], table["the windows' seconds"]
    assert between(
        (ours - 0.05) / (theirs + 0.05) - 0.01,
        table["ratio"],
        (ours + 0.05) / (theirs - 0.05).clip(lower=0) + 0.01,
    )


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
