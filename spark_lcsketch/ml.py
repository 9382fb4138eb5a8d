"""A stage for `pyspark.ml`: ranks, buckets, clipping or robust scaling, by group and weight."""

from typing import Any, Literal

from pyspark import keyword_only
from pyspark.ml import Estimator, Model
from pyspark.ml.util import MLReadable, MLReader, MLWritable, MLWriter
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ._help import fill_in_help
from ._spark.features import storage
from ._spark.features.fitted import Fitted, fit, make_frame
from ._spark.features.params import QuantileParams
from ._spark.features.transform import transform
from ._values.options import DEFAULT_K

# A saved stage names its class, so these two must stay in this module.
__all__ = ["QuantileTransformer", "QuantileTransformerModel"]


@fill_in_help
class QuantileTransformer(
    Estimator["QuantileTransformerModel"],
    QuantileParams,
    MLReadable["QuantileTransformer"],
    MLWritable,
):
    """Learn each group's distribution in one read, to rank, bucket, clip or scale its values.

    `fit` gives a `QuantileTransformerModel`, which adds a column of doubles for each input. NULL
    and NaN are left out of the fit, and stay as they are in the output.

    A model has a sketch for each group and input, and holds at most 20,000 of them: 20,000 groups
    of one input, or 1,000 groups of 20. With another `k`, the limit is `4,000,000 / k`, and never
    above 100,000.

    Each parameter also has a getter and a setter, such as `getOutput` and `setOutput`.

    Args:
        inputCols: The names of columns of numbers.
        outputCols: A new column's name for each of them.
        groupCols: The columns that name a row's group: strings, booleans, numbers, dates,
            timestamps or binary. NULL is a group. Without any, all rows are one group.
        weightCol: $weight
        output: What a value becomes. "rank" is the share of its group that is at most the value.
            "bucket" is a number from 0 to `numBuckets - 1`. "clip" keeps the value between the
            quantiles `lower` and `upper`. "robust" subtracts the median, and divides by the range
            between those two quantiles, or by 1 if that range is 0.
        numBuckets: From 2 to 100,000. A value's bucket is the share of its group that is strictly
            below it, times `numBuckets`, rounded down, and at most `numBuckets - 1`. The column is
            marked as nominal, as by Spark's `Bucketizer`.
        lower, upper: Probabilities. None means 0.01 and 0.99 for "clip", and 0.25 and 0.75 for
            "robust".
        handleUnseen: What becomes of a value whose group had no value of that input in the fit.
            "error" fails the job, "null" gives NULL, and "pooled" uses the sketch of all groups.
        k: $k

    Raises:
        ValueError: A parameter is out of its range, or an output's name is taken.
        TypeError: A column has the wrong type.
        ValueError: In `fit`, there are too many groups, an input has no value, or the rows are a
            stream.

    See Also:
        QuantileTransformerModel, with_rank

    Examples:
        $imports
        >>> from spark_lcsketch.ml import QuantileTransformer
        >>> df = spark.range(8).selectExpr("id DIV 4 AS shop", "id * id AS price")
        >>> stage = QuantileTransformer(inputCols=["price"], outputCols=["x"], groupCols=["shop"])
        >>> [row.x for row in stage.fit(df).transform(df).collect()]
        [0.25, 0.5, 0.75, 1.0, 0.25, 0.5, 0.75, 1.0]
    """

    _input_kwargs: dict[str, Any]

    @keyword_only
    def __init__(
        self,
        *,
        inputCols: list[str] | None = None,
        outputCols: list[str] | None = None,
        groupCols: list[str] | None = None,
        weightCol: str | None = None,
        output: Literal["rank", "bucket", "clip", "robust"] = "rank",
        numBuckets: int = 10,
        lower: float | None = None,
        upper: float | None = None,
        handleUnseen: Literal["error", "null", "pooled"] = "error",
        k: int = DEFAULT_K,
    ) -> None:
        super().__init__()
        self.setParams(**self._input_kwargs)

    def setParams(self, **params: Any) -> "QuantileTransformer":
        """Set any of the parameters that the constructor takes."""
        if unknown := [name for name in params if not self.hasParam(name)]:
            names = ", ".join(each.name for each in self.params)
            raise TypeError(f"there is no parameter {unknown[0]!r}, only {names}")
        return self._set(**params)

    def setWeightCol(self, value: str) -> "QuantileTransformer":
        return self._set(weightCol=value)

    def setK(self, value: int) -> "QuantileTransformer":
        return self._set(k=value)

    def write(self) -> MLWriter:
        return storage.Writer(self)

    @classmethod
    def read(cls) -> MLReader["QuantileTransformer"]:
        return storage.Reader(cls)

    def _fit(self, dataset: DataFrame) -> "QuantileTransformerModel":
        model = QuantileTransformerModel(fit(dataset, self))
        model._resetUid(self.uid)  # As in Spark, the estimator's parameters then serve the model.
        self._copyValues(model)
        return model


@fill_in_help
class QuantileTransformerModel(
    Model, QuantileParams, MLReadable["QuantileTransformerModel"], MLWritable
):
    """What `QuantileTransformer.fit` returns. It transforms a batch or a stream.

    `transform` is lazy, keeps every row, and shuffles none. A group's column must have the type
    that it had in the fit, but integers of any width go together.

    The model holds whole sketches, so it can change without a new fit: use `setOutput`,
    `setNumBuckets`, `setLower`, `setUpper` and `setHandleUnseen`. `setInputCols`, `setOutputCols`
    and `setGroupCols` can name other columns, but not more or fewer. They are matched to those of
    the fit by position.

    `save` and `load` use JSON and Parquet, and every later release loads what this one saves.

    Args:
        fitted: For `fit` and `load` alone.

    Raises:
        TypeError: In `transform`, a group's column has another type than it had in the fit.
        ValueError: In `load`, the files are damaged, or of a later release.

    See Also:
        QuantileTransformer

    Examples:
        $imports
        >>> from spark_lcsketch.ml import QuantileTransformer, QuantileTransformerModel
        >>> stage = QuantileTransformer(inputCols=["id"], outputCols=["x"])
        >>> model: QuantileTransformerModel = stage.fit(spark.range(1, 101))
        >>> model.setOutput("clip").transform(spark.range(5000, 5001)).first()
        Row(id=5000, x=99.0)
        >>> model.sketches.select(L.lc_quantile("id", 0.5)).first()[0]
        50.0
    """

    def __init__(self, fitted: Fitted) -> None:
        super().__init__()
        self._fitted = fitted

    @property
    def sketches(self) -> DataFrame:
        """A row for each group, with its keys and each input's sketch, as from `build_sketches`."""
        fitted = self._fitted
        rows = list(zip(fitted.groups, fitted.sketches, strict=True))
        table = make_frame(
            SparkSession.active(), rows, "keys array<string>, sketches array<binary>"
        )
        sketches = (F.col("sketches")[i] for i in range(fitted.inputs))
        table = table.select(*fitted.keys_of(F.col("keys")), *sketches)
        return table.toDF(*self.getGroupCols(), *self.getInputCols())

    def write(self) -> MLWriter:
        return storage.Writer(self, self._fitted)

    @classmethod
    def read(cls) -> MLReader["QuantileTransformerModel"]:
        return storage.Reader(cls)

    def _transform(self, dataset: DataFrame) -> DataFrame:
        return transform(dataset, self, self._fitted)
