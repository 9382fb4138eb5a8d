"""The fit of QuantileTransformer on many columns, beside QuantileDiscretizer and RobustScaler."""

import argparse
import statistics
from collections.abc import Callable
from functools import partial

from pyspark.ml import Estimator, Model
from pyspark.ml.feature import QuantileDiscretizer, RobustScaler, VectorAssembler
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_lcsketch import LCSketch
from spark_lcsketch.ml import QuantileTransformer

from .harness import alternate, options, print_table, ratio
from .spark_setup import start_spark

RIVALS = ("QuantileDiscretizer", "RobustScaler")


def make_fits(df: DataFrame, names: list[str]) -> dict[str, Callable[[], Model]]:
    """All have their defaults, and the session has not been through `tune`."""
    columns = {"inputCols": names, "outputCols": [f"{name}_out" for name in names]}
    vectors = VectorAssembler(inputCols=names, outputCol="vector").transform(df)
    stages: dict[str, tuple[Estimator, DataFrame]] = {
        "ours": (QuantileTransformer(**columns), df),
        "ours, by group": (QuantileTransformer(**columns, groupCols=["key"]), df),
        "QuantileDiscretizer": (QuantileDiscretizer(**columns, numBuckets=4), df),
        "RobustScaler": (RobustScaler(inputCol="vector", outputCol="out"), vectors),
    }
    return {name: partial(stage.fit, rows) for name, (stage, rows) in stages.items()}


def median_errors(df: DataFrame, models: dict[str, Model]) -> list[float]:
    """The rank error of each contender's median of the first column: ours, then the rivals'."""
    medians = [
        float(LCSketch.from_bytes(models["ours"].sketches.first().x0).quantile(0.5)),
        models["QuantileDiscretizer"].getSplitsArray()[0][2],
        float(models["RobustScaler"].median[0]),
    ]
    ranks = df.agg(*(F.avg((F.col("x0") <= each).cast("int")) for each in medians)).first()
    return [abs(rank - 0.5) for rank in ranks]


def measure(df: DataFrame, names: list[str], rounds: int) -> list[object]:
    fits = make_fits(df, names)
    models = {name: fit() for name, fit in fits.items()}  # which also warms Spark up
    seconds = alternate(fits, rounds, "fitting")
    ratios = [ratio(seconds[ours], seconds[rival]) for ours in list(fits)[:2] for rival in RIVALS]
    return [f"{statistics.median(seconds['ours']):.1f}", *ratios, *median_errors(df, models)]


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000, 5_000_000])
    sizes = {"columns": (20, 2), "groups": (100, 3), "rounds": (3, 1)}
    chosen = options(__doc__, more=[parser], **sizes)
    spark, path = start_spark(chosen.quick), str(chosen.out.resolve() / "features")
    columns = {f"x{i}": F.exp(F.randn(i)) for i in range(chosen.columns)}
    key = F.pmod(F.hash("id"), F.lit(chosen.groups))

    def measure_size(rows: int) -> list[object]:
        made = spark.range(0, rows, 1, 2).withColumns(columns | {"key": key})
        made.write.parquet(path, mode="overwrite")
        return [rows, *measure(spark.read.parquet(path), list(columns), chosen.rounds)]

    ratios = [f"{ours}over {rival}" for ours in ("", "by group, ") for rival in RIVALS]
    errors = [f"{name} error" for name in ("our", *RIVALS)]
    all_rows = chosen.rows[:1] if chosen.quick else chosen.rows
    print_table(["rows", "our seconds", *ratios, *errors], map(measure_size, all_rows))


if __name__ == "__main__":
    main()
