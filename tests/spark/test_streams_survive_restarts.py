"""A streaming aggregation by window, with a watermark and no foreachBatch, across a restart."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F

from spark_lcsketch import LCSketch
from spark_lcsketch import functions as L
from tests.spark.support import needs_spark_4
from tests.support import assert_within_bound

# The seconds that each run's events span. The second adds to a window that the first left open.
RUNS = [(0, 90), (90, 200)]


@pytest.mark.parametrize("mode", ["append", "update"])
@pytest.mark.parametrize("state", ["collect_list", pytest.param("kll", marks=needs_spark_4)])
def test_each_window_has_each_event_once(spark, configure, tmp_path, mode, state):
    configure("spark.sql.shuffle.partitions", 2)
    sketch = (
        L.lc_sketch(F.collect_list("x"))
        if state == "collect_list"
        else L.lc_from_kll(F.expr("kll_sketch_agg_double(x, 8192)"), "double")
    )
    (tmp_path / "events").mkdir()
    windows = (
        spark.readStream.schema("second bigint, x double")
        .parquet(str(tmp_path / "events"))
        .withColumn("time", F.timestamp_seconds("second"))
        .withWatermark("time", "10 seconds")
        .groupBy(F.window("time", "1 minute"))
        .agg(F.count("*").alias("n"), sketch.alias("sketch"))
        .select((F.unix_seconds("window.start") / 60).alias("minute"), "n", "sketch")
    )
    writer = windows.writeStream.outputMode(mode).trigger(availableNow=True)
    writer = writer.option("checkpointLocation", str(tmp_path / "checkpoint"))
    seconds = np.arange(RUNS[-1][1]).repeat(20)
    values = np.random.default_rng(0).lognormal(size=len(seconds))

    emitted = []
    for start, end in RUNS:
        now = (start <= seconds) & (seconds < end)
        events = pa.table({"second": seconds[now], "x": values[now]})
        pq.write_table(events, tmp_path / f"events/{start}.parquet")
        if mode == "append":
            writer.format("parquet").start(str(tmp_path / "out")).awaitTermination()
            emitted = spark.read.parquet(str(tmp_path / "out")).collect()
        else:  # of the built-in sinks that take updates, only this one can restart and be read
            writer.foreach(_saver(tmp_path)).start().awaitTermination()
            saved = [(file.stem.split("-"), file) for file in tmp_path.glob("*.sketch")]
            emitted = [(float(m), int(n), file.read_bytes()) for (m, n), file in saved]

    closed = [(0, 1200), (1, 1200), (2, 1200)]
    expected = closed if mode == "append" else sorted([*closed, (1, 600), (3, 400)])
    assert sorted((minute, n) for minute, n, _ in emitted) == expected
    for minute, n, stored in emitted:
        assert_within_bound(LCSketch.from_bytes(stored), values[seconds // 60 == minute][:n])


def _saver(folder):
    def save(row):
        (folder / f"{row.minute}-{row.n}.sketch").write_bytes(row.sketch)

    return save
