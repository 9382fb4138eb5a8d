"""QuantileTransformer's outputs, beside those of pandas."""

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from benchmarks.datasets import nycflights
from spark_lcsketch import LCSketch
from spark_lcsketch._spark.features import fitted
from spark_lcsketch.ml import QuantileTransformer
from tests.spark.features import OUTPUTS, assert_the_stage_is_exact, expected, with_every_output
from tests.spark.support import fails, needs_spark_4, sample


def stage(inputs=("x",), groups=("g",), **more):
    outputs = [f"{name}_out" for name in inputs]
    return QuantileTransformer(inputCols=inputs, outputCols=outputs, groupCols=groups, **more)


@pytest.mark.quick
def test_a_saved_model_is_exact_on_few_rows(spark, tmp_path):
    (tmp_path / "metadata").write_text("what overwrite() must replace")
    assert_the_stage_is_exact(spark, tmp_path)


@pytest.mark.parametrize(
    ("groups", "weight"),
    [(["carrier", "origin"], None), pytest.param([], "distance", marks=pytest.mark.one_spark)],
)
def test_real_flights(spark, tmp_path, groups, weight):
    """Delays are whole minutes with many ties, and speeds are not. Both have missing values."""
    flights = nycflights("flights.csv.zip")[::3].reset_index()
    flights["speed"] = flights.distance / flights.air_time
    inputs = ["dep_delay", "speed"]
    flights = flights[["index", "carrier", "origin", "distance", *inputs]]
    flights.to_parquet(tmp_path / "flights")
    df = spark.read.parquet(str(tmp_path / "flights")).repartition(3)
    model = stage(inputs, groups, weightCol=weight).fit(df)
    with_every_output(model, df).write.parquet(str(tmp_path / "out"))
    found = pd.read_parquet(tmp_path / "out").sort_values("index", ignore_index=True)
    pd.testing.assert_frame_equal(found[flights.columns], flights)

    for _, group in found.groupby(groups or (lambda _: 0)):
        weights = weight and group[weight].to_numpy()
        for i, name in enumerate(inputs):
            right = {each: expected(group[name], group[name], each, weights) for each in OUTPUTS}
            ours = {each: group[f"{each}{i}"] for each in OUTPUTS}
            np.testing.assert_allclose(ours["rank"], right["rank"], atol=1e-3)
            np.testing.assert_allclose(ours["bucket"], right["bucket"], atol=1)
            assert (ours["bucket"] - right["bucket"]).abs().mean() < 0.005
            np.testing.assert_allclose(ours["clip"], right["clip"], rtol=0.01)
            np.testing.assert_allclose(ours["robust"], right["robust"], rtol=0.01, atol=0.01)
            if not weight:
                by_pandas = group[name].rank(method="max", pct=True)
                np.testing.assert_allclose(ours["rank"], by_pandas, atol=1e-3)


def test_ties_missing_values_infinities_and_weights(spark):
    """The groups are small enough to be exact. The last rows have no weight in the fit."""
    rng = np.random.default_rng(0)
    pool = np.array([0, 0, 0, -0.0, np.nan, -np.inf, np.inf, *rng.normal(size=60).round(1)])
    rows = pd.DataFrame({"g": rng.integers(0, 12, 900), "x": rng.choice(pool, 900)})
    rows.loc[rows.g == 0, "x"] = rng.choice([0] * 9 + [5], (rows.g == 0).sum())
    rows["w"] = np.where(rows.index < 700, rng.integers(0, 8, 900) / 4, np.nan)
    listed = [(int(g), None if i % 50 == 0 else x, w) for i, g, x, w in rows.itertuples()]
    rows.loc[::50, "x"] = np.nan
    df = spark.createDataFrame(listed, "g int, x double, w double")

    result = with_every_output(stage(weightCol="w").fit(df), df)
    found = result.collect()
    for output in OUTPUTS:
        ours = [row[f"{output}0"] for row in found]
        assert [each is None for each in ours] == [x is None for _, x, _ in listed]
        for _, group in rows.groupby("g"):
            right = expected(group.x, group.x, output, group.w)
            np.testing.assert_array_equal(np.array(ours, float)[group.index], right)
    assert {field.dataType.simpleString() for field in result.schema[3:]} == {"double"}
    assert found[0].asDict().keys() == {"g", "x", "w", *(f"{each}0" for each in OUTPUTS)}


@pytest.fixture(scope="module")
def two_groups(spark):
    """The group NULL has 1 to 4 of `x` and `y`. The group 'b' has 5 to 8 of `x`, and no `y`."""
    columns = "IF(id > 4, 'b', NULL) AS g", "id AS x", "IF(id > 4, NULL, id) AS y"
    return stage(["x", "y"]).fit(spark.range(1, 9, 1, 2).selectExpr(*columns))


@pytest.mark.parametrize(
    ("output", "if_seen", "if_pooled"),
    [("rank", [0.5, 0.5, 0], [0.5, 0.25, 0.5]), ("robust", [0, 0, -2], [0, -0.5, 0])],
)
def test_groups_that_the_fit_did_not_see(spark, two_groups, output, if_seen, if_pooled):
    keys = F.explode(F.array(*map(F.lit, [None, "b", "new"])))
    df = spark.range(2, 3).select(keys.alias("g"), F.col("id").alias("x"), F.col("id").alias("y"))

    def outputs(rows, handling):
        model = two_groups.copy().setOutput(output).setHandleUnseen(handling)
        return [each for row in model.transform(rows).collect() for each in row[3:]]

    assert outputs(df, "null") == [*if_seen, None, None, None]
    assert outputs(df, "pooled") == [*if_seen, *if_pooled]
    with fails('no value of \'y\' in the group {"g":"b"}; set handleUnseen'):
        outputs(df.where("g = 'b'"), "error")
    without_values = df.withColumns({"x": F.lit(float("nan")), "y": F.lit(None).cast("int")})
    assert str(outputs(without_values, "error")) == str([np.nan, None] * 3)


@pytest.mark.quick
def test_rows_of_a_local_table_which_spark_splits_late(spark, two_groups):
    rows = spark.sql("SELECT * FROM VALUES ('b', 5), ('b', 6), (NULL, 3), ('b', 8) AS t(g, x)")
    found = two_groups.transform(rows.withColumn("y", F.lit(None).cast("int"))).collect()
    assert [row.x_out for row in found] == [0.25, 0.5, 0.75, 1]
    in_one = lc.with_rank(rows.drop("g"), "x", sketches=two_groups.sketches)
    assert [row.rank for row in in_one.collect()] == [5 / 8, 6 / 8, 3 / 8, 1]


def test_a_model_shows_its_sketches(two_groups):
    rows = {row.g: row for row in two_groups.sketches.collect()}
    assert (LCSketch.from_bytes(rows["b"].x).min, rows["b"].y) == (5, None)
    assert LCSketch.from_bytes(rows[None].y).count == 4


def test_a_stream_gets_the_outputs_of_a_batch(spark, two_groups, tmp_path):
    columns = "ELT(int(id % 3) + 1, NULL, 'b', 'new') AS g", "id AS x", "id / 2 AS y"
    batch = spark.range(0, 9, 1, 2).selectExpr(*columns)
    batch.write.parquet(str(tmp_path / "in"))
    stream = spark.readStream.schema(batch.schema).parquet(str(tmp_path / "in"))
    model = two_groups.copy().setHandleUnseen("pooled")
    writer = with_every_output(model, stream).writeStream.trigger(availableNow=True)
    writer = writer.option("checkpointLocation", str(tmp_path / "checkpoint"))
    writer.start(str(tmp_path / "out")).awaitTermination()
    found = spark.read.parquet(str(tmp_path / "out")).orderBy("x").collect()
    assert found == with_every_output(model, batch).collect()
    with pytest.raises(ValueError, match="a stream has no end"):
        stage().fit(stream)


KEYS = {
    "a.b `c`": "ELT(n, '', 'null', NULL)",
    "latin1": "string(unhex(hex(252 + n)))",
    "flag": "n = 1",
    "zeros": "CASE n WHEN 1 THEN IF(id < 3, 0D, -0D) WHEN 2 THEN double('NaN') ELSE 0.1D END",
    "single": "float(n / 3)",
    "cents": "CAST(n / 1e8 AS DECIMAL(30, 9))",
    "day": "date_from_unix_date(n * 2000000 - 2800000)",
    "local": "make_timestamp_ntz(2013, 3, 10, n, 30, 0.000001)",
    "bytes": "unhex(repeat('ff', n - 1))",
    "lc_key": "tinyint(n)",
}


@pytest.mark.one_spark
def test_keys_of_every_type_through_a_save_and_a_change_of_zone(spark, tmp_path, configure):
    rows = spark.range(0, 6, 1, 2).selectExpr("id", "int(id % 3) + 1 AS n")
    df = rows.select("id", *(F.expr(sql).alias(name) for name, sql in KEYS.items()))
    model = stage(["id"], list(KEYS)).fit(df)
    model.save(str(tmp_path / "model"))
    configure("spark.sql.session.timeZone", "Asia/Kolkata")
    wider = df.withColumn("lc_key", F.col("lc_key").cast("bigint"))
    found = with_every_output(model.load(str(tmp_path / "model")), wider).select("rank0", "robust0")
    assert found.collect() == [(0.5, 0)] * 3 + [(1, 1)] * 3


@needs_spark_4
@pytest.mark.one_spark
def test_collated_keys_match_as_in_a_group_by(spark, tmp_path, configure):
    configure("spark.sql.adaptive.enabled", "false")  # which would hide a shuffle of so few rows
    df = spark.range(0, 4, 1, 2).selectExpr("ELT(int(id) + 1, 'a', 'A', 'b', 'a') AS g", "id AS x")
    df = df.withColumn("g", F.collate("g", "UTF8_LCASE"))
    model = stage().fit(df)
    model.save(str(tmp_path / "model"))
    found = with_every_output(model.load(str(tmp_path / "model")), df).select("rank0", "clip0")
    assert found.collect() == [(1 / 3, 0), (2 / 3, 1), (1, 2), (1, 3)]
    ranked = lc.with_rank(df, "x", by="g", sketches=model.sketches)
    assert [row.rank for row in ranked.orderBy("x").collect()] == [1 / 3, 2 / 3, 1, 1]


def test_a_fit_reads_its_rows_once(spark, tmp_path):
    def note(batches):
        yield from batches
        with (tmp_path / "reads").open("a") as file:
            file.write("x")

    df = sample(spark, 600, 3)
    model = stage(["x", "few"], handleUnseen="pooled").fit(df.mapInArrow(note, df.schema))
    assert model.transform(df).agg(F.count("few_out")).first()[0] == 600
    assert (tmp_path / "reads").read_text() == "xxx"


def test_too_many_groups_and_an_input_without_values_are_refused(spark, monkeypatch):
    monkeypatch.setattr(fitted, "MOST_SKETCHES_TIMES_K", 3 * 2 * 200)
    df = sample(spark, 600, 2).withColumn("none", F.lit(float("nan")))
    with pytest.raises(ValueError, match="holds 6 sketches, so at most 3 groups of 2 inputCols"):
        stage(["x", "few"], ["w"]).fit(df)
    with pytest.raises(ValueError, match="column 'none' has no value to fit"):
        stage(["x", "none"]).fit(df)


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"outputCols": None}, ValueError, r"a new name for each; they are \['x'\] and"),
        ({"outputCols": ["FEW"]}, ValueError, "has a column named 'FEW' already"),
        ({"inputCols": ["x", "w"], "outputCols": ["a", "a"]}, ValueError, "has 'a' twice"),
        ({"inputCols": "x"}, TypeError, 'Invalid param value given for param "inputCols"'),
        ({"inputCols": ["text"]}, TypeError, "'text' is string, but inputCols takes"),
        ({"inputCols": ["list"]}, TypeError, "put VectorAssembler after this stage"),
        ({"groupCols": ["list"]}, TypeError, "but groupCols takes strings"),
        ({"weightCol": "text"}, TypeError, "a weight must be a number"),
        ({"output": "decile"}, ValueError, "output must be one of 'rank', 'bucket'"),
        ({"handleUnseen": "keep"}, ValueError, "handleUnseen must be one of"),
        ({"numBuckets": 1}, ValueError, "numBuckets must be a whole number from 2"),
        ({"upper": 99}, ValueError, "upper is wrong.*for the 99th percentile, pass 0.99"),
        ({"output": "robust", "lower": 0.8}, ValueError, "they are 0.8 and 0.75"),
        ({"k": 2}, ValueError, "k must be a whole number from 8"),
        ({"inputCol": "x"}, TypeError, "there is no parameter 'inputCol'"),
    ],
)
def test_wrong_parameters_are_refused_before_any_job(unreadable, params, error, message):
    df = unreadable.withColumns({"text": F.lit("1"), "list": F.array("x")})
    with pytest.raises(error, match=message):
        stage().setParams(**params).fit(df)


def test_a_model_refuses_rows_that_are_unlike_those_of_its_fit(unreadable, two_groups):
    df = unreadable.withColumn("y", F.col("x"))
    with pytest.raises(TypeError, match="'g' is bigint, but was string in the fit"):
        two_groups.transform(df)
    with pytest.raises(ValueError, match="was fitted with 2 inputCols and 1 groupCols"):
        two_groups.copy().setGroupCols([]).transform(df)
