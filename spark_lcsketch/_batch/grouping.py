"""Group Arrow rows by key.

Only identical keys are put together here. Whether NaN, -0.0 or collated strings make larger
groups is for Spark's own groupBy to say, later.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._kernels.runtime.arrays import Ints


class Grouping(NamedTuple):
    groups: Ints | None  # each row's group, in order of first appearance; None if all are 0
    examples: Ints  # a row of each group

    @property
    def size(self) -> int:
        return len(self.examples)


def group_rows(keys: Sequence[pa.Array]) -> Grouping:
    """There is at least one row."""
    groups, size = _combined_codes(keys) if keys else (None, 1)
    examples = np.zeros(size, np.int64)
    if groups is None or size == 1:
        return Grouping(None, examples)
    examples[groups] = np.arange(len(groups))
    return Grouping(groups, examples)


def _combined_codes(columns: Sequence[pa.Array]) -> tuple[Ints, int]:
    codes, size = _codes(columns[0])
    for column in columns[1:]:
        more, more_size = _codes(column)
        codes, size = _codes(pa.array(codes * more_size + more))
    return codes, size


def _codes(column: pa.Array) -> tuple[Ints, int]:
    """Numbers from 0 that are equal where the values are, and how many there are."""
    kind = column.type
    if pa.types.is_struct(kind):
        return _combined_codes([column.is_valid(), *column.flatten()])
    if pa.types.is_nested(kind):  # a list or a map: compare its elements' codes as a string
        elements = _codes(column.values)[0]
        offsets = column.offsets.to_numpy().astype(np.int64) * 8
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(elements)]
        strings = pa.Array.from_buffers(pa.large_binary(), len(column), buffers)
        return _combined_codes([column.is_valid(), strings])
    if pa.types.is_null(kind):
        return np.zeros(len(column), np.int64), 1
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    return encoded.indices.to_numpy().astype(np.int64), len(encoded.dictionary)
