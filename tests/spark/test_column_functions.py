"""The Column functions, and the same names in SQL."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import Window
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import LCSketch
from spark_lcsketch import functions as L
from spark_lcsketch._spark.versions import HAS_ARROW_FUNCTIONS
from spark_lcsketch._sql.catalog import FUNCTIONS
from tests.spark.support import by_key, fails, needs_spark_4, sample
from tests.support import Exact, assert_within_bound, sketch_of


@pytest.fixture(scope="module")
def small(spark):
    df = spark.range(1, 9, 1, 2).selectExpr("id % 2 AS g", "id AS x")
    df.createOrReplaceTempView("small")
    return df


def test_python_and_sql_have_the_same_names(spark):
    assert set(L.__all__) == set(FUNCTIONS)
    assert set(L.__all__) <= {row[0] for row in spark.sql("SHOW USER FUNCTIONS").collect()}


def test_aggregates_together_and_beside_a_pandas_udf(spark):
    @F.pandas_udf("bigint")
    def size(x: pd.Series) -> int:
        return len(x)

    df = sample(spark)
    rows = df.toPandas()
    result = df.groupBy("g").agg(
        L.lc_approx_quantile("few", 0.5),
        L.lc_approx_quantiles(F.col("x"), np.array([0.1, 0.99]), k=400),
        L.lc_sketch_agg("x", t=2, seed=3),
        L.lc_weighted_sketch_agg("x", "w"),
        size("x"),
    )
    result = result.collect()
    assert len(result) == 3
    for g, median, quantiles, papers, weighted, count in result:
        group = rows[rows.g == g]
        assert (median, count) == (Exact(group.few).quantile(0.5), len(group))
        assert Exact(group.x).quantile_error(np.array([0.1, 0.99]), quantiles).max() < 1e-4
        assert "t=2" in repr(LCSketch.from_bytes(papers))
        assert_within_bound(LCSketch.from_bytes(papers), group.x.to_numpy())
        group = group[group.w > 0]
        assert_within_bound(LCSketch.from_bytes(weighted), group.x.to_numpy(), group.w.to_numpy())


def test_windows(small):
    big = (F.col("x") + 2**62).alias("big")
    before = Window.partitionBy("g").orderBy("x").rowsBetween(-2, -1)
    result = small.select(
        "x",
        L.lc_approx_quantile("x", 0.5).over(Window.partitionBy("g")),
        L.lc_approx_quantile(big, 1, result_type="bigint").over(before),
    )
    assert sorted(map(tuple, result.collect())) == [
        (x, 4 - x % 2, 2**62 + x - 2 if x > 2 else None) for x in range(1, 9)
    ]


def test_no_rows_and_only_nulls(small):
    assert small.where("x < 0").agg(L.lc_sketch_agg("x")).collect() == []
    nulls = small.select(F.lit(None).cast("int").alias("x"), F.lit(None).cast("binary").alias("s"))
    result = nulls.agg(L.lc_sketch_agg("x"), L.lc_approx_quantiles("x", [0.5]), L.lc_merge_agg("s"))
    assert tuple(result.first()) == (None, None, None)


def test_rollup_cube_and_sliding_windows(small):
    median = L.lc_approx_quantile("x", 0.5)
    assert (
        by_key(small.rollup("g").agg(median))
        == by_key(small.cube("g").agg(median))
        == {0: 4, 1: 3, None: 4}
    )
    sliding = F.window(F.timestamp_seconds("x"), "8 seconds", "4 seconds")
    for result in (
        small.groupBy(sliding).agg(median),
        lc.approx_quantile(small, "x", 0.5, by=sliding),
    ):
        assert sorted(row[1] for row in result.collect()) == [2, 4, 6, 8]


def test_what_spark_refuses_and_the_ways_round(spark, small):
    median = L.lc_approx_quantile("x", 0.5)
    with fails("INVALID_PANDAS_UDF_PLACEMENT|INVALID_PYTHON_UDF_PLACEMENT"):
        small.agg(median, F.sum("x")).collect()
    medians = lc.approx_quantile(small, "x", 0.5, by="g")
    assert sorted(map(tuple, medians.join(small.groupBy("g").sum("x"), "g").collect())) == [
        (0, 4, 20),
        (1, 3, 16),
    ]
    with fails("UDAF_IN_PIVOT"):
        small.groupBy().pivot("g", [0, 1]).agg(median).collect()
    assert tuple(medians.groupBy().pivot("g", [0, 1]).agg(F.first("x")).first()) == (4, 3)


def test_spark_refuses_the_aggregates_on_a_stream(spark, tmp_path):
    stream = spark.readStream.format("rate").load().agg(L.lc_sketch_agg("value"))
    writer = stream.writeStream.format("noop").outputMode("complete").trigger(availableNow=True)
    with fails(
        "(?i)streaming aggregation doesn't support|PANDAS_UDF_PLACEMENT|PYTHON_UDF_PLACEMENT"
    ):
        writer.option("checkpointLocation", str(tmp_path)).start().awaitTermination()


def test_functions_on_sketches_take_an_argument_for_each_row(spark):
    whole, floats, empty = (
        sketch_of([1, 2, 3, 4]).to_bytes(),
        sketch_of([0.5, 9.5]).to_bytes(),
        LCSketch().to_bytes(),
    )
    rows = [
        (0, whole, 0.5, [0.0, 1.0], 2.5, [0.0, 1.0, 9.0]),
        (1, floats, 1.0, [], 0.0, [0.5, 10.0]),
        (2, whole, 0.25, [0.75], 4.0, [2.0, 2.0]),
        (3, whole, None, None, None, None),
        (4, None, 0.5, [0.5], 1.0, [0.0, 1.0]),
        (5, empty, 0.5, [0.5], 1.0, [0.0, 1.0]),
    ]
    df = spark.createDataFrame(
        rows, "id int, s binary, p double, ps array<double>, x double, e array<double>"
    )
    df = df.repartition(2).orderBy("id")
    python = df.select(
        L.lc_quantile("s", "p"),
        L.lc_quantiles("s", "ps"),
        L.lc_rank("s", "x"),
        L.lc_histogram("s", "e"),
        L.lc_trimmed_mean("s", 0, "p"),
        L.lc_count("s"),
        L.lc_error_bound("s"),
        L.lc_count(L.lc_merge("s", floats)),
    )
    sql = df.withColumn("b", F.lit(floats)).selectExpr(
        "lc_quantile(s, p)",
        "lc_quantiles(s, ps)",
        "lc_rank(s, x)",
        "lc_histogram(s, e)",
        "lc_trimmed_mean(s, 0, p)",
        "lc_count(s)",
        "lc_error_bound(s)",
        "lc_count(lc_merge(s, b))",
    )
    for result in (python, sql):
        assert list(map(tuple, result.collect())) == [
            (2, [1, 4], 0.5, [1, 3], 1.5, 4, 0, 6),
            (9.5, [], 0, [1], 5, 2, 0, 4),
            (1, [3], 1, [0], 1, 4, 0, 6),
            (None, None, None, None, None, 4, 0, 6),
            (None, None, None, None, None, None, None, 2),
            (None, None, None, None, None, 0, 0, 2),
        ]


@pytest.mark.quick
def test_sampling_error_takes_n_from_a_column_in_which_null_is_not_given(spark):
    sketch = sketch_of(range(1, 101))
    df = spark.range(0, 2, 1, 1).select(
        F.lit(sketch.to_bytes()).alias("s"), F.when(F.col("id") == 1, 25).alias("n")
    )
    found = df.select(
        L.lc_quantile_ci("s", 0.99, n="n"),
        F.expr("lc_quantile_ci(s, 0.99, 0.95, n)"),
        L.lc_quantile_diff("s", "s", 0.5, n="n", other_n="n"),
        F.expr("lc_quantile_diff(s, s, 0.5, 0.95, n, n)"),
    )
    assert found.collect() == [
        (*[sketch.quantile_ci(0.99, n=n)] * 2, *[sketch.quantile_diff(sketch, 0.5, 0.95, n, n)] * 2)
        for n in (None, 25)
    ]


@needs_spark_4
def test_sql_takes_a_named_argument_in_any_case(spark):
    ci = "lc_quantile_ci(lc_sketch(sequence(1, 100)), 0.5, N => 25)"
    assert spark.range(1).selectExpr(ci).first()[0] == (30, 70)


def test_describe(spark):
    blobs = [
        sketch_of([1, 5], k=50, t=2, seed=7).to_bytes(),
        sketch_of([dt.date(1960, 1, 1)]).to_bytes(),
        None,
    ]
    df = spark.createDataFrame([(blob,) for blob in blobs], "s binary")
    numbers, dates, null = df.select(L.lc_describe("s").alias("d")).select("d.*").collect()
    assert tuple(numbers) == ("int64", 50, "2", 7, 2, 1, 5, "1", "5", len(blobs[0]), 0, True)
    assert (dates.type, dates.t, dates.min, dates.min_text) == ("date", "auto", None, "1960-01-01")
    assert set(null) == {None}


def test_sql_literals_and_options(spark, small):
    row = spark.sql(
        """
        SELECT q, qs, lc_describe(s).k, lc_describe(s).t,
          lc_quantile(s, 0.5), lc_quantiles(s, array(0.5, 0.99)), lc_rank(s, 2.5),
          lc_histogram(s, array(0, 2.5, 8)), lc_trimmed_mean(s, 0.25, 0.75),
          lc_quantile(s, NULL), lc_count(NULL), lc_count(lc_merge(s, NULL)), lc_count(w)
        FROM (
          SELECT lc_approx_quantile(x, 0.5) q,
            lc_approx_quantiles(x, array(0.5, 0.99), 100, 'auto', 1) qs,
            lc_sketch_agg(x, 64, 2) s, lc_weighted_sketch_agg(x, 0.5) w
          FROM small
        )
        """
    ).first()
    assert tuple(row) == (4, [4, 8], 64, "2", 4, [4, 8], 0.25, [2, 6], 4.5, None, None, 8, 4)


def test_sketches_from_python_a_frame_a_column_and_sql_merge(spark):
    df = sample(spark, 20_000, 2)
    df.createOrReplaceTempView("sample")
    x, few = (df.toPandas()[name].to_numpy() for name in ("x", "few"))
    routes = [
        spark.createDataFrame([(sketch_of(x.astype(np.float32)).to_bytes(),)], "s binary"),
        lc.build_sketches(df, "few"),
        # With a constant key, because Spark 4.3 cannot plan them together without one.
        df.groupBy(F.lit("all").alias("key")).agg(L.lc_sketch_agg("x")).drop("key"),
        spark.sql("SELECT lc_sketch_agg(few) FROM sample GROUP BY 'all'"),
    ]
    table = routes[0].union(routes[1]).union(routes[2]).union(routes[3]).localCheckpoint()
    for result in (
        lc.merge_sketches(table, "s"),
        table.agg(L.lc_merge_agg("s")),
        table.selectExpr("lc_merge_agg(s)"),
    ):
        assert_within_bound(
            LCSketch.from_bytes(result.first()[0]),
            np.concatenate([x.astype(np.float32), few, x, few]),
        )
    dates = lc.build_sketches(df, F.current_date().alias("s"))
    with fails("cannot combine date with"):
        lc.merge_sketches(table.union(dates), "s").collect()


def test_the_table_function_is_there_only_with_arrow_functions(spark):
    assert spark.catalog.functionExists("lc_partial_sketches") == HAS_ARROW_FUNCTIONS


def test_numpy_times_and_large_integers_as_literals(spark):
    hours = np.datetime64("2026-01-01T00") + np.arange(4)
    instants = [dt.datetime(2026, 1, 1, 4 + hour, tzinfo=dt.timezone.utc) for hour in range(4)]
    local, large = sketch_of(hours).to_bytes(), sketch_of([2**62, 2**62 + 2]).to_bytes()
    row = spark.range(1).select(
        L.lc_rank(local, np.datetime64("2026-01-01T01:59:59.999999999")),
        L.lc_rank(sketch_of(instants).to_bytes(), hours[0]),  # midnight in New York
        L.lc_rank(
            sketch_of(np.datetime64("2026-01-01") + np.arange(4)).to_bytes(),
            np.datetime64("2026-01-02"),
        ),
        L.lc_rank(sketch_of(hours - hours[0]).to_bytes(), np.timedelta64(3600 * 10**9, "ns")),
        L.lc_rank(large, Decimal(2**62 + 1)),
        L.lc_rank(local, F.lit(str(dt.datetime(2026, 1, 1, 1))).cast("timestamp_ntz")),
        L.lc_rank(large, 2**64 - 1),
        L.lc_histogram(local, hours[[0, 1, 3]]),
        L.lc_rank(local, np.datetime64("NaT", "s")),
    )
    assert tuple(row.first()) == (*[0.5] * 6, 1, [1, 2], None)
    with fails(r"CAST\(x AS TIMESTAMP_NTZ\).*lit\(str\(x\)\).cast\('timestamp_ntz'\)"):
        spark.range(1).select(L.lc_rank(local, dt.datetime(2026, 1, 1, 1))).collect()


def test_a_year_month_interval_is_refused_with_a_cast_that_works(small):
    months = small.select(F.expr("make_ym_interval(1, int(x))").alias("x"))
    with fails(r"CAST\(CAST\(x AS INTERVAL MONTH\) AS INT\)"):
        months.agg(L.lc_sketch_agg("x")).collect()
    counted = "lc_approx_quantile(CAST(CAST(x AS INTERVAL MONTH) AS INT), 0.5)"
    assert months.selectExpr(counted).first()[0] == 16


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: L.lc_approx_quantile("x", 50), "pass 0.99"),
        (lambda: L.lc_approx_quantile("x", [0.5]), "not a list"),
        (lambda: L.lc_quantile("s", [0.5]), "for a list, use lc_quantiles"),
        (lambda: L.lc_quantiles("s", 0.5), "a list; for one value, use lc_quantile"),
        (lambda: L.lc_sketch("x", t=-1), "t must be"),
        (lambda: L.lc_merge_all(b"one"), "must be a list"),
        (lambda: L.lc_from_kll("s", "long"), "'double', 'float', 'bigint' or 'int'"),
        (lambda: L.lc_psi("a", "b", 1), "bins must be"),
        (lambda: L.lc_histogram("s", [0, pd.NA]), "NULL or NaN"),
        (lambda: L.lc_rank("s", True), "cast them"),
        (lambda: L.lc_sketch_agg("x", k=0), "from 8"),
        (lambda: L.lc_weighted_sketch_agg("x", -1), "not negative"),
        (lambda: L.lc_quantile("s", 0.5, "string"), "result_type"),
        (lambda: L.lc_histogram("s", [2, 1]), "sort them"),
        (lambda: L.lc_trimmed_mean("s", 0.9, 0.1), "low < high"),
        (lambda: L.lc_trimmed_mean_bounds("s", 0.9, 0.1), "low < high"),
        (lambda: L.lc_quantile_ci("s", "p", 95), "for 95%, pass 0.95"),
        (lambda: L.lc_quantile_diff("a", "b", 0.5, n="n", other_n=0), "other_n is the number"),
        (lambda: L.lc_count(LCSketch()), "sketch's bytes"),
    ],
)
def test_bad_literals_fail_on_the_driver(spark, build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("lc_sketch_agg(CAST(x AS STRING))", "cast them"),
        ("lc_sketch_agg(x > 0)", "cast them"),
        ("lc_approx_quantile(x, x / 10)", "same on every row"),
        ("lc_approx_quantile(x)", r"call it as lc_approx_quantile\(x, p"),
        ("lc_quantile(lc_sketch_agg(x), 50)", "pass 0.99"),
        ("lc_count(x)", "a sketch is binary"),
        ("lc_sketch_agg(x, 0.5)", "k must be a whole number from 8 to 65,535, not 0.5"),
        ("lc_sketch(array(x), 5)", "k must be a whole number from 8 to 65,535, not 5"),
        ("lc_quantile(lc_sketch(array(x)), array(0.5))", "use lc_quantiles"),
        ("lc_approx_quantile(lc_sketch(array(x)), 0.5)", "use lc_merge_agg"),
        ("lc_sketch(x)", r"lc_sketch\(collect_list\(x\)\)"),
        ("lc_sketch_date(array(x))", "takes date values, not bigint"),
        ("lc_mean(lc_sketch(array(current_date())))", "lc_mean is for numbers"),
    ],
)
def test_bad_sql_fails_on_the_first_batch(small, query, message):
    with fails(message):
        small.selectExpr(query).collect()
