"""lc_partial_sketches: the map step as a table function, so that SQL can aggregate early."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import types as T

from spark_lcsketch._core.merge import mix_hashes
from spark_lcsketch._spark.arguments.options import DEFAULT_MEMORY_MB
from spark_lcsketch._spark.shuffle.chunks import Chunker
from spark_lcsketch._spark.shuffle.grouped_batch import ColumnSketcher, GroupedColumn
from spark_lcsketch._spark.shuffle.grouping import group_rows, take_rows
from spark_lcsketch._sql.constants import constant_settings
from spark_lcsketch._values.inputs import read_weights
from spark_lcsketch._values.options import Settings
from spark_lcsketch._values.types import ValueType

from .job import partition_id

NAME = "lc_partial_sketches"


def make_analyze() -> Callable[..., Any]:
    """Make the function by which Spark checks `keys` and learns the result's columns.

    Spark runs it beside the driver. A local function is pickled by value, so that needs no copy of
    this package, as long as it uses none of our other functions.
    """

    def can_be_key(kind: T.DataType) -> bool:
        if isinstance(kind, T.StructType):
            return all(can_be_key(field.dataType) for field in kind)
        if isinstance(kind, T.MapType):
            return can_be_key(kind.keyType) and can_be_key(kind.valueType)
        if isinstance(kind, T.ArrayType):
            return can_be_key(kind.elementType)
        return not isinstance(
            kind, T.YearMonthIntervalType | T.CalendarIntervalType | T.VariantType
        )

    def analyze(rows: Any, k: Any = None, t: Any = None, seed: Any = None, keys: Any = None) -> Any:
        from pyspark.sql.udtf import AnalyzeResult  # Spark 3.5 has none.

        sketch = T.StructField("sketch", T.BinaryType())
        if keys is None:
            raise ValueError(
                f"say how many of the columns are keys, as in {NAME}(TABLE(SELECT service, hour, "
                "latency FROM t), keys => 2). After the keys come the value, and any weight"
            )
        count = keys.value
        if type(count) is not int or count < 0:
            raise ValueError("keys is how many columns are keys; pass a literal, as in keys => 2")
        if not rows.isTable or len(rows.dataType) - count not in (1, 2):
            raise ValueError(
                f"with keys => {count}, the table must have {count + 1} columns, or {count + 2} "
                "with a weight: select the keys, then the value, and nothing else"
            )
        # Spark makes every column that we return nullable, and fails unless the schema says so.
        fields = [T.StructField(field.name, field.dataType) for field in rows.dataType][:count]
        names = [field.name for field in (*fields, sketch)]
        for field in fields:
            if names.count(field.name) > 1 or field.name.lower() == sketch.name:
                raise ValueError(
                    f"the result would have two columns named {field.name!r}; rename one with AS"
                )
            if not can_be_key(field.dataType):
                raise TypeError(
                    f"the key {field.name!r} is {field.dataType.simpleString()}, which {NAME} "
                    "cannot group by; cast it to string"
                )
        return AnalyzeResult(T.StructType([*fields, sketch]))

    return analyze


class PartialSketches:
    """Sketch the rows of one partition by key. Spark calls `eval` for each batch of them."""

    def __init__(self) -> None:
        self._chunker = Chunker(DEFAULT_MEMORY_MB * 2**20)
        self._settings = Settings.checked()
        self._chunk_number = 0
        self._key_count = 0

    def eval(
        self, rows: pa.RecordBatch, k: Any = None, t: Any = None, seed: Any = None, keys: Any = None
    ) -> Iterator[pa.Table]:
        if len(rows):
            self._key_count = keys[0].as_py()
            given = {"k": k, "t": t, "seed": seed}
            self._settings = constant_settings(
                **{name: each for name, each in given.items() if each is not None}
            )
        yield from map(self._sketch_chunk, self._chunker.add(rows))

    def terminate(self) -> Iterator[pa.Table]:
        yield from map(self._sketch_chunk, self._chunker.finish())

    def _sketch_chunk(self, chunk: pa.Table) -> pa.Table:
        keys = chunk.columns[: self._key_count]
        values, *weight = chunk.columns[self._key_count :]
        weights = read_weights(weight[0], len(chunk)) if weight else None
        grouping = group_rows(keys, len(chunk))
        order = np.arange(len(grouping.sizes))
        column = GroupedColumn.of_rows(values, weights, grouping, order)

        self._chunk_number += 1
        derived_seeds = mix_hashes(partition_id(), self._chunk_number, order)
        sketcher = ColumnSketcher(ValueType.of(values.type), self._settings)
        parts = sketcher.compact_rows(column, derived_seeds, fewest_rows=1, fast=True).parts
        sketches = pc.if_else(parts.sizes > 0, parts.to_binary(), None).cast(pa.binary())

        group_keys = [take_rows(key, grouping.examples) for key in keys]
        names = [*chunk.column_names[: self._key_count], "sketch"]
        return pa.table([*group_keys, sketches], names=names)
