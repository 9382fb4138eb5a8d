"""The DataFrame functions on a stream give what they give on a batch, through restarts."""

import base64
import shutil
import sys

import numpy as np
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import LCSketch
from tests.servers import server
from tests.spark.streaming import ROCKSDB, rows_of, without_batch
from tests.spark.support import fails, needs_spark_4
from tests.spark.test_types_and_keys import NAMES, TYPED
from tests.support import ROOT, Exact, assert_within_bound, sketch_of


def opened(text):
    return LCSketch.from_bytes(base64.b64decode(text))


# Event times in seconds, for each micro-batch. The watermark is 10 s behind the latest.
SECONDS = [
    [1001, 1019, 1020, 1029.999, None],  # the watermark stops a millisecond short of 1020
    [1005, 1019.9995, 1030],  # it reaches 1020 exactly
    [1010, 1020, 1021, 1075],  # a window closes in the micro-batch that brings it rows
    [1011, 1020, 1020.000001, 1039, 1064, 1080],  # and now its rows are late
]


@pytest.mark.parametrize(
    ("mode", "time", "store"),
    [
        pytest.param("append", ("20 seconds",), None, id="tumbling"),
        pytest.param("update", ("30 seconds", "20 seconds"), ROCKSDB, id="sliding-rocksdb"),
        pytest.param("append", (), None, marks=pytest.mark.one_spark, id="time-itself"),
    ],
)
def test_counts_are_sparks_own_in_every_micro_batch(query, configure, mode, time, store):
    if store:
        configure("spark.sql.streaming.stateStore.providerClass", store)
    by = [F.window("time", *time) if time else "time", "key"]
    ours = lc.summarize(query.stream, "x", by=by, output_mode=None if mode == "append" else mode)
    assert ours.dtypes == lc.summarize(query.batch, "x", by=by).dtypes
    theirs = query.stream.groupBy(*by).agg(F.count("x").alias("count"), F.max("x").alias("max"))
    for number, seconds in enumerate(SECONDS):
        micros = [second and round(second * 1e6) for second in seconds] * 3
        keys = np.repeat(["a", None, "b" if number % 2 else "a"], len(seconds))
        values = [None if i % 7 == 3 else float(i + number) for i in range(len(micros))]
        query.add(micros=micros, key=keys.tolist(), x=values)
    expected = query.run(theirs, mode, "theirs")
    open_groups = query.state["numRowsTotal"]
    assert len(expected) >= 6
    assert query.run(ours.select(theirs.columns), mode) == expected
    assert query.state["numRowsTotal"] <= open_groups + 2  # each partition has a guard


def test_every_type_of_value_and_key_gives_what_a_batch_gives(query):
    query.schema = "id bigint"
    keys = {
        "text": "IF(id % 2 = 0, 'é', NULL)",
        "zero": "IF(id = 0, -0.0D, 0.0D)",
        "nested": "named_struct('a', array(id % 2, NULL), 'm', map('x', double('nan')))",
        "never_null": "named_struct('a', 1, 'b', array(named_struct('c', 2D)), 'm', map(1, 2))",
        "flag": "id % 2 = 0",
        "nothing": "NULL",
        "months": "make_ym_interval(1, 2)",
        "money": "CAST(id % 2 AS DECIMAL(30, 2))",
        "day": "DATE'9999-12-31'",
        "bytes": "IF(id % 2 = 0, X'00FF', X'')",
        **{
            f"key_{n}": x.replace("id", "(id % 2)")
            for n, x in zip(NAMES, TYPED.values(), strict=True)
        },
    }

    def aggregate(rows):
        columns = {**keys, **dict(zip(NAMES, TYPED.values(), strict=True))}
        typed = rows.selectExpr("id", *(f"{sql} AS {name}" for name, sql in columns.items()))
        return lc.approx_quantile(typed, NAMES, [0, 0.5], by=list(keys), weight=F.col("id") + 0.5)

    query.add(id=[0, 1, 2])
    query.add(id=[3, 4])
    assert aggregate(query.stream).dtypes == aggregate(query.batch).dtypes
    emitted = query.run(aggregate(query.stream), "update")
    assert [row["batch"] for row in emitted] == [0, 0, 1, 1]
    assert without_batch(emitted[2:]) == rows_of(aggregate(query.batch))


@pytest.mark.one_spark
def test_stored_sketches_merge_without_keys(query):
    query.schema, parts = "x binary", np.random.default_rng(0).normal(size=(2, 30, 2000))
    for some in parts:
        query.add(x=[None, *(sketch_of(part).to_bytes() for part in some)])
    first, second = query.run(lc.merge_sketches(query.stream, "x"), "update")
    assert_within_bound(opened(first["x"]), parts[0].ravel())
    assert_within_bound(opened(second["x"]), parts.ravel())


def test_a_few_groups_among_many_rewrite_little_and_close_whole(query):
    rng = np.random.default_rng(5)
    for rows, groups in [(60_000, 2000), (300, 100), (3000, 2000), (300, 100)]:
        keys = rng.integers(groups, size=rows).astype(str)
        query.add(micros=np.full(rows, 10**9), key=keys, x=rng.lognormal(size=rows))

    def percentiles(rows):
        return lc.approx_quantile(rows, "x", [0, 0.5, 1], by=[F.window("time", "1 minute"), "key"])

    # The last rows come in the very micro-batch that closes their window.
    query.add(micros=[10**9, 2 * 10**9], key=["7", "late"], x=[-1.0, 0.0])
    query.add(micros=[10**9], key=["8"], x=[-2.0])
    expected = rows_of(percentiles(query.batch.where("key != 'late'")))
    assert len(expected) == 2000
    assert without_batch(query.run(percentiles(query.stream), "append")) == expected
    first, second = (
        sum(file.stat().st_size for file in query.folder.rglob(f"{version}.delta"))
        for version in (1, 2)
    )
    assert 0 < second < first / 20


@pytest.mark.one_spark
@pytest.mark.parametrize("steps", [3, pytest.param(150, marks=pytest.mark.release)])
def test_a_hot_key_among_many_keeps_a_certain_bound_in_bounded_state(query, steps):
    values = np.random.default_rng(1).lognormal(size=(steps, 20_000))
    keys = ["hot"] * 19_500 + [f"cold{i}" for i in range(500)]
    for step, x in enumerate(values):
        rows = len(keys) if step in (0, 2) else 19_500
        query.add(micros=np.full(rows, 10**9), key=keys[:rows], x=x[:rows])
    emitted = query.run(lc.build_sketches(query.stream, "x", by="key"), "update")
    assert np.bincount([row["batch"] for row in emitted])[:3].tolist() == [501, 1, 501]
    latest = {row["key"]: opened(row["x"]) for row in emitted}
    assert latest["hot"].bound_is_certain
    assert_within_bound(latest["hot"], values[:, :19_500].ravel())
    for i in range(0, 500, 50):
        assert_within_bound(latest[f"cold{i}"], values[[0, 2], 19_500 + i])
    assert query.state["customMetrics"]["stateOnCurrentVersionSizeBytes"] < 350_000


def test_a_restart_counts_each_row_once_after_a_failure_or_a_wrong_query(query):
    fault = query.folder / "fault"
    # It fails in the second partition, after the first has stored its share of the new state.
    fail = F.udf(lambda count, partition: 1 // 0 if partition and fault.exists() else count, "long")

    def counts(key="key"):
        summary = lc.summarize(query.stream, "x", by=key)
        return summary.select("key", fail("count", F.spark_partition_id()).alias("count"))

    keys = [str(i) for i in range(20)]
    query.add(micros=[10**9] * 20, key=keys, x=[1.0] * 20)
    assert [row["count"] for row in query.run(counts(), "update")] == [1] * 20
    query.add(micros=[10**9] * 20, key=keys, x=[2.0] * 20)
    fault.touch()
    with fails("ZeroDivisionError"):
        query.run(counts(), "update")
    fault.unlink()
    with fails(r"written with by=\['key string'\], but the query has by=\['key int'\]"):
        query.run(counts(F.lit(7).alias("key")), "update")
    shutil.rmtree(query.folder / "ours-out")
    assert [row["count"] for row in query.run(counts(), "update")] == [2] * 20


KILLED_JOB = """
import pathlib, time
from pyspark.sql import SparkSession
import spark_lcsketch as lc

def hang_in_the_second(rows, batch):
    rows.collect()  # The new state is now on disk, but the micro-batch is not committed.
    if batch == 1:
        pathlib.Path("hanging").touch()
        time.sleep(600)

spark = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false").getOrCreate()
spark.conf.set("spark.sql.shuffle.partitions", 2)
rows = spark.readStream.schema("key int, x double").option("maxFilesPerTrigger", 1).parquet("in")
writer = lc.build_sketches(rows, "x", by="key").writeStream.outputMode("update")
writer.foreachBatch(hang_in_the_second).start(checkpointLocation="ours").awaitTermination()
"""


@pytest.mark.release
def test_a_query_that_is_killed_in_a_micro_batch_counts_each_row_once(query):
    query.schema, values = "key int, x double", np.random.default_rng(2).normal(size=(3, 40_000))
    for x in values:
        query.add(key=np.arange(len(x), dtype=np.int32) % 4, x=x)
    command, has_hung = [sys.executable, "-c", KILLED_JOB], (query.folder / "hanging").exists
    with server(command, has_hung, query.folder, PYTHONPATH=ROOT, SPARK_REMOTE=None):
        pass  # Leaving kills Python and the JVM.
    emitted = query.run(lc.build_sketches(query.stream, "x", by="key"), "update")
    assert [row["batch"] for row in emitted] == [1] * 4 + [2] * 4
    for row in emitted:
        assert_within_bound(opened(row["x"]), values[: row["batch"] + 1, row["key"] :: 4].ravel())


@pytest.mark.one_spark
def test_a_query_that_cannot_meet_max_error_goes_on_with_a_larger_one(query):
    query.schema, values = "x binary", np.random.default_rng(3).normal(size=(2, 20_000))
    query.add(x=[sketch_of(values[0]).to_bytes()])
    assert len(query.run(lc.merge_sketches(query.stream, "x", max_error=4e-4), "update")) == 1
    query.add(x=[sketch_of(values[1], k=16).to_bytes()])
    with fails("cannot be met.*raise max_error"):
        query.run(lc.merge_sketches(query.stream, "x", max_error=4e-4), "update")
    (row,) = query.run(lc.summarize(query.stream, "x", max_error=0.1), "update")
    assert row["count"] == values.size
    assert Exact(values.ravel()).quantile_error(0.9, row["p90"]) <= row["error_bound"]


# Spark 3.5.0 wrote the golden checkpoints: this query, on one file of GOLDEN_ROWS. Never change it.
GOLDEN_ROWS = {"id": range(8), "micros": [10**9] * 8}
GOLDEN_KEYS = {
    "text": "IF(id % 2 = 0, 'é', NULL)",
    "real": "IF(id % 2 = 0, -0.0D, double('nan'))",
    "nested": "named_struct('a', array(id % 2, NULL), 'm', map('x', 1.5F, 'b', 2F))",
    "others": "named_struct('a', true, 'b', 1Y, 'c', 2S, 'd', X'00FF', 'e', NULL, 'f', 1.25BD)",
    "times": "named_struct('a', DATE'1960-01-02', 'b', TIMESTAMP_NTZ'2020-01-02 03:04:05')",
    "spans": "named_struct('a', make_ym_interval(1, 2), 'b', make_dt_interval(3))",
}
GOLDEN_COLUMNS = {
    "double": "CAST(id - 3 AS DOUBLE) / 7",
    "float": "CAST(id - 3 AS FLOAT)",
    "int": "CAST(id - 3 AS INT)",
    "decimal": "CAST(id - 3.5 AS DECIMAL(10, 2))",
    "wide": "CAST(id - 3.5 AS DECIMAL(38, 18))",
    "date": "date_from_unix_date(CAST(id - 3 AS INT))",
    "timestamp": "timestamp_micros(id - 3)",
    "interval": "make_dt_interval(CAST(id - 3 AS INT))",
}


def golden_query(rows, mode=None):
    columns = GOLDEN_KEYS | GOLDEN_COLUMNS
    rows = rows.select("time", *(F.expr(sql).alias(name) for name, sql in columns.items()))
    by = [F.window("time", "1 minute"), *GOLDEN_KEYS]
    return lc.approx_quantile(rows, list(GOLDEN_COLUMNS), [0, 0.3, 0.5, 1], by=by, output_mode=mode)


@pytest.mark.parametrize("version", [1, pytest.param(2, marks=pytest.mark.quick), 3])
def test_the_golden_checkpoint_takes_more_rows_and_closes_its_window(query, version):
    query.schema = "id bigint, micros bigint"
    query.add(**GOLDEN_ROWS)
    expected = query.batch.union(
        query.spark.sql("VALUES (8L, 1000000000L, timestamp_seconds(1e3))")
    )
    expected = rows_of(golden_query(expected))
    (query.folder / "in/1.parquet").unlink()
    shutil.copytree(ROOT / f"tests/golden/streams/v{version}/checkpoint", query.folder / "ours")
    query.add(id=[8, 9], micros=[10**9, 2 * 10**9])
    assert len(expected) == 2
    assert without_batch(query.run(golden_query(query.stream), "append")) == expected
    query.add(id=[10], micros=[2 * 10**9])
    with fails("written with output_mode='append'"):
        query.run(golden_query(query.stream, "update"), "update")


def test_spark_refuses_a_second_aggregation_or_another_mode_at_the_start(query):
    sketches = lc.build_sketches(query.stream, "x", by="key")
    with fails("Multiple applyInPandasWithStates"):
        query.run(lc.merge_sketches(sketches, "x"), "update")
    with fails("update mode is not supported with Append output mode"):
        query.run(sketches, "append")
    hourly = lc.build_sketches(query.stream, "x", by=F.window("time", "1 hour"))
    with fails("applyInPandasWithState.*is not supported with"):
        query.run(hourly, "update")
    with fails("applyInPandasWithState|possible 'correctness' issue"):
        query.run(hourly.dropDuplicates(["window"]), "append")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output_mode": "complete"}, "upsert the rows"),
        ({"output_mode": True}, "output_mode must be"),
        ({"output_mode": "append"}, "withWatermark"),
        ({"by": lambda: F.to_date("time"), "output_mode": "append"}, "withWatermark"),
        ({"by": lambda: [F.window("time", "1 hour"), "time"]}, "each have a watermark"),
        ({"by": lambda: F.session_window("time", "1 hour")}, "session window"),
        ({"depth": 2}, "leave depth out"),
        pytest.param(
            {"by": lambda: F.expr("collate(key, 'UTF8_LCASE')")}, "UTF8_BINARY", marks=needs_spark_4
        ),
    ],
)
def test_what_cannot_work_on_a_stream_is_refused_on_the_driver(query, options, message):
    options = {name: value() if callable(value) else value for name, value in options.items()}
    with pytest.raises((TypeError, ValueError), match=message):
        lc.build_sketches(query.stream, "x", **options)


def test_a_batch_ignores_the_output_mode(spark):
    assert lc.approx_quantile(spark.range(5), "id", 0.5, output_mode="append").first().id == 2
