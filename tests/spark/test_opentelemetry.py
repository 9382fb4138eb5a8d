"""from_opentelemetry, on what the SDK writes and on what is written by hand."""

import json
import re
from collections import defaultdict
from datetime import timedelta
from functools import partial

import numpy as np
import pytest
from pyspark.sql import functions as F
from pyspark.sql import types as T

import spark_lcsketch as lc
from spark_lcsketch import LCSketch
from spark_lcsketch._spark.versions import server_version
from tests import otlp, producers
from tests.otlp import DELTA, EPOCH, line, point
from tests.spark.support import fails
from tests.support import ROOT, Exact, assert_bounds_hold

SERVICES = {
    "explicit": {},
    "explicit deltas": {"delta": True},
    "exponential": {"exponential": True},
    "coarse": {"exponential": True, "max_size": 12},
    "exponential deltas": {"exponential": True, "delta": True},
    "no extremes": {"exponential": True, "record_min_max": False},
}
MINUTES = 24


def write(folder, lines, files=3):
    folder.mkdir(exist_ok=True)
    for i in range(files):
        (folder / f"{i}.json").write_text("".join(each + "\n" for each in lines[i::files]))
    return str(folder)


@pytest.fixture
def read(spark, tmp_path):
    return lambda *lines: spark.read.json(write(tmp_path / "otel", lines))


def in_seconds(points):
    seconds = {name: F.unix_micros(name) / 1e6 - EPOCH for name in ("start", "time")}
    return points.withColumns(seconds)


def intervals_of(points):
    rows = in_seconds(points).orderBy("metric", "time", "count").collect()
    found = defaultdict(list)
    for row in rows:
        found[row.metric].append((row.start, row.time, row["count"]))
    return dict(found)


@pytest.fixture(scope="module")
def fleet():
    """Lines of JSON, some of them twice and all shuffled; and the values of each interval."""
    rng, lines, values = np.random.default_rng(0), [], {}
    with pytest.MonkeyPatch.context() as patch:
        clock = producers.Clock(patch, EPOCH)
        for service, options in SERVICES.items():
            for minute in range(1, MINUTES + 1):
                clock.seconds = EPOCH + 60 * minute - 30
                if minute in (1, 9, 11, 20):
                    process = producers.Process({"service.name": service, "pid": 1}, **options)
                for status in (200, 500):
                    size = rng.choice([0, 1, 5, 200]) if status == 500 else 100
                    # The spread grows, so the scale falls. Whole numbers lie on edges, or are 0.
                    drawn = rng.lognormal(4, 0.01 + minute % 9 / 3, size)
                    drawn = np.floor(drawn) if status == 200 else drawn
                    process.record(drawn, {"status": status, "route": "/é"})
                    values[service, str(status), 60 * minute] = drawn
                clock.seconds += 30
                lines += [process.export()] * rng.choice([1, 1, 2, 3])
    return list(rng.permutation(lines)), values


def in_layout(spark, folder, lines, layout):
    if layout == "json":
        return spark.read.json(write(folder, lines))
    if layout == "text":
        return spark.read.text(write(folder, lines))
    if layout == "clickhouse":
        rows = spark.read.json(write(folder, list(otlp.as_clickhouse(lines))), otlp.CLICKHOUSE)
        times = {
            n: F.expr(f"timestamp_micros({n} div 1000)") for n in ("StartTimeUnix", "TimeUnix")
        }
        return rows.withColumns(times).withColumn("Count", F.col("Count").cast("decimal(20,0)"))
    if layout == "databricks with variants" and server_version(spark) < (4, 0):
        pytest.skip("Spark 3.5 has no variant")
    schema = otlp.DATABRICKS_1 if layout == "databricks" else otlp.DATABRICKS_2
    return spark.read.json(write(folder, list(otlp.as_databricks(lines))), schema)


@pytest.mark.parametrize(
    "layout",
    [
        "json",
        "text",
        "clickhouse",
        "databricks",
        "databricks with variants",
    ],
)
def test_each_value_from_the_sdk_is_in_its_own_interval(spark, configure, tmp_path, fleet, layout):
    configure("spark.sql.execution.arrow.maxRecordsPerBatch", 17)
    lines, values = fleet
    points = lc.from_opentelemetry(in_layout(spark, tmp_path, lines, layout))
    strings = T.MapType(T.StringType(), T.StringType()).simpleString()
    assert points.dtypes == [
        *[("metric", "string"), ("unit", "string"), ("resource", strings), ("attributes", strings)],
        *[("start", "timestamp"), ("time", "timestamp"), ("count", "bigint"), ("sketch", "binary")],
    ]
    unseen = {key: each for key, each in values.items() if len(each)}
    for row in in_seconds(points).collect():
        assert (row.metric, row.unit, row.resource["pid"]) == ("latency", "ms", "1")
        assert row.attributes.keys() == {"status", "route"}
        assert (row.attributes["route"], row.time - row.start in (30, 60)) == ("/é", True)
        own = unseen.pop((row.resource["service.name"], row.attributes["status"], row.time), [])
        assert row["count"] == len(own)
        if len(own):
            assert_bounds_hold(row.sketch, own)
        else:
            assert row.sketch is None
    assert not unseen


def test_roll_ups_of_the_sdks_points_are_right(read, fleet):
    lines, values = fleet
    by = [F.window("time", "10 minutes"), F.col("resource")["service.name"].alias("service")]
    parts = lc.merge_sketches(lc.from_opentelemetry(read(*lines)), "sketch", by=by, sums="count")
    totals = lc.merge_sketches(parts, "sketch", by="service", sums="count").collect()
    assert {row.service for row in totals} == set(SERVICES)
    for service, count, blob in totals:
        own = np.concatenate([each for key, each in values.items() if key[0] == service])
        assert count == len(own)
        assert_bounds_hold(blob, own)
        sketch = LCSketch.from_bytes(blob)
        assert sketch.mean == pytest.approx(own.mean())
        if "explicit" in service:
            assert np.allclose(sketch.rank_bounds([25, 100]), Exact(own).rank([25, 100]), 0, 1e-12)
        elif service != "coarse":
            lower, upper = sketch.quantile_bounds(0.99)
            assert upper / lower < 1.2


def test_which_points_count_whole(read):
    no_value = {"flags": 1, "count": "0", "bucketCounts": []}
    hour = 3600
    series = {
        "young": [point(0, 900, [1, 1]), point(0, 960, [2, 3])],
        "old": [point(0, 901, [1, 1]), point(0, 960, [2, 3])],
        "no start": [point(None, 60, [1, 1]), point(None, 120, [2, 3]), point(None, 180, [1, 0])],
        "start at its time": [point(60, 60, [5, 5]), point(60, 120, [5, 6])],
        "no value": [point(0, 60, [1, 1]), point(0, 120, **no_value), point(0, 180, [2, 2])],
        "a bucket falls": [point(0, 60, [5, 1]), point(0, 120, [4, 9])],
        "back after hours": [point(0, 60, [1, 1]), point(100, 5 * hour, [7, 7])],
        "two old workers": [
            *[point(0, hour, [50, 50]), point(5, hour + 5, [70, 70])],
            *[point(0, hour + 60, [51, 50]), point(5, hour + 65, [72, 70])],
        ],
        "starts as it is collected": [point(60.001, 60, [1, 0]), point(60.001, 120, [1, 1])],
        "two in one second": [point(0, 60, [1, 1]), point(0, 60, [2, 1]), point(0, 120, [2, 3])],
    }
    deltas = [
        point(0, 60, [1, 1]),
        point(0, 60, [1, 1]),
        point(0, 60, [3, 0]),
        point(None, 9 * hour),
    ]
    df = read(
        *(line(each, name=name) for name, each in series.items()), line(deltas, DELTA, "deltas")
    )
    assert intervals_of(lc.from_opentelemetry(df)) == {
        "young": [(0, 900, 2), (900, 960, 3)],
        "old": [(0, 901, None), (901, 960, 3)],
        "no start": [(None, 60, None), (60, 120, 3), (120, 180, 1)],
        "start at its time": [(60, 60, None), (60, 120, 1)],
        "no value": [(0, 60, 2), (60, 180, 2)],
        "a bucket falls": [(0, 60, 6), (60, 120, 13)],
        "back after hours": [(0, 60, 2), (100, 5 * hour, 14)],
        "two old workers": [
            *[(0, hour, None), (5, hour + 5, None)],
            *[(hour, hour + 60, 1), (hour + 5, hour + 65, 2)],
        ],
        "starts as it is collected": [(60, 60, 1), (60, 120, 1)],
        "two in one second": [(60, 60, 1), (0, 60, 2), (60, 120, 2)],
        "deltas": [(0, 60, 2), (0, 60, 3), (None, 9 * hour, 2)],
    }
    longer = lc.from_opentelemetry(df, max_span=timedelta(minutes=16))
    assert intervals_of(longer)["old"][0] == (0, 901, 2)


def test_a_series_is_all_that_describes_it_in_any_order_of_keys(read):
    def second_of(change):
        message = json.loads(line([point(0, 120, [2, 3], attributes={"b": "2", "a": "1"})]))
        resource = message["resourceMetrics"][0]
        change(resource, resource["scopeMetrics"][0], resource["scopeMetrics"][0]["metrics"][0])
        return json.dumps(message)

    others = [
        lambda resource, *_: resource.update(resource={}),
        lambda _, scope, __: scope.update(scope={"name": "other"}),
        lambda _, scope, __: scope.update(scope={"version": "2"}),
        lambda _, scope, __: scope.update(scope={"attributes": otlp.key_values({"a": "1"})}),
        lambda *args: args[2].update(unit="s"),
        lambda *args: args[2].update(name="other"),
        lambda *args: args[2]["histogram"].update(aggregationTemporality=DELTA),
        lambda *args: args[2]["histogram"]["dataPoints"][0]["attributes"].pop(),
    ]
    same = second_of(
        lambda _, scope, metric: (scope.update(scope={"name": ""}), metric.update(unit=""))
    )
    first = line([point(0, 60, [1, 1], attributes={"a": "1", "b": "2"})])
    points = lc.from_opentelemetry(read(first, same, *map(second_of, others)))
    assert sorted(row["count"] for row in points.collect()) == [2, 3, *[5] * len(others)]


@pytest.mark.parametrize("reader", ["json", "text"])
def test_values_in_every_form_that_json_allows(spark, tmp_path, reader):
    nested = [{"key": "b", "value": {"intValue": "1"}}, {"key": "a", "value": {"boolValue": True}}]
    values = {
        "text": ({"stringValue": 'a "b", {c}'}, 'a "b", {c}'),
        "int": ({"intValue": str(2**62 + 1)}, str(2**62 + 1)),
        "bare int": ({"intValue": 7}, "7"),
        "double": ({"doubleValue": 0.5}, "0.5"),
        "whole double": ({"doubleValue": 2.0}, "2"),
        "no number": ({"doubleValue": "NaN"}, "NaN"),
        "flag": ({"boolValue": False}, "false"),
        "bytes": ({"bytesValue": "AQI="}, "AQI="),
        "empty": ({}, ""),
        "list": ({"arrayValue": {"values": [{"stringValue": "x"}, {"intValue": "1"}]}}, '["x",1]'),
        "map": ({"kvlistValue": {"values": nested}}, '{"a":true,"b":1}'),
    }
    first = point(0, 60, sum="NaN", min="-Infinity", max="Infinity")
    first["attributes"] = [{"key": key, "value": value} for key, (value, _) in values.items()]
    as_numbers = {"timeUnixNano": (EPOCH + 120) * 10**9, "count": 4, "bucketCounts": [1, 3]}
    lines = [
        line(
            [first, first | as_numbers | {"sum": 5, "explicitBounds": [10.0]}],
            "AGGREGATION_TEMPORALITY_CUMULATIVE",
        ),
        line([point(0, 60, [], [], count="7", sum=70, min=1, max=20)], name="only a count"),
        line([point(0, 60, [0, 2, 1, 0], ["-Infinity", 1, "Infinity"])], name="infinite bounds"),
        line(
            [
                {
                    "timeUnixNano": "9",
                    "count": "3",
                    "positive": {"bucketCounts": ["3"]},
                    "negative": {},
                }
            ],
            DELTA,
            "all zero",
            kind="exponentialHistogram",
        ),
        line([{"timeUnixNano": "9", "asInt": "3"}], name="a sum", kind="sum"),
        line([], name="no points"),
        json.dumps({"resourceLogs": [{}]}),
        "",
        "{}",
    ]
    points = lc.from_opentelemetry(in_layout(spark, tmp_path, lines, reader))
    rows = points.orderBy("metric", "time").collect()
    assert [(row.metric, row["count"]) for row in rows] == [
        *[
            ("all zero", 3),
            ("infinite bounds", 3),
            ("latency", 2),
            ("latency", 2),
            ("only a count", 7),
        ]
    ]
    assert rows[2].attributes == {key: text for key, (_, text) in values.items()}
    all_zero, infinite, _, _, only_a_count = (LCSketch.from_bytes(row.sketch) for row in rows)
    assert all_zero.quantile_bounds(0.5) == pytest.approx((1, 2))
    assert infinite.rank_bounds(1) == pytest.approx((2 / 3, 2 / 3))
    assert (only_a_count.mean, *only_a_count.quantile_bounds(0.5)) == pytest.approx((10, 1, 20))


def test_lines_may_have_other_columns_but_must_be_otlp(spark):
    lines = [line([point(0, 60)]), line([point(0, 120)]).replace("resourceM", "resource_m")]
    kafka = spark.createDataFrame([(1, each.encode()) for each in lines], "day int, value binary")
    bad, good = lc.from_opentelemetry(kafka, skip_bad=True).orderBy("count").collect()
    assert ('begins with {"resource_metrics"' in bad.problem, good["count"]) == (True, 2)


def test_a_table_without_histograms_has_no_rows(read):
    gauges = read(line([{"timeUnixNano": "9", "asDouble": 1.5}], kind="gauge"))
    assert lc.from_opentelemetry(gauges).collect() == []


@pytest.mark.one_spark
def test_clickhouses_times_in_each_form_and_each_table_alone(spark, tmp_path):
    lines = [line([point(0, 60, [1, 1], sum=0, min=0, max=0), point(0, 120, [1, 4], max=30)])]
    rows = spark.read.json(write(tmp_path, list(otlp.as_clickhouse(lines))))
    assert "Scale" not in rows.columns
    rows = rows.withColumn("Attributes", F.create_map().cast("map<string, string>"))
    forms = [
        "{}",
        "{} div 1000000000",
        "concat('2026-01-01 00:0', {} div 60000000000 % 10, ':00.000000000')",
        "concat('2026-01-01T01:0', {} div 60000000000 % 10, ':00+01:00')",
        "make_timestamp_ntz(2026, 1, 1, 0, int({} div 60000000000 % 10), 0)",
    ]
    for form in forms:
        times = {name: F.expr(form.format(name)) for name in ("StartTimeUnix", "TimeUnix")}
        table = rows.withColumns(times)
        points = in_seconds(lc.from_opentelemetry(table.toDF(*map(str.lower, table.columns))))
        first, second = points.orderBy("time").collect()
        assert [(row.start, row.time, row["count"]) for row in (first, second)] == [
            (0, 60, 2),
            (60, 120, 3),
        ]
    sketch = LCSketch.from_bytes(first.sketch)
    assert (sketch.min, sketch.max, sketch.mean) == (None, None, None)


exponential = partial(point, 0, 120, count="1", positive={"bucketCounts": ["1"]})
BAD_POINTS = {
    "its count is 9, but its buckets add up to 2": point(0, 120, count="9"),
    "3 bucket counts for 1 bounds": point(0, 120, [1, 1, 1]),
    "its bounds do not rise": point(0, 120, [1, 1, 1], [5, 5]),
    "one of its bounds is NULL or NaN": point(0, 120, [1, 1], ["NaN"]),
    "no whole number": point(0, 120, [-1, 3]),
    "its count cannot be read": point(0, 120, count="many"),
    "its time cannot be read": point(0, 120, timeUnixNano=str(2**63)),
    "it has no time": point(0, 120, timeUnixNano="0"),
    "it starts after its time": point(130, 120),
}
BAD_EXPONENTIAL_POINTS = {
    "its scale is 99": exponential(scale=99),
    "its zero threshold is -1": exponential(zeroThreshold=-1),
    "within its zero threshold": exponential(zeroThreshold=2),
    "beyond the range of doubles": exponential(positive={"offset": 2000, "bucketCounts": ["1"]}),
}


@pytest.mark.parametrize("reader", ["json", "text"])
def test_skip_bad_gives_the_cause_and_loses_no_other_value(spark, tmp_path, reader):
    around = point(0, 60, [1, 0]), point(0, 180, [2, 3])
    lines = [line([*around, bad], name=cause) for cause, bad in BAD_POINTS.items()] * 2
    for cause, bad in BAD_EXPONENTIAL_POINTS.items():
        lines.append(line([bad], name=cause, kind="exponentialHistogram"))
    lines.append(line([point(0, 120)], 0, "temporality is neither"))
    lines.append(line([point(0, 60.5, [1, 1]), point(0, 60.5, [2, 2])], name="two producers"))
    lines.append(line([point(0, 60, [1, 2]), point(0, 60, [3, 1])], name="give each its own"))
    lines.append(lines[0][:50])
    points = lc.from_opentelemetry(in_layout(spark, tmp_path, lines, reader), skip_bad=True)
    assert points.columns[-2:] == ["sketch", "problem"]

    rows = points.collect()
    bad = [row for row in rows if row.problem]
    assert (
        len({row.metric for row in bad})
        == len(bad)
        == len(BAD_POINTS) + len(BAD_EXPONENTIAL_POINTS) + 4
    )
    for row in bad:
        assert (row.metric or 'cut short. The line begins with {"resourceMetrics"') in row.problem
        assert (row["count"], row.sketch) == (None, None)
    for cause in BAD_POINTS:
        assert sorted(row["count"] for row in rows if row.metric == cause and not row.problem) == [
            1,
            4,
        ]


def test_a_bad_point_fails_the_job_with_its_series_its_time_and_the_remedy(read):
    df = read(line([point(0, 60), point(0, 120, count="9", attributes={"route": "/a"})]))
    (message,) = re.findall("```text\n(.*)\n", (ROOT / "docs/reference/metrics.md").read_text())
    with fails(re.escape(message)):
        lc.from_opentelemetry(df).count()


def test_wrong_arguments_fail_on_the_driver(spark, read):
    with pytest.raises(TypeError, match=r"(?s)\['id'\].*OTLP JSON.*ClickHouse.*Databricks"):
        lc.from_opentelemetry(spark.range(1))
    clickhouse = spark.createDataFrame([], otlp.CLICKHOUSE)
    for name in ("Attributes", "BucketCounts"):
        with pytest.raises(TypeError, match=r"not string; .* from_json"):
            lc.from_opentelemetry(clickhouse.withColumn(name, F.lit("[]")))
    for name in ("StartTimeUnix", "Scale", "NegativeOffset", "ExplicitBounds"):
        with pytest.raises(TypeError, match=f"ClickHouse exporter's histograms: .*{name}"):
            lc.from_opentelemetry(clickhouse.drop(name))
    df = read(line([point(0, 60)]))
    wrong = {"max_span": "1 month", "watermark": "soon", "k": 1, "skip_bad": "yes"}
    for name, value in wrong.items():
        with pytest.raises((TypeError, ValueError), match=f"{name} must be"):
            lc.from_opentelemetry(df, **{name: value})
