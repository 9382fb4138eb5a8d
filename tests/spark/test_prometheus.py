"""from_prometheus, on what `prometheus_client` exposes and on what is written by hand."""

import json
import shutil
import subprocess
from datetime import date

import numpy as np
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import LCSketch
from tests import producers
from tests.spark.support import fails
from tests.support import Exact, assert_bounds_hold

SAMPLES = "time long, labels map<string, string>, value double"
LIMITS = [0.01, 0.1, 1, 10]


def table(spark, samples, schema=SAMPLES):
    df = spark.createDataFrame(samples, schema).repartition(3)
    return df.withColumn("time", F.timestamp_seconds("time"))


def in_seconds(points):
    return points.withColumns({name: F.unix_seconds(name) for name in ("start", "time")})


@pytest.fixture(scope="module")
def scraped():
    """Samples, some of them twice and all shuffled; and the values of each interval."""
    rng, samples, values = np.random.default_rng(0), [], {}
    for instance, restarts in {"a": (6, 14), "b": (9,)}.items():
        for minute in range(20):
            if minute in (0, *restarts):
                target = producers.Target(**{"buckets": LIMITS} if minute == 14 else {})
            for route in ("/", "/pay"):
                drawn = rng.lognormal(-2, 2, rng.choice([0, 80, 100])).round(2)
                target.record(drawn, route)
                values[instance, route, 60 * minute] = drawn if minute else None
            for labels, value in target.scrape():
                if minute < 11 and "le" in labels:  # as Prometheus 2 kept it from a Go client
                    labels["le"] = labels["le"].removesuffix(".0")
                entries = list((labels | {"instance": instance}).items())
                for _ in range(rng.choice([1, 1, 2])):
                    shuffled = {str(k): str(v) for k, v in rng.permutation(entries)}
                    samples.append((60 * minute, shuffled, value))
                if minute + 1 in restarts:  # The target was down for one scrape.
                    samples.append((60 * minute + 30, dict(entries), float("nan")))
    return [samples[i] for i in rng.permutation(len(samples))], values


@pytest.mark.parametrize("form", ["map", "columns", "struct"])
def test_each_value_from_the_client_is_in_its_own_interval(spark, configure, scraped, form):
    configure("spark.sql.execution.arrow.maxRecordsPerBatch", 37)
    samples, values = scraped
    df, names = table(spark, samples), ["__name__", "instance", "route"]
    labels = [F.col("labels")[name].alias(name) for name in ("le", *names)]
    if form == "columns":
        df = df.select(F.col("time").alias("at"), *labels, F.col("value").cast("string").alias("v"))
        points = lc.from_prometheus(df, time="at", value="v")
        assert points.columns == [*names, "start", "time", "count", "sketch"]
        points = points.withColumn("labels", F.struct(*names))
    else:
        df = df.withColumn("labels", F.struct(*labels)) if form == "struct" else df
        points = lc.from_prometheus(df)
        assert points.dtypes[1:] == [
            *[
                ("start", "timestamp"),
                ("time", "timestamp"),
                ("count", "double"),
                ("sketch", "binary"),
            ]
        ]
    unseen = dict(values)
    for row in in_seconds(points).collect():
        assert (len(row.labels), row.labels["__name__"]) == (3, "seconds_bucket")
        own = unseen.pop((row.labels["instance"], row.labels["route"], row.time))
        assert (row.start, row["count"]) == (
            (None, None) if own is None else (row.time - 60, len(own))
        )
        if row["count"]:
            assert_bounds_hold(row.sketch, own)
        else:
            assert row.sketch is None
    assert not unseen


@pytest.mark.one_spark
def test_a_roll_up_is_exact_at_the_limits_that_all_scrapes_share(spark, scraped):
    samples, values = scraped
    points = lc.from_prometheus(table(spark, samples))
    route = F.col("labels")["route"].alias("route")
    rows = lc.merge_sketches(points, "sketch", by=route, sums="count").collect()
    assert len(rows) == 2
    for route, count, blob in rows:
        own = np.concatenate([x for key, x in values.items() if key[1] == route and x is not None])
        assert count == len(own)
        assert_bounds_hold(blob, own)
        ranks = LCSketch.from_bytes(blob).rank_bounds(LIMITS)
        assert np.allclose(ranks, Exact(own).rank(LIMITS), 0, 1e-7)


def test_increases_of_one_limit_add_and_need_no_baseline(spark):
    counts = {"0.5": 20.5, "1": 7.0, "1.0": 23.0, "2": 30 - 1e-6, "+Inf": 40.0}
    samples = [(60, None, date(2026, 1, 1), le, n) for le, n in counts.items()] * 2
    df = table(spark, samples, "time long, job string, day date, le string, value double")
    (row,) = lc.from_prometheus(df, increases=True).collect()
    assert (row.job, row.day, row.start, row["count"]) == (None, date(2026, 1, 1), None, 40)
    ranks = LCSketch.from_bytes(row.sketch).rank_bounds([0.5, 1, 2])
    assert np.allclose(ranks, [20.5 / 40, 0.75, 0.75], 0, 1e-12)


BAD_SCRAPES = {
    "no sample for le=+Inf": [("1", "5")],
    "le='fast' is no bucket's limit": [("fast", "5"), ("+Inf", "9")],
    "the value 'many' is no number": [("1", "many"), ("+Inf", "9")],
    "le='1' has the value -5.0": [("1", "-5"), ("+Inf", "9")],
    "le='+Inf' has two different values": [("+Inf", "8"), ("+Inf", "9")],
    "its counts fall as le rises": [("1", "50"), ("2", "30"), ("+Inf", "2")],
}


def test_skip_bad_gives_the_cause_and_loses_no_other_value(spark):
    samples = [(None, "its time is NULL", "+Inf", "1")]
    for cause, scrape in BAD_SCRAPES.items():
        samples += [(0, cause, "+Inf", "2"), (120, cause, "+Inf", "12")]
        samples += [(60, cause, *sample) for sample in scrape]
    df = table(spark, samples, "time long, `the cause` string, le string, value string")
    rows = in_seconds(lc.from_prometheus(df, skip_bad=True)).collect()
    bad = [row for row in rows if row.problem]
    assert len(bad) == 1 + len(BAD_SCRAPES)
    for row in bad:
        assert (row["the cause"] in row.problem, row["count"], row.sketch) == (True, None, None)
    last = [(row.start, row["count"]) for row in rows if row.time == 120]
    assert last == [(0, 10)] * len(BAD_SCRAPES)


def test_a_bad_scrape_fails_the_job_with_its_series_its_time_and_the_remedy(spark):
    df = table(spark, [(60, {"le": "1", "job": "shop"}, 5.0)])
    message = '{"labels":{"job":"shop"}} at 1970-01-01T00:01:00Z .* no sample for le=.Inf.*skip_bad'
    with fails(message):
        lc.from_prometheus(df).count()


def test_wrong_arguments_fail_on_the_driver(spark):
    df = table(spark, [], "time long, le double, value double")
    assert lc.from_prometheus(df).collect() == []
    for message, wrong, options in [
        ("name the samples' time with time=", df.drop("time"), {}),
        ("must be a column's name", df, {"value": F.col("value")}),
        ("timestamp_millis", df.withColumn("time", F.lit(0)), {}),
        ("value must be a number", df.withColumn("value", F.array("value")), {}),
        ("pass the samples of `_bucket` series", df.drop("le"), {}),
        ("two columns named 'count'", df.withColumn("count", F.lit(0)), {}),
        (
            "'day' is date. As a label it would begin new series",
            df.withColumn("day", F.current_date()),
            {},
        ),
        ("increases must be True or False", df, {"increases": 1}),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            lc.from_prometheus(wrong, **options)


@pytest.fixture
def promtool(tmp_path):
    """The one on the PATH, or else that of Debian's package, which is only unpacked."""
    if found := shutil.which("promtool"):
        return found
    assert shutil.which("apt-get"), "install Prometheus' promtool, and put it on the PATH"
    for package in ("promtool", "prometheus"):  # It has had its own package since Debian 13.
        if subprocess.run(["apt-get", "download", package], cwd=tmp_path).returncode == 0:
            subprocess.run(["dpkg", "-x", next(tmp_path.glob("*.deb")), tmp_path], check=True)
            return tmp_path / "usr/bin/promtool"
    pytest.fail("run apt-get update, or put promtool on the PATH")


@pytest.mark.release
def test_counts_and_quantiles_are_those_of_promql(spark, tmp_path, promtool):
    rng, minutes, samples, series = np.random.default_rng(0), 30, [], {}
    for instance, restart in {"a": 10, "b": 17, "c": None}.items():
        for minute in range(minutes + 1):
            if minute in (0, restart):
                target = producers.Target()
            # A long past keeps `increase` from cutting its extrapolation short at a count of 0.
            target.record(rng.lognormal(-2.5, 1.5, 300 if minute else 20_000), "/")
            for labels, value in target.scrape():
                if "le" in labels:
                    samples.append((60 * minute, {"instance": instance, "le": labels["le"]}, value))
                    name = f'seconds_bucket{{instance="{instance}",le="{labels["le"]}"}}'
                    series.setdefault(name, []).append(str(value))
    points = lc.from_prometheus(table(spark, samples))
    count, blob = lc.merge_sketches(points, "sketch", sums="count").first()

    # This range reaches half a minute past the samples at each end, and PromQL extrapolates there.
    increases = (
        f"sum by (le) (increase(seconds_bucket[{minutes + 1}m])) * {minutes} / {minutes + 1}"
    )
    ours = {f"max({increases})": count}
    for p in (0.01, 0.25, 0.5, 0.9, 0.99):
        ours[f"histogram_quantile({p}, {increases})"] = LCSketch.from_bytes(blob).quantile(p)
    comparisons = [
        {
            "expr": f"abs({theirs} / {float(answer)} - 1) < bool 1e-6",
            "eval_time": f"{minutes}m30s",
            "exp_samples": [{"labels": "{}", "value": 1}],
        }
        for theirs, answer in ours.items()
    ]
    given = [{"series": name, "values": " ".join(values)} for name, values in series.items()]
    test = {"interval": "1m", "input_series": given, "promql_expr_test": comparisons}
    (tmp_path / "test.yml").write_text(json.dumps({"tests": [test]}))
    done = subprocess.run(
        [promtool, "test", "rules", tmp_path / "test.yml"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
