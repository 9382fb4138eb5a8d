"""The examples give right answers, and the code blocks in the docs run."""

import importlib
import re

import numpy as np
import pytest

from tests.spark.support import HAS_ARROW_FUNCTIONS, fails
from tests.support import ROOT, Exact

BLOCK = re.compile(r"^```(python|sql)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text())
]


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


@pytest.mark.parametrize("name", ["rollup", "rollup_sql"])
def test_days_roll_up_to_months(spark, example, name, tmp_path):
    log = example("requests_log").requests(spark, 60_000)
    months, rows = example(name).monthly_p99(log, str(tmp_path / "daily")).collect(), log.toPandas()
    assert len(months) == 4
    for month, service, p99, bound in months:
        chosen = (rows.day.map(lambda day: day.replace(day=1)) == month) & (rows.service == service)
        assert Exact(rows.latency[chosen]).quantile_error(0.99, p99) <= bound < 2e-3


def test_each_rows_percentile(spark, example):
    log = example("requests_log").requests(spark, 20_000)
    rows = example("percentile_of_each_row").with_percentile(log).toPandas()
    exact = 100 * rows.groupby("service").latency.rank(method="max", pct=True)
    assert len(rows) == 20_000
    assert np.abs(rows.percentile - exact).max() < 0.1


def test_a_batch_that_is_replayed_after_a_crash_counts_once(spark, example, tmp_path):
    streaming, folder = example("streaming"), str(tmp_path)
    log, write = example("requests_log").requests(spark, 5000), streaming.batch_writer(folder)
    marker = tmp_path / "crashed"

    def crash_once_after_writing(batch, batch_id):
        write(batch, batch_id)
        if batch_id == 1 and not marker.exists():
            marker.touch()
            raise RuntimeError("the power went off")

    streaming.add_events(log, folder)
    streaming.catch_up(spark, folder, crash_once_after_writing)
    streaming.add_events(log, folder)
    with fails("the power went off"):
        streaming.catch_up(spark, folder, crash_once_after_writing)
    streaming.catch_up(spark, folder, crash_once_after_writing)
    windows = streaming.per_window(spark, folder).collect()
    assert len(windows) == 3
    assert sum(window.requests for window in windows) == 10_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_in_the_docs(spark, page, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {"spark": spark}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif HAS_ARROW_FUNCTIONS or "lc_partial_sketches" not in code:
            assert spark.sql(code).collect()
