"""The DataFrame functions treat names, keys and their metadata as groupBy does."""

import pandas as pd
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from tests.spark.support import by_key, fails, needs_spark_4


def test_session_windows_are_refused_with_a_way_round(spark):
    df = spark.range(0, 101, 1, 2).select("id", F.timestamp_seconds("id").alias("ts"))
    session = F.session_window("ts", "5 minutes")
    for function in (lc.build_sketches, lc.summarize, lc.with_rank):
        with fails("session window.*collect_list.*start and end"):
            function(df, "id", by=session)
    merged = df.groupBy(session).count()
    with fails("session window"):
        lc.build_sketches(merged, "count", by="session_window")
    ends = ["session_window.start", "session_window.end"]
    assert [
        row["count"] for row in lc.approx_quantile(merged, "count", 0.5, by=ends).collect()
    ] == [101]


@needs_spark_4
@pytest.mark.parametrize("key", ["parse_json('1')", "array(struct(parse_json('1')))"])
def test_a_variant_key_is_refused_by_its_name(spark, key):
    df = spark.range(4).withColumn("payload", F.expr(key))
    for function in (lc.build_sketches, lc.summarize, lc.with_rank):
        with pytest.raises(TypeError, match=r"'payload'.*variant_get"):
            function(df, "id", by="payload")


@pytest.mark.one_spark
def test_a_key_can_be_nested_as_deeply_as_the_reference_says(spark):
    df, key = spark.range(0, 4, 1, 2), F.create_map(F.lit(1), F.col("id") % 2)
    for _ in range(60):
        key = F.array(key)
    deepest = F.col("id") % 2
    for _ in range(62):
        deepest = F.struct(deepest.alias("a"))
    medians = lc.approx_quantile(df, "id", 0.5, by=deepest.alias("key")).select("id")
    assert sorted(medians.collect()) == [(0,), (1,)]
    for too_deep in (F.struct(deepest.alias("a")), F.array(key)):
        with pytest.raises(TypeError, match=r"'key' is nested 63 levels deep.*to_json"):
            lc.approx_quantile(df, "id", 0.5, by=too_deep.alias("key"))


@pytest.mark.parametrize(("columns", "partitions"), [(7, 4), (8, 4), (20, 9)])
def test_a_small_job_without_keys_is_exact_however_wide(spark, columns, partitions):
    names = [f"x{i}" for i in range(columns)]
    df = spark.range(0, 20_000, 1, partitions).selectExpr(
        *(f"sqrt(id + {i}) AS {name}" for i, name in enumerate(names))
    )
    rows = lc.summarize(df, names, 0.5, fan_in=3).collect()
    assert [(row.p50, row.error_bound) for row in rows] == [
        ((9999 + i) ** 0.5, 0) for i in range(columns)
    ]


@pytest.mark.parametrize("key", ["array()", "array(array())"])
def test_an_empty_array_without_a_type_is_a_key(spark, key):
    df = spark.range(0, 3, 1, 2).withColumn("key", F.expr(key))
    expected = df.groupBy("key").agg(F.max("id")).collect()
    assert lc.approx_quantile(df, "id", 1, by="key").collect() == expected


@pytest.fixture
def padded(spark):
    spark.sql("CREATE TABLE padded (c char(4) COMMENT 'code', v varchar(4), x int) USING parquet")
    spark.sql("INSERT INTO padded VALUES ('ab', 'ab', 1), ('ab', 'ab', 3), ('abcd', 'ab ', 5)")
    yield
    spark.sql("DROP TABLE padded")


@pytest.mark.usefixtures("padded")
@pytest.mark.parametrize("preserved", [False, pytest.param(True, marks=needs_spark_4)])
def test_char_keys_keep_their_types_and_metadata(spark, configure, preserved):
    if preserved:
        configure("spark.sql.preserveCharVarcharTypeInfo", "true")
    df = spark.table("padded")
    ours = lc.approx_quantile(df, "x", 1, by=["c", "v"])
    sparks = df.groupBy("c", "v").agg(F.max("x").alias("x"))
    assert ours.schema == sparks.schema
    found, expected = (
        sorted(each.selectExpr("*", "c = 'ab'").collect()) for each in (ours, sparks)
    )
    assert found == expected
    assert preserved or [row[2:] for row in found] == [(3, True), (5, False)]
    ranked = lc.with_rank(df, "x", by=["c", "v"]).where("x < 5")
    assert by_key(ranked.select("x", "rank")) == {1: 0.5, 3: 1}


def test_a_time_window_can_still_tell_its_time(spark):
    df = spark.range(0, 10, 1, 2).select("id", F.timestamp_seconds("id").alias("ts"))
    result = lc.approx_quantile(df, "id", 1, by=F.window("ts", "5 seconds"))
    times = result.select(F.unix_micros(F.window_time("window")), "id")
    assert by_key(times) == {4_999_999: 4, 9_999_999: 9}


def test_names_may_differ_by_case_where_the_session_says_so(spark, configure):
    configure("spark.sql.caseSensitive", "true")
    df = spark.range(0, 4, 1, 2).selectExpr("id % 2 AS a", "id AS A")
    assert by_key(lc.approx_quantile(df, "A", 1, by="a")) == {0: 2, 1: 3}
    assert by_key(lc.summarize(df, by="a").select("a", "max")) == {0: 2, 1: 3}
    ranked = lc.with_rank(df.withColumn("Rank", F.lit(0)), "A", by="a")
    assert by_key(ranked.select("A", "rank")) == {0: 0.5, 1: 0.5, 2: 1, 3: 1}


def test_other_frames_are_named_with_their_conversion(spark):
    frames = {
        "not pandas.DataFrame; convert it with spark.createDataFrame": pd.DataFrame({"x": [1]}),
        "not list; make one with spark.createDataFrame": [1.0],
    }
    for message, frame in frames.items():
        for function in (lc.build_sketches, lc.merge_sketches, lc.summarize, lc.with_rank):
            with pytest.raises(TypeError, match=message):
                function(frame, "x")


@pytest.mark.filterwarnings("ignore")
def test_a_pandas_on_spark_frame_is_named_with_its_conversion(spark):
    with pytest.raises(TypeError, match=r"not pyspark\.pandas\.DataFrame; .*\.to_spark\(\)"):
        lc.summarize(spark.range(3).pandas_api())


def test_a_column_of_sketches_is_sent_to_the_function_that_reads_it(spark):
    stored = lc.build_sketches(spark.range(3), "id")
    with pytest.raises(TypeError, match=r"'id' is binary.*use summarize"):
        lc.approx_quantile(stored, "id", 0.5)


def test_a_key_need_not_be_utf_8(spark):
    text = "CAST(unhex(IF(id < 3, 'ff', 'fe')) AS string)"
    df = spark.range(0, 4, 1, 2).selectExpr("id", f"{text} AS a", f"array({text}) AS b")
    stored = lc.build_sketches(df, "id", by=["a", "b"])
    for result, column, expected in [
        (lc.approx_quantile(df, "id", 1, by=["a", "b"], depth=2), "id", {"FF": 2, "FE": 3}),
        (
            lc.summarize(lc.merge_sketches(stored, "id", by="a"), "id", by="a"),
            "count",
            {"FF": 3, "FE": 1},
        ),
        (lc.with_rank(df, "id", by="a").where("id > 1"), "rank", {"FF": 1, "FE": 1}),
    ]:
        assert by_key(result.select(F.hex("a"), column)) == expected
    with fails("not UTF-8"):
        lc.merge_sketches(stored, F.unhex(F.lit("00")).alias("s"), by="a").count()
