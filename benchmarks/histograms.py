"""Convert histograms of 160 buckets and roll them up, beside a roll-up of stored sketches."""

import argparse
import statistics
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

from .harness import alternate, options, print_table, ratio
from .spark_setup import ROWS_IN_A_FULL_SKETCH, Point, parquet_sketches, start_spark
from .workloads import worker_memory

BUCKETS, SCALE = 160, 4
EDGES = (2.0 ** (np.arange(1, BUCKETS) / 2**SCALE)).tolist()
_AT_ONCE = 50_000


def write_histograms(path: Path, count: int) -> None:
    """Each has as many values as a stored sketch, in nearly all buckets, with its own extremes."""
    shares = np.exp(-0.5 * np.linspace(-2.5, 2.5, BUCKETS) ** 2)
    path.mkdir(exist_ok=True)
    for part, numbers in enumerate(np.array_split(np.arange(count), 2)):
        rng, tables = np.random.default_rng(part), []
        for some in np.array_split(numbers, len(numbers) // _AT_ONCE + 1):
            counts = rng.multinomial(ROWS_IN_A_FULL_SKETCH - 2, shares / shares.sum(), len(some))
            counts[:, [0, -1]] += 1
            inside = rng.uniform(0.01, 0.99, (2, len(some)))
            least, most = 2.0 ** ((inside + [[0], [BUCKETS - 1]]) / 2**SCALE)  # noqa: RUF005
            offsets = np.arange(len(some) + 1, dtype=np.int32) * BUCKETS
            columns = {
                "part": some,
                "counts": pa.ListArray.from_arrays(offsets, counts.ravel()),
                "min": least,
                "max": most,
                "sum": counts @ 2.0 ** ((np.arange(BUCKETS) + 0.5) / 2**SCALE),
            }
            tables.append(pa.table(columns))
        pq.write_table(pa.concat_tables(tables), path / f"{part}.parquet", row_group_size=_AT_ONCE)


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--groups", type=int, default=100)
    sizes = {"histograms": (1_000_000, 200), "sketches": (40_000, 8), "rounds": (3, 1)}
    chosen = options(__doc__, more=[parser], **sizes)
    spark = start_spark(chosen.quick)
    peaks, merged_rows = {}, {}
    lc.tune(spark)
    write_histograms(path := chosen.out.resolve() / "histograms", chosen.histograms)
    points = spark.read.parquet(str(path))
    stored = parquet_sketches(spark, chosen.out, chosen.sketches, Point(1))
    known = "min", "max", "sum"
    inputs = {
        "stored sketches": (stored, F.col("ours"), chosen.sketches),
        "exponential": (
            points,
            L.lc_from_exponential_histogram(SCALE, 0, "counts", 0, 0, None, 0, *known),
            chosen.histograms,
        ),
        "explicit": (points, L.lc_from_histogram(EDGES, "counts", *known), chosen.histograms),
    }

    def roll_up(name: str, df: DataFrame, sketch: Column, count: int) -> Callable[[], None]:
        def run() -> None:
            by = (F.col("part") % chosen.groups).alias("key")
            merged = lc.merge_sketches(df, sketch.alias("total"), by=by)
            with worker_memory() as samples:
                (rows,) = merged.agg(F.sum(L.lc_count("total"))).first()
            assert rows == count * ROWS_IN_A_FULL_SKETCH
            merged_rows[name] = int(rows)
            peaks[name] = max(*samples, peaks.get(name, 0))

        return run

    for name, (df, sketch, count) in inputs.items():  # compiles, and warms the JVM
        roll_up(name, df.where("part < 2000"), sketch, min(count, 2000))()
    runs = {name: roll_up(name, *each) for name, each in inputs.items()}
    seconds = alternate(runs, chosen.rounds, "roll-ups")
    each = {name: np.array(seconds[name]) / inputs[name][2] for name in inputs}
    table = [
        [
            name,
            count,
            f"{statistics.median(seconds[name]):.1f}",
            f"{1e6 * statistics.median(each[name]):.0f}",
            ratio(each[name], each["stored sketches"]),
            f"{peaks[name] / 1e6:,.0f}",
            merged_rows[name],
        ]
        for name, (_, _, count) in inputs.items()
    ]
    header = ["input", "parts", "seconds", "µs each", "ratio", "a worker's peak MB", "rows merged"]
    print_table(header, table)


if __name__ == "__main__":
    main()
