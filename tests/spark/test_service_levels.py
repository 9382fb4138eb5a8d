"""The example and the recipes of docs/service-levels.md give the answers of the raw requests."""

import textwrap

import numpy as np
import pytest
from pyspark.sql import Window
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import LCSketch
from tests import producers
from tests.spark.support import fails
from tests.spark.test_examples import BLOCK
from tests.support import ROOT, Exact, run_python

pytestmark = pytest.mark.one_spark

PAGE = (ROOT / "docs/service-levels.md").read_text()
HOURS, REPORT, FROM_PROMETHEUS, EXPORT, REPLACE, JOIN = (code for _, code in BLOCK.findall(PAGE))
POINT = "scale int, positive struct<offset int, bucket_counts array<long>>, zero_count long"


@pytest.fixture(scope="module")
def example(spark):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "examples")
        import service_levels
    return service_levels


@pytest.fixture(scope="module")
def requests(spark, example):
    """`login` has become a NULL key."""
    made = example.make_requests(spark, 30_000)
    return made.withColumn("service", F.nullif("service", F.lit("login")))


def run(recipe, example, **names):
    exec(recipe, names := vars(example) | {"Window": Window} | names)
    return names


def as_pandas(requests):
    return requests.withColumn("time", F.unix_seconds("time")).toPandas().fillna("")


def points_from_the_sdk(spark, rows):
    groups = rows.groupby([rows.time // 3600 * 3600, "status"]).latency
    points = producers.opentelemetry_points([x.to_numpy() for _, x in groups], exponential=True)
    made = []
    for (key, _), p in zip(groups, points, strict=True):
        buckets = p.scale, (p.positive.offset, list(p.positive.bucket_counts)), p.zero_count
        made.append((*map(int, key), *buckets, p.count, p.sum, p.min, p.max))
    columns = f"time long, status int, {POINT}, count long, sum double, min double, max double"
    named = {"time": F.timestamp_seconds("time"), "service": F.lit("search")}
    named["aggregation_temporality"] = F.lit(1)
    return spark.createDataFrame(made, columns).withColumns(named)


@pytest.mark.parametrize(
    "collector", ["the SDK", pytest.param("the example's", marks=pytest.mark.release)]
)
def test_the_example_is_the_recipe_in_the_docs_and_is_right(spark, example, requests, collector):
    for recipe in (HOURS, REPORT):
        assert textwrap.indent(recipe, "    ") in (ROOT / "examples/service_levels.py").read_text()
    rows, is_bucketed = as_pandas(requests), F.col("service").eqNullSafe("search")
    points = example.make_points(requests.where(is_bucketed))
    if collector == "the SDK":
        points = points_from_the_sdk(spark, rows[rows.service == "search"])
    report = example.make_report(
        example.build_hours(requests.where(~is_bucketed), points)
    ).collect()
    assert [row.service for row in report] == [None, "checkout", "search"]
    recent = rows[rows.time >= example.NOW.timestamp() - 28 * 86_400]
    for service, count, error_rate, p99, (low, high), within in report:
        own = recent[recent.service == (service or "")]
        assert (count, error_rate) == (len(own), (own.status >= 500).mean())
        exact, widest = Exact(own.latency), 1.091 if service == "search" else 1.012
        assert low <= min(p99, exact.quantile(0.99)) <= max(p99, exact.quantile(0.99)) <= high
        assert high <= widest * low
        assert within.lower <= exact.rank(300) <= within.upper < within.lower + 0.02


@pytest.mark.release
def test_the_example_prints_what_the_docs_show():
    output = run_python("examples/service_levels.py", PYTHONPATH=ROOT, SPARK_REMOTE=None)
    assert f"```text\n{output}```" in PAGE


def test_from_prometheus_and_back(spark, example, requests):
    seconds = np.random.default_rng(0).lognormal(-2, 2, 500)
    limits, counts, _ = producers.prometheus_scrape(seconds)
    rows = [
        (0, "a", str(le).replace("inf", "+Inf"), n) for le, n in zip(limits, counts, strict=True)
    ]
    at = limits.index(1.0)  # Some of the requests were counted under another spelling.
    rows[at : at + 1] = (0, "a", "1", 7.0), (0, "a", "1.0", counts[at] - 7)
    rows.append((0, "a", "0.1000001", counts[limits.index(0.1)] - 1e-9))
    increases = spark.createDataFrame(
        rows[::-1], "hour int, service string, le string, value double"
    )
    blob = run(FROM_PROMETHEUS, example, increases=increases)["from_prometheus"].first().latency
    for bound in LCSketch.from_bytes(blob).rank_bounds(limits):
        assert bound.tolist() == Exact(seconds).rank(limits).tolist()

    totals = lc.build_sketches(requests, "latency")
    totals = totals.withColumn("service", F.lit("all"))
    exported = run(EXPORT, example, totals=totals)["exported"].toPandas().sort_values("le")
    exact = Exact(as_pandas(requests).latency)
    assert exported["count"].is_monotonic_increasing
    assert exported["count"].iloc[-1] == exact.count
    missed = (exact.rank(exported["le"]) * exact.count).round() - exported["count"]
    assert missed.between(0, 10).all()


def test_an_export_counts_no_slow_request_as_fast(spark, example):
    blob = LCSketch.from_cumulative_histogram([50, 250, np.inf], [600, 800, 1000]).to_bytes()
    totals = spark.createDataFrame([("a", blob)], "service string, latency binary")
    exported = run(EXPORT, example, totals=totals)["exported"].drop("service").collect()
    assert dict(exported) == {25: 0, 100: 600, 300: 800, 1000: 800, np.inf: 1000}


def test_cumulative_points_fail_the_job(example, requests):
    points = example.make_points(requests.limit(50))
    cumulative = points.withColumn("aggregation_temporality", F.lit(2))
    with fails("export delta histograms"):
        example.build_hours(requests.limit(0), cumulative).collect()


def test_a_replayed_hour_counts_twice_unless_it_is_replaced(spark, example, tmp_path):
    # New York's clocks go back between these two hours.
    rows = spark.range(0, 120, 1, 2).selectExpr(
        "id", "timestamp_seconds(1383454800 + id DIV 60 * 3600) AS hour", "id * 1D AS latency"
    )
    write_hours, path = run(REPLACE, example)["write_hours"], str(tmp_path / "hourly")

    def hours(some):
        return lc.build_sketches(some, "latency", by="hour", sums={"requests": F.lit(1)})

    def counts(hourly):
        return tuple(
            lc.summarize(hourly, "latency", sums="requests").select("requests", "count").first()
        )

    write_hours(hours(rows.where("id < 100")), path)
    again = hours(rows.where("id >= 60"))
    assert counts(spark.read.parquet(path).drop("second").union(again)) == (160, 160)
    write_hours(again, path)
    assert counts(spark.read.parquet(path)) == (120, 120)


def test_the_join_keeps_a_null_key(example, requests):
    joined = run(JOIN, example, requests=requests)["joined"].collect()
    found = {row.service: (row.n, LCSketch.from_bytes(row.latency).count) for row in joined}
    assert found == dict.fromkeys([None, "checkout", "search"], (2, 10_000))
