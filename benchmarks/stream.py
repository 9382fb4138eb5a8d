"""Percentiles of a stream by window: rows a second and the size of the state, against Spark's own.

Each run is a new query that reads some micro-batches into one window, and then a row that closes
it. Its time is the sum of Spark's times for all of those, so it includes emitting the results.
"""

import argparse
import os
import statistics
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import spark_lcsketch as lc

from .harness import options, print_table, ratio
from .spark_setup import start_spark

PROBABILITIES = [0.5, 0.99]
CONTENDERS = ("ours", "percentile_approx", "KLL")
CORES = 2
TOUCHED = 200  # groups, in a small micro-batch
START, HOUR = 1_800_000_000, 3600


class Run(NamedTuple):
    seconds: list[float]  # of each micro-batch
    state_bytes: int  # at its largest
    written_bytes: list[int]  # to the checkpoint's state, by each micro-batch


def aggregate(contender: str, events: DataFrame, mode: str) -> DataFrame:
    by = [F.window("time", "1 hour"), "key"]
    if contender == "ours":
        return lc.approx_quantile(events, "x", PROBABILITIES, by=by, output_mode=mode)
    if contender == "percentile_approx":
        return events.groupBy(*by).agg(F.percentile_approx("x", PROBABILITIES))
    sketch = F.kll_sketch_agg_double("x")
    return events.groupBy(*by).agg(F.kll_sketch_get_quantile_double(sketch, F.lit(PROBABILITIES)))


def write_events(folder: Path, batches: list[tuple[int, int]], disjoint: int = 0) -> Path:
    """Write a file for each core and micro-batch, and then one row that closes the window.

    `batches` has the number of rows and of groups in each. The files of the first `disjoint`
    micro-batches each have groups of their own.
    """
    folder.mkdir()
    rng = np.random.default_rng(0)
    files = [(rows // CORES, groups) for rows, groups in batches for _ in range(CORES)]
    for number, (size, groups) in enumerate([*files, (1, 1)]):
        late = 3 * HOUR * (number == len(files))
        first_key = number * groups * (number < CORES * disjoint)
        columns = {
            "second": START + late + rng.integers(HOUR, size=size),
            "key": first_key + rng.integers(groups, size=size, dtype=np.int32),
            "x": rng.lognormal(size=size),
        }
        path = folder / f"{number}.parquet"
        pq.write_table(pa.table(columns), path)
        os.utime(path, (START + number,) * 2)  # Spark reads files in the order of their times
    return folder


def run(spark: SparkSession, contender: str, folder: Path, mode: str) -> Run:
    reader = spark.readStream.schema("second bigint, key int, x double")
    events = reader.option("maxFilesPerTrigger", CORES).parquet(str(folder))
    events = events.withColumn("time", F.timestamp_seconds("second"))
    result = aggregate(contender, events.withWatermark("time", "10 minutes"), mode)
    writer = result.writeStream.format("noop").outputMode(mode).trigger(availableNow=True)
    checkpoint = Path(tempfile.mkdtemp(dir=folder.parent))
    query = writer.option("checkpointLocation", str(checkpoint)).start()
    query.awaitTermination()
    states = [each["stateOperators"][0]["customMetrics"] for each in query.recentProgress]
    return Run(
        [each["durationMs"]["triggerExecution"] / 1000 for each in query.recentProgress],
        max(each["stateOnCurrentVersionSizeBytes"] for each in states),
        [
            sum(file.stat().st_size for file in checkpoint.rglob(f"{number + 1}.delta"))
            for number in range(len(states))
        ],
    )


def compare(spark: SparkSession, folder: Path, mode: str, rounds: int) -> dict[str, list[Run]]:
    runs: dict[str, list[Run]] = {name: [] for name in CONTENDERS}
    for name in CONTENDERS * rounds:
        runs[name].append(run(spark, name, folder, mode))
    return runs


def describe(runs: dict[str, list[Run]], rows: int) -> list[str]:
    totals = {name: [sum(each.seconds) for each in some] for name, some in runs.items()}
    return [
        *(f"{rows / statistics.median(each) / 1e6:.2f}" for each in totals.values()),
        ratio(totals["ours"], totals["percentile_approx"]),
        *(f"{some[0].state_bytes / 1e6:.3f}" for some in runs.values()),
    ]


def describe_later(runs: dict[str, list[Run]], later: slice) -> list[list[str]]:
    """A typical one of some micro-batches, for each contender."""
    seconds = {
        name: [statistics.median(each.seconds[later]) for each in some]
        for name, some in runs.items()
    }
    return [
        [
            name,
            f"{statistics.median(seconds[name]):.2f}",
            ratio(seconds[name], seconds["percentile_approx"]),
            f"{statistics.median(some[0].written_bytes[later]) / 1e6:.2f}",
        ]
        for name, some in runs.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--groups", type=int, nargs="+", help="default: 10 1000 100000")
    parser.add_argument("--modes", nargs="+", choices=["append", "update"], default=["append"])
    chosen = options(__doc__, more=[parser], rows=(10**6, 1000), batches=(5, 1), rounds=(1, 1))
    spark = start_spark(chosen.quick)
    spark.conf.set("spark.sql.shuffle.partitions", CORES)
    # Old versions of the state would fill the heap, and only a retry reads them.
    spark.conf.set("spark.sql.streaming.maxBatchesToRetainInMemory", 1)
    lc.tune(spark)
    with tempfile.TemporaryDirectory(dir=chosen.out.resolve()) as scratch:
        warm_up = write_events(Path(scratch, "warm-up"), [(chosen.rows, 10)] * chosen.batches)
        if not chosen.quick:
            compare(spark, warm_up, "update", 1)

        def lines():
            for groups in chosen.groups or ([10] if chosen.quick else [10, 1000, 100_000]):
                folder = Path(scratch, str(groups))
                write_events(folder, [(chosen.rows, groups)] * chosen.batches)
                for mode in chosen.modes:
                    runs = compare(spark, folder, mode, chosen.rounds)
                    yield [groups, mode, *describe(runs, chosen.batches * chosen.rows)]

        print(f"{chosen.batches} micro-batches of {chosen.rows:,} rows\n")
        speeds = (f"{name}, M rows/s" for name in CONTENDERS)
        sizes = (f"{name}, MB of state" for name in CONTENDERS)
        header = ["open groups", "mode", *speeds, "our time / percentile_approx's", *sizes]
        print_table(header, lines())

        small = write_events(Path(scratch, "small"), [(100, 10)] * 2 * chosen.batches)
        runs = compare(spark, small, chosen.modes[0], 1)
        print_table(
            ["a micro-batch of 100 rows in 10 groups", "seconds"],
            ([name, f"{statistics.median(some[0].seconds):.2f}"] for name, some in runs.items()),
        )

        groups = chosen.rows // 50  # with 400 rows in each
        steps = max(groups // (CORES * TOUCHED), 1)
        fillings = {
            "at once": ([(400 * groups, groups)], 0),
            "a few at a time": ([(400 * groups // steps, groups // steps // CORES)] * steps, steps),
        }
        for how, (filling, disjoint) in fillings.items():
            batches = filling + [(1000, TOUCHED)] * chosen.batches
            few = write_events(Path(scratch, how), batches, disjoint)
            print_table(
                [
                    f"1,000 rows for {TOUCHED} of {groups:,} groups, opened {how}",
                    *("seconds", "over percentile_approx's", "MB written"),
                ],
                describe_later(
                    compare(spark, few, chosen.modes[0], chosen.rounds),
                    slice(len(filling), len(batches)),
                ),
            )


if __name__ == "__main__":
    main()
