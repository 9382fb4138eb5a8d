"""Save and load the stage in Spark's layout. docs/internals/format.md describes a saved model."""

from typing import Any

from pyspark.ml.param import Params
from pyspark.ml.util import DefaultParamsReader, DefaultParamsWriter, MLReader, MLWriter
from pyspark.sql import types as T

from spark_lcsketch._core.storage.errors import UnreadableSketchError
from spark_lcsketch._core.storage.format import from_blobs
from spark_lcsketch._spark import versions
from spark_lcsketch._spark.shipping import choose_local_python

from .fitted import Fitted, make_frame

VERSION = 1
_SCHEMA = "place int, keys array<string>, sketches array<binary>"


class Writer(MLWriter):
    """Saves an estimator, or a model with what it has `fitted`."""

    def __init__(self, stage: Params, fitted: Fitted | None = None) -> None:
        super().__init__()
        self._stage, self._fitted = stage, fitted

    def save(self, path: str) -> None:
        if not (self.shouldOverwrite and versions.is_connect(self.sparkSession)):
            return super().save(path)
        # Spark's way to clear the folder needs a JVM in this process. Writing no rows does it too.
        self.sparkSession.range(0).selectExpr("''").write.mode("overwrite").text(path)
        return self.saveImpl(path)

    def saveImpl(self, path: str) -> None:
        spark, fitted = self.sparkSession, self._fitted
        choose_local_python(spark)
        context = versions.context_for_ml(spark)
        if fitted is None:
            return DefaultParamsWriter.saveMetadata(self._stage, path, context)
        groups = [*zip(fitted.groups, fitted.sketches, strict=True), (None, fitted.pooled)]
        described = {
            "version": VERSION,
            "groups": len(fitted.groups),
            "keys": T.StructType(fitted.key_fields).jsonValue(),
        }
        DefaultParamsWriter.saveMetadata(self._stage, path, context, {"lcsketch": described})
        rows = [(place, *group) for place, group in enumerate(groups)]
        return make_frame(spark, rows, _SCHEMA).write.parquet(f"{path}/data")


class Reader(MLReader[Any]):
    """Loads an estimator or a model, whichever `stage_class` is."""

    def __init__(self, stage_class: type[Any]) -> None:
        super().__init__()
        self._class = stage_class

    def load(self, path: str) -> Any:
        choose_local_python(self.sparkSession)
        context = versions.context_for_ml(self.sparkSession)
        metadata = DefaultParamsReader.loadMetadata(path, context)
        if metadata["class"] != f"{self._class.__module__}.{self._class.__name__}":
            raise ValueError(
                f"{path} holds a {metadata['class']}, not a {self._class.__name__}; "
                "load it with that class"
            )
        described = metadata.get("lcsketch")  # which only a model has
        stage = self._class(self._load_fitted(path, described)) if described else self._class()
        stage._resetUid(metadata["uid"])
        DefaultParamsReader.getAndSetParams(stage, metadata)
        return stage

    def _load_fitted(self, path: str, described: dict[str, Any]) -> Fitted:
        if described["version"] > VERSION:
            raise ValueError(
                f"the model in {path} is of version {described['version']}, and this release reads "
                f"up to {VERSION}; upgrade spark-lcsketch"
            )
        rows = self.sparkSession.read.schema(_SCHEMA).parquet(f"{path}/data").collect()
        rows.sort(key=lambda row: row.place)
        # A lost file would otherwise turn its groups into unseen ones.
        if [row.place for row in rows] != list(range(described["groups"] + 1)):
            raise _damaged(path, f"it has {len(rows)} rows of {described['groups'] + 1}")
        *sketches, pooled = ([each and bytes(each) for each in row.sketches] for row in rows)
        try:  # Executors trust the sketches that they are sent.
            from_blobs(
                [each for group in (*sketches, pooled) for each in group if each is not None]
            )
        except UnreadableSketchError as error:
            raise _damaged(path, str(error)) from None
        key_fields = T.StructType.fromJson(described["keys"]).fields
        return Fitted(key_fields, [row["keys"] for row in rows[:-1]], sketches, pooled)


def _damaged(path: str, cause: str) -> ValueError:
    return ValueError(f"the model in {path} is damaged, so copy or fit it again: {cause}")
