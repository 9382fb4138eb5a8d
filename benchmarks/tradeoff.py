"""A roll-up's time against its error, for several k of ours and of Spark's KLL."""

import statistics
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

from .contenders import Truth
from .harness import alternate, options, print_table, ratio
from .spark_setup import Point, compute, rows_of_sketches, start_spark

PERCENTILES = np.arange(1, 100) / 100
CHECKED_GROUPS = 20
COLOURS = {"ours": "#2a7f62", "KLL": "#d9822b"}


class Choice(NamedTuple):
    kind: str  # "ours" or "KLL"
    k: int

    def __str__(self) -> str:
        return f"{self.kind}, k={self.k}"

    def store(self, rows: DataFrame, path: Path) -> DataFrame:
        """Store a sketch `x` of each part, and read them back."""
        if self.kind == "ours":
            stored = lc.build_sketches(rows, "x", by=["part", "key"], k=self.k)
        else:
            sketch = F.kll_sketch_agg_double("x", self.k).alias("x")
            stored = rows.groupBy("part", "key").agg(sketch)
        stored.repartition(2).write.mode("overwrite").parquet(str(path))
        return rows.sparkSession.read.parquet(str(path))

    def roll_up(self, stored: DataFrame) -> DataFrame:
        if self.kind == "ours":
            return lc.merge_sketches(stored, "x", by="key")
        return stored.groupBy("key").agg(F.kll_merge_agg_double("x", self.k).alias("x"))

    def rank_error(self, stored: DataFrame, truths: dict[int, Truth]) -> float:
        """The largest error of any percentile in a group, and the median of that over groups."""
        ask = L.lc_quantiles if self.kind == "ours" else F.kll_sketch_get_quantile_double
        merged = self.roll_up(stored.where(F.col("key") < CHECKED_GROUPS))
        answers = merged.select("key", ask("x", F.lit(PERCENTILES.tolist()))).collect()
        return statistics.median(
            float(truths[key].quantile_errors(PERCENTILES, each).max()) for key, each in answers
        )


DEFAULT_KLL = Choice("KLL", 200)
CHOICES = [
    *(Choice("ours", k) for k in (8, 10, 25, 50, 100, 200)),
    *(Choice("KLL", k) for k in (200, 800, 3200, 12_800)),
]


def draw(points: dict[Choice, tuple[float, float]], path: Path) -> None:
    figure, panel = plt.subplots(figsize=(7, 4.5), layout="constrained")
    for kind, colour in COLOURS.items():
        own = {choice: point for choice, point in points.items() if choice.kind == kind}
        label = "spark-lcsketch" if kind == "ours" else "Spark's KLL"
        panel.plot(*zip(*own.values(), strict=True), "o-", color=colour, label=label)
        for choice, point in own.items():
            offset = (7, 3) if kind == "KLL" else (-7, -9)
            align = "left" if kind == "KLL" else "right"
            text = {"textcoords": "offset points", "ha": align, "color": colour, "size": "small"}
            panel.annotate(f"k={choice.k:,}", point, offset, **text)
    panel.set(xlabel="seconds for the roll-up", ylabel="rank error", yscale="log")
    panel.set_xlim(left=0)
    panel.spines[["top", "right"]].set_visible(False)
    panel.legend(frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    chosen = options(__doc__, sketches=(40_000, 40), groups=(400, 2), rounds=(7, 1))
    choices = [CHOICES[1], DEFAULT_KLL] if chosen.quick else CHOICES
    spark = start_spark(chosen.quick)
    lc.tune(spark)
    rows = rows_of_sketches(spark, chosen.sketches, Point(chosen.groups))
    some = rows.where(F.col("key") < CHECKED_GROUPS).toArrow().to_pandas()
    truths = {key: Truth(np.sort(x), 1) for key, x in some.groupby("key")["x"]}

    folder = chosen.out.resolve() / "tradeoff"
    stored = {each: each.store(rows, folder / f"{each.kind}-{each.k}") for each in choices}
    errors = {each: each.rank_error(stored[each], truths) for each in choices}  # also a warm-up

    def run(choice: Choice) -> None:
        compute(choice.roll_up(stored[choice]))

    seconds = alternate({str(each): partial(run, each) for each in choices}, chosen.rounds, "merge")
    typical = {each: statistics.median(seconds[str(each)]) for each in choices}
    print_table(
        ["sketch", "bytes of a part", "rank error", "seconds", f"over {DEFAULT_KLL}"],
        (
            [
                str(each),
                round(stored[each].agg(F.avg(F.length("x"))).collect()[0][0]),
                errors[each],
                f"{typical[each]:.2f}",
                ratio(seconds[str(each)], seconds[str(DEFAULT_KLL)]),
            ]
            for each in choices
        ),
    )
    draw({each: (typical[each], errors[each]) for each in choices}, chosen.out / "tradeoff.png")


if __name__ == "__main__":
    main()
