"""with_rank is cume_dist, or within its sketches' bound of that, and keeps every row and column."""

import random

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.sql import Window
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch._spark.plan_text import analyzed_plan
from tests.spark.support import fails, opened, sample
from tests.spark.test_types_and_keys import TYPED
from tests.support import sketch_of

pytestmark = pytest.mark.filterwarnings("ignore:without by=, with_rank sorts")


def assert_exact(ranked, weighted=False):
    """The ranks are those of the rows that are returned, by a sort of each group."""
    rows = pd.DataFrame(ranked.collect(), columns=ranked.columns, dtype=float)
    assert len(rows)
    for _, group in rows.groupby("g", dropna=False):
        x = group["x"].to_numpy()
        weights = np.nan_to_num(group["w"].to_numpy() if weighted else 1) * ~np.isnan(x)
        total = np.where(np.isnan(x), np.nan, weights.sum() or np.nan)
        np.testing.assert_allclose(group["rank"], (x[:, None] >= x) @ weights / total, atol=1e-12)


def scan(spark, folder, rows, files):
    """Random rows in Parquet, which can be read twice."""
    sample(spark, rows, files).write.parquet(str(folder / "rows"))
    return spark.read.parquet(str(folder / "rows"))


def wide(spark):
    return spark.range(0, 600, 1, 4).selectExpr(
        "id % 2 AS g", "hash(id) % 100 AS d", "hash(id, 1) AS other", "id * 1D AS x"
    )


@pytest.mark.quick
@pytest.mark.parametrize(
    "change",
    [
        lambda df: df.repartition(4).sample(0.2, seed=1),
        lambda df: df.repartition(4).limit(100),
        lambda df: df.repartition(4).dropDuplicates(["d"]),
        lambda df: df.repartition(4).withColumn("x", F.rand(1)),
        lambda df: df.withColumn("x", F.udf(lambda x: random.random(), "double")("x")),
    ],
    ids=["sample", "limit", "dropDuplicates", "rand", "a UDF that passes for deterministic"],
)
def test_a_frame_that_differs_between_reads_is_ranked_right(spark, change):
    df = change(wide(spark))
    assert_exact(lc.with_rank(df, "x", by="g"))
    assert_exact(lc.with_rank(df.withColumn("g", F.lit(0)), "x"))


def test_a_table_that_gets_a_partition_is_ranked_right(spark):
    wide(spark).write.partitionBy("g").saveAsTable("growing")
    try:
        ranked = lc.with_rank(spark.table("growing"), "x", by="g")
        spark.sql("INSERT INTO growing VALUES (0, 0, 1D, 7)")
        assert_exact(ranked)
    finally:
        spark.sql("DROP TABLE growing")


@pytest.mark.quick
@pytest.mark.parametrize("by", ["g", None])
def test_files_that_may_vanish_are_scanned_once(spark, tmp_path, capsys, by):
    for number in range(3):
        x = np.random.default_rng(number).normal(number, size=1500)
        pq.write_table(pa.table({"g": [0] * 1500, "x": x}), tmp_path / f"{number}.parquet")
    df = spark.read.option("ignoreMissingFiles", True).parquet(str(tmp_path))
    ranked = lc.with_rank(df, "x", by=by)
    ranked.explain()
    assert capsys.readouterr().out.count("FileScan") == 1
    (tmp_path / "2.parquet").unlink()
    assert_exact(ranked)


def test_a_sort_in_one_task_gives_a_warning(spark, recwarn):
    lc.with_rank(wide(spark), "x", by="g")
    lc.with_rank(wide(spark), "x", sketches=lc.build_sketches(wide(spark), "x"))
    assert not [each for each in recwarn if "one task" in str(each.message)]
    with pytest.warns(UserWarning, match="in one task.*sketches=") as caught:
        lc.with_rank(wide(spark), "x")
    assert [each.filename for each in caught if each.category is UserWarning] == [__file__]


def test_a_chain_of_calls_runs_no_job(unreadable):
    df = unreadable.selectExpr("g", "x AS r0")
    for i in range(3):
        sketches = lc.build_sketches(df, f"r{i}", by="g")
        df = lc.with_rank(df, f"r{i}", by="g", name=f"r{i + 1}", sketches=sketches)
    assert df.columns == ["g", "r0", "r1", "r2", "r3"]


def test_a_chain_of_look_ups_has_the_first_frame_twice_at_most(spark):
    first = df = spark.range(0, 120, 1, 2).selectExpr("id", "id % 3 AS g")
    sketches = spark.createDataFrame(lc.build_sketches(first, "id", by="g").collect())
    for i in range(4):
        df = lc.with_rank(df, "id", by="g", name=f"r{i}", sketches=sketches)
    assert analyzed_plan(df).count("Range (0, 120") == 2
    assert sorted(df.drop("g").collect()) == [(i, *[(i // 3 + 1) / 40] * 4) for i in range(120)]


def test_a_long_chain_is_exact_and_keeps_the_frames_own_columns(spark):
    first = df = spark.range(0, 120, 1, 2).selectExpr("id", "id % 3 AS g", "id * 1D AS r0")
    for i in range(10):
        df = lc.with_rank(df, f"r{i}", by="g", name=f"r{i + 1}")
    assert dict(df.select(first.id, "r10").collect()) == {i: (i // 3 + 1) / 40 for i in range(120)}


@pytest.mark.parametrize("in_sketches", [False, True])
def test_every_plan_treats_nulls_and_weights_alike(spark, in_sketches):
    df = spark.range(0, 200, 1, 3).selectExpr(
        "nullif(hash(id) % 3, 1) AS g",
        "CASE id % 7 WHEN 0 THEN NULL WHEN 1 THEN double('NaN') ELSE id % 13 END AS x",
        "CASE id % 11 WHEN 0 THEN NULL WHEN 1 THEN double('NaN') ELSE id % 3 / 2 END AS w",
    )

    def rank(weight):
        if in_sketches:
            sketches = lc.build_sketches(df, "x", by="g", weight=weight)
            return lc.with_rank(df, "x", by="g", sketches=sketches)
        return lc.with_rank(df, "x", by="g", weight=weight)

    assert_exact(rank("w"), weighted=True)
    with fails("finite and not negative, but one is -1"):
        rank(F.lit(-1)).collect()
    with fails("below the limit of 1e-300"):
        rank(F.lit(1e-305)).collect()


@pytest.mark.parametrize("kind", ["bigint", "double"])
def test_values_of_another_type_than_the_sketch_are_not_rounded(spark, kind):
    big = 2**53 + 1
    sketches = {
        "floats": sketch_of(np.array([0.1, 100], np.float32)),
        "one": sketch_of([big]),
        "odd": sketch_of([-big, big, big + 2, 2**63 - 1]),
        "fitted": sketch_of(np.append(np.arange(50_000) ** 2, [big] * 50_000)),
    }
    asked = [50, 99, 100, -big - 1, -big + 1, big - 1, big + 1, big + 3, 2**62]
    df = spark.createDataFrame([(k, x) for k in sketches for x in asked], "key string, x bigint")
    blobs = [(key, sketch.to_bytes()) for key, sketch in sketches.items()]
    stored = spark.createDataFrame(blobs, "key string, x binary")
    df = df.withColumn("x", F.col("x").cast(kind))
    rows = lc.with_rank(df, "x", by="key", sketches=stored).collect()
    assert len(rows) == len(sketches) * len(asked)
    for key, x, rank in rows:
        assert rank == pytest.approx(sketches[key].rank(x), abs=1e-9), (key, x)


def test_it_is_within_the_bound_of_cume_dist(spark, configure, tmp_path):
    df = scan(spark, tmp_path, 30_000, 3).withColumn("g", F.when(F.col("g") != 2, F.col("g")))
    exact = F.cume_dist().over(Window.partitionBy("g").orderBy("x"))
    bounds = {g: s.error_bound for g, s in opened(lc.build_sketches(df, "x", by="g")).items()}
    configure("spark.sql.autoBroadcastJoinThreshold", -1)
    for sketches in (None, lc.build_sketches(df, "x", by="g")):
        ranked = lc.with_rank(df, "x", by="g", sketches=sketches).withColumn("exact", exact)
        errors = ranked.groupBy("g").agg(
            F.max(F.abs(F.col("rank") - F.col("exact"))), F.count("rank")
        )
        rows = errors.collect()
        assert len(rows) == 3
        for g, error, count in rows:
            assert (count, error > 0) == (10_000, sketches is not None)
            assert error <= bounds[g] < 1e-3


def test_rows_are_not_shuffled_for_few_groups(spark, configure):
    """However large the rows look to the planner: they keep their partitions and their order."""
    configure("spark.sql.autoBroadcastJoinThreshold", 5000)
    df = spark.range(0, 3000, 1, 4).selectExpr(
        "id % 3 AS g", "id % 5 AS few", "rand(1) AS x", "spark_partition_id() AS home"
    )
    ranked = lc.with_rank(df, "few", by="g", sketches=lc.build_sketches(df, "few", by="g"))
    rows = ranked.withColumn("now", F.spark_partition_id()).collect()
    assert [row.x for row in rows] == [row.x for row in df.collect()]
    assert all(row.home == row.now for row in rows)


@pytest.mark.one_spark
def test_every_type_of_value_is_ranked_exactly(spark):
    names = [f"c{i}" for i in range(len(TYPED))]
    values = (
        f"IF(id < 5, {sql}, NULL) AS {n}" for n, sql in zip(names, TYPED.values(), strict=True)
    )
    df = spark.range(0, 6, 1, 2).selectExpr("id", *values)
    for name, kind in zip(names, TYPED, strict=True):
        for sketches in (None, lc.build_sketches(df, name, k=8)):
            rows = lc.with_rank(df.select("id", name), name, sketches=sketches).drop(name).collect()
            assert dict(rows) == {5: None} | {i: (i + 1) / 5 for i in range(5)}, kind


def test_every_row_and_column_is_kept(spark):
    df = spark.range(0, 8, 1, 2).selectExpr(
        "id",
        "element_at(array(1D, double('NaN'), NULL, double('-inf')), int(id % 4 + 1)) AS `x.y`",
        "element_at(array(0D, -0D), int(id % 2 + 1)) AS lc_value",
        "map(id, array(named_struct('a', 1, 'a', 2))) AS twin",
        "make_ym_interval(0, int(id)) AS twin",
    )
    ranked = lc.with_rank(df, "x.y", by="lc_value", name="a `b`", weight=F.col("id"))
    assert (ranked.schema.fields[:-1], ranked.dtypes[-1]) == (df.schema.fields, ("a `b`", "double"))
    rows = ranked.where(F.col("`a ``b```").isNull() | (df.id >= 0)).select(
        F.struct("*").cast("string"), "`a ``b```"
    )
    before = [row[0][:-1] for row in df.select(F.struct("*").cast("string")).collect()]
    rows = sorted(rows.collect())
    assert all(row[0].startswith(text) for row, text in zip(rows, before, strict=True))
    assert [row[1] for row in rows] == [1, None, None, 10 / 14] * 2


@pytest.mark.parametrize("kind", ["double", "bigint", "decimal(12,3)"])
def test_given_sketches_answer_as_they_do_alone(spark, kind):
    """Each sketch has another axis. The questions lie on its points, beside them and between."""
    rng = np.random.default_rng(0)
    normal = rng.normal(size=40_000) * 3000
    sketches = {
        "off the grid": sketch_of(normal),
        "cents": sketch_of(np.round(normal / 50, 2)),
        "2.5": sketch_of(np.round(normal / 2.5) * 2.5),
        "tens": sketch_of(np.round(normal).astype(int) * 10),
        "levels": sketch_of(normal, t=2),
        "extremes": sketch_of([-np.inf, -1e308, 0.0, 5e-324, 1e308, np.inf]),
        "long": sketch_of(np.round(normal[:6000] / 50, 2), k=5000),
        "empty": sketch_of([]),
    }
    asked = np.concatenate(
        [np.round(normal[:200] / 50, 2), np.round(normal[:200] / 2.5) * 2.5, [0]]
    )
    asked = np.concatenate([asked, np.nextafter(asked, -np.inf), asked * 10, [-1e8, 1e8]])
    rows = [(key, float(x)) for key in (*sketches, "none") for x in asked]
    df = spark.createDataFrame(rows, "key string, x double").withColumn("x", F.col("x").cast(kind))
    blobs = [(key, None, sketch.to_bytes()) for key, sketch in sketches.items()]
    stored = spark.createDataFrame(blobs, "key string, other binary, X binary")
    ranked = lc.with_rank(df, "x", by="key", sketches=stored).collect()
    assert len(ranked) == len(rows)
    assert {row.rank for row in ranked if row.key in ("empty", "none")} == {None}
    del sketches["empty"]
    for key, sketch in sketches.items():
        values, ranks = zip(*(row[1:] for row in ranked if row.key == key), strict=True)
        expected = lc.LCSketch.from_bytes(sketch.to_bytes()).rank(list(values))
        assert np.abs(ranks - expected).max() < 1e-9, key


def test_sketches_that_share_their_keys_are_merged(spark):
    df = spark.range(0, 8, 1, 2).select((F.col("id") % 2).cast("int").alias("g"), "id")
    daily = lc.build_sketches(df, "id", by=[F.col("g").cast("long"), df.id.alias("day")])
    assert dict(lc.with_rank(df, "id", by="g", sketches=daily).drop("g").collect()) == {
        i: (i // 2 + 1) / 4 for i in range(8)
    }
    with fails("cannot rank date values in the sketch of int64 in column 'id'"):
        lc.with_rank(df, F.current_date().alias("id"), sketches=daily).collect()


def test_a_stream_is_ranked_in_stored_sketches(spark, tmp_path):
    df = spark.range(0, 8, 1, 2).select((F.col("id") % 2).alias("g"), "id")
    df.write.parquet(str(tmp_path / "rows"))
    stream = spark.readStream.schema(df.schema).parquet(str(tmp_path / "rows"))
    ranked = lc.with_rank(stream, "id", by="g", sketches=lc.build_sketches(df, "id", by="g"))
    writer = ranked.drop("g").writeStream.format("memory").queryName("ranked_stream")
    writer.trigger(availableNow=True).start().awaitTermination()
    assert dict(spark.table("ranked_stream").collect()) == {i: (i // 2 + 1) / 4 for i in range(8)}


@pytest.mark.release
def test_a_million_groups(spark):
    df = spark.range(0, 3_000_000, 1, 4).select((F.col("id") % 1_000_000).alias("g"), "id")
    right = F.col("rank") == (F.floor(F.col("id") / 1_000_000) + 1) / 3
    counts = lc.with_rank(df, "id", by="g").agg(F.count("*"), F.count_if(right)).first()
    assert tuple(counts) == (3_000_000, 3_000_000)


def test_mistakes_fail_before_any_job(unreadable):
    df = unreadable.withColumn("text", F.lit("a"))
    stored = lc.build_sketches(df, ["x", "few"], by="g")
    for column, arguments, message in [
        ("text", {}, "cannot sketch values of type string"),
        ("*", {}, "must be one column"),
        ("x", {"name": "X"}, "named 'X' already"),
        ("x", {"name": 5}, "name must be"),
        ("x", {"sketches": [1]}, "sketches must be a Spark DataFrame.*what build_sketches returns"),
        ("x", {"sketches": stored, "by": "w"}, "no column for the key 'w'"),
        ("w", {"sketches": stored}, "one binary column named 'w'"),
        ("x", {"sketches": stored.drop("x")}, r"named 'x', but has \['few'\].*Renamed\('few', 'x'"),
        ("x", {"weight": "text"}, "a weight must be a number"),
        ("x", {"sketches": stored, "weight": "w"}, "pass weight to build_sketches"),
        ("x", {"sketches": stored, "by": F.col("text").alias("g")}, "string in df, but bigint"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            lc.with_rank(df, column, **arguments)
