"""Each job's page prints what it shows, and its recipes give the exact answers or near them."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F
from scipy import stats

import spark_lcsketch as lc
from spark_lcsketch import LCSketch
from spark_lcsketch import functions as L
from tests.manual import block_with, check_page, run_block
from tests.spark.pages import (
    assert_near,
    assert_p99_of_each_service,
    latencies_by_service,
    run_on_dirty_requests,
)
from tests.spark.support import needs_spark_4
from tests.support import ROOT, Exact, assert_within_bound, sketch_of

pytestmark = [pytest.mark.one_spark, needs_spark_4, pytest.mark.usefixtures("reader")]


def test_stored_sketches():
    made = check_page("stored-sketches.md")
    table = pytest.importorskip("polars").read_parquet(f"{made['folder']}/hourly/*/*.parquet")
    latencies = made["requests"].toPandas().latency.to_numpy()
    assert_within_bound(LCSketch.merge_all(table["latency"]), latencies)


def test_subtotals_and_the_join_keep_a_null_key():
    made = run_on_dirty_requests("stored-sketches.md")
    latencies = latencies_by_service(made["requests"])
    subtotals = {(row.service, row.is_total): row.p99 for row in made["subtotals"].collect()}
    assert subtotals.pop(("silent", 0)) is None
    assert_near(np.concatenate([*latencies.values()]), 0.99, subtotals.pop((None, 1)))
    assert {service for service, _ in subtotals} == {"checkout", "search", None}
    for (service, _), p99 in subtotals.items():
        assert_near(latencies[service], 0.99, p99)

    joined = {row.service: row.latency for row in made["joined"].collect()}
    assert joined.pop("silent") is None
    counts = {service: LCSketch.from_bytes(sketch).count for service, sketch in joined.items()}
    assert counts == {service: len(values) for service, values in latencies.items()}


def test_a_replayed_hour_replaces_its_own_partition_when_clocks_go_back(spark, configure, tmp_path):
    configure("spark.sql.session.timeZone", "America/New_York")
    rows = spark.range(0, 120, 1, 2).selectExpr(
        "id", "timestamp_seconds(1383454800 + id * 60) AS time", "'a' service", "id * 1D latency"
    )
    definition = block_with("stored-sketches.md", "def write_hours").code.split("\n\n\n")[0]
    exec(definition, names := {"lc": lc, "F": F, "folder": tmp_path})
    names["write_hours"](rows.where("id < 100"))
    names["write_hours"](rows.where("id >= 60"))
    hourly = spark.read.parquet(f"{tmp_path}/hourly")
    assert hourly.count() == 2
    assert lc.summarize(hourly, "latency").first()["count"] == 120
    appended = hourly.unionByName(hourly.orderBy("second").limit(1))
    assert lc.summarize(appended, "latency").first()["count"] == 180


def test_service_levels():
    made = check_page("service-levels.md")
    rows = made["requests"].where("time >= '2026-01-03'").toPandas()
    for row in made["latest"].collect():
        own = rows[rows.service == row.service]
        bad = ((own.status >= 500) | (own.seconds > 0.25)).mean()
        assert 0 <= 1 - bad / 0.01 - row.budget_left < 0.01


def test_metrics_tables():
    made = check_page("metrics-tables.md")
    total = LCSketch.from_bytes(made["total"].first().sketch)
    assert total.histogram([-np.inf, 0.1, 0.5, np.inf]).tolist() == pytest.approx([210, 87, 3])

    # The second scrape is now at midnight, so its 100 requests are those of the day before.
    shifted = made["samples"].withColumn("time", F.expr("time - INTERVAL 10 HOURS 1 MINUTE"))
    days = [made["convert_day"](shifted, day).first() for day in ("2025-12-31", "2026-01-01")]
    assert [day["count"] for day in days] == [100, 200]


def test_experiments():
    made = check_page("experiments.md")
    rows = made["requests"].where("service = 'checkout'").toPandas()
    old, new = (rows.ms[rows.arm == arm] for arm in ("old", "new"))
    interval = made["intervals"].where("service = 'checkout'").first().confidence_interval
    exact = stats.quantile_test(old, p=0.99).confidence_interval()
    assert tuple(interval) == pytest.approx(exact, rel=0.005)
    estimate, lower, upper = made["change"].where("service = 'checkout'").first().change
    difference = Exact(new).quantile(0.99) - Exact(old).quantile(0.99)
    assert estimate == pytest.approx(difference, rel=0.02)
    assert 0 < lower < difference < upper
    sampled = made["pairs"].where("service = 'checkout'").select(made["difference"]).first()[0]
    assert tuple(sampled) == pytest.approx((estimate, lower, upper), rel=0.02)


def test_features(spark):
    model, page = check_page("features.md")["model"], (ROOT / "docs/features.md").read_text()
    table = re.findall(r'(?m)^\| `"(\w+)"`.* \| ([\d.]+) \| ([\d.]+) \|$', page)
    assert len(table) == 4
    prices = spark.range(1).selectExpr("'kiosk' AS shop", "explode(array(95, 500)) AS price")
    for output, *shown in table:
        found = model.copy().setOutput(output).transform(prices).collect()
        assert [str(row.decile) for row in found] == shown


def test_ranks():
    ranked = check_page("ranks.md")["ranked"].toPandas()
    np.testing.assert_allclose(ranked["rank"], ranked.price.rank(method="max", pct=True))


def test_an_outlier_with_a_null_key_is_flagged(spark):
    orders = spark.createDataFrame([(None, x) for x in range(1, 11)], "shop string, price int")
    made = {"L": L, "history": lc.build_sketches(orders, "price", by="shop")}
    made["new_orders"] = spark.createDataFrame([(None, 7), (None, 8)], orders.schema)
    run_block(block_with("ranks.md", "is_high"), made)
    assert set(made["compared"].collect()) == {(None, 7, 7, 10), (None, 8, 7, 10)}


def test_weights_and_risk():
    made = check_page("weights-and-risk.md")
    log = made["log"].toPandas()
    weighted = made["summaries"]["the log, weighted"].first()
    assert_near(log.latency, 0.99, weighted.p99, weights=log.stands_for)

    scenarios = made["scenarios"].toPandas()
    for desk, at_risk, shortfall, (lower, upper), mad in made["risk"].collect():
        losses = scenarios.loss[scenarios.desk == desk]
        assert_near(losses, 0.99, at_risk, 1e-4)
        assert lower <= Exact(losses).trimmed_mean(0.99, 1) <= upper
        assert shortfall == pytest.approx(Exact(losses).trimmed_mean(0.99, 1), rel=0.002)
        assert mad == pytest.approx(stats.median_abs_deviation(losses), rel=0.002)

    days, baseline = made["days"].toPandas(), made["baseline"].first()
    weights = 0.5 ** (3 - pd.to_datetime(days.day).dt.day)
    assert_near(days.latency, 0.99, baseline.p99, weights=weights)


def test_the_spread_of_a_count_just_above_one_is_the_populations(spark):
    values = np.random.default_rng(0).normal(0, 10, 1000)
    faded = spark.createDataFrame([[sketch_of(values).scaled(0.00101).to_bytes()]], "x binary")
    assert lc.summarize(faded, "x").first().stddev == pytest.approx(values.std())


def test_drift():
    made = check_page("drift.md")
    price = F.expr("IF(pmod(hash(price), 11) = 0, double('NaN'), price)")
    made["orders"] = made["orders"].withColumn("price", price)
    run_block(block_with("drift.md", "def profile"), made)
    unrounded = re.sub(r", \d\)\.alias", ", 12).alias", block_with("drift.md", "lc_psi").code)
    exec(unrounded, made)

    rows, found = made["orders"].toPandas(), made["drift"].collect()
    assert len(found) == 4
    for country, column, ks, area, psi, *missing in found:
        periods = [period for _, period in rows[rows.country == country].groupby("is_new")]
        assert missing == pytest.approx([each[column].isna().mean() for each in periods])
        before, after = (period[column].dropna() for period in periods)
        assert ks == pytest.approx(stats.ks_2samp(before, after).statistic, abs=1e-3)
        assert area == pytest.approx(stats.wasserstein_distance(before, after), rel=0.05)
        edges = [-np.inf, *Exact(before).quantile(np.arange(1, 10) / 10), np.inf]
        a, b = (pd.cut(x, edges).value_counts(normalize=True) for x in (before, after))
        assert psi == pytest.approx(((b - a) * np.log(b / a)).sum(), rel=0.05, abs=1e-4)

    gone = made["orders"].withColumn("price", F.lit(float("nan")))
    made["after"] = made["profile"](gone, ["price"], ["country"])
    exec(unrounded, made)
    row = made["drift"].where("column = 'price'").first()
    assert (row.ks, row.missing_after) == (None, 1)


def test_drift_keeps_a_null_key_and_the_groups_of_one_period(spark):
    before = [(False, country, 1.0, 1.0) for country in (None, "gone")]
    after = [(True, country, 3.0, 1.0) for country in (None, "new")]
    schema = "is_new boolean, country string, price double, grams double"
    made = {"lc": lc, "F": F, "L": L, "orders": spark.createDataFrame(before + after, schema)}
    for text in ("def profile", "lc_psi"):
        run_block(block_with("drift.md", text), made)
    prices = made["drift"].where("column = 'price'")
    found = prices.select("country", "wasserstein", "missing_before", "missing_after").collect()
    assert set(found) == {(None, 2, 0, 0), ("gone", None, 0, None), ("new", None, None, 0)}


def test_streaming(spark):
    made = check_page("streaming.md")
    requests = spark.read.parquet(f"{made['folder']}/requests")
    groups = requests.groupBy(F.window("time", "1 hour"), "service")
    exact = groups.agg(F.collect_list("latency").alias("all"))
    rows = made["written"].join(exact, ["window", "service"]).collect()
    assert [row.mean for row in rows] == pytest.approx([np.mean(row.all) for row in rows])
    assert [row.p99 for row in rows] == [Exact(row.all).quantile(0.99) for row in rows]
    still_open = exact.where("hour(window.start) = 2 AND service = 'checkout'").first().all
    assert made["latest"][2, "checkout"] == Exact(still_open).quantile(0.99)

    # As a stop before the commit would, leave files that Spark's log does not list.
    folder = Path(made["folder"], "sketches")
    for file in list(folder.glob("*.parquet")):
        shutil.copy(file, folder / f"left-{file.name}")
    days = check_page("duckdb.md")["days_from_stream"](folder).project("service, count, p99")
    closed = latencies_by_service(requests.where("hour(time) < 2"))
    assert sorted(days.fetchall()) == [
        (service, len(values), Exact(values).quantile(0.99)) for service, values in closed.items()
    ]


def test_sql():
    check_page("sql.md")


def test_sql_on_dirty_requests(spark):
    latencies = latencies_by_service(run_on_dirty_requests("sql.md")["requests"])
    for text in ("count(*)", "lc_partial_sketches"):
        assert_p99_of_each_service(spark.sql(block_with("sql.md", text).code), latencies)


def test_moving_from_kll():
    made = check_page("choosing.md")
    row = made["together"].first()
    assert_near(made["requests"].toPandas().latency, 0.99, row.p99, 2 * row.error_bound)
