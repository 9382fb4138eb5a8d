"""Spark makes the same sketches of histograms as Python does, and they roll up with any other."""

import numpy as np
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import LCSketch
from spark_lcsketch import functions as L
from tests import histograms
from tests.spark.support import fails, opened
from tests.support import Exact, sketch_of

EDGES = [5.0, 10.0, 25.0, 100.0]


@pytest.mark.quick
def test_each_kind_in_python_and_in_sql(spark):
    big = 2**53 + 2
    rows = [(0, [1, 2, big], 9.5, 3), (1, [1, 1, 2], None, 0), (2, [0, 0, 0], None, 1)]
    df = spark.createDataFrame(
        [*rows, (3, None, 1.0, None)], "id int, c array<long>, m double, s int"
    )
    df = df.repartition(2)
    python = df.select(
        "id",
        L.lc_from_histogram([0.1, 2], "c", max="m", k=50),
        L.lc_from_cumulative_histogram([0.1, 2, np.inf], "c"),
        L.lc_from_exponential_histogram("s", -4, "c", negative_counts="c"),
    )
    sql = df.selectExpr(
        "id",
        "lc_from_histogram(array(0.1, 2), c, NULL, m, NULL, 50)",
        "lc_from_cumulative_histogram(array(0.1, 2, double('inf')), c)",
        "lc_from_exponential_histogram(s, -4, c, 0, 0, c)",
    )
    expected = [
        (
            number,
            LCSketch.from_histogram([0.1, 2], c, max=most, k=50).to_bytes(),
            LCSketch.from_cumulative_histogram([0.1, 2, np.inf], c).to_bytes(),
            LCSketch.from_exponential_histogram(scale, -4, c, negative_counts=c).to_bytes(),
        )
        for number, c, most, scale in rows[:2]
    ]
    for result in (python, sql):
        assert sorted(result.collect()) == [*expected, (2, None, None, None), (3, None, None, None)]


def test_shared_edges_stay_exact_through_a_roll_up(spark):
    values = np.random.default_rng(0).lognormal(3, 1, (400, 50))
    rows = [(histograms.explicit_counts(x, EDGES).tolist(), float(x.sum())) for x in values]
    df = spark.createDataFrame(rows, "counts array<double>, total double").repartition(5)
    sketch = L.lc_from_histogram(EDGES, "counts", sum="total").alias("s")
    total = lc.merge_sketches(df, sketch, depth=2, fan_in=2)
    answers = total.select(L.lc_rank_bounds("s", 25), L.lc_rank_bounds("s", 30)).first()
    below, above = Exact(values.ravel()).rank([25, 100])
    assert tuple(answers) == ((below, below), (below, above))
    row = lc.summarize(df, sketch, 0.99).first()
    assert (row["count"], row.mean) == (values.size, pytest.approx(values.mean()))
    assert (row.stddev, row.min, row.p99, row.max) == (None, None, 100, None)


@pytest.mark.one_spark
def test_a_stream_rolls_up_histograms_and_rows(query):
    query.schema, values = "s binary", np.random.default_rng(1).lognormal(3, 1, (2, 60, 300))
    for some in values:
        parts = [histograms.exponential(x, 3) for x in some[:50]] + list(map(sketch_of, some[50:]))
        query.add(s=[part.to_bytes() for part in parts])
    merged = lc.merge_sketches(query.stream, "s")
    bounds = merged.select(L.lc_quantile_bounds("s", 0.99).alias("b")).select("b.*")
    row = query.run(bounds, "update")[-1]
    assert row["lower"] <= Exact(values.ravel()).quantile(0.99) <= row["upper"] < 1.2 * row["lower"]


def test_rank_bounds_are_those_of_the_sketch(spark):
    df = spark.range(0, 30_000, 1, 2).selectExpr("0 AS g", "sqrt(id) AS s")
    (sketch,) = opened(lc.build_sketches(df, "s", by="g")).values()
    asked = [-1.0, 0.0, 100.3, 173.0, 999.0]
    rows = [(sketch.to_bytes(), x) for x in (*asked, None, float("nan"))] + [(None, 1.0)]
    df = spark.createDataFrame(rows, "s binary, x double")
    for bounds in (L.lc_rank_bounds("s", "x"), F.expr("lc_rank_bounds(s, x)")):
        found = df.select(bounds.alias("b")).select("b.lower", "b.upper").collect()
        assert found == [*map(sketch.rank_bounds, asked), *[(None, None)] * 3]


def test_errors_name_the_bucket_or_the_remedy(spark):
    with pytest.raises(TypeError, match="edges must be a list of numbers"):
        L.lc_from_histogram(5, "c")
    df = spark.range(0, 2, 1, 2).selectExpr("array(1, IF(id = 0, NULL, 2), 3) AS c")
    with fails(r"bucket 1, \(1.0, 2.0\], has a count of NULL"):
        df.select(L.lc_from_histogram([1, 2], "c")).collect()
    open_ended = L.lc_from_histogram([100], [9, 1]).alias("s")
    with fails("it is infinite, as the bound of a histogram's open bucket is"):
        df.select(L.lc_quantile_bounds(open_ended, 0.99, "bigint")).collect()
    with fails("max_error=0.01 cannot be met.*finer buckets"):
        lc.merge_sketches(df, open_ended, max_error=0.01).collect()
    texts = df.selectExpr("array('1', '2', '+Inf') AS limits")
    query = "lc_count(lc_from_cumulative_histogram({}, array(1, 2, 3)))"
    with fails(r"limits must hold numbers; convert them with CAST\(limits AS ARRAY<DOUBLE>\)"):
        texts.selectExpr(query.format("limits")).collect()
    assert texts.selectExpr(query.format("CAST(limits AS ARRAY<DOUBLE>)")).first()[0] == 3


@pytest.mark.quick
def test_closed_buckets_and_points_that_have_only_a_count(spark):
    df = spark.range(0, 2, 1, 2).selectExpr("id", "array(3, 1) AS c", "array(7) AS alone")
    expected = LCSketch.from_histogram([0, 1, 2], [3, 1], closed="left").to_bytes()
    in_sql = F.expr("lc_from_histogram(array(0, 1, 2), c, NULL, NULL, NULL, 200, 'left')")
    found = df.select(L.lc_from_histogram([0, 1, 2], "c", closed="left"), in_sql).first()
    assert tuple(found) == (expected, expected)
    blank = L.lc_from_histogram([], "alone").alias("id")
    row = lc.summarize(df, blank, 0.5).first()
    assert (row["count"], row.min, row.p50, row.max) == (14, None, None, None)
    assert lc.with_rank(df, "id", sketches=df.select(blank)).first().rank is None
    with fails("pass its count as one bucket"):
        df.select(L.lc_from_histogram([], F.lit(None).cast("array<bigint>"), sum=9)).collect()
