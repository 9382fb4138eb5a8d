"""Deltas and increases on a stream: a repeat counts once, and the result feeds our aggregates."""

import shutil

import pyarrow as pa
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L
from tests.manual import block_with
from tests.otlp import DELTA, EPOCH, line, point
from tests.spark.streaming import Query
from tests.spark.support import fails
from tests.support import ROOT

SAMPLES = "micros bigint, job string, le string, value double"


@pytest.fixture
def lines(spark, configure, tmp_path):
    configure("spark.sql.shuffle.partitions", 2)
    return Query(spark, tmp_path, "value string")


@pytest.fixture
def samples(spark, configure, tmp_path):
    configure("spark.sql.shuffle.partitions", 2)
    return Query(spark, tmp_path, SAMPLES)


def delta(minute, counts):
    return line([point(60 * minute - 60, 60 * minute, counts, attributes={"route": "/"})], DELTA)


def add_increases(samples, *scrapes):
    rows = [
        ((EPOCH + 60 * minute) * 10**6, job, le, float(count))
        for minute, job, counts in scrapes
        for le, count in zip(("+Inf", "10"), counts, strict=False)
    ]
    rows.sort(key=lambda row: row[2])
    samples.add(
        **dict(
            zip(("micros", "job", "le", "value"), map(list, zip(*rows, strict=True)), strict=True)
        )
    )


def by_ten_minutes(points):
    merged = lc.merge_sketches(points, "sketch", by=F.window("time", "10 minutes"), sums="count")
    return merged.select("count", L.lc_rank("sketch", 10).alias("fast"))


def answers(rows):
    return [(row["count"], row["fast"]) for row in rows]


@pytest.mark.parametrize(
    "given_to", ["the reader", pytest.param("the result", marks=pytest.mark.one_spark)]
)
def test_deltas_roll_up_in_the_same_query(lines, given_to):
    def run():
        if given_to == "the reader":
            points = lc.from_opentelemetry(lines.stream, watermark="5 minutes")
        else:
            points = lc.from_opentelemetry(lines.stream).withWatermark("time", "5 minutes")
        return answers(lines.run(by_ten_minutes(points), "append"))

    lines.add(value=[delta(1, [1, 1]), delta(2, [2, 0]), delta(1, [1, 1])])
    assert run() == []
    lines.add(value=[delta(2, [2, 0]), delta(3, [0, 4]), delta(30, [1, 1])])
    assert run() == [(8, 3 / 8)]


@pytest.mark.one_spark
def test_a_watermark_lets_the_stream_forget(lines):
    lines.add(value=[delta(minute, [1, 1]) for minute in range(1, 31)])
    points = lc.from_opentelemetry(lines.stream, watermark="5 minutes")
    assert len(lines.run(points, "append")) == 30
    assert lines.state["numRowsTotal"] == 5


def test_a_cumulative_point_is_refused(lines):
    lines.add(value=[line([point(0, 60)])])
    with fails("latency .* at 2026-01-01T00:01:00Z .* it is cumulative.*export deltas"):
        lines.run(lc.from_opentelemetry(lines.stream), "append")


def test_increases_roll_up_in_the_same_query(samples, configure):
    configure("spark.sql.execution.arrow.maxRecordsPerBatch", 3)
    add_increases(samples, *((minute, job, [2, 1]) for minute in (1, 2) for job in "abc"))
    add_increases(samples, (2, "a", [2, 1]), (3, "a", [4, 0]), (30, "a", [1, 1]))
    points = lc.from_prometheus(samples.stream.drop("micros"), increases=True)
    assert answers(samples.run(by_ten_minutes(points), "append")) == [(16, 6 / 16)]
    with pytest.raises(ValueError, match=r"scrapes are cumulative.*increases=True"):
        lc.from_prometheus(samples.stream.drop("micros"))


@pytest.mark.one_spark
def test_a_scrape_that_is_split_between_micro_batches_is_named(samples):
    add_increases(samples, (1, "a", [2]))
    add_increases(samples, (1, "a", [2, 1]))
    points = lc.from_prometheus(samples.stream.drop("micros"), increases=True, skip_bad=True)
    counted, refused = samples.run(points.select("count", "problem"), "append")
    assert counted == {"batch": 0, "count": 2}
    assert "must be in one micro-batch" in refused["problem"]


@pytest.mark.one_spark
def test_the_recipe_in_the_docs(spark, lines):
    recipe = block_with("reference/metrics.md", "readStream").code
    folder = lines.folder / "in"
    (folder / "1.json").write_text(
        "\n".join([delta(1, [1, 1]), delta(2, [0, 1]), delta(90, [5, 5])])
    )
    exec(recipe, names := {"spark": spark, "lc": lc, "F": F, "path": str(folder)})
    (row,) = lines.run(names["hourly"], "append")
    assert (row["metric"], row["count"]) == ("latency", 3)


# Spark 3.5.0 wrote the golden checkpoint: this query, on golden_rows(1). Never change it.
def golden_rows(minute):
    exponential = point(0, 60 * minute, count="3", zeroCount="1", scale=2, sum=2.5, min=0)
    exponential["positive"] = {"offset": -1, "bucketCounts": ["2"]}
    return {
        "line": [delta(minute, [1, 1]), line([exponential], DELTA, kind="exponentialHistogram")],
        "micros": [(EPOCH + 60 * minute) * 10**6] * 2,
        "labels": pa.array(
            [[("le", le), ("job", "é")] for le in ("1", "+Inf")], pa.map_("string", "string")
        ),
        "value": [1.5, 4.0],
    }


def golden_query(rows):
    deltas = lc.from_opentelemetry(rows.select(F.col("line").alias("value")))
    increases = lc.from_prometheus(rows.select("time", "labels", "value"), increases=True)
    return deltas.select("time", "count").union(increases.select("time", "count"))


@pytest.mark.quick
def test_the_golden_checkpoint_knows_the_points_that_it_has_seen(query):
    query.schema = "line string, micros bigint, labels map<string, string>, value double"
    shutil.copytree(ROOT / "tests/golden/streams/metrics-v1", query.folder / "ours")
    query.files = 1
    query.add(**golden_rows(1))
    query.add(**golden_rows(2))
    rows = query.run(golden_query(query.stream), "append")
    assert sorted((row["time"][11:16], row["count"]) for row in rows) == [
        ("19:02", n) for n in (2, 3, 4)
    ]
