"""Rolling windows of stored sketches, beside merging each step into each of its windows."""

import statistics
from functools import partial

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

from .contenders import Ours, streamed
from .harness import alternate, options, print_table, ratio
from .spark_setup import start_spark

LENGTHS = (7, 28, 90)
DAY = 86_400


def make_days(spark: SparkSession, days: int, groups: int) -> DataFrame:
    rng = np.random.default_rng(0)
    kinds = [streamed(Ours(), [rng.lognormal(3 + i / 47, 1, 5000)]) for i in range(47)]
    return spark.range(0, days * groups, 1, 2).select(
        F.timestamp_seconds(F.floor(F.col("id") / groups) * DAY).alias("day"),
        (F.col("id") % groups).alias("key"),
        F.array(*map(F.lit, kinds))[(F.col("id") % len(kinds)).cast("int")].alias("x"),
    )


def measure(df: DataFrame, days: int, length: int, rounds: int) -> list[object]:
    ours = lc.rolling(df, "x", "day", f"{length} days", every="1 day", by="key")
    each = df.select(F.window("day", f"{length} days", "1 day"), "key", "x")
    each = each.where(F.unix_seconds("window.start").between(0, (days - length) * DAY))
    plans = {"ours": ours, "each": lc.merge_sketches(each, "x", by=["window", "key"])}
    figures = {}

    def run(name: str) -> None:
        figures[name] = plans[name].agg(F.count("x"), F.max(L.lc_error_bound("x"))).first()

    seconds = alternate({name: partial(run, name) for name in plans}, rounds, str(length))
    timed = f"{statistics.median(seconds['ours']):.1f}", ratio(seconds["ours"], seconds["each"])
    return [length, *timed, *figures["ours"], *figures["each"]]


def main() -> None:
    chosen = options(__doc__, days=(365, 30), groups=(20, 2), rounds=(3, 1))
    spark = start_spark(chosen.quick)
    lc.tune(spark)
    df = make_days(spark, chosen.days, chosen.groups)
    lc.merge_sketches(df, "x").collect()  # to warm Spark up
    print_table(
        [
            "steps",
            "seconds",
            "ratio",
            "windows",
            "largest bound",
            "the rival's windows",
            "its bound",
        ],
        [
            measure(df, chosen.days, length, chosen.rounds)
            for length in LENGTHS
            if length < chosen.days
        ],
    )


if __name__ == "__main__":
    main()
