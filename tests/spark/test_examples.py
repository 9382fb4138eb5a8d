"""The code blocks in the docs run, and the recipes give right answers."""

import importlib.util
import re

import numpy as np
import pytest
from scipy import stats

from spark_lcsketch._spark.versions import HAS_ARROW_FUNCTIONS
from tests.support import ROOT, Exact, assert_within_bound

pytestmark = pytest.mark.one_spark

BLOCK = re.compile(r"^```(python|sql)\n(.*?)^```", re.MULTILINE | re.DOTALL)
USAGE = ROOT / "docs/usage.md"
PAGES = [page for page in sorted(ROOT.glob("docs/*.md")) if BLOCK.search(page.read_text())]


def can_run(code):
    if "import duckdb" in code and not importlib.util.find_spec("duckdb"):
        return False
    return HAS_ARROW_FUNCTIONS or not re.search("lc_partial_sketches|kll_sketch_agg", code)


def test_every_page_with_code_is_run_here():
    assert PAGES == [USAGE]


@pytest.fixture(scope="module")
def made(spark, tmp_path_factory, request):
    """The names that the recipes define, with the rows of their SQL under `sql`."""
    if request.config.getoption("--connect"):
        pytest.skip("the recipes' functions have their own tests on Spark Connect")
    names, option = {"spark": spark, "sql": []}, "spark.sql.execution.arrow.maxBytesPerBatch"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tempfile.tempdir", str(tmp_path_factory.mktemp("recipes")))
        patch.setenv("MPLBACKEND", "Agg")
        # Each result is computed once, where it is checked.
        patch.setattr(type(spark.range(1)), "show", lambda *_, **__: None)
        for language, code in BLOCK.findall(USAGE.read_text()):
            if language == "python" and can_run(code):
                exec(compile(code, USAGE.name, "exec"), names)
            elif can_run(code):
                names["sql"].append(spark.sql(code).collect())
    rows = names["requests"].selectExpr(
        "unix_seconds(time) AS second", "service", "latency", "bytes"
    )
    yield names | {"rows": rows.toPandas()}
    spark.conf.unset(option)


def latencies(made, service=None):
    rows = made["rows"]
    return (rows[rows.service == service] if service else rows).latency.to_numpy()


def assert_near(values, p, answer, bound=1e-3):
    assert Exact(values).quantile_error(p, answer) <= bound


def test_the_slo_table_in_python_and_sql(made):
    for row in made["slo"].collect():
        values = latencies(made, row.service)
        assert (row["count"], row.mean) == (24_000, pytest.approx(values.mean()))
        assert_near(values, 0.999, row.p99_9, row.error_bound)
    for service, (lower, upper), share in made["objective"].collect():
        exact = Exact(latencies(made, service))
        assert lower <= exact.quantile(0.999) <= upper
        assert share == pytest.approx(exact.rank(300), abs=1e-3)
    for row in (row for rows in made["sql"] for row in rows):
        assert_near(latencies(made, row.service), 0.99, row.p99 if "p99" in row else row[-1][1])


def test_roll_ups(made):
    assert sum(row["count"] for row in made["daily"].collect()) == 48_000
    last = max(made["rolling"].collect(), key=lambda row: (row.hour, row.service))
    assert_near(latencies(made, "search")[12_000:], 0.99, last.p99)
    totals = [row for row in made["subtotals"].collect() if row.day is None]
    assert len(totals) == 3
    for row in totals:
        assert_near(latencies(made, row.service), 0.99, row.p99)


def test_ranks_and_clipping(made):
    deciles = made["ranked"].groupBy("decile").count().collect()
    assert dict(deciles) == pytest.approx(dict.fromkeys(range(1, 11), 4800), abs=25)
    for service, highest in made["clipped"].groupBy("service").max("latency").collect():
        assert_near(latencies(made, service), 0.99, highest)


def test_drift_and_the_profile(made):
    rows = made["rows"]
    for column, ks, *_ in made["drift"].collect():
        halves = np.split(rows[column].to_numpy(), 2)
        assert ks == pytest.approx(stats.ks_2samp(*halves).statistic, abs=1e-3)
    medians = {row.column: row.median for row in made["profile"].collect()}
    assert medians == pytest.approx(rows[["latency", "bytes"]].median().to_dict(), rel=0.002)


def test_the_stream_has_every_closed_hour(made):
    row = made["streamed"].first()
    assert row["count"] == 47_000
    assert_near(latencies(made)[:47_000], 0.99, row.p99, row.error_bound)


def test_sketches_from_elsewhere_and_read_elsewhere(made):
    for row in made["together"].collect() if "together" in made else []:
        assert row["count"] == 48_000
        assert_near(latencies(made, row.service), 0.99, row.p99, 2 * row.error_bound)
    for name in {"from_pandas", "from_polars", "from_duckdb"} & set(made):
        assert_within_bound(made[name], latencies(made, "search"))
