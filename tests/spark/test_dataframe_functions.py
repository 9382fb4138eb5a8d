import hashlib

import numpy as np
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch._spark.versions import fast_arrow_options
from tests.spark.support import by_key, fails, opened, sample
from tests.support import Exact, assert_within_bound, sketch_of

PS = [0.0, 0.01, 0.07, 0.5, 0.9, 0.999, 1.0]


def percentile_disc(df, column):
    exact = [F.expr(f"percentile_disc({p}D) WITHIN GROUP (ORDER BY {column})") for p in PS]
    return by_key(df.groupBy("g").agg(F.array(*exact)))


@pytest.mark.parametrize(
    "t", ["auto", *(pytest.param(t, marks=pytest.mark.one_spark) for t in (0, 2))]
)
def test_a_tree_of_three_levels_is_within_the_bound_of_percentile_disc(spark, t):
    df, options = sample(spark, partitions=8), {"by": "g", "t": t, "depth": 3, "fan_in": 2}
    rows = df.toPandas()
    answers = {row.g: row for row in lc.approx_quantile(df, ["x", "few"], PS, **options).collect()}
    sketches, exact = opened(lc.build_sketches(df, "x", **options)), percentile_disc(df, "x")
    assert set(sketches) == set(answers) == {0, 1, 2}
    for g, sketch in sketches.items():
        values = rows.x[rows.g == g].to_numpy()
        assert_within_bound(sketch, values)
        ranks = Exact(values).rank
        assert np.abs(ranks(answers[g].x) - ranks(exact[g])).max() <= sketch.error_bound + 1 / len(
            values
        )
    if t == "auto":
        assert {g: row.few for g, row in answers.items()} == percentile_disc(df, "few")


def test_weights(spark):
    df = sample(spark).withColumn("w", F.when(F.col("few") > 5, F.col("w")).cast("decimal(4,1)"))
    rows = df.where("w > 0").toPandas()
    sketches = opened(lc.build_sketches(df, "x", by="g", weight="w"))
    assert set(sketches) == {0, 1, 2}
    for g, sketch in sketches.items():
        assert_within_bound(
            sketch, rows.x[rows.g == g].to_numpy(), rows.w[rows.g == g].to_numpy(float)
        )
    with fails("not negative"):
        lc.build_sketches(df, "x", weight=F.lit(-1)).collect()


def test_no_rows(spark):
    none = sample(spark).where("x < 0")
    assert [tuple(row) for row in lc.approx_quantile(none, "x", 0.5).collect()] == [(None,)]
    both = lc.build_sketches(none.limit(0), ["x", "few"])
    assert [tuple(row) for row in lc.merge_sketches(both, ["x", "few"]).collect()] == [(None, None)]
    grouped = lc.approx_quantile(none, ["x", "few"], [0.5], by="g")
    assert grouped.collect() == []
    assert grouped.dtypes == [("g", "bigint"), ("x", "array<double>"), ("few", "array<int>")]


@pytest.mark.one_spark
def test_a_group_of_nulls_among_mostly_empty_partitions(spark):
    rows = [(1, None), (1, float("nan")), (2, 5.0), (2, None)]
    df = spark.createDataFrame(rows, "g int, x double").repartition(9)
    assert by_key(lc.approx_quantile(df, "x", [0.5], by="g")) == {1: None, 2: [5.0]}
    sketches = opened(
        df.transform(lc.build_sketches, "x", by="g").transform(lc.merge_sketches, "x", by="g")
    )
    assert (sketches[1], sketches[2].count) == (None, 1)


def test_names_stay_text(spark):
    names = ["a.b", "we`ird", "größe", "x'); --", "key0", "value1", "sketch", "column", "Upper"]
    df = spark.createDataFrame(
        [tuple(range(9))], "a int,b int,c int,d int,e int,f int,g int,h int,i int"
    ).toDF(*names)
    result = lc.approx_quantile(
        df, ["`a.b`", *names[1:4], "key0", "sketch", "UPPER"], 0.5, by=["value1", "column"]
    )
    assert result.columns == ["value1", "column", *names[:5], "sketch", "UPPER"]
    assert tuple(result.first()) == (5, 7, 0, 1, 2, 3, 4, 6, 8)
    assert lc.build_sketches(df, "a.b").columns == ["a.b"]
    assert lc.build_sketches(df.select(F.struct("größe").alias("s")), "s.größe").columns == [
        "größe"
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda df: lc.approx_quantile(df, "text", 0.5), "string .column 'text'.; cast"),
        (lambda df: lc.approx_quantile(df, F.col("x") > 0, 0.5), "boolean.*cast"),
        (lambda df: lc.build_sketches(df, F.array("x")), "array<double>.*explode"),
        (lambda df: lc.build_sketches(df, []), "at least one"),
        (lambda df: lc.build_sketches(df, "*"), "one column"),
        (lambda df: lc.build_sketches(df, 3), "names or Columns"),
        (lambda df: lc.build_sketches(df, "x", by="X"), "alias"),
        (lambda df: lc.build_sketches(df, "x", weight="text"), "weight must be a number"),
        (lambda df: lc.build_sketches(df.groupBy("g"), "x"), "by="),
        (lambda df: lc.approx_quantile(df, "x", 50), "pass 0.99"),
        (lambda df: lc.approx_quantile(df, "x", [-0.1]), "from 0 to 1"),
        (lambda df: lc.approx_quantile(df, "x", float("nan")), "from 0 to 1"),
        (lambda df: lc.approx_quantile(df, "x", 0.5, k=1), "from 8"),
        (lambda df: lc.approx_quantile(df, "x", 0.5, depth=0), "depth must be"),
        (lambda df: lc.approx_quantile(df, "x", 0.5, fan_in=1), "fan_in must be"),
        (lambda df: lc.approx_quantile(df, "x", 0.5, memory_mb=0), "memory_mb must be"),
        (lambda df: lc.merge_sketches(df, "x"), "build_sketches"),
        (
            lambda df: lc.with_rank(df.sparkSession.readStream.format("rate").load(), "value"),
            "foreachBatch",
        ),
    ],
)
def test_mistakes_fail_before_any_job(unreadable, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(unreadable.withColumn("text", F.lit("a")))


def test_a_missing_column_fails_before_any_job(unreadable):
    with fails("UNRESOLVED_COLUMN.*`missing`"):
        lc.build_sketches(unreadable, "missing")


def test_approx_quantile_is_lazy_and_reads_its_input_once(spark, capsys):
    poisoned = sample(spark).withColumn(
        "x", F.raise_error(F.col("x").cast("string")).cast("double")
    )
    lc.approx_quantile(poisoned, ["x", "few"], 0.5, by=F.col("x").alias("key"), depth=4).explain()
    plan = capsys.readouterr().out
    assert (plan.count("Range ("), plan.count("MapInArrow")) == (1, 5)


@pytest.mark.parametrize("t", ["auto", 2])
@pytest.mark.one_spark
def test_bytes_depend_on_neither_batches_nor_shuffle_partitions(spark, configure, t):
    def run():
        df = sample(spark, partitions=3).withColumn("g", F.concat(F.lit("group "), "g"))
        return by_key(lc.build_sketches(df, "x", by="g", weight="w", t=t, fan_in=2, memory_mb=1))

    first = run()
    configure("spark.sql.execution.arrow.maxRecordsPerBatch", 777)
    configure("spark.sql.shuffle.partitions", 2)
    configure("spark.sql.adaptive.enabled", "false")
    assert run() == first


@pytest.mark.one_spark
def test_many_columns(spark):
    df = spark.range(0, 200, 1, 2).select(*((F.col("id") + i).alias(f"c{i}") for i in range(300)))
    assert list(lc.approx_quantile(df, df.columns, 0.5).first()) == list(range(99, 399))


@pytest.mark.release
def test_many_partitions(spark):
    sketch = lc.build_sketches(spark.range(0, 100_000, 1, 2000).select(F.sqrt("id")), "SQRT(id)")
    assert_within_bound(lc.LCSketch.from_bytes(sketch.first()[0]), np.sqrt(np.arange(100_000)))


@pytest.mark.one_spark
def test_many_small_groups_in_little_memory(spark):
    df = spark.range(0, 300_000, 1, 2).select((F.col("id") % 100_000).alias("g"), "id")
    result = lc.approx_quantile(df, "id", 0.5, by="g", memory_mb=8)
    assert (
        tuple(result.agg(F.count("*"), F.count_if(F.col("id") == F.col("g") + 100_000)).first())
        == (100_000,) * 2
    )


@pytest.mark.one_spark
def test_one_group_with_nearly_all_rows(spark):
    df = spark.range(0, 500_000, 1, 2).select(
        F.when(F.col("id") % 100 == 0, F.col("id") % 7).alias("g"), F.sqrt("id").alias("x")
    )
    sketches, ids = opened(lc.build_sketches(df, "x", by="g", memory_mb=1)), np.arange(500_000)
    assert len(sketches) == 8
    assert_within_bound(sketches[None], np.sqrt(ids[ids % 100 != 0]))


@pytest.mark.one_spark
def test_a_running_total_keeps_its_curve_through_the_tree(spark):
    rng = np.random.default_rng(0)
    old, new = rng.normal(size=300_000), rng.normal(size=(40, 10))
    blobs = [(sketch_of(values).to_bytes(),) for values in (old, *new, [])]
    merged = lc.merge_sketches(
        spark.createDataFrame(blobs, "s binary").repartition(4), "s", depth=3, fan_in=2
    )
    sketch = lc.LCSketch.from_bytes(merged.first().s)
    assert assert_within_bound(sketch, np.append(old, new)) < 2e-4


def test_a_damaged_sketch_fails_the_job_and_can_be_found(spark):
    good = sketch_of([1.0, 2.0]).to_bytes()
    bad = good[:-1] + bytes([good[-1] ^ 1])
    df = spark.createDataFrame([("a", good), ("b", None), ("b", bad)], "day string, s binary")
    df = df.localCheckpoint()  # After a failure, Spark 3.5 can reuse a worker that it has ended.
    digest = hashlib.sha256(bad).hexdigest()
    with fails(f"checksum does not match.*column 's', group .'day': 'b'.*sha2.*{digest}"):
        lc.merge_sketches(df, "s", by="day").collect()
    for query in ("lc_count(s)", "lc_merge_agg(s)"):
        with fails(f"checksum does not match.*{digest}"):
            df.selectExpr(query).collect()
    assert df.where(F.sha2("s", 256) == digest).first().day == "b"


def test_only_tune_changes_the_session(spark, configure):
    def options():
        return by_key(spark.sql("SET"))

    for name in fast_arrow_options(spark):
        configure(name, 10**6)
    before = options()
    df = sample(spark, 10)
    lc.approx_quantile(df, "x", 0.5).collect()
    lc.merge_sketches(lc.build_sketches(df, "x"), "x")
    lc.summarize(df)
    lc.with_rank(spark.range(10), "id", by=F.col("id") % 2)
    assert options() == before
    lc.tune(spark)
    assert options() == before | fast_arrow_options(spark)
