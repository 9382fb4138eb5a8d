"""with_rank of several columns gives each the ranks that it would get alone, by every plan."""

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch._spark.plan_text import analyzed_plan
from spark_lcsketch._spark.ranks import look_up
from tests.spark.support import fails, needs_spark_4
from tests.spark.test_types_and_keys import NAMES, TYPED
from tests.support import Exact, sketch_of

pytestmark = pytest.mark.filterwarnings("ignore:without by=, with_rank sorts")


@pytest.fixture
def choose(monkeypatch):
    def choose_plan(plan):
        """Small sketches stand in for those that are too large to broadcast."""
        if plan == "sort":
            monkeypatch.setattr(look_up, "_MOST_BROADCAST_BYTES", 0)

    return choose_plan


def spoiled(spark):
    """NULL keys, NULL and NaN values and weights, and a group with no value of `b`."""
    return spark.range(0, 300, 1, 3).selectExpr(
        "id",
        "nullif(pmod(hash(id), 4), 1) AS g",
        "CASE id % 7 WHEN 0 THEN NULL WHEN 1 THEN double('NaN') ELSE id % 13 END AS a",
        "IF(id % 5 = 0 OR pmod(hash(id), 4) = 2, NULL, hash(id, 1) % 50) AS b",
        "CASE id % 11 WHEN 0 THEN NULL WHEN 1 THEN double('NaN') ELSE id % 3 / 2 END AS w",
    )


def assert_exact(ranked, size, by="g", weighted=False):
    rows = pd.DataFrame(ranked.collect(), columns=ranked.columns, dtype=float)
    assert sorted(rows.id) == list(range(size))
    for _, group in rows.groupby(rows[by].fillna(-1) if by else np.zeros(size)):
        for name in "ab":
            x = group[name].to_numpy()
            weights = np.nan_to_num(group.w.to_numpy() if weighted else 1) * ~np.isnan(x)
            total = np.where(np.isnan(x), np.nan, weights.sum() or np.nan)
            exact = (x[:, None] >= x) @ weights / total
            np.testing.assert_allclose(group[f"{name}_rank"], exact, atol=1e-12)


@pytest.mark.parametrize(
    ("plan", "by"),
    [
        pytest.param("broadcast", "g", marks=pytest.mark.quick),
        ("sort", "g"),
        ("broadcast", None),
        ("window", "g"),
        ("window", None),
    ],
)
def test_every_plan_treats_nulls_and_weights_alike(spark, choose, plan, by):
    choose(plan)
    df = spoiled(spark)
    sketches = lc.build_sketches(df, ["a", "b"], by=by, weight="w")
    given = {"weight": "w"} if plan == "window" else {"sketches": sketches}
    ranked = lc.with_rank(df, ["a", "b"], by=by, **given)
    assert ranked.schema.fields[:-2] == df.schema.fields
    assert ranked.dtypes[-2:] == [("a_rank", "double"), ("b_rank", "double")]
    assert_exact(ranked, 300, by, weighted=True)


@pytest.mark.parametrize("plan", ["broadcast", "sort"])
def test_given_sketches_answer_as_they_do_alone(spark, choose, configure, plan):
    choose(plan)
    configure("spark.sql.autoBroadcastJoinThreshold", -1)
    normal = np.random.default_rng(0).normal(size=20_000) * 3000
    histogram = lc.LCSketch.from_histogram([-900, 0, 5000], [1, 2, 3, 4])
    sketches = {
        0: (sketch_of(normal), sketch_of(normal.astype(int))),
        1: (sketch_of(normal.astype(int) * 10), histogram),
        2: (sketch_of(normal, t=2), sketch_of([])),
        None: (sketch_of(normal.round(2)), sketch_of([-np.inf, 0.5, np.inf])),
    }
    blobs = [(g, a.to_bytes(), b.to_bytes()) for g, (a, b) in sketches.items()]
    stored = spark.createDataFrame(blobs, "g int, A binary, b binary")
    df = spark.range(0, 500, 1, 3).selectExpr(
        "nullif(id % 5, 4) AS g", "hash(id) / 3e5 AS a", "hash(id) % 9000 AS b"
    )
    rows = lc.with_rank(df, ["a", "b"], by="g", name=["x", "y"], sketches=stored).collect()
    assert len(rows) == 500
    for g, a, b, *ranks in rows:
        pairs = zip(sketches.get(g, [sketch_of([])] * 2), (a, b), strict=True)
        assert ranks == [pytest.approx(s.rank(x)) if s.count else None for s, x in pairs]


@pytest.mark.one_spark
def test_every_type_of_value_is_ranked_exactly(spark):
    values = zip(NAMES, TYPED.values(), strict=True)
    df = spark.range(0, 6, 1, 2).selectExpr(
        "id", *(f"IF(id < 5, {sql}, NULL) AS {name}" for name, sql in values)
    )
    ranked = lc.with_rank(df, NAMES, sketches=lc.build_sketches(df, NAMES)).drop(*NAMES)
    found = {row.id: set(row[1:]) for row in ranked.collect()}
    assert found == {5: {None}} | {i: {(i + 1) / 5} for i in range(5)}


@pytest.mark.parametrize("plan", ["broadcast", "sort"])
def test_later_steps_cannot_take_away_the_rows_that_bring_sketches(
    spark, choose, configure, plan, pytestconfig
):
    choose(plan)
    configure("spark.sql.execution.arrow.maxRecordsPerBatch", 7)
    df = spark.range(0, 60, 1, 2).selectExpr("id", "id % 3 AS g", "-id AS b")
    ranked = lc.with_rank(
        df,
        ["id", "b"],
        by="g",
        sketches=lc.build_sketches(df, ["id", "b"]).crossJoin(spark.range(3).toDF("g")),
    )
    # Spark Connect finds no `df.id` through a union, and this plan has one.
    column = F.col("id") if pytestconfig.getoption("--connect") else df.id
    later = ranked.where(column > 40).join(spark.range(45, 50), "id").coalesce(1).limit(9)
    assert dict(later.select("id", "b_rank").collect()) == {i: (60 - i) / 60 for i in range(45, 50)}


@needs_spark_4
@pytest.mark.release
@pytest.mark.parametrize("plan", ["broadcast", "sort"])
def test_keys_match_as_spark_groups_them_and_every_column_is_kept(spark, choose, plan):
    choose(plan)
    df = spark.range(0, 8, 1, 2).selectExpr(
        "id AS `x.y`",
        "collate(IF(id % 2 = 0, 'a', 'A'), 'UTF8_LCASE') AS lc_key",
        "IF(id % 2 = 0, 0D, -0D) AS zero",
        "map(1, 2) AS m",
        "parse_json('1') AS twin",
        "make_ym_interval(0, int(id)) AS twin",
    )
    by, cols = ["lc_key", "zero", "m"], ["x.y", (-F.col("`x.y`")).alias("less")]
    ranked = lc.with_rank(df, cols, by=by, sketches=lc.build_sketches(df, cols, by=by))
    assert ranked.schema.fields[:-2] == df.schema.fields
    found = ranked.select("`x.y`", "`x.y_rank`", "less_rank").collect()
    assert sorted(found) == [(i, (i + 1) / 8, 1 - i / 8) for i in range(8)]


def test_fifty_columns_are_within_a_thousandth_in_a_plan_as_long_as_for_two(spark, tmp_path):
    names, rng = [f"x{i}" for i in range(50)], np.random.default_rng(0)
    rows = pd.DataFrame(rng.lognormal(size=(6000, 50)), columns=names).assign(g=np.arange(6000) % 2)
    for part in range(2):
        rows[part * 3000 :][:3000].to_parquet(tmp_path / f"{part}.parquet", index=False)
    df = spark.read.parquet(str(tmp_path))
    two, fifty = (
        lc.with_rank(df, some, by="g", sketches=lc.build_sketches(df, some, by="g"))
        for some in (names[:2], names)
    )
    assert len(analyzed_plan(fifty).splitlines()) == len(analyzed_plan(two).splitlines()) > 0
    ranked = fifty.toPandas()
    assert len(ranked) == len(rows)
    for _, group in ranked.groupby("g"):
        errors = [np.abs(group[f"{x}_rank"] - Exact(group[x]).rank(group[x])).max() for x in names]
        assert 0 < max(errors) <= 1e-3


@pytest.mark.one_spark
def test_the_given_sketches_are_read_once(spark):
    if not hasattr(spark, "_jsc"):
        pytest.skip("Spark Connect has no accumulators")
    seen = spark.sparkContext.accumulator(0)
    counted = F.udf(lambda x: seen.add(1) or x, "bigint")
    df = spark.range(0, 40, 1, 2).selectExpr("id", "id % 2 AS g", "id AS a", "-id AS b")
    sketches = lc.build_sketches(df.withColumn("a", counted("a")), ["a", "b"], by="g")
    assert_exact(lc.with_rank(df, ["a", "b"], by="g", sketches=sketches), 40)
    assert seen.value == 40


def test_a_stream_is_ranked_in_stored_sketches(spark, tmp_path):
    df = spoiled(spark)
    df.write.parquet(str(tmp_path / "rows"))
    stream = spark.readStream.schema(df.schema).parquet(str(tmp_path / "rows"))
    sketches = lc.build_sketches(df, ["a", "b"], by="g")
    ranked = lc.with_rank(stream, ["a", "b"], by="g", sketches=sketches)
    writer = ranked.writeStream.format("memory").queryName("many_ranks")
    writer.trigger(availableNow=True).start().awaitTermination()
    assert_exact(spark.table("many_ranks"), 300)


@pytest.mark.release
def test_a_million_groups(spark):
    df = spark.range(0, 3_000_000, 1, 4).selectExpr("id % 1000000 AS g", "id", "-id AS b")
    place = F.floor(F.col("id") / 1_000_000)
    right = (F.col("id_rank") == (place + 1) / 3) & (F.col("b_rank") == (3 - place) / 3)
    ranked = lc.with_rank(
        df, ["id", "b"], by="g", sketches=lc.build_sketches(df, ["id", "b"], by="g")
    )
    counts = ranked.agg(F.count("*"), F.count_if(right)).first()
    assert tuple(counts) == (3_000_000, 3_000_000)


def test_names_and_mistakes(spark):
    df = spoiled(spark).withColumn("id_rank", F.current_date())
    assert lc.with_rank(df, ["a"]).columns[-1] == "a_rank"
    stored = lc.build_sketches(df, ["a", "b"])
    for columns, arguments, message in [
        ([], {}, "col is empty"),
        (["a", "b"], {"name": "r"}, "a name for each of 2 columns"),
        ("a", {"name": ["r", "s"]}, "a name for each of 1 columns"),
        (["a", "b"], {"name": ["r", None]}, "name must be"),
        (["a", "b"], {"name": ["r", "R"]}, "two ranks would be named 'r'"),
        (["a", "a"], {}, "two ranks would be named 'a_rank'"),
        (["a", "id"], {}, "named 'id_rank' already"),
        (["a", "w"], {"sketches": stored}, "binary column named 'w'"),
        (["a", "b"], {"sketches": stored.select("a")}, "binary column named 'b'"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            lc.with_rank(df, columns, **arguments)
    with fails("cannot rank date values in the sketch of int32 in column 'b'"):
        lc.with_rank(df, ["a", df.id_rank.alias("b")], sketches=stored).collect()
