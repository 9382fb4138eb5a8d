"""QuantileTransformer among the stages of pyspark.ml, and as stored data."""

import json
import pickle
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import RegressionEvaluator
from pyspark.ml.feature import OneHotEncoder, VectorAssembler
from pyspark.ml.regression import LinearRegression
from pyspark.ml.tuning import CrossValidator, CrossValidatorModel, ParamGridBuilder
from pyspark.sql import functions as F

from spark_lcsketch import LCSketch
from spark_lcsketch.ml import QuantileTransformer, QuantileTransformerModel
from tests.servers import spark_environment
from tests.spark.features import expected
from tests.spark.support import needs_spark_4
from tests.support import ROOT, check_help, run_python

GOLDEN = ROOT / "tests/golden/models/v1"


def golden_rows(spark):
    """The rows of the golden model. Its `x` is inexact in the group 'large', and exact in NULL."""
    return spark.range(0, 6000, 1, 2).selectExpr(
        "IF(id < 5985, 'large', NULL) AS name",
        "timestamp_seconds(IF(id < 5985, 1383456600, 1383460200)) AS since",
        "sqrt(id) AS x",
        "IF(id < 5985, id % 40, NULL) AS n",
        "id % 3 + 1 AS w",
    )


@pytest.mark.quick
def test_the_golden_model_gives_the_outputs_of_its_rows(spark):
    model = QuantileTransformerModel.load(str(GOLDEN))
    assert {param.name: value for param, value in model.extractParamMap().items()} == {
        "inputCols": ["x", "n"],
        "outputCols": ["x_out", "n_out"],
        "groupCols": ["name", "since"],
        "weightCol": "w",
        "output": "bucket",
        "numBuckets": 4,
        "lower": 0.01,
        "handleUnseen": "pooled",
        "k": 20,
    }
    rows = golden_rows(spark).withColumn("n", F.coalesce("n", F.lit(7)))
    result = model.transform(rows)
    result = model.transform(result, {model.output: "clip", model.outputCols: ["x_clip", "n_clip"]})
    found = result.drop("since").toPandas()
    large, small = found[:5985], found[5985:]
    for group in large, small:
        assert (group.x_out != expected(group.x, group.x, "bucket", group.w, 4)).mean() <= 0.01
        np.testing.assert_allclose(group.x_clip, expected(group.x, group.x, "clip", group.w), 0.02)
    assert (found.n_out == expected(large.n, found.n, "bucket", large.w, 4)).all()
    counts = [LCSketch.from_bytes(row.x).count for row in model.sketches.collect()]
    assert sorted(counts) == [small.w.sum(), large.w.sum()]


def change_metadata(folder, change):
    (path,) = (folder / "metadata").glob("part-*")
    metadata = json.loads(path.read_text())
    change(metadata)
    path.write_text(json.dumps(metadata))


def flip_a_bit(folder):
    path = min((folder / "data").glob("part-*"))
    rows = pq.read_table(path).to_pylist()
    sketch = rows[0]["sketches"][0]
    rows[0]["sketches"][0] = sketch[:70] + bytes([sketch[70] ^ 1]) + sketch[71:]
    pq.write_table(pa.Table.from_pylist(rows, pq.read_schema(path)), path)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda folder: min((folder / "data").glob("part-*")).unlink(), "damaged.*2 rows of 3"),
        (flip_a_bit, "damaged.*checksum"),
        (
            lambda folder: change_metadata(folder, lambda it: it["lcsketch"].update(version=2)),
            "is of version 2.*upgrade",
        ),
    ],
    ids=["a lost file", "a changed bit", "a later version"],
)
def test_files_that_are_no_whole_model_are_refused(spark, tmp_path, spoil, message):
    spoil(shutil.copytree(GOLDEN, tmp_path / "model"))
    with pytest.raises(ValueError, match=message):
        QuantileTransformerModel.load(str(tmp_path / "model"))


def test_parameters_follow_the_conventions(spark, tmp_path):
    stage = QuantileTransformer(inputCols=["id"], outputCols=["y"], groupCols=None, weightCol=None)
    assert not stage.isSet("output")
    assert "(default: rank)" in stage.explainParam("output")
    assert (stage.getLower(), stage.copy({stage.output: "clip"}).getLower()) == (0.25, 0.01)
    assert stage.getOutput() == "rank"
    with pytest.raises(TypeError, match="keyword"):
        QuantileTransformer(["id"])

    stage.setK(50).setUpper(0.9).save(str(tmp_path / "stage"))
    loaded = QuantileTransformer.load(str(tmp_path / "stage"))
    assert (loaded.uid, loaded.extractParamMap()) == (stage.uid, stage.extractParamMap())

    with pytest.raises(ValueError, match="QuantileTransformerModel, not a QuantileTransformer;"):
        QuantileTransformer.load(str(GOLDEN))

    model = loaded.fit(spark.range(10), {loaded.output: "clip"})
    assert (model.uid, model.getK(), loaded.getOutput()) == (stage.uid, 50, "rank")
    assert model.transform(spark.range(99, 100), {stage.upper: 0.5}).first().y == 4
    assert pickle.loads(pickle.dumps(model)).getUpper() == 0.9


def prices(spark):
    """The label is the rank of `price` within its shop, and the shops' prices are far apart."""
    columns = "id % 2 AS shop", "id / 400 AS label", "exp(id / 40) + id % 2 * 1e6 AS price"
    return spark.range(0, 400, 1, 2).selectExpr(*columns)


def by_shop():
    return QuantileTransformer(inputCols=["price"], outputCols=["x"], groupCols=["shop"])


LOAD_AND_TRANSFORM = """
import sys
from pyspark.ml import PipelineModel
from pyspark.sql import SparkSession
spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false").getOrCreate()
rows = spark.range(1).selectExpr("1 AS shop", "1e6 + 100 AS price")
print(PipelineModel.load(sys.argv[1]).transform(rows).first().hot.toArray().tolist())
"""


@pytest.mark.one_spark
def test_a_saved_pipeline_loads_in_a_new_process(spark, tmp_path):
    stage = by_shop().setOutput("bucket").setNumBuckets(4)
    encoder = OneHotEncoder(inputCol="x", outputCol="hot", dropLast=False)
    # Only the column's metadata can tell the encoder of the buckets that these rows lack.
    fitted = stage.fit(prices(spark))
    model = Pipeline(stages=[fitted, encoder]).fit(prices(spark).where("label < 0.1"))
    model.save(str(tmp_path / "model"))
    environment = spark_environment() | {"SPARK_REMOTE": None, "SPARK_CONNECT_MODE_ENABLED": None}
    printed = run_python("-c", LOAD_AND_TRANSFORM, tmp_path / "model", **environment)
    assert printed.splitlines()[-1] == "[0.0, 1.0, 0.0, 0.0]"
    assert isinstance(PipelineModel.load(str(tmp_path / "model")).stages[0], type(fitted))


@pytest.mark.one_spark
def test_a_cross_validator_chooses_the_output_that_fits(spark, tmp_path):
    stage, df = by_shop(), prices(spark)
    assembler = VectorAssembler(inputCols=["x"], outputCol="features")
    validator = CrossValidator(
        estimator=Pipeline(stages=[stage, assembler, LinearRegression()]),
        estimatorParamMaps=ParamGridBuilder().addGrid(stage.output, ["robust", "rank"]).build(),
        evaluator=RegressionEvaluator(),
        numFolds=2,
        parallelism=2,
        seed=0,
    )
    validator.fit(df).save(str(tmp_path / "model"))
    loaded = CrossValidatorModel.load(str(tmp_path / "model"))
    assert loaded.bestModel.stages[0].getOutput() == "rank"
    assert RegressionEvaluator().evaluate(loaded.transform(df)) < 0.01


@needs_spark_4
@pytest.mark.parametrize("public", [QuantileTransformer, QuantileTransformerModel])
def test_help_is_enough_to_use_the_stage(spark, public):
    check_help(public, public.__name__)
