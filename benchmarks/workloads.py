"""Other shapes of work on Spark, and how time and memory grow with the rows and the groups."""

import argparse
import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterator

import psutil
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

from .harness import options, print_table
from .spark_setup import Point, bytes_shuffled, compute, parquet_rows, parquet_sketches, start_spark

HUNDRED = Point(100)


@contextlib.contextmanager
def worker_memory() -> Iterator[list[int]]:
    """Samples of the resident size of Spark's Python workers, which are our descendants."""
    samples, done = [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.05):
            with contextlib.suppress(psutil.Error):
                children = psutil.Process().children(recursive=True)
                samples.extend(p.memory_info().rss for p in children if "python" in p.name())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield samples
    finally:
        done.set()
        watcher.join()


def workloads(
    df: DataFrame, chosen: argparse.Namespace
) -> dict[str, tuple[str, Callable[[], DataFrame]]]:
    """Each has a short name, a description and a plan."""
    rows, x = chosen.rows, F.col("x")
    median = functools.partial(lc.approx_quantile, cols="x", probabilities=0.5)
    tenfold = functools.reduce(DataFrame.union, [df] * 10).coalesce(2)

    def spread(groups: int) -> F.Column:
        return F.pmod(F.xxhash64("x"), F.lit(groups)).alias("key")

    def stored() -> DataFrame:
        return parquet_sketches(df.sparkSession, chosen.out, chosen.sketches, Point(1))

    numbered = df.withColumn("key", F.monotonically_increasing_id() % 2**33)
    columns = [(x * (i + 1)).alias(f"x{i}") for i in range(50)]
    skewed = F.when(F.col("key") == 0, spread(1000)).alias("key")
    return {
        "base": (f"{rows:,} rows, 100 groups", lambda: median(df, by="key")),
        "rows": (f"{10 * rows:,} rows, 100 groups", lambda: median(tenfold, by="key")),
        "both": (f"{10 * rows:,} rows, 5,000 groups", lambda: median(tenfold, by=spread(5000))),
        "groups": (f"{rows:,} rows, {rows // 2:,} groups", lambda: median(numbered, by="key")),
        "skew": ("1,001 groups, one with 99% of the rows", lambda: median(df, by=skewed)),
        "columns": (
            f"50 columns of {rows // 10:,} rows",
            lambda: lc.approx_quantile(df.where("key < 10"), columns, 0.5),
        ),
        "merge": (
            f"merge_sketches, {chosen.sketches:,} full sketches into one",
            lambda: lc.merge_sketches(stored(), "ours"),
        ),
        "merge_agg": (
            f"lc_merge_agg, {chosen.sketches:,} full sketches into one",
            lambda: stored().agg(L.lc_merge_agg("ours")),
        ),
        "rank": (
            f"with_rank, {rows:,} rows in {rows // 20:,} groups",
            lambda: lc.with_rank(df, "x", by=spread(rows // 20)),
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--only", nargs="+", default=[], help="the names in the first column")
    chosen = options(__doc__, more=[parser], rows=(20_000_000, 2000), sketches=(40_000, 8))
    spark = start_spark(chosen.quick)
    lc.tune(spark)
    df = parquet_rows(spark, chosen.out, chosen.rows, HUNDRED)
    works = workloads(df, chosen)
    names = chosen.only or (["base", "rows", "groups"] if chosen.quick else list(works))
    plans = {name: works[name][1]() for name in names}
    compute(lc.approx_quantile(df, "x", 0.5, by="key"))

    header, seconds = ["name", "work", "seconds", "a worker's peak MB", "MB shuffled"], {}

    def measure(name: str) -> list[str]:
        before, start = bytes_shuffled(spark), time.perf_counter()
        with worker_memory() as samples:
            compute(plans[name])
        seconds[name] = time.perf_counter() - start
        figures = f"{max(samples) / 1e6:,.0f}", f"{(bytes_shuffled(spark) - before) / 1e6:,.1f}"
        return [name, works[name][0], f"{seconds[name]:.1f}", *figures]

    print_table(header, map(measure, names))
    if {"base", "rows"} <= set(seconds):
        print(f"Ten times the rows take {seconds['rows'] / seconds['base']:.1f} times as long.")


if __name__ == "__main__":
    main()
