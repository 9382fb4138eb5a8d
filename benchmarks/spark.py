"""Grouped quantiles on Spark: time, rank error and shuffled bytes, beside the built-ins."""

import statistics
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

from .contenders import Truth
from .harness import alternate, options, print_table, ratio
from .spark_setup import bytes_shuffled, compute, parquet_rows, start_spark

PROBABILITIES = [0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999, 0.9999]
BYTE_LIMIT = "spark.sql.execution.arrow.maxBytesPerBatch"
TARGETS = [
    ("approx_quantile", "percentile_approx", 0.7),
    ("approx_quantile", "kll_sketch_agg_double", 2),
    ("approx_quantile, no tune", "percentile_approx", 1.2),
    ("lc_approx_quantile", "empty pandas aggregate", 1.3),
]


def read_only(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        if not len(batch):
            yield batch


def nothing(x: pd.Series) -> float:
    return 0.0


def plans(by: list[str], matching_k: int) -> dict[str, Callable[[DataFrame], DataFrame]]:
    ours = partial(lc.approx_quantile, cols="x", probabilities=PROBABILITIES, by=by)
    kll = F.kll_sketch_get_quantile_double(
        F.kll_sketch_agg_double("x", 200), F.array(*map(F.lit, PROBABILITIES))
    )
    return {
        "approx_quantile": ours,
        "percentile_approx": lambda df: df.groupBy(*by).agg(
            F.percentile_approx("x", PROBABILITIES, 10_000)
        ),
        "kll_sketch_agg_double": lambda df: df.groupBy(*by).agg(kll),
        "approx_quantile, no tune": ours,
        f"approx_quantile, k={matching_k}": partial(ours, k=matching_k),
        "mapInArrow floor": lambda df: df.mapInArrow(read_only, df.schema),
        "lc_approx_quantile": lambda df: df.groupBy(*by).agg(L.lc_approx_quantile("x", 0.5)),
        "empty pandas aggregate": lambda df: df.groupBy(*by).agg(
            F.pandas_udf(nothing, "double")("x")
        ),
    }


def k_with_bound(df: DataFrame, by: list[str], bound: float) -> int:
    """The first of 200, 300, ... at which every group's stored sketch states `bound` or less."""
    k = 200
    while (
        lc.build_sketches(df, "x", by=by, k=k).select(F.max(L.lc_error_bound("x"))).first()[0]
        > bound
    ):
        k += 100
    return k


def study(df: DataFrame, by: list[str], rounds: int, matching_k: int) -> dict[str, list[float]]:
    spark, df = df.sparkSession, df.select(*by, "x")
    candidates, answers, shuffled = plans(by, matching_k), {}, {}
    checked = [F.col(key) < 5 for key in by]  # the groups whose answers are compared with a sort

    def run(name: str) -> None:
        lc.tune(spark)
        if "no tune" in name:
            spark.conf.unset(BYTE_LIMIT)
        before = bytes_shuffled(spark)
        answers[name] = candidates[name](df).toArrow()
        shuffled[name] = bytes_shuffled(spark) - before

    seconds = alternate({name: partial(run, name) for name in candidates}, rounds, str(by))
    sample = (df.where(*checked) if by else df).toArrow().to_pandas()
    truths = {
        key: Truth(np.sort(x), 1)
        for key, x in sample["x"].groupby(sample[by[0]] if by else np.zeros(len(sample)))
    }

    def error(result: pa.Table) -> object:
        if not pa.types.is_list(result.schema.types[-1]):
            return ""
        keys = result.column(0).to_pylist() if by else [0]
        rows = [
            (truths[key], result.columns[-1][i].as_py())
            for i, key in enumerate(keys)
            if key in truths
        ]
        return float(
            max(truth.quantile_errors(np.array(PROBABILITIES), row).max() for truth, row in rows)
        )

    print_table(
        [f"by {by[0]}" if by else "one group", "seconds", "rank error", "MB shuffled"],
        [
            (
                name,
                f"{statistics.median(seconds[name]):.1f}",
                error(answers[name]),
                f"{shuffled[name] / 1e6:.2f}",
            )
            for name in candidates
        ],
    )
    return seconds


def main() -> None:
    chosen = options(__doc__, rows=(20_000_000, 300), rounds=(3, 1), groupings=(3, 1))
    spark = start_spark()
    df = parquet_rows(spark, chosen.out, chosen.rows)
    matching_k = k_with_bound(df, ["g100"], 1e-4)
    if not chosen.quick:  # warm the JVM and the Python workers
        for plan in plans(["g100"], matching_k).values():
            compute(plan(df.select("g100", "x").sample(0.1, seed=0)))
    groupings = {"1": [], "100": ["g100"], "100,000": ["g100000"]}
    times = {
        name: study(df, by, chosen.rounds, matching_k)
        for name, by in list(groupings.items())[: chosen.groupings]
    }
    print_table(
        ["time of", "over that of", "target", *times],
        [
            (a, b, f"{target}", *(ratio(seconds[a], seconds[b]) for seconds in times.values()))
            for a, b, target in TARGETS
        ],
    )


if __name__ == "__main__":
    main()
