"""A stream refuses a wrong restart or a bad row early, and then goes on with nothing lost."""

import datetime

import numpy as np
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch._spark.streams.buckets import narrow_buckets, usual_buckets
from spark_lcsketch._spark.streams.guards import NEVER, guard_buckets
from tests.manual import block_with
from tests.spark.streaming import ROCKSDB
from tests.spark.support import fails
from tests.support import sketch_of

HOUR = 3600 * 10**6


def state_files(query):
    """What the state store has committed, by partition and version."""
    files = (query.folder / "ours/state").rglob("[0-9]*.*")
    return {file for file in files if file.suffix in (".delta", ".zip", ".changelog")}


def counts(query, *window, mode="append"):
    # The window is made before the call, where only the plan still shows it.
    rows = query.stream.select(F.window("time", *window), "key", "x")
    return query.run(lc.summarize(rows, "x", by=["window", "key"], output_mode=mode), mode)


@pytest.mark.quick
def test_another_mode_or_window_is_refused_and_nothing_is_lost(query):
    query.add(micros=[HOUR, HOUR], key=["a", "b"], x=[1.0, 2.0])
    assert counts(query, "1 hour") == []
    committed = state_files(query)
    query.add(micros=[HOUR, 9 * HOUR], key=["a", "a"], x=[3.0, 4.0])
    with fails("written with output_mode='append', but the query has output_mode='update'"):
        counts(query, "1 hour", mode="update")
    for window, shown in {
        ("2 hours",): "2:00:00 long, every 2:00:00",
        ("1 hour", "30 minutes"): "1:00:00 long, every 0:30:00",
        ("1 hour", "1 hour", "-15 minutes"): "offset by 0:45:00",
    }.items():
        with fails(f"written with windows=.*1:00:00 long.*but the query has.*{shown}"):
            counts(query, *window)
    assert state_files(query) == committed
    emitted = counts(query, "60 minutes", "1 hour", "0 seconds")
    assert [(row["key"], row["count"]) for row in emitted] == [("a", 2), ("b", 1)]


@pytest.mark.parametrize("has_window", [False, True])
def test_a_first_window_added_or_the_last_one_removed_is_refused(query, has_window):
    def run(by_window):
        hour = F.window("time", "1 hour").start if by_window else F.date_trunc("day", "time")
        rows = query.stream.select(F.unix_seconds(hour).alias("start"), "x")
        return query.run(lc.summarize(rows, "x", by="start"), "update")

    query.add(micros=[0], key=["a"], x=[1.0])
    run(has_window)
    query.add(micros=[0], key=["a"], x=[2.0])
    with fails(r"written with windows=\[.*\], but the query has windows=\["):
        run(not has_window)
    assert [row["count"] for row in run(has_window)] == [2]


@pytest.mark.parametrize("option", ["maxPlanStringLength", "debug.maxToStringFields"])
def test_a_plan_whose_text_hides_its_windows_is_refused(query, configure, option):
    query.add(micros=[0], key=["a"], x=[1.0])
    configure(f"spark.sql.{option}", 0)
    with pytest.raises(RuntimeError, match=f"plan cannot be understood.*{option}"):
        lc.summarize(query.stream, "x", by=F.window("time", "1 hour"))


@pytest.mark.one_spark
@pytest.mark.parametrize("store", [None, pytest.param(ROCKSDB, id="rocksdb")])
def test_every_partition_refuses_for_itself(spark, query, configure, store):
    """The failure of a task cancels the others, so here one is made to run without the rest."""
    if store:
        configure("spark.sql.streaming.stateStore.providerClass", store)
    configure("spark.sql.shuffle.partitions", 5)
    query.schema, keys = "key string, x double", list("abcdefgh")
    query.add(key=keys, x=[1.0] * 8)
    query.run(lc.summarize(query.stream, "x", by="key"), "update")
    committed = state_files(query)
    assert len(committed) == 5
    configure("spark.sql.shuffle.partitions", 2)  # The checkpoint still has five.

    query.add(key=keys, x=[2.0] * 8)
    wrong = lc.summarize(query.stream.where("x > 5"), "x", by=F.lit(0).alias("other"))
    refused = []

    def try_each_partition(rows, _):
        rdd = rows.rdd
        for partition in range(rdd.getNumPartitions()):
            with fails("written with by="):
                spark.sparkContext.runJob(rdd, list, [partition])
            refused.append(partition)
        raise RuntimeError("all have been tried")

    writer = wrong.writeStream.outputMode("update").foreachBatch(try_each_partition)
    with fails("all have been tried"):
        writer.start(checkpointLocation=str(query.folder / "ours")).awaitTermination()
    assert (refused, state_files(query)) == ([0, 1, 2, 3, 4], committed)
    emitted = query.run(lc.summarize(query.stream, "x", by="key"), "update")
    assert [row["count"] for row in emitted] == [2] * 8


@pytest.mark.quick
@pytest.mark.parametrize("partitions", [1, 7, 200])
def test_spark_sends_one_guard_to_each_partition(spark, partitions):
    buckets = guard_buckets(partitions)
    keys = spark.createDataFrame([(NEVER, each) for each in buckets], "end long, bucket long")
    found = keys.select(F.pmod(F.hash("end", "bucket"), F.lit(partitions))).collect()
    assert sorted(row[0] for row in found) == list(range(partitions))
    assert buckets[0] == -1  # the guard of version 1


@pytest.mark.parametrize("partitions", [2, 200])
def test_spark_sends_both_buckets_of_a_group_to_one_partition(spark, partitions):
    ends, hashes = np.random.default_rng(0).integers(-(2**63), 2**63, (2, 256))
    columns = ends, usual_buckets(hashes), narrow_buckets(ends, hashes, partitions)
    keys = spark.createDataFrame(np.transpose(columns).tolist(), "end long, a long, b long")
    found = keys.select(*(F.pmod(F.hash("end", name), F.lit(partitions)) for name in "ab"))
    assert all(usual == narrow for usual, narrow in found.collect())
    assert ((columns[2] - 128) % 2048 == hashes % 2048).all()


DATES = sketch_of([datetime.date(2020, 1, 1)]).to_bytes()


@pytest.mark.one_spark
@pytest.mark.parametrize(
    ("kind", "good", "bad", "options", "message"),
    [
        ("double", 1.0, 1.797e308, {"weight": "x"}, "total weight"),
        ("binary", sketch_of([1]).to_bytes(), DATES, {}, "holds date"),
        ("bigint", 1, 300, {"result_type": "tinyint"}, "does not fit"),
    ],
    ids=["weight", "type of a sketch", "range of the result"],
)
def test_a_bad_row_fails_at_once_and_a_filter_mends_it(query, kind, good, bad, options, message):
    def run(rows):
        by = [F.window("time", "1 hour"), "key"]
        return query.run(lc.summarize(rows, "x", by=by, **options), "append")

    query.schema = f"micros bigint, key string, x {kind}"
    query.add(micros=[HOUR, HOUR], key=["good", "bad"], x=[good, bad])
    with fails(message):
        run(query.stream)
    assert not state_files(query)
    query.add(micros=[9 * HOUR], key=["good"], x=[good])
    (row,) = run(query.stream.where("key = 'good'"))
    assert (row["key"], row["count"], row["p50"]) == ("good", 1, 1)


@pytest.mark.one_spark
def test_a_second_query_rolls_stored_hours_up(spark, query):
    for hours in ([1, 1, 2, 23], [24, 30], [33]):
        query.add(micros=[h * HOUR for h in hours], key=["a"] * len(hours), x=[1.0] * len(hours))
    rows = query.stream.withColumnsRenamed({"key": "service", "x": "latency"})
    hourly = lc.build_sketches(rows, "latency", by=[F.window("time", "1 hour"), "service"])
    writer = hourly.writeStream.option("checkpointLocation", str(query.folder / "first"))
    writer.trigger(availableNow=True).start(str(query.folder / "hourly")).awaitTermination()

    exec(block_with("streaming.md", "days_from").code, names := {"spark": spark, "lc": lc, "F": F})
    path = str(query.folder / "hourly")
    assert [row["count"] for row in query.run(names["days_from"](path), "append")] == [4]
    stored = spark.readStream.schema(spark.read.parquet(path).schema).parquet(path)
    with pytest.raises(ValueError, match=r"another query's watermark.*window_time"):
        lc.summarize(stored, "latency", by=F.window("window", "1 day"))
