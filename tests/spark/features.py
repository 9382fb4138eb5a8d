"""What pandas gives for the outputs of QuantileTransformer, and a check of them all on Spark."""

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from spark_lcsketch.ml import QuantileTransformer
from tests.support import Exact

OUTPUTS = ("rank", "bucket", "clip", "robust")


def expected(fitted, values, output, weights=None, buckets=10):
    """The output for `values`, after a fit on the values `fitted`. Both may have NaN."""
    fitted = np.asarray(fitted, float)
    weights = np.ones(len(fitted)) if weights is None else np.nan_to_num(weights)
    counted = ~np.isnan(fitted) & (weights > 0)
    exact, values = Exact(fitted[counted], weights[counted]), pd.Series(values, dtype=float)
    if output == "rank":
        return pd.Series(exact.rank(values), values.index).where(values.notna())
    if output == "bucket":
        edges = exact.quantile(np.arange(1, buckets) / buckets - 1e-12)
        return pd.Series(np.searchsorted(edges, values), values.index).where(values.notna())
    if output == "clip":
        return values.clip(*exact.quantile([0.01, 0.99]))
    lower, median, upper = exact.quantile([0.25, 0.5, 0.75])
    return (values - median) / (upper - lower or 1)


def with_every_output(model, df):
    """Add `rank0`, `bucket0` and so on, with the number of each input."""
    for output in OUTPUTS:
        names = [f"{output}{i}" for i in range(len(model.getInputCols()))]
        df = model.transform(df, {model.output: output, model.outputCols: names})
    return df


def assert_the_stage_is_exact(spark, folder):
    """Fit, save, load and transform. The two groups' times are both 01:30 in New York."""
    rows = spark.range(0, 10, 1, 2).select(
        F.timestamp_seconds(1383456600 + F.col("id") % 2 * 3600).alias("Since"),
        (F.col("id") * F.col("id")).cast("decimal(5,1)").alias("x"),
    )
    stage = QuantileTransformer(inputCols=["x"], outputCols=["y"], groupCols=["Since"])
    model = stage.setNumBuckets(5).fit(rows)
    model.write().overwrite().save(str(folder))
    found = with_every_output(model.load(str(folder)), rows).drop("Since").collect()
    for group in found[0::2], found[1::2]:
        values = [float(row.x) for row in group]
        for output in OUTPUTS:
            right = expected(values, values, output, buckets=5)
            assert [row[f"{output}0"] for row in group] == right.tolist()
