"""summarize agrees with Spark's exact aggregates, on rows and on stored sketches."""

import datetime
from decimal import Decimal

import numpy as np
import pytest
from pyspark.ml.linalg import Vectors
from pyspark.sql import Window
from pyspark.sql import functions as F

import spark_lcsketch as lc
from tests.spark.support import sample
from tests.support import Exact, sketch_of

PS = {"p50": 0.5, "p90": 0.9, "p99": 0.99}


def by_group(df):
    return {(row[0], row.column): row for row in df.collect()}


def test_it_agrees_with_exact_aggregates_in_one_scan(spark, capsys):
    """Group 2 becomes NULL, group 1 has no `few`, and the partitions are large enough for fits."""
    df = sample(spark, 100_000, 2).select(
        F.when(F.col("g") != 2, F.col("g")).alias("g"),
        (F.col("x") + 1e9).alias("x"),
        F.when(F.col("g") != 1, F.col("few")).alias("few"),
        F.lit("text").alias("note"),
    )
    summary = lc.summarize(df, by="g", memory_mb=4)
    summary.explain()
    assert capsys.readouterr().out.count("Range (") == 1
    doubles = ["mean", "stddev", "min", *PS, "max", "error_bound"]
    assert summary.dtypes == [("g", "bigint"), ("column", "string"), ("count", "bigint")] + [
        (name, "double") for name in doubles
    ]
    ours, rows = by_group(summary), df.toPandas()
    assert len(ours) == 6
    for name in ("x", "few"):
        exact = df.groupBy("g").agg(
            *(function(name) for function in (F.count, F.avg, F.stddev, F.min, F.max)),
            *(F.expr(f"percentile_disc({p}D) WITHIN GROUP (ORDER BY {name})") for p in PS.values()),
        )
        for g, count, mean, stddev, low, high, *quantiles in exact.collect():
            row = ours[g, name]
            assert (row["count"], row.min, row.max) == (count, low, high)
            assert (row.mean, row.stddev) == pytest.approx((mean, stddev))
            answers = [row[p] for p in PS]
            if name == "few":
                assert (answers, row.error_bound) == (quantiles, 0 if count else None)
            else:
                values = rows.x[rows.g.isna() if g is None else rows.g == g]
                errors = Exact(values).quantile_error(np.array(list(PS.values())), answers)
                assert errors.max() <= row.error_bound < 1e-3
                assert row.mean - 1e9 == pytest.approx((values - 1e9).mean(), abs=1e-6)


def test_weights_are_frequencies_and_sketches_read_as_their_rows(spark):
    df = sample(spark, 3000, 3).drop("x")
    repeated = df.select("g", F.explode(F.array_repeat("few", F.col("w"))).alias("few"))
    stored = lc.build_sketches(df, "few", by=["g", (F.col("few") % 2).alias("odd")], weight="w")
    expected = by_group(lc.summarize(repeated, by="g"))
    assert set(expected) == {(g, "few") for g in range(3)}
    for summary in (
        lc.summarize(df, by="G", weight="w"),
        lc.summarize(stored, "few", by="g", result_type="int"),
    ):
        assert (summary.dtypes[2], summary.dtypes[5]) == (("count", "double"), ("min", "int"))
        rows = by_group(summary)
        assert rows.keys() == expected.keys()
        for key, row in rows.items():
            assert row[2:] == pytest.approx(expected[key][2:], rel=1e-12)


def test_names_and_types(spark):
    df = spark.range(1, 5, 1, 2).selectExpr(
        "date_add(DATE'2024-02-27', int(id)) AS day", "CAST(id / 4 AS DECIMAL(5,2)) AS `a.b`"
    )
    days = lc.summarize(df, "day", [0, 1e-5, 0.07, 0.999, 1])
    assert days.columns[5:-2] == ["p0", "p0_001", "p7", "p99_9", "p100"]
    first, last = datetime.date(2024, 2, 28), datetime.date(2024, 3, 2)
    assert tuple(days.first()) == ("day", 4, None, None, *[first] * 4, *[last] * 3, 0)
    row = lc.summarize(df, probabilities={"the `median`": 0.5}).first()
    assert (row.column, row.mean, row["the `median`"]) == ("a.b", 0.625, Decimal("0.50"))
    assert [tuple(row) for row in lc.summarize(df.limit(0), probabilities=[]).collect()] == [
        ("a.b", 0, *[None] * 5)
    ]


def test_groups_may_hold_sketches_of_different_types(spark):
    values = {"a": [1, 2, 3], "b": [0.5], "c": [Decimal("7.25")], "d": []}
    blobs = [(key, sketch_of(each).to_bytes(), 1) for key, each in values.items()]
    df = spark.createDataFrame([*blobs, ("e", None, 1)], "key string, s binary, raw int")
    rows = by_group(lc.summarize(df, ["s", "raw"], 0.5, by="key"))
    assert [(rows[key, "s"]["count"], rows[key, "s"].p50) for key in "abcde"] == [
        *((3, 2), (1, 0.5), (1, 7.25), (0, None), (0, None))
    ]
    assert {rows[key, "raw"].p50 for key in "abcde"} == {1}


def test_300_columns(spark):
    df = spark.range(0, 200, 1, 2).select(*((F.col("id") + i).alias(f"c{i}") for i in range(300)))
    rows = lc.summarize(df).collect()
    assert [(r.column, r.p50, r.mean) for r in rows] == [
        (f"c{i}", 99 + i, pytest.approx(99.5 + i)) for i in range(300)
    ]


def test_mistakes_fail_before_any_job(unreadable):
    df = unreadable.withColumns({"day": F.current_date(), "s": F.lit(bytearray())})
    for arguments, message in [
        ({"cols": ["x", "day"]}, "'day' is date.*a call of its own"),
        ({"cols": "x", "result_type": "date"}, "'x' is double.*would be date"),
        ({"cols": None}, r"\['s'\] may hold sketches.*name the columns"),
        ({"cols": ["x", F.explode(F.array("x"))]}, "explode.*a call of its own"),
        ({"cols": F.explode(F.array("x")), "sums": "w"}, "explode.*a call of its own"),
        ({"cols": "x", "sums": "w", "weight": F.explode(F.array("x"))}, "explode"),
        ({"result_type": "string"}, "result_type must be"),
        ({"cols": "s", "weight": "w"}, "pass the weight to build_sketches"),
        ({"cols": None, "by": ["g", "x", "few", "w", "s"]}, "no column of numbers"),
        ({"by": F.col("g").alias("Count")}, "two columns named 'Count'"),
        ({"probabilities": [0.5, 0.5]}, "two columns named 'p50'"),
        ({"probabilities": {"mean": 0.5}}, "two columns named 'mean'"),
        ({"probabilities": {0.5: "median"}}, "names for keys"),
        ({"probabilities": {"top": 99}}, "pass 0.99"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            lc.summarize(df, **{"cols": "x"} | arguments)


def test_an_exploded_column_alone_and_a_window_function_beside_others_are_taken(spark):
    df = spark.range(0, 4, 1, 2).select("id", F.array("id", F.lit(9)).alias("a"))
    assert lc.summarize(df, F.explode("a")).first()["count"] == 8
    step = F.col("id") - F.lag("id").over(Window.partitionBy(F.col("id") % 2).orderBy("id"))
    assert [row.max for row in lc.summarize(df, ["id", step], sums="id").collect()] == [3, 2]


def test_a_summed_column_is_left_out_whatever_its_alias(spark):
    names = ["bytes", "b.in", "a AS b", "tick`", "byte", "x"]
    df = spark.range(0, 4, 1, 2).select(*(F.col("id").alias(name) for name in names))
    sums = [
        F.col("BYTES").alias("total bytes"),
        F.col("`b.in`").alias("a.b"),
        df["`a AS b`"].alias("c"),
        F.col("`tick```").alias("t`"),
        (F.col("x") > 1).alias("large"),
    ]
    assert [row.column for row in lc.summarize(df, sums=sums).collect()] == ["byte", "x"]


def test_vectors_and_arrays_get_advice_that_can_be_followed(spark):
    df = spark.range(0, 4, 1, 2).select(F.array(F.col("id") * 1.0).alias("a"))
    with pytest.raises(TypeError, match="make a row of each with explode"):
        lc.summarize(df, "a")
    vectors = spark.createDataFrame([(Vectors.dense(1.0, 2.0),)], ["v"])
    with pytest.raises(TypeError, match="vector_to_array"):
        lc.summarize(vectors, "v")
