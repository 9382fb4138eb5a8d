"""The example and the recipes of docs/service-levels.md give the answers of the raw requests."""

import textwrap

import numpy as np
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import LCSketch
from spark_lcsketch import functions as L
from tests.manual import block_with
from tests.support import ROOT, Exact, run_python

pytestmark = pytest.mark.one_spark

FROM_ROWS, REPORT, HOURS = (
    block_with("service-levels.md", text).code
    for text in ("lc.build_sketches", "lc.rolling", "lc.from_opentelemetry")
)
EXPORT = block_with("metrics-tables.md", "exported").code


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
    source = (ROOT / "examples/service_levels.py").read_text()
    assert HOURS.partition("\n")[2] in source
    assert textwrap.indent(REPORT.partition("\n\n")[2], "    ") in source
    collector, example = examples
    monkeypatch.setattr(collector, "MEDIAN_SECONDS", {"login": 0.02, "search": 0.03})
    collector.write_file(tmp_path / "metrics.json")
    hourly = example.hours_from_histograms(spark, str(tmp_path / "metrics.json"))
    hourly.write.parquet(f"{tmp_path}/hourly")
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
    run(FROM_ROWS, requests=requests)["hourly"].write.parquet(f"{tmp_path}/hourly")
    report, rows = examples[1].make_report(spark, str(tmp_path)).collect(), as_pandas(requests)
    assert [row.service for row in report] == [None, "checkout", "search"]
    for row in report:
        own = rows[rows.service == (row.service or "")]
        assert_report_is_right(row, own.seconds[own.status < 500], (own.status >= 500).sum(), 1.012)


def as_pandas(requests):
    return requests.drop("time").toPandas().fillna("")


@pytest.mark.release
def test_the_example_runs_with_one_command():
    output = run_python("examples/service_levels.py", PYTHONPATH=ROOT, SPARK_REMOTE=None)
    assert [" ".join(line.split()) for line in output.splitlines()] == [
        "The 28 days before 2026-01-31",
        "service requests p99 in ms, and its bounds error budget left",
        "checkout 403,310 154.7 (148.7 to 155.2) 54.7%",
        "login 402,453 205.3 (201.3 to 210.2) 23.7%",
        "search 402,682 276.8 (272.6 to 284.7) -50.3%",
    ]


def test_exported_buckets_are_nearly_exact(requests):
    total = lc.build_sketches(requests, F.col("seconds").alias("sketch"))
    exported = run(EXPORT, total=total)["exported"].toPandas().sort_values("le")
    exact = Exact(as_pandas(requests).seconds)
    assert exported["count"].is_monotonic_increasing
    assert exported["count"].iloc[-1] == exact.count
    missed = (exact.rank(exported["le"]) * exact.count).round() - exported["count"]
    assert missed.between(0, 10).all()


def test_an_export_counts_no_slow_request_as_fast(spark):
    blob = LCSketch.from_cumulative_histogram([0.05, 0.25, np.inf], [600, 800, 1000]).to_bytes()
    total = spark.createDataFrame([(blob,)], "sketch binary")
    exported = run(EXPORT, total=total)["exported"].collect()
    assert dict(exported) == {0.025: 0, 0.1: 600, 0.3: 800, 1: 800, np.inf: 1000}
