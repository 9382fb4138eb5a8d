"""What a fit learns: a sketch of each input in each group, held on the driver."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._core.merge import merge_into_one
from spark_lcsketch._core.storage.format import from_blobs, to_blobs
from spark_lcsketch._spark.arguments.options import Options
from spark_lcsketch._spark.arguments.selection import Selection, select
from spark_lcsketch._spark.plan import aggregate
from spark_lcsketch._spark.shipping import choose_local_python
from spark_lcsketch._spark.shuffle.fragments import key_names
from spark_lcsketch._spark.tasks.final_stage import store_sketches
from spark_lcsketch._spark.tasks.job import FinalStep, result_names
from spark_lcsketch._sql.catalog import FUNCTIONS

from . import keys
from .columns import resolve_columns
from .params import QuantileParams

# A model holds 20,000 sketches at the default k of 200, which is up to 65 MB. The driver and each
# task of a transform hold them all. Twice as many exhaust Spark's default heap of 1 GB.
MOST_SKETCHES_TIMES_K = 4_000_000
_MOST_SKETCHES = 100_000  # With a smaller k, headers and keys would outweigh the curves.

Key = list[str | None]  # as keys.py writes it
Sketches = list[bytes | None]  # one for each input; None if the group had no value of it
Quantiles = list[float | None]


class Fitted:
    """`sketches[i]` are those of the group `groups[i]`. Without keys there is one group."""

    def __init__(
        self,
        key_fields: list[T.StructField],
        groups: list[Key],
        sketches: list[Sketches],
        pooled: Sketches | None = None,
    ) -> None:
        self.key_fields, self.groups, self.sketches = key_fields, groups, sketches
        self._pooled = pooled
        self._quantiles: dict[tuple[float, ...], list[Quantiles]] = {}

    @property
    def inputs(self) -> int:
        return len(self.sketches[0])

    @property
    def pooled(self) -> Sketches:
        """Each input's sketch of all groups. Few models need it, so it is merged on first use."""
        if self._pooled is None:
            self._pooled = list(map(_merge, zip(*self.sketches, strict=True)))
        return self._pooled

    def quantiles(self, *probabilities: float) -> list[Quantiles]:
        """Return a list for each group, as `find_quantiles` makes it."""
        if probabilities not in self._quantiles:
            self._quantiles[probabilities] = find_quantiles(self.sketches, probabilities)
        return self._quantiles[probabilities]

    def keys_of(self, texts: Column) -> list[Column]:
        """Turn an array of one group's keys into columns of the types that the fit saw."""
        return [keys.from_text(texts[i], each.dataType) for i, each in enumerate(self.key_fields)]


def fit(df: DataFrame, params: QuantileParams) -> Fitted:
    columns, names, k = resolve_columns(df, params), params.getInputCols(), params.getK()
    if df.isStreaming:
        raise ValueError("a stream has no end, so it cannot be fitted; fit on a batch of its rows")
    weight = params.getWeightCol() if params.isSet(params.weightCol) else None
    values = [value.alias(name) for value, name in zip(columns.values, names, strict=True)]
    selection = select(df, values, columns.keys, weight or None)

    most_sketches = min(MOST_SKETCHES_TIMES_K // k, _MOST_SKETCHES)
    most_groups = most_sketches // len(names)
    rows = _collect(selection, k, most_groups + 1) if most_groups else []
    if len(rows) > most_groups or not most_groups:
        raise ValueError(
            f"at k={k} a model holds {most_sketches:,} sketches, so at most {most_groups:,} groups "
            f"of {len(names)} inputCols, and these rows have more; use fewer groups or inputCols, "
            "a smaller k, or else with_rank, which takes any number"
        )
    first = len(columns.keys)
    found = [[each and bytes(each) for each in row[first:]] for row in rows]
    for i, name in enumerate(names):
        if not any(each[i] for each in found):
            raise ValueError(
                f"column {name!r} has no value to fit: there are no rows, or each is NULL or NaN "
                "or has no weight; fit on other rows, or leave it out of inputCols"
            )
    key_fields = [T.StructField(each.name, each.dataType) for each in columns.key_fields]
    return Fitted(key_fields, [list(row[:first]) for row in rows], found)


def _collect(selection: Selection, k: int, limit: int) -> list[Any]:
    """Collect up to `limit` groups in a fixed order: each one's keys as text, then its sketches."""
    options = Options.default(k)
    binary = [T.BinaryType()] * len(selection.columns)
    sketches = aggregate(
        selection, selection.value_types, options, FinalStep(store_sketches), binary
    )
    named_keys = zip(key_names(len(selection.keys)), selection.keys, strict=True)
    texts = [keys.to_text(F.col(name), key.dataType) for name, key in named_keys]
    sketches = sketches.select(*texts, *result_names(len(binary)))
    # With the limit last, Spark would run the final stage one partition after another.
    rows = sketches.limit(limit).coalesce(1).collect()
    return sorted(rows, key=lambda row: repr(row[: len(texts)]))


def _merge(sketches: Sequence[bytes | None]) -> bytes | None:
    if len(sketches) == 1:
        return sketches[0]
    parts = from_blobs([each for each in sketches if each], trusted=True)
    return to_blobs(merge_into_one(parts))[0]


def find_quantiles(groups: list[Sketches], probabilities: Sequence[float]) -> list[Quantiles]:
    """Give each group one list: the quantiles of its first input, then of the second, and so on."""
    column = pa.array([each for group in groups for each in group], pa.binary())
    asked = pa.repeat(pa.scalar(list(probabilities)), len(column))
    answers = FUNCTIONS["lc_quantiles"].compute(None, None, sketch=column, ps=asked).to_pylist()
    flat = [each for answer in answers for each in answer or [None] * len(probabilities)]
    size = len(flat) // len(groups)
    return [flat[start : start + size] for start in range(0, len(flat), size)]


def make_frame(spark: SparkSession, rows: Sequence[tuple[Any, ...]], schema: str) -> DataFrame:
    choose_local_python(spark)  # A list reaches the JVM through a Python worker.
    return spark.createDataFrame(rows, schema)
