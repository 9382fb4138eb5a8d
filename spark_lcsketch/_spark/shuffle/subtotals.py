"""The sums that travel beside a pile's columns: from rows, through joins, to Spark's result.

Each is an array with a row of words for each group, as _kernels/data/subtotals.py lays them out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spark_lcsketch._core.memory import rows_per_chunk
from spark_lcsketch._kernels.data.spans import Codes
from spark_lcsketch._kernels.data.subtotals import NO_VALUES, WORDS, add_doubles, add_integers
from spark_lcsketch._values.conversion import Mask, not_null

from .grouping import bytes_of

Subtotals = NDArray[Any]  # of int64, or of float64 for a sum of floats

_WIDEST = pa.decimal256(76, 0)


def join_subtotals(parts: Subtotals, groups: Codes, size: int) -> Subtotals:
    """Add up each of `size` groups. Part i belongs to `groups[i]`."""
    subtotals = _of_no_values(size, parts.dtype)
    _add(subtotals, groups, parts.reshape(-1), WORDS)
    return subtotals


@dataclass(frozen=True)
class Summer:
    """Makes one sum. Its `result` is an int64, a float64 or a decimal of the column's scale."""

    name: str
    result: pa.DataType

    @property
    def word(self) -> type:
        return np.float64 if self.result == pa.float64() else np.int64

    def none(self, size: int) -> Subtotals:
        return _of_no_values(size, self.word)

    def of_rows(self, column: pa.ChunkedArray, groups: Codes, size: int) -> Subtotals:
        subtotals, width = self.none(size), self.result.bit_width // 64
        for first in range(0, len(column), rows_per_chunk()):
            rows = slice(first, first + rows_per_chunk())
            values, theirs = column[rows].combine_chunks(), groups[rows]
            if values.null_count:
                values, theirs = values.drop_null(), theirs[not_null(values)]
            if pa.types.is_decimal(self.result):
                addends = bytes_of(values).data.view(np.int64)
            else:
                addends = values.to_numpy(zero_copy_only=False).astype(self.word)
            _add(subtotals, theirs, addends, width)
        return subtotals

    def finish(self, subtotals: Subtotals, name_group: Callable[[int], str]) -> pa.Array:
        """Return each group's sum, or NULL if it had no value. Raise if one does not fit."""
        has_values = subtotals.view(np.int64)[:, -1] != NO_VALUES
        if self.word is np.float64:
            words, overflows = _round_doubles(subtotals)
            remedy = "divide the values by a constant"
        else:
            words = subtotals[:, : self.result.bit_width // 64]
            overflows = has_values & self._are_out_of_range(subtotals)
            remedy = "cast the values to double, or to a decimal with more digits before the point"
        if overflows.any():
            kind = str(self.result).replace("int64", "bigint").replace("decimal128", "decimal")
            raise ValueError(
                f"the sum {self.name!r}{name_group(int(overflows.argmax()))} overflows its type, "
                f"{kind}; {remedy}"
            )
        buffers = np.packbits(has_values, bitorder="little"), np.ascontiguousarray(words)
        return pa.Array.from_buffers(self.result, len(words), list(map(pa.py_buffer, buffers)))

    def _are_out_of_range(self, subtotals: Subtotals) -> Mask:
        largest = 10**self.result.precision - 1 if pa.types.is_decimal(self.result) else 2**63 - 1
        smallest = -largest if pa.types.is_decimal(self.result) else -largest - 1
        widened = np.column_stack([subtotals, subtotals[:, -1] >> 63])
        exact = pa.Array.from_buffers(_WIDEST, len(widened), [None, pa.py_buffer(widened)])
        low, high = (pa.scalar(Decimal(each), _WIDEST) for each in (smallest, largest))
        return np.asarray(pc.or_(pc.less(exact, low), pc.greater(exact, high)))


def _of_no_values(size: int, word: Any) -> Subtotals:
    subtotals: Subtotals = np.zeros((size, WORDS), word)
    subtotals.view(np.int64)[:, -1] = NO_VALUES
    return subtotals


def _add(subtotals: Subtotals, groups: Codes, addends: NDArray[Any], width: int) -> None:
    add = add_doubles if subtotals.dtype == np.float64 else add_integers
    add(subtotals.reshape(-1), groups, addends, width)


def _round_doubles(subtotals: Subtotals) -> tuple[Subtotals, Mask]:
    """Return a column of the sums, and which of them outgrew a double though no value did."""
    finite, lost, others = subtotals.T
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.where(others == 0, finite + lost, others)
    return sums[:, None], (others == 0) & ~np.isfinite(sums)
