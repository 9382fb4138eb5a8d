"""The example and the recipes of docs/service-levels.md give the answers of the raw requests."""

import textwrap

import numpy as np
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import LCSketch
from spark_lcsketch import functions as L
from tests.spark.test_examples import BLOCK
from tests.support import ROOT, Exact, run_python

pytestmark = pytest.mark.one_spark

PAGE = (ROOT / "docs/service-levels.md").read_text()
HOURS, FROM_ROWS, REPORT, EXPORT, REPLACE, JOIN = (code for _, code in BLOCK.findall(PAGE))


@pytest.fixture
def examples(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    import collector_file
    import service_levels

    return collector_file, service_levels


@pytest.fixture(scope="module")
def requests(spark):
    return spark.range(0, 30_000, 1, 2).select(
        F.timestamp_seconds(F.col("id") * 28 * 86_400 / 30_000).alias("time"),
        F.array(F.lit("checkout"), F.lit(None), F.lit("search"))[F.col("id") % 3].alias("service"),
        F.when(F.rand(1) < 0.004, 503).otherwise(200).alias("status"),
        F.exp(F.randn(2) - 3.5).alias("seconds"),
    )


def run(recipe, **names):
    exec(recipe, names := {"lc": lc, "F": F, "L": L} | names)
    return names


def assert_report_is_right(row, succeeded, failures, widest):
    exact, (lower, upper) = Exact(succeeded), row.p99_bounds
    assert row.requests == len(succeeded) + failures
    assert (
        lower <= min(row.p99, exact.quantile(0.99)) <= max(row.p99, exact.quantile(0.99)) <= upper
    )
    assert upper <= widest * lower
    left = 1 - ((succeeded > 0.25).sum() + failures) / (0.01 * row.requests)
    assert left - 0.02 <= row.budget_left <= left + 1e-9


def test_the_example_is_the_recipe_in_the_docs_and_is_right(spark, examples, monkeypatch, tmp_path):
    for recipe in (HOURS, REPORT):
        assert textwrap.indent(recipe, "    ") in (ROOT / "examples/service_levels.py").read_text()
    collector, example = examples
    monkeypatch.setattr(collector, "MEDIAN_SECONDS", {"login": 0.02, "search": 0.03})
    collector.write_file(tmp_path / "metrics.json")
    example.store_hours(spark, str(tmp_path / "metrics.json"), str(tmp_path))
    report = example.make_report(spark, str(tmp_path)).collect()
    assert [row.service for row in report] == ["login", "search"] * 3
    for i, row in enumerate(report):
        first = collector.START + i // 2 * 86_400
        own = [
            each
            for time, each in collector.make_requests(row.service)
            if 0 <= time - first < 28 * 86_400
        ]
        succeeded, failed = (
            np.concatenate([each[status] for each in own]) for status in (200, 503)
        )
        assert_report_is_right(row, succeeded, len(failed), widest=1.045)


def test_the_same_report_from_rows(spark, examples, requests, tmp_path):
    run(FROM_ROWS, requests=requests)["from_rows"].write.parquet(f"{tmp_path}/hourly")
    report, rows = examples[1].make_report(spark, str(tmp_path)).collect(), as_pandas(requests)
    assert [row.service for row in report] == [None, "checkout", "search"]
    for row in report:
        own = rows[rows.service == (row.service or "")]
        assert_report_is_right(row, own.seconds[own.status < 500], (own.status >= 500).sum(), 1.012)


def as_pandas(requests):
    return requests.drop("time").toPandas().fillna("")


@pytest.mark.release
def test_the_example_prints_what_the_docs_show():
    output = run_python("examples/service_levels.py", PYTHONPATH=ROOT, SPARK_REMOTE=None)
    assert f"```text\n{output}```" in PAGE


def test_exported_buckets_are_nearly_exact(requests):
    totals = lc.build_sketches(requests, F.col("seconds").alias("latency"))
    totals = totals.withColumn("service", F.lit("all"))
    exported = run(EXPORT, totals=totals)["exported"].toPandas().sort_values("le")
    exact = Exact(as_pandas(requests).seconds)
    assert exported["count"].is_monotonic_increasing
    assert exported["count"].iloc[-1] == exact.count
    missed = (exact.rank(exported["le"]) * exact.count).round() - exported["count"]
    assert missed.between(0, 10).all()


def test_an_export_counts_no_slow_request_as_fast(spark):
    blob = LCSketch.from_cumulative_histogram([0.05, 0.25, np.inf], [600, 800, 1000]).to_bytes()
    totals = spark.createDataFrame([("a", blob)], "service string, latency binary")
    exported = run(EXPORT, totals=totals)["exported"].drop("service").collect()
    assert dict(exported) == {0.025: 0, 0.1: 600, 0.3: 800, 1: 800, np.inf: 1000}


def test_a_replayed_hour_counts_twice_unless_it_is_replaced(spark, tmp_path):
    # New York's clocks go back between these two hours.
    rows = spark.range(0, 120, 1, 2).selectExpr(
        "id", "timestamp_seconds(1383454800 + id DIV 60 * 3600) AS time", "id * 1D AS latency"
    )
    write_hours, path = run(REPLACE)["write_hours"], str(tmp_path / "hourly")

    def hours(some):
        hour = F.window("time", "1 hour").alias("hour")
        return lc.build_sketches(some, "latency", by=hour, sums={"requests": F.lit(1)})

    def counts(hourly):
        return tuple(
            lc.summarize(hourly, "latency", sums="requests").select("requests", "count").first()
        )

    write_hours(hours(rows.where("id < 100")), path)
    again = hours(rows.where("id >= 60"))
    assert counts(spark.read.parquet(path).drop("second").union(again)) == (160, 160)
    write_hours(again, path)
    assert counts(spark.read.parquet(path)) == (120, 120)


def test_the_join_keeps_a_null_key(requests):
    joined = run(JOIN, requests=requests)["joined"].collect()
    found = {row.service: (row.n, LCSketch.from_bytes(row.seconds).count) for row in joined}
    assert found == dict.fromkeys([None, "checkout", "search"], (2, 10_000))
