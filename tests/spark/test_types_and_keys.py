"""Spark's types by every route, and keys as Spark groups them."""

import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L
from spark_lcsketch._spark.versions import has_arrow_functions
from tests.spark.support import IS_SPARK_3_5_0, fails, needs_spark_4
from tests.support import sketch_of

# Each is increasing in id, from 0 to 4. Id 2 is the second 01:30 of the night when New York's
# clocks went back, and id 1 is the first.
TYPED = {
    "tinyint": "CAST(id * 60 - 128 AS TINYINT)",
    "smallint": "CAST(id AS SMALLINT)",
    "int": "CAST(id AS INT)",
    "bigint": "4611686018427387905 + id",
    "float": "CAST(id / 10 AS FLOAT)",
    "double": "CAST(id AS DOUBLE) / 10",
    "decimal(10,2)": "CAST(id / 10 AS DECIMAL(10,2))",
    "decimal(38,18)": "CAST(id * 0.1 AS DECIMAL(38,18))",
    "date": "date_add(DATE'1960-02-28', CAST(id AS INT))",
    "timestamp": "timestamp_micros(1383453000000001 + id * 3600000000)",
    "timestamp_ntz": "TIMESTAMP_NTZ'2013-03-10 00:30:00.000001' + id * INTERVAL 1 HOUR",
    "interval day to second": "make_dt_interval(CAST(id AS INT) - 3, 0, 0, 0.000001)",
    "interval day": "CAST(id AS INTERVAL DAY)",
}
NAMES = [f"c{i}" for i in range(len(TYPED))]


@pytest.fixture(scope="module")
def typed(spark):
    columns = (
        f"IF(id < 5, {sql}, NULL) AS {name}"
        for name, sql in zip(NAMES, TYPED.values(), strict=True)
    )
    return spark.range(0, 6, 1, 2).selectExpr("id", *columns)


def as_text(df):
    """In Spark, with the zone's offset, because Python's local times are ambiguous."""
    options = {
        "timestampFormat": "yyyy-MM-dd HH:mm:ss.SSSSSSXXX",
        "timestampNTZFormat": "yyyy-MM-dd HH:mm:ss.SSSSSS",
    }
    return df.select(F.to_json(F.struct("*"), options)).first()[0]


def test_dataframe_functions_keep_the_type(typed):
    median = typed.where("id = 2").drop("id")
    result = lc.approx_quantile(typed, NAMES, 0.5)
    assert result.dtypes == median.dtypes == list(zip(NAMES, TYPED, strict=True))
    assert as_text(result) == as_text(median)
    listed = lc.approx_quantile(typed, NAMES, [0, 0.5])
    assert as_text(listed.select(*(F.col(name)[1].alias(name) for name in NAMES))) == as_text(
        median
    )


def test_column_functions_are_exact_and_give_the_same_bytes(typed):
    kinds = dict(zip(NAMES[:-1], TYPED, strict=False))
    expected = as_text(typed.where("id = 2").select(*kinds))
    sketches = typed.agg(*(L.lc_sketch_agg(name).alias(name) for name in kinds)).cache()
    assert sketches.first() == lc.build_sketches(typed, list(kinds)).first()
    with_null = {n: F.array_append(F.collect_list(n), F.lit(None).cast(kinds[n])) for n in kinds}
    assert sketches.first() == typed.agg(*map(L.lc_sketch, with_null.values())).first()
    for step, one, several in (
        (typed.agg, L.lc_approx_quantile, L.lc_approx_quantiles),
        (sketches.select, L.lc_quantile, L.lc_quantiles),
    ):
        alone = {n: one(n, 0.5, result_type=kind) for n, kind in kinds.items()}
        listed = {n: several(n, [0.5], result_type=kind)[0] for n, kind in kinds.items()}
        if IS_SPARK_3_5_0:
            listed["c9"] = alone["c9"]
        for medians in (alone, listed):
            assert as_text(step(*(each.alias(n) for n, each in medians.items()))) == expected
    ends = typed.where("id IN (0, 2)").agg(
        *(F.sort_array(F.collect_list(n)).alias(n) for n in kinds)
    )
    bins = ends.select(
        *(L.lc_histogram(blob, n) for n, blob in zip(kinds, sketches.first(), strict=True))
    )
    assert list(bins.first()) == [[2]] * len(kinds)
    joined = typed.crossJoin(sketches.toDF(*(f"s{name}" for name in kinds)))
    ranks = joined.select("id", *(L.lc_rank(f"s{name}", name) for name in kinds)).collect()
    assert {row[0]: set(row[1:]) for row in ranks} == {5: {None}} | {
        i: {(i + 1) / 5} for i in range(5)
    }


def test_sql_suffixes(typed, change_zone):
    change_zone("Asia/Kolkata")
    suffixes = {
        "bigint": "c2",
        "decimal": "c7",
        "date": "c8",
        "timestamp": "c9",
        "timestamp_ntz": "c10",
        "interval": "c11",
    }
    expected = as_text(typed.where("id = 2").select(*suffixes.values()))
    for form in (
        "lc_approx_quantile_{0}({1}, 0.5)",
        "lc_quantiles_{0}(lc_sketch_agg_{0}({1}), array(0.5))[0]",
    )[: 1 if IS_SPARK_3_5_0 else 2]:
        queries = (f"{form.format(*pair)} AS {pair[1]}" for pair in suffixes.items())
        assert as_text(typed.selectExpr(*queries)) == expected
    assert (
        typed.selectExpr("lc_sketch_agg(c9)").first()[0]
        == lc.build_sketches(typed, "c9").first()[0]
    )


@pytest.mark.parametrize(
    ("query", "remedy"),
    [
        ("lc_quantile_bigint(lc_sketch_agg(c5), 0.5)", "ask for a double"),
        ("lc_approx_quantile(c8, 0.5)", "suffix _date"),
        ("lc_sketch_agg_date(c5)", "takes date values"),
    ],
)
def test_sql_never_rounds_in_silence(typed, query, remedy):
    with fails(remedy):
        typed.selectExpr(query).collect()


@pytest.mark.quick
def test_sql_aggregates_are_exact_or_say_what_pandas_lost(spark, typed):
    if has_arrow_functions(spark):
        sketches = typed.selectExpr(*(f"lc_sketch_agg({name})" for name in NAMES))
        assert sketches.first() == lc.build_sketches(typed, NAMES).first()
        return
    for query, remedy in [
        ("lc_approx_quantile_bigint(c3, 0.5)", "filter out the NULLs"),
        ("lc_sketch_agg(c3)", "filter out the NULLs"),
        ("lc_sketch_agg(c9)", "SET TIME ZONE"),
    ]:
        with fails(remedy):
            typed.selectExpr(query).collect()


@pytest.mark.quick
def test_a_frame_that_ran_before_the_zone_changed_is_not_shifted(spark, configure):
    median = "unix_seconds(lc_approx_quantile_timestamp(timestamp_seconds(id), 0.5))"
    df = spark.sql(f"SELECT {median} FROM range(0, 9, 1, 2)")
    assert df.collect() == [(4,)]
    configure("spark.sql.session.timeZone", "Asia/Tokyo")
    if has_arrow_functions(spark):
        assert df.collect() == [(4,)]
    else:
        with fails("from America/New_York to Asia/Tokyo after register.*call register again"):
            df.collect()


@pytest.mark.quick
def test_sql_aggregates_give_null_for_a_group_or_a_frame_without_values(spark):
    df = spark.range(0, 3, 1, 2).selectExpr("id", "nullif(id, 0) AS x")
    calls = [
        "approx_quantiles(x, array(1))",
        "approx_quantile_bigint(x, 1)",
        "sketch_agg_bigint(x)",
    ]
    before = "OVER (PARTITION BY 1 ORDER BY id ROWS BETWEEN 1 PRECEDING AND 1 PRECEDING)"
    grouped = df.groupBy("id").agg(*(F.expr(f"lc_{call}") for call in calls))
    shifted = df.selectExpr("id", *(f"lc_{call} {before}" for call in calls))
    empty, one = (None, None, None), ([1], 1, sketch_of([1]).to_bytes())
    assert [row[1:] for row in grouped.orderBy("id").collect()][:2] == [empty, one]
    assert [row[1:] for row in shifted.orderBy("id").collect()] == [empty, empty, one]


KEYS = [
    "element_at(array(NULL, double('NaN'), -0.0D, 0.0D, 1.5D), CAST(id % 5 + 1 AS INT))",
    "IF(id % 3 = 0, NULL, 9007199254740992 + id % 3)",
    "window(timestamp_seconds(1383453000 + id * 300), '1 hour')",
    """struct(
      IF(id % 2 = 0, NULL, named_struct('z', IF(id % 4 = 1, NULL, -0.0D))),
      array(NULL, array(), array(NULL), array('', 'a'), array('a', ''))[int(id % 5)],
      binary(string(id % 3)), CAST(id % 2 AS DECIMAL(38,2)), CAST(id % 2 AS INTERVAL DAY),
      id % 2 = 0, NULL
    )""",
    "named_struct('a', id % 3, 'a', array(CAST(IF(id % 4 = 0, -0.0D, 0.0D) AS FLOAT)))",
    "IF(id % 5 = 0, NULL, named_struct('a', repeat('é', int(id % 3)), 'a', id % 3 = 0))",
    "IF(id % 3 = 0, NULL, make_ym_interval(0, CAST(id % 2 AS INT)))",
    pytest.param("array(make_interval(0, CAST(id % 3 AS INT), 0, 1))", marks=needs_spark_4),
    pytest.param(
        "element_at(array('a', 'A', 'b'), CAST(id % 3 + 1 AS INT)) COLLATE UTF8_LCASE",
        marks=needs_spark_4,
    ),
    pytest.param(
        "struct(array(IF(id % 3 = 0, 'a', 'A') COLLATE UTF8_LCASE), id % 5)", marks=needs_spark_4
    ),
    pytest.param("array(map(id % 3, map(id % 5, -0.0D, 7, 0D)))", marks=needs_spark_4),
    pytest.param("IF(id % 2 = 0, map(1, id % 3, 2, 0), map(2, 0, 1, id % 3))", marks=needs_spark_4),
]


@pytest.mark.parametrize("key", KEYS)
def test_keys_are_grouped_as_spark_groups_them(spark, key):
    df = spark.range(0, 120, 1, 2).select(
        F.expr(key).alias("key"), (F.col("id") % 2).alias("parity"), "id"
    )
    ours = lc.approx_quantile(df, "id", [0, 1], by=["key", "parity"])
    sparks = df.groupBy("key", "parity").agg(F.array(F.min("id"), F.max("id")).alias("id"))
    assert ours.dtypes == sparks.dtypes

    def rows(result):
        return sorted(
            (row[0], row[1])
            for row in result.select("id", F.lower(F.col("key").cast("string"))).collect()
        )

    assert rows(ours) == rows(sparks)
