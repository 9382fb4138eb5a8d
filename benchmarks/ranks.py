"""with_rank of more and more columns in their own sketches, beside a cume_dist window for each."""

import argparse
import statistics
from collections.abc import Callable
from functools import partial

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

import spark_lcsketch as lc

from .harness import alternate, options, print_table, ratio
from .spark_setup import compute, start_spark


def ours(df: DataFrame, names: list[str]) -> DataFrame:
    return lc.with_rank(df, names, by="key", sketches=lc.build_sketches(df, names, by="key"))


def windows(df: DataFrame, names: list[str]) -> DataFrame:
    group = Window.partitionBy("key")
    exact = (F.cume_dist().over(group.orderBy(name)).alias(f"{name}_exact") for name in names)
    return df.select("*", *exact)


def run(contender: Callable[..., DataFrame], df: DataFrame, names: list[str]) -> None:
    compute(contender(df, names))


def compare_ranks(df: DataFrame, names: list[str]) -> tuple[int, float]:
    """Count the rows that both contenders rank in the last column, and find their largest gap."""
    last = names[-1]
    gap = F.abs(F.col(f"{last}_rank") - F.col(f"{last}_exact"))
    return tuple(windows(ours(df, names), [last]).agg(F.count(gap), F.max(gap)).first())


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--columns", type=int, nargs="+", default=[1, 2, 10, 50])
    parser.add_argument("--groups", type=int, nargs="+", default=[20, 1000])
    chosen = options(__doc__, more=[parser], rows=(500_000, 200), rounds=(3, 1))
    spark = start_spark(chosen.quick)
    path = str(chosen.out.resolve() / "wide")
    table = []
    lc.tune(spark)
    columns = {f"x{i}": F.exp(F.randn(i)) for i in range(max(chosen.columns))}
    spark.range(0, chosen.rows, 1, 2).withColumns(columns).write.parquet(path, mode="overwrite")
    for groups in chosen.groups[: 1 if chosen.quick else None]:
        for count in chosen.columns[: 2 if chosen.quick else None]:
            names = list(columns)[:count]
            key = F.pmod(F.hash("id"), F.lit(groups)).alias("key")
            df = spark.read.parquet(path).select(key, *names)
            runs = {each.__name__: partial(run, each, df, names) for each in (ours, windows)}
            if not table:
                alternate(runs, 1, "warming up")
            seconds = alternate(runs, chosen.rounds, f"{count} columns")
            medians = [f"{statistics.median(each):.1f}" for each in seconds.values()]
            times = [*medians, ratio(*seconds.values())]
            table.append([groups, count, *times, *compare_ranks(df, names)])
    header = ["groups", "columns", "our seconds", "the windows' seconds", "ratio"]
    print_table([*header, "rows ranked", "largest difference"], table)


if __name__ == "__main__":
    main()
