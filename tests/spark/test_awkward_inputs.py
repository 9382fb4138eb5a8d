"""Results, literals and columns at the edges of Spark's types: right, or clearly refused."""

import base64
import datetime as dt
import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import Window
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L
from spark_lcsketch._spark.versions import has_arrow_functions
from tests.spark.support import fails
from tests.support import sketch_of

UTC = dt.timezone.utc


def stored(values):
    return sketch_of(values).to_bytes()


@pytest.mark.quick
def test_results_are_rounded_outward_or_refused(spark):
    one, nanos = spark.range(0, 1, 1, 1), stored([pd.Timedelta(1500, "ns")])
    floats, doubles, times, nearest = one.select(
        L.lc_quantile_bounds(stored([0.1]), 0.5, "float"),
        L.lc_quantile_bounds(stored([2**53 + 1]), 0.5),
        L.lc_quantile_bounds(nanos, 0.5, "interval"),
        L.lc_quantile(stored([0.1]), 0.5, "float"),
    ).first()
    assert floats.lower < 0.1 < floats.upper == nearest == float(np.float32(0.1))
    assert tuple(doubles) == (2**53, 2**53 + 2)
    assert [each.microseconds for each in times] == [1, 2]
    with fails("does not fit decimal"):
        one.selectExpr("lc_quantile_decimal(lc_sketch(array(3.5e20)), 0.5)").first()
    with fails("does not fit float32"):
        one.select(L.lc_quantile(stored([1e300]), 0.5, "float")).first()


@pytest.mark.one_spark
@pytest.mark.quick
def test_an_interval_too_long_for_pandas_is_exact_or_refused(spark):
    df = spark.range(0, 2, 1, 2).selectExpr("make_dt_interval(int(1 + id * 109999)) AS x")
    longest = dt.timedelta(days=110_000)
    assert lc.approx_quantile(df, "x", 1).first()[0] == longest
    in_an_array = df.agg(L.lc_quantile(L.lc_sketch(F.collect_list("x")), 1, "interval"))
    if not pd.__version__.startswith("1."):  # which has only nanoseconds
        assert in_an_array.first()[0] == longest
    else:
        with fails("292 years"):
            in_an_array.first()
    for x in (F.col("x"), (-F.col("x")).cast("interval hour")):
        with fails("292 years"):
            df.agg(L.lc_approx_quantile(x, 1, result_type="interval")).first()
    in_sql = df.selectExpr("lc_approx_quantile_interval(x, 1)")
    if has_arrow_functions(spark):
        assert in_sql.first()[0] == longest
    else:
        with fails("292 years"):
            in_sql.first()


def test_literals_rank_as_they_do_in_an_lcsketch(spark):
    nano, old = np.datetime64("2020-01-01T00:00:00.000000001"), dt.datetime(1500, 3, 1, tzinfo=UTC)
    zoned = pd.Timestamp(nano).tz_localize("Asia/Tokyo")
    questions = [
        ([nano, nano + 1], nano),
        ([zoned, zoned + pd.Timedelta(1, "ns")], zoned),
        ([pd.Timedelta(1, "ns"), pd.Timedelta(2, "ns")], pd.Timedelta(1, "ns")),
        ([old, old + dt.timedelta(microseconds=1)], old),
        ([old.date(), dt.date(1500, 3, 2)], old.date()),
        ([0, 1], Fraction(1, 3)),
        ([2**62 + 1, 2**62 + 2], Decimal(2**62 + 1)),
        ([0.0, np.inf], 10**400),
    ]
    edges = [-np.inf, Decimal("1.5"), 2**62 + 1, np.inf]
    blobs = [stored([1, 2, 2**62 + 1, 2**62 + 2]), None, stored([1.5, 9.0]), stored([])]
    df = spark.createDataFrame(list(enumerate(blobs)), "id int, s binary").coalesce(2)
    rows = df.select(
        "id",
        L.lc_histogram("s", edges),
        F.array(*(L.lc_rank("s", x) for x in (pd.NA, pd.NaT, Decimal("NaN"), np.nan, None, 1.5))),
        F.array(*(L.lc_rank(stored(values), x) for values, x in questions)),
    ).collect()
    _, histograms, of_missing, ranks = zip(*sorted(rows), strict=True)
    assert histograms == ([1, 2, 1], None, [1, 1, 0], None)
    assert of_missing == tuple([None] * 5 + [rank] for rank in (0.25, None, 0.5, None))
    assert ranks == ([sketch_of(values).rank(x) for values, x in questions],) * 4
    assert ranks[0] == [0.5] * len(questions)


def test_literal_values_are_sketched_exactly_or_refused(spark):
    lists = [
        [dt.date(1500, 3, 1), pd.NaT],
        [pd.Timestamp("2013-11-03 06:30:00.000001", tz="UTC").tz_convert("America/New_York")],
        [np.datetime64("2020-01-01T00:00:00.000001")],
        [dt.timedelta(days=-100_000, microseconds=999_999), None],
    ]
    found = spark.range(0, 1, 1, 1).select(*map(L.lc_sketch, lists)).first()
    assert list(found) == list(map(stored, lists))
    with pytest.raises(ValueError, match="microseconds"):
        L.lc_sketch([np.datetime64(1, "ns")])


@pytest.mark.quick
def test_a_batch_of_only_null_arrays_gives_null(spark):
    df = spark.range(0, 2, 1, 2).selectExpr("id", "IF(id = 0, array(0L, 5L), NULL) AS a")
    found = df.select("id", L.lc_count(L.lc_sketch("a")), L.lc_histogram(stored([1, 7]), "a"))
    assert sorted(map(tuple, found.collect())) == [(0, 2, [1]), (1, None, None)]


def test_an_array_of_year_month_intervals_is_refused(spark):
    with fails("cannot sketch a year-month interval"):
        spark.range(2).agg(L.lc_sketch(F.collect_list(F.expr("make_ym_interval(0, 1)")))).first()


@pytest.mark.one_spark
def test_a_sketch_that_was_exported_as_text_says_how_to_decode_it(spark):
    df = spark.range(0, 1, 1, 1).select(F.lit(base64.b64encode(stored([7])).decode()).alias("s"))
    assert df.select(L.lc_quantile(F.unbase64("s"), 0.5)).first()[0] == 7
    with fails("base64 text; decode it with unbase64"):
        df.select(L.lc_count(F.col("s").cast("binary"))).first()
    with fails("unbase64 or unhex"):
        df.select(L.lc_count("s")).first()


def test_columns_are_named_as_in_sql(spark):
    df = spark.range(4).selectExpr("id AS x", "id AS w")
    sketch, of_list = L.lc_sketch_agg("x"), L.lc_sketch(F.collect_list("x"))
    calls = {
        "lc_sketch_agg(x)": sketch,
        "lc_sketch_agg(x, 100)": L.lc_sketch_agg(F.col("x"), k=100),
        "lc_weighted_sketch_agg(x, w, 200, auto, 7)": L.lc_weighted_sketch_agg("x", "w", seed=7),
        "lc_approx_quantile(x, 0.5)": L.lc_approx_quantile("x", 0.5),
        "lc_approx_quantiles(x, array(0.5, 0.9))": L.lc_approx_quantiles("x", [0.5, 0.9]),
        "lc_quantile(lc_sketch_agg(x), 0.5)": L.lc_quantile(sketch, 0.5),
        "lc_quantile_bigint(lc_sketch_agg(x), 0.5)": L.lc_quantile(sketch, 0.5, "bigint"),
        "lc_rank(lc_sketch(collect_list(x)), 3)": L.lc_rank(of_list, 3),
        "lc_histogram(lc_sketch_agg(x), array(0, 2))": L.lc_histogram(sketch, [0, 2]),
        "lc_psi(lc_sketch_agg(x), lc_sketch_agg(x))": L.lc_psi(sketch, sketch),
    }
    for name, column in calls.items():
        in_sql = df.selectExpr(name.replace("auto", "'auto'"))
        assert df.agg(column).columns == [name]
        # SQL shows the hidden options of collect_list.
        assert re.sub(r"collect_list\(x.*?\)", "collect_list(x)", in_sql.columns[0]) == name
    over = df.select(L.lc_count(sketch.over(Window.partitionBy("w"))))
    assert over.columns == ["lc_count(lc_sketch_agg(x) OVER (...))"]
    assert [row[0] for row in over.collect()] == [1] * 4


@pytest.mark.one_spark
def test_a_summary_of_mixed_types_is_exact_in_the_type_that_is_named(spark):
    df = spark.range(0, 2, 1, 2).selectExpr("9007199254740993 + 2 * id AS big", "int(id) AS small")
    for result_type, ends in [(None, (2**53, 2**53 + 4)), ("bigint", (2**53 + 1, 2**53 + 3))]:
        rows = lc.summarize(df, result_type=result_type).collect()
        assert {row.column: (row.min, row.max) for row in rows} == {"big": ends, "small": (0, 1)}
