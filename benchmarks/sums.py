"""What three sums add to build_sketches: a constant, a condition and a column of bigints.

Spark's own cost of those columns stands beside it, as the time to hand the rows to Python.
"""

import argparse
import statistics
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

from .harness import alternate, options, print_table, ratio
from .spark_plans import read_only
from .spark_setup import compute, start_spark


def write_requests(path: Path, rows: int, groups: int) -> None:
    path.mkdir(exist_ok=True)
    for part in range(2):
        rng, size = np.random.default_rng(part), rows // 2
        columns = {
            "key": rng.integers(groups, size=size, dtype=np.int32),
            "latency": rng.lognormal(3, 1, size),
            "status": rng.choice(np.int32([200, 404, 500]), size, p=[0.95, 0.04, 0.01]),
            "bytes": rng.lognormal(8, 1.5, size).astype(np.int64),
        }
        pq.write_table(pa.table(columns), path / f"{part}.parquet")


def count_right_groups(df: DataFrame, sums: dict[str, F.Column]) -> int:
    """Count the groups whose sums, and whose sketch's count of rows, are those of `groupBy`."""
    ours = lc.build_sketches(df, "latency", by="key", sums=sums)
    ours = ours.select("key", *sums, L.lc_count("latency").cast("bigint"))
    totals = (F.sum(each.cast("bigint")) for each in sums.values())
    return ours.intersect(df.groupBy("key").agg(*totals, F.count("latency"))).count()


def measure(df: DataFrame, groups: int, rounds: int) -> list[object]:
    sums = {"requests": F.lit(1), "errors": F.col("status") >= 500, "bytes": F.col("bytes")}

    def hand_over(*more: F.Column) -> None:
        rows = df.select("key", "latency", *more)
        compute(rows.mapInArrow(read_only, rows.schema))

    def build(**given: object) -> None:
        compute(lc.build_sketches(df, "latency", by="key", **given))

    runs = {
        "without": build,
        "with": partial(build, sums=sums),
        "two columns": hand_over,
        "five columns": partial(hand_over, *(each.alias(name) for name, each in sums.items())),
    }
    seconds = {name: each[1:] for name, each in alternate(runs, 1 + rounds, str(groups)).items()}
    medians = [f"{statistics.median(each):.2f}" for each in seconds.values()]
    return [
        groups,
        ratio(seconds["with"], seconds["without"]),
        *medians,
        count_right_groups(df, sums),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--groups", type=int, nargs="+", default=[100, 5000, 1_000_000])
    chosen = options(__doc__, more=[parser], rows=(20_000_000, 2000), rounds=(5, 1))
    spark = start_spark(chosen.quick)
    table = []
    lc.tune(spark)
    for groups in chosen.groups[: 1 if chosen.quick else None]:
        write_requests(path := chosen.out.resolve() / "requests", chosen.rows, groups)
        table.append(measure(spark.read.parquet(str(path)), groups, chosen.rounds))
    times = "without", "with sums", "Spark hands over 2 columns", "5 columns"
    print_table(
        ["groups", "ratio", *(f"{each}, s" for each in times), "groups as in groupBy"], table
    )


if __name__ == "__main__":
    main()
