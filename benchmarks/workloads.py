"""Other shapes of work on Spark, and how time and memory grow with the rows."""

import contextlib
import functools
import statistics
import threading
from collections.abc import Iterator

import numpy as np
import psutil
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

from .contenders import Ours, streamed
from .harness import alternate, options, print_table, ratio
from .spark_setup import bytes_shuffled, compute, parquet_rows, start_spark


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


def workloads(df: DataFrame, rows: int) -> dict[str, DataFrame]:
    rng, x = np.random.default_rng(0), F.col("x")
    blobs = [(streamed(Ours(), [rng.normal(size=2000)]),) for _ in range(rows // 2000)]
    stored = (
        df.sparkSession.createDataFrame(blobs, "sketch binary").repartition(2).localCheckpoint()
    )
    sketches = lc.build_sketches(df, x.alias("sketch"), by="g100").localCheckpoint()
    joined = df.where(F.col("g100000") % 2 == 0).join(F.broadcast(sketches), "g100")
    columns = [(x * (i + 1)).alias(f"x{i}") for i in range(50)]
    skewed = F.when(F.col("g100") == 0, F.col("g100000") % 1000).alias("key")
    million = F.pmod(F.hash("x"), F.lit(1_000_000)).alias("key")
    return {
        f"merge_sketches, {len(blobs):,} full sketches": lc.merge_sketches(stored, "sketch"),
        f"lc_merge_agg, {len(blobs):,} full sketches": stored.agg(L.lc_merge_agg("sketch")),
        f"lc_rank, {rows // 2:,} rows joined to 100 sketches": joined.select(
            L.lc_rank("sketch", "x")
        ),
        f"50 columns of {rows // 10:,} rows": lc.approx_quantile(
            df.where(F.col("g100") < 10), columns, 0.5
        ),
        "1,001 groups, one with 99% of the rows": lc.approx_quantile(df, "x", 0.5, by=skewed),
        "1,000,000 groups": lc.approx_quantile(df, "x", 0.5, by=million),
    }


def main() -> None:
    chosen = options(__doc__, rows=(20_000_000, 4000), rounds=(2, 1))
    spark = start_spark()
    lc.tune(spark)
    df = parquet_rows(spark, chosen.out, chosen.rows)
    compute(lc.approx_quantile(df, "x", 0.5, by="g100"))
    megabytes = {}

    def measured(name: str, plan: DataFrame) -> None:
        before = bytes_shuffled(spark)
        with worker_memory() as samples:
            compute(plan)
        megabytes[name] = (
            f"{max(samples) / 1e6:,.0f}",
            f"{(bytes_shuffled(spark) - before) / 1e6:,.1f}",
        )

    def timed(plans: dict[str, DataFrame], rounds: int) -> dict[str, list[float]]:
        return alternate(
            {name: functools.partial(measured, name, plan) for name, plan in plans.items()},
            rounds,
            "workloads",
        )

    growth = {
        f"{copies * chosen.rows:,} rows, 100 groups": lc.approx_quantile(
            functools.reduce(DataFrame.union, [df] * copies).coalesce(2), "x", 0.5, by="g100"
        )
        for copies in (1, 10)
    }
    seconds = timed(growth, chosen.rounds)
    short, long = seconds.values()
    seconds |= timed(workloads(df, chosen.rows), 1)
    print_table(
        ["work", "seconds", "a worker's peak MB", "MB shuffled"],
        [
            (name, f"{statistics.median(each):.1f}", *megabytes[name])
            for name, each in seconds.items()
        ],
    )
    print(f"Ten times the rows take {ratio(long, short)} times as long.")


if __name__ == "__main__":
    main()
