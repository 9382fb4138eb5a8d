"""Continuous quantiles equal Spark's `percentile`, and scaled sketches equal weighted rows."""

import numpy as np
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L
from tests.spark.support import by_key, fails, opened, sample
from tests.support import assert_within_bound

PS = [0.0, 0.07, 0.25, 0.5, 0.999, 1.0]


@pytest.mark.quick
def test_continuous_quantiles_of_exact_groups_equal_percentile(spark):
    df = sample(spark, 400).withColumn("cents", F.col("x").cast("decimal(9,2)"))
    columns, ps = ["x", "few", "cents"], F.array(*map(F.lit, PS))
    exact = df.groupBy("g").agg(*(F.percentile(c, ps, F.col("w")).alias(c) for c in columns))
    ours = lc.approx_quantile(df, columns, PS, by="g", weight="w", continuous=True)
    assert ours.dtypes == exact.dtypes
    # Spark's own versions differ in the last digit.
    answers, expected = ([row[1:] for row in sorted(each.collect())] for each in (ours, exact))
    np.testing.assert_allclose(answers, expected, rtol=1e-15)


def test_summaries_columns_and_sql_give_the_continuous_median(spark):
    df = spark.createDataFrame([(0, 10), (0, 20), (1, 7), (2, None)], "g int, x int").repartition(3)
    medians, stored = {0: 15.0, 1: 7.0, 2: None}, lc.build_sketches(df, "x", by="g")
    for frame in (df, stored):
        summary = lc.summarize(frame, "x", by="g", continuous=True)
        assert by_key(summary.select("g", "p50")) == medians
    python = L.lc_quantile_cont("x", 0.5), L.lc_quantiles_cont("x", [0.5])
    sql = map(F.expr, ["lc_quantile_cont(x, 0.5)", "lc_quantiles_cont(x, array(0.5))"])
    answers = stored.select("g", F.struct(*python, *sql))
    assert by_key(answers) == {g: (m, m and [m]) * 2 for g, m in medians.items()}


def test_scaled_sketches_merge_as_weighted_rows_do(spark):
    df = sample(spark, 30_000).withColumn("x", F.col("x") + F.col("g"))
    daily = lc.build_sketches(df, "x", by="g")
    faded = daily.select(L.lc_scale("x", F.pow(0.3, "g")).alias("x"), F.lit(0).alias("all"))
    rows = df.toPandas()
    total = opened(lc.merge_sketches(faded, "x", by="all"))[0]
    assert_within_bound(total, rows.x.to_numpy(), 0.3 ** rows.g.to_numpy())


def test_refusals(spark):
    df = spark.range(3).withColumn("day", F.current_date())
    with pytest.raises(TypeError, match=r"'day'.*continuous quantiles are for numbers"):
        lc.approx_quantile(df, "day", 0.5, continuous=True)
    with pytest.raises(TypeError, match="leave result_type out"):
        lc.summarize(df, "id", continuous=True, result_type="bigint")
    with pytest.raises(TypeError, match="use lc_quantiles_cont"):
        L.lc_quantile_cont("sketch", [0.5])
    with pytest.raises(ValueError, match="positive and finite, not 0"):
        L.lc_scale("sketch", 0)
    with fails("positive and finite, not -1"):
        df.selectExpr("lc_scale(lc_sketch(array(id)), -1)").collect()
