"""lc_partial_sketches: the map step as a table function, so that SQL can aggregate early."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._batch.merge.merging import mix_salts
from spark_lcsketch._shuffle.chunks import Chunker
from spark_lcsketch._shuffle.grouping import group_rows, take_rows
from spark_lcsketch._shuffle.piles import ColumnSketcher, PileColumn
from spark_lcsketch._sql.constants import constant_settings
from spark_lcsketch._values.inputs import read_weights
from spark_lcsketch._values.options import Settings
from spark_lcsketch._values.types import ValueType

from .job import DEFAULT_MEMORY_MB, partition_id

NAME = "lc_partial_sketches"
SCHEMA = "key string, sketch binary"

# The key types that Arrow casts to the same text as Spark does.
_KEY_TYPES = ("is_string", "is_large_string", "is_integer", "is_boolean", "is_date", "is_null")


class PartialSketches:
    """Sketch the rows of one partition by key. Spark calls `eval` for each batch of them."""

    def __init__(self) -> None:
        self._chunker = Chunker(DEFAULT_MEMORY_MB * 2**20)
        self._settings = Settings.checked()
        self._chunks = 0

    def eval(
        self, rows: pa.RecordBatch, k: Any = None, t: Any = None, seed: Any = None
    ) -> Iterator[pa.Table]:
        if not isinstance(rows, pa.RecordBatch) or rows.num_columns not in (2, 3):
            raise ValueError(f"call it as {NAME}(TABLE(SELECT key, value[, weight] FROM ...))")
        key_type = rows.column(0).type
        if not any(getattr(pa.types, test)(key_type) for test in _KEY_TYPES):
            raise TypeError(
                f"{NAME} returns its key as a string, and cannot do so for {key_type}; "
                "use CAST(key AS STRING) or to_json(struct(...))"
            )
        if len(rows):
            given = {"k": k, "t": t, "seed": seed}
            self._settings = constant_settings(
                **{name: each.to_pandas() for name, each in given.items() if each is not None}
            )
        yield from map(self._sketched, self._chunker.add(rows))

    def terminate(self) -> Iterator[pa.Table]:
        yield from map(self._sketched, self._chunker.finish())

    def _sketched(self, chunk: pa.Table) -> pa.Table:
        keys, values, *weight = chunk.columns
        grouping = group_rows([keys], len(chunk))
        order = np.arange(len(grouping.sizes))
        weights = read_weights(weight[0], len(chunk)) if weight else None
        self._chunks += 1
        salts = mix_salts(mix_salts(partition_id(), self._chunks), order)
        sketcher = ColumnSketcher(ValueType.of(values.type), self._settings)
        parts = sketcher.compact_rows(
            PileColumn.of_rows(values, weights, grouping, order), salts, 1, in_haste=True
        ).parts
        sketches = pc.if_else(parts.sizes > 0, parts.to_binary(), None)
        return pa.table(
            {
                "key": take_rows(keys, grouping.examples).cast(pa.string()),
                "sketch": sketches.cast(pa.binary()),
            }
        )
