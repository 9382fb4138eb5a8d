"""Departure delays of the 2013 New York flights by carrier, beside Spark's exact answers.

The data is Hadley Wickham's nycflights13, from the US Bureau of Transportation Statistics.
"""

import sys
from importlib import metadata
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from local_spark import start_spark
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

PROBABILITIES = [0.5, 0.9, 0.99, 0.999]


def read_flights(spark: SparkSession) -> DataFrame:
    # Importing nycflights13 would need pkg_resources, so its file is read directly.
    path = metadata.distribution("nycflights13").locate_file("nycflights13/data/flights.csv.zip")
    flights = pd.read_csv(str(path), usecols=["carrier", "dep_delay"])
    spark.conf.set("spark.sql.execution.arrow.pyspark.enabled", "true")
    return spark.createDataFrame(flights).repartition(4)


def compare(flights: DataFrame) -> DataFrame:
    sketches = lc.build_sketches(flights, F.col("dep_delay").alias("sketch"), by="carrier")
    ours = sketches.select(
        "*",
        L.lc_quantiles("sketch", PROBABILITIES).alias("ours"),
        L.lc_describe("sketch").alias("about"),
    )
    exact = [
        F.expr(f"percentile_disc({p}) WITHIN GROUP (ORDER BY dep_delay)") for p in PROBABILITIES
    ]
    return ours.join(flights.groupBy("carrier").agg(F.array(*exact).alias("exact")), "carrier")


def main(chart: Path) -> None:
    print("Starting Spark. The first run also compiles the kernels, which takes a little while.")
    spark = start_spark()
    rows = compare(read_flights(spark)).orderBy(F.desc("about.count")).collect()
    spark.stop()

    print("\nDeparture delay in minutes: sketch / exact\n")
    names = "".join(f"{f'p{100 * p:g}':>13}" for p in PROBABILITIES)
    print(f"carrier{'flights':>9}{names}{'bytes':>7}{'bound':>7}")
    everyone = lc.LCSketch()
    for row in rows:
        pairs = "".join(f"{f'{a:g} / {b:g}':>13}" for a, b in zip(row.ours, row.exact, strict=True))
        about = row.about
        print(f"{row.carrier:7}{about['count']:9,.0f}{pairs}{about.size:7}{about.error_bound:7.1g}")
        everyone.merge(lc.LCSketch.from_bytes(row.sketch))

    print(f"\nAll carriers, merged:\n{everyone}")
    ax = everyone.plot()
    ax.set(xlim=(-30, 240), xlabel="departure delay (minutes)", title="New York flights, 2013")
    chart.parent.mkdir(parents=True, exist_ok=True)
    plt.savefig(chart, dpi=120)
    print(f"Chart: {chart}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/flights.png"))
