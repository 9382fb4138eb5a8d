"""`sums=` gives what Spark's sum and count_if give, in a batch and on a stream."""

import math
from decimal import Decimal

import numpy as np
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from tests.spark.streaming import rows_of, without_batch
from tests.spark.support import fails, needs_spark_4

# Every sum is exact in any order. Group 3 has only NULLs, and no value to sketch.
SUMMED = {
    "one": "1",
    "flag": "v % 3 = 0",
    "byte": "CAST(v % 256 - 128 AS TINYINT)",
    "int": "hash(v) + 0 * CAST(v AS INT)",
    "long": "(v % 11 - 4) * 9007199254740993 DIV 64",
    "float": "CAST(v / 8 AS FLOAT)",
    "double": "CAST(v - 700 AS DOUBLE) / 4",
    "odd": "CASE v WHEN 5 THEN double('inf') WHEN 6 THEN double('nan') WHEN 9 THEN double('inf') "
    "WHEN 14 THEN double('-inf') ELSE v END",
    "cents": "CAST((v - 700) / 100 AS DECIMAL(7, 2))",
    "wide": "CAST(CAST(v - 700 AS DECIMAL(9, 0)) * 1234567890123456789012.345BD AS DECIMAL(38, 3))",
}


def spoil(ids):
    rows = ids.selectExpr(
        "nullif(id % 5, 2) AS g",
        "IF(id % 5 = 3 OR id % 7 = 1, NULL, id) AS v",
        "CASE WHEN id % 5 = 3 THEN NULL WHEN id % 4 = 0 THEN double('nan') ELSE id END AS x",
        "nullif(id % 3, 1) AS w",
    )
    return rows.selectExpr("g", "x", "w", *(f"{sql} AS `{name}`" for name, sql in SUMMED.items()))


def sparks_sums(df, *by):
    columns = [F.col(name).cast("int") if name == "flag" else F.col(name) for name in SUMMED]
    return df.groupBy(*by).agg(*(F.sum(x).alias(n) for x, n in zip(columns, SUMMED, strict=True)))


def assert_same(ours, theirs):
    """As text, in which decimals keep their digits and NaN equals itself."""
    assert ours.dtypes[: len(theirs.columns)] == theirs.dtypes
    found, expected = (df.select(theirs.columns).collect() for df in (ours, theirs))
    assert sorted(map(repr, found)) == sorted(map(repr, expected))


@pytest.mark.parametrize(
    "depth",
    [
        1,
        pytest.param(2, marks=pytest.mark.quick),
        3,
        *(pytest.param(depth, marks=pytest.mark.release) for depth in range(4, 9)),
    ],
)
def test_they_are_sparks_own_whatever_the_values_and_weights(spark, depth):
    df, options = spoil(spark.range(0, 2000, 1, 5)), {"depth": depth, "fan_in": 2}
    ours = lc.build_sketches(df, "x", by="g", weight="w", sums=list(SUMMED), **options)
    assert_same(ours, sparks_sums(df, "g"))
    assert ours.columns[-1] == "x"


def test_every_function_has_them_and_they_roll_up(spark):
    df, names = spoil(spark.range(0, 2000, 1, 3)), [name for name in SUMMED if name != "cents"]
    assert_same(lc.approx_quantile(df, "x", 0.5, sums=list(SUMMED)), sparks_sums(df))
    stored = lc.build_sketches(df, "x", by=["g", "w"], sums=names)
    expected = sparks_sums(df, "g").drop("cents")
    assert_same(lc.merge_sketches(stored, "x", by="g", sums=names), expected)
    twice = lc.summarize(stored, ["x", F.col("x").alias("y")], by="g", sums=names)
    assert_same(twice, expected.union(expected))
    assert twice.columns[len(names) + 1] == "column"


@pytest.mark.one_spark
def test_many_groups_in_little_memory(spark):
    df = spark.range(0, 150_000, 1, 2).selectExpr("IF(id % 2 = 0, 0, id % 9001) AS g", "id")
    sums = {"rows": F.lit(1), "late": df.id > 10**5, "total": "id"}
    ours = lc.approx_quantile(df, "id", 0.5, by="g", sums=sums, memory_mb=1, depth=2, fan_in=2)
    theirs = df.groupBy("g").agg(F.count("*"), F.count_if(sums["late"]), F.sum("id"))
    assert_same(ours, theirs.toDF("g", *sums))


def test_no_rows_give_null(spark):
    df = spoil(spark.range(0, 10, 1, 2)).where("g > 9")
    assert_same(lc.summarize(df, "x", sums=list(SUMMED)), sparks_sums(df))


@needs_spark_4
@pytest.mark.one_spark
def test_keys_that_only_spark_can_compare(spark):
    key = F.expr("collate(IF(id % 2 = 0, 'a', 'A'), 'UTF8_LCASE')").alias("g")
    found = lc.approx_quantile(spark.range(0, 9, 1, 3), "id", 1, by=key, sums={"total": "id"})
    assert [row[1:] for row in found.collect()] == [(36, 8)]


@pytest.mark.one_spark
@pytest.mark.parametrize(
    ("kind", "largest", "step"),
    [
        ("bigint", 2**63 - 1, 1),
        ("bigint", -(2**63), -1),
        ("decimal(38,2)", Decimal("9" * 36 + ".99"), Decimal("0.01")),
        ("double", 1.7e308, 1e308),
    ],
)
def test_an_overflow_is_an_error_even_without_ansi(spark, configure, kind, largest, step):
    configure("spark.sql.ansi.enabled", False)
    rows = [("fits", largest), ("fits", step - step), ("over", largest), ("over", step)]
    df = spark.createDataFrame(rows, f"g string, n {kind}").repartition(2)

    def total(some):
        return lc.build_sketches(some, F.lit(1).alias("x"), by="g", sums={"all": "n"}).collect()

    assert total(df.where("g = 'fits'"))[0].all == largest
    with fails("the sum 'all' of the group {'g': 'over'} overflows its type"):
        total(df)


def test_only_the_whole_sum_must_fit_and_doubles_lose_no_small_values(spark):
    df = spark.range(0, 40, 1, 2).selectExpr(
        "id",
        "IF(id < 20, 9223372036854775807, -9223372036854775806) AS n",
        "CASE id WHEN 0 THEN 1e30D WHEN 39 THEN -1e30D ELSE 0.1D END AS x",
    )
    row = lc.approx_quantile(df, "id", 0.5, sums=["n", "x"]).first()
    assert (row.n, row.x) == (20, pytest.approx(math.fsum([0.1] * 38), rel=1e-14, abs=0))


def test_summarize_leaves_out_the_columns_that_are_summed(spark):
    df = spark.range(4).selectExpr("id AS a", "id AS b", "id AS `c.d`", "id AS status")
    for sums, left in [
        (["A", F.col("b").alias("total")], ["c.d", "status"]),
        ({"a": "c.d", "errors": F.col("status") > 1}, ["a", "b", "status"]),
    ]:
        assert [row.column for row in lc.summarize(df, sums=sums).collect()] == left


def test_mistakes_fail_before_any_job(unreadable):
    df = unreadable.selectExpr("g AS id", "g", "'a' AS text", "current_date() AS day")
    for sums, message in [
        ("text", "'text' is of string values, but sums takes numbers and booleans"),
        ({"n": "day"}, "'n' is of date values, but sums takes"),
        ({"n": 1}, r"lit\(1\).*from 'n' to 1"),
        ({5: "id"}, "a dict of sums"),
        ([1], "sums takes column names or Columns"),
        ("*", "must be one column|takes no aggregate"),
        ({"n": F.count("*"), "m": "id"}, r"takes no aggregate.*lit\(1\)"),
        ({"n": F.explode(F.array("id", "g"))}, "takes no aggregate, window function or explode"),
        ("id", "two columns named 'id'"),
        ({"G": "id"}, "two columns named 'g'"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            lc.build_sketches(df, "id", by="g", sums=sums)
    with fails("UNRESOLVED_COLUMN"):
        lc.build_sketches(df, "id", sums="missing")
    with pytest.raises(ValueError, match="two columns named 'count'"):
        lc.summarize(df, "id", sums={"count": F.lit(1)})


def test_a_stream_keeps_them_through_restarts_and_refuses_others(query):
    query.schema, names = "id bigint", list(SUMMED)

    def run(sums):
        summary = lc.summarize(spoil(query.stream), "x", by="g", sums=sums)
        return without_batch(query.run(summary.select("g", *sums), "update"))

    query.add(id=np.arange(100))
    assert run(names) == rows_of(sparks_sums(spoil(query.batch), "g"))
    query.add(id=np.arange(100, 900))
    with fails(r"written with sums=\['one bigint', .*but the query has sums=\['flag bigint'"):
        run(names[1:])
    assert run(names) == rows_of(sparks_sums(spoil(query.batch), "g"))


@pytest.mark.one_spark
def test_an_overflow_fails_in_its_own_micro_batch_and_a_filter_mends_it(query):
    def run(rows):
        by, sums = F.window("time", "1 hour"), {"total": "n"}
        return query.run(lc.approx_quantile(rows, "n", 0.5, by=by, sums=sums), "append")

    query.schema = "micros bigint, n bigint"
    query.add(micros=[10**9], n=[2**62])
    query.add(micros=[10**9] * 2, n=[2**62 + 1, 5])
    with fails("the sum 'total' .* overflows"):
        run(query.stream)
    query.add(micros=[10**11], n=[0])
    assert [row["total"] for row in run(query.stream.where(f"n <= {2**62}"))] == [2**62 + 5]
