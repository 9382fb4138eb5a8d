"""Daily sketches of flight speeds, stored and rolled up to a year, beside Spark's KLL.

The data is Hadley Wickham's nycflights13, from the US Bureau of Transportation Statistics.
"""

import sys
import tempfile
from importlib import metadata
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from local_spark import start_spark
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

PROBABILITIES = (np.arange(1, 1000) / 1000).tolist()
KLL_K = 140  # at which a year's KLL is about as large as our default sketch


def read_flights() -> pd.DataFrame:
    # Importing nycflights13 would need pkg_resources, so its file is read directly.
    path = metadata.distribution("nycflights13").locate_file("nycflights13/data/flights.csv.zip")
    flights = pd.read_csv(str(path)).dropna(subset=["air_time"])
    flights["speed"] = 60 * flights["distance"] / flights["air_time"]
    return flights[["month", "day", "origin", "speed"]]


def roll_up_ours(flights: DataFrame, path: str) -> DataFrame:
    lc.build_sketches(flights, "speed", by=["month", "day", "origin"]).write.parquet(path)
    year = lc.merge_sketches(flights.sparkSession.read.parquet(path), "speed", by="origin")
    return year.select("origin", "speed", L.lc_quantiles("speed", PROBABILITIES))


def roll_up_kll(flights: DataFrame, path: str) -> DataFrame:
    sketch = F.kll_sketch_agg_double("speed", KLL_K).alias("speed")
    flights.groupBy("month", "day", "origin").agg(sketch).write.parquet(path)
    daily = flights.sparkSession.read.parquet(path)
    year = daily.groupBy("origin").agg(F.kll_merge_agg_double("speed", KLL_K).alias("speed"))
    quantiles = F.kll_sketch_get_quantile_double("speed", F.lit(PROBABILITIES))
    return year.select("origin", "speed", quantiles)


def largest_error(ascending: np.ndarray, answers: list[float]) -> float:
    """How far, at most, a probability is from the true ranks of its answer."""
    low, high = (np.searchsorted(ascending, answers, s) / len(ascending) for s in ("left", "right"))
    return float(np.maximum(low - PROBABILITIES, PROBABILITIES - high).max())


def print_line(name: str, error: float | None, size: int | None, speeds: list[float]) -> None:
    measured = f"{'':>23}" if error is None else f"{error:>15.3%}{size:>8,}"
    print(f"  {name:16}{measured}" + "".join(f"{speeds[i]:>8.1f}" for i in (499, 989, 998)))


def main(chart: Path) -> None:
    print("Starting Spark.")
    spark, rows = start_spark(), read_flights()
    spark.conf.set("spark.sql.execution.arrow.pyspark.enabled", "true")
    flights = spark.createDataFrame(rows).repartition(4)
    with tempfile.TemporaryDirectory() as folder:
        ours = sorted(roll_up_ours(flights, f"{folder}/ours").collect())
        klls = sorted(roll_up_kll(flights, f"{folder}/kll").collect())
    spark.stop()

    print(f"\nMiles an hour of {len(rows):,} flights: a sketch for each day, rolled up to 2013.")
    print(f"\n{'largest error':>33}{'bytes':>8}{'p50':>8}{'p99':>8}{'p99.9':>8}")
    ax = None
    for (origin, stored, answers), (_, kll, kll_answers) in zip(ours, klls, strict=True):
        speeds = np.sort(rows["speed"][rows["origin"] == origin])
        sketch = lc.LCSketch.from_bytes(stored)
        print(f"{origin}, where our sketch states a bound of {sketch.error_bound:.3%}")
        print_line("exact", None, None, np.quantile(speeds, PROBABILITIES, method="inverted_cdf"))
        print_line("spark-lcsketch", largest_error(speeds, answers), len(stored), answers)
        print_line("Spark's KLL", largest_error(speeds, kll_answers), len(kll), kll_answers)
        ax = sketch.plot(ax, label=origin)

    ax.set(xlabel="miles an hour", title="Flights from New York, 2013")
    chart.parent.mkdir(parents=True, exist_ok=True)
    plt.savefig(chart, dpi=120)
    print(f"\nErrors are in ranks, over {len(PROBABILITIES)} quantiles. Chart: {chart}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/flights.png"))
