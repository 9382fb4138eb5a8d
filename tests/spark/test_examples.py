"""The recipes in docs/usage.md give right answers, with NULL and NaN values and NULL keys."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from spark_lcsketch import LCSketch
from spark_lcsketch._spark.versions import HAS_ARROW_FUNCTIONS
from tests.spark.support import needs_spark_4
from tests.support import ROOT, Exact, assert_within_bound, sketch_of

pytestmark = pytest.mark.one_spark

BLOCK = re.compile(r"^```(python|sql)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NEEDS_SPARK_4 = re.compile("lc_partial_sketches|kll_sketch_agg")
START, HOUR, DAY = 1_767_225_600, 3600, 86_400
SERVICES = ["checkout", "search", None]  # and "silent", which has no latency


def test_every_page_with_code_is_read_by_a_test():
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    pages = [page.name for page in ROOT.glob("docs/*.md") if BLOCK.search(page.read_text())]
    assert "usage.md" in pages
    assert [name for name in pages if f'ROOT / "docs/{name}"' not in tests] == []


def spoil(requests):
    """Put NULL in every column, and NaN among the latencies."""
    return requests.selectExpr(
        "IF(bytes % 31 = 0, NULL, time) AS time",
        "CASE bytes % 7 WHEN 0 THEN NULL ELSE IF(bytes < 20, 'silent', service) END AS service",
        """CASE WHEN bytes % 11 = 0 THEN NULL WHEN bytes % 13 = 0 OR bytes < 20 THEN double('NaN')
            ELSE latency END AS latency""",
        "IF(bytes % 17 = 0, NULL, bytes) AS bytes",
    )


@pytest.fixture(scope="module")
def made(spark, tmp_path_factory, request):
    """The names that the recipes define, with the results of their SQL under `sql`."""
    if request.config.getoption("--connect"):
        pytest.skip("the recipes' functions have their own tests on Spark Connect")
    names = {"spark": spark, "sql": []}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tempfile.tempdir", str(tmp_path_factory.mktemp("recipes")))
        patch.setenv("MPLBACKEND", "Agg")
        # Each result is computed once, where it is checked.
        patch.setattr(type(spark.range(1)), "show", lambda *_, **__: None)
        (_, setup), *recipes = BLOCK.findall((ROOT / "docs/usage.md").read_text())
        exec(setup, names)
        names["requests"] = spoil(names["requests"])
        for language, code in recipes:
            if NEEDS_SPARK_4.search(code) and not HAS_ARROW_FUNCTIONS:
                continue
            if language == "python":
                exec(code, names)
            else:
                names["sql"].append(spark.sql(code))
    yield names
    spark.conf.unset("spark.sql.execution.arrow.maxBytesPerBatch")


@pytest.fixture(scope="module")
def rows(made):
    columns = "unix_seconds(time) AS second", "service", "latency", "bytes"
    return made["requests"].selectExpr(*columns).toPandas()


def of_service(rows, service):
    return rows[rows.service.isna() if service is None else rows.service == service]


def latencies(rows, service):
    return of_service(rows, service).latency.dropna().to_numpy()


def by_service(df):
    found = {row.service: row for row in df.collect()}
    assert set(found) == {*SERVICES, "silent"}
    return found


def assert_near(values, p, answer, bound=1e-3, weights=None):
    assert Exact(values, weights).quantile_error(p, answer) <= bound


def test_percentiles_for_each_group(made, rows):
    slo, objective, medians = (by_service(made[name]) for name in ("slo", "objective", "medians"))
    assert (slo["silent"]["count"], slo["silent"].p99) == (0, None)
    assert objective["silent"].within_300_ms is None
    for service in SERVICES:
        values, row = latencies(rows, service), slo[service]
        assert (row["count"], row.min, row.max) == (len(values), values.min(), values.max())
        assert (row.mean, row.stddev) == pytest.approx((values.mean(), values.std(ddof=1)))
        assert_near(values, 0.999, row.p99_9, row.error_bound)
        _, (lower, upper), share = objective[service]
        assert lower <= Exact(values).quantile(0.999) <= upper
        assert share == pytest.approx(Exact(values).rank(300), abs=1e-3)
        median = of_service(rows, service).bytes.median()
        assert medians[service].bytes == pytest.approx(median, rel=0.002)
    profiled = {row.column: row.median for row in made["profile"].collect()}
    assert profiled == pytest.approx(rows[["latency", "bytes"]].median().to_dict(), rel=0.002)


@pytest.mark.parametrize("query", [0, pytest.param(1, marks=needs_spark_4)])
def test_in_sql(made, rows, query):
    found = {row.service: row.p99 for row in made["sql"][query].collect()}
    assert found.pop("silent") is None
    assert set(found) == set(SERVICES)
    for service, p99 in found.items():
        assert_near(latencies(rows, service), 0.99, p99)


def test_roll_ups(made, rows):
    assert sum(row["count"] for row in made["daily"].collect()) == rows.latency.count()
    baseline = by_service(made["baseline"])
    rolling = made["rolling"].selectExpr("service", "unix_seconds(window.start)", "p99").collect()
    rolling = {(service, start): p99 for service, start, p99 in rolling}
    assert len(rolling) == 4 * 2
    subtotals = {(row.service, row.is_total): row.p99 for row in made["subtotals"].collect()}
    assert len(subtotals) == 5
    assert_near(rows.latency.dropna(), 0.99, subtotals[None, 1])
    for service in SERVICES:
        assert_near(latencies(rows, service), 0.99, subtotals[service, 0])
        for start in range(START - 27 * DAY, START - 25 * DAY, DAY):
            within = rows[(rows.second >= start) & (rows.second < start + 28 * DAY)]
            assert_near(latencies(within, service), 0.99, rolling[service, start])
        timed = of_service(rows, service).dropna(subset=["second", "latency"])
        weights = 0.5 ** ((START + 2 * DAY - timed.second // HOUR * HOUR) / DAY)
        assert baseline[service]["count"] == pytest.approx(weights.sum())
        assert_near(timed.latency, 0.5, baseline[service].p50, 2e-3, weights)
        population = np.sqrt(np.cov(timed.latency, aweights=weights, ddof=0))
        assert baseline[service].stddev == pytest.approx(population, rel=1e-9)


def recipe_that_makes(name):
    blocks = BLOCK.findall((ROOT / "docs/usage.md").read_text())
    return next(code for _, code in blocks if re.search(rf"^{name} = ", code, re.MULTILINE))


def test_the_spread_of_a_count_just_above_one_is_the_populations(made, spark):
    values = np.random.default_rng(0).normal(0, 10, 1000)
    row = "a", sketch_of(values).scaled(0.00101).to_bytes()
    faded = spark.createDataFrame([row], "service string, latency binary")
    assert made["lc"].summarize(faded, "latency").first().stddev == pytest.approx(values.std())


def test_ranks_keep_every_row_and_leave_out_what_has_no_value(made, rows):
    ranked = made["ranked"].select("service", "latency", "rank").toPandas()
    assert len(ranked) == len(rows)
    for service in SERVICES:
        group = of_service(ranked, service)
        np.testing.assert_allclose(group["rank"], group.latency.rank(method="max", pct=True))


def test_spread_and_expected_shortfall(made, rows):
    risk = by_service(made["risk"])
    for service in SERVICES:
        values, (_, mad, shortfall, (lower, upper)) = latencies(rows, service), risk[service]
        assert mad == pytest.approx(stats.median_abs_deviation(values), rel=0.002)
        exact = Exact(values).trimmed_mean(0.99, 1)
        assert lower <= exact <= upper
        assert shortfall == pytest.approx(exact, rel=0.002)


def test_drift(made, rows):
    found = made["drift"].collect()
    assert sorted(row.column for row in found) == ["bytes", "latency"]
    periods = rows[rows.second < START + DAY], rows[rows.second >= START + DAY]
    for column, ks, area, psi, *missing in found:
        assert missing == pytest.approx([period[column].isna().mean() for period in periods])
        before, after = (period[column].dropna() for period in periods)
        assert ks == pytest.approx(stats.ks_2samp(before, after).statistic, abs=1e-3)
        assert area == pytest.approx(stats.wasserstein_distance(before, after), rel=0.05)
        edges = [-np.inf, *Exact(before).quantile(np.arange(1, 10) / 10), np.inf]
        a, b = (pd.cut(x, edges).value_counts(normalize=True) for x in (before, after))
        assert psi == pytest.approx(((b - a) * np.log(b / a)).sum(), rel=0.05, abs=1e-4)


@needs_spark_4
def test_moving_from_kll(made, rows):
    together = by_service(made["together"])
    for service in SERVICES:
        values, row = latencies(rows, service), together[service]
        assert row["count"] == 2 * len(values)
        assert_near(values, 0.99, row.p99, 2 * row.error_bound)


def test_without_spark(made, rows):
    assert_within_bound(made["search"], latencies(rows, "search"))


def test_a_column_of_polars(made, rows):
    table = pytest.importorskip("polars").read_parquet(f"{made['folder']}/hourly/*.parquet")
    assert_within_bound(LCSketch.merge_all(table["latency"]), rows.latency.dropna().to_numpy())


def test_drift_shows_a_column_that_has_no_values_left(made):
    gone = "IF(unix_seconds(time) < 1767312000, 1D, double('NaN')) AS latency"
    names = made | {"requests": made["requests"].selectExpr("time", "bytes", gone)}
    exec(recipe_that_makes("drift"), names)
    row = names["drift"].where("column = 'latency'").first()
    assert (row.ks, row.missing_before, row.missing_after) == (None, 0, 1)
