"""The sums that travel beside a job's columns: from rows, through joins, to Spark's result.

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


def join_subtotals(subtotals: Subtotals, group_ids: Codes, size: int) -> Subtotals:
    """Add up each of `size` groups. Subtotal i belongs to the group `group_ids[i]`."""
    joined = _of_no_values(size, subtotals.dtype)
    _add(joined, group_ids, subtotals.reshape(-1), WORDS)
    return joined


@dataclass(frozen=True)
class SumColumn:
    """One of a call's sums. Its result is an int64, a float64 or a decimal of the same scale."""

    name: str
    result_type: pa.DataType

    @property
    def word_type(self) -> type:
        return np.float64 if self.result_type == pa.float64() else np.int64

    @property
    def _words_of_a_value(self) -> int:
        return int(self.result_type.bit_width) // 64

    def empty(self, size: int) -> Subtotals:
        """Return the subtotals of `size` groups without values."""
        return _of_no_values(size, self.word_type)

    def add_up(self, column: pa.ChunkedArray, group_ids: Codes, size: int) -> Subtotals:
        """Return the subtotals of `size` groups. Row i belongs to the group `group_ids[i]`."""
        subtotals = self.empty(size)
        for first in range(0, len(column), rows_per_chunk()):
            rows = slice(first, first + rows_per_chunk())
            values = column[rows].combine_chunks()
            their_groups = group_ids[rows]
            if values.null_count:
                their_groups = their_groups[not_null(values)]
                values = values.drop_null()
            if pa.types.is_decimal(self.result_type):
                addends = bytes_of(values).data.view(np.int64)
            else:
                addends = values.to_numpy(zero_copy_only=False).astype(self.word_type)
            _add(subtotals, their_groups, addends, self._words_of_a_value)
        return subtotals

    def finish(self, subtotals: Subtotals, name_group: Callable[[int], str]) -> pa.Array:
        """Return each group's sum, or NULL if it had no value. Raise if one does not fit."""
        has_values = subtotals.view(np.int64)[:, -1] != NO_VALUES
        if self.word_type is np.float64:
            words, overflows = _round_doubles(subtotals)
            remedy = "divide the values by a constant"
        else:
            words = subtotals[:, : self._words_of_a_value]
            overflows = has_values & self._are_out_of_range(subtotals)
            remedy = "cast the values to double, or to a decimal with more digits before the point"
        if overflows.any():
            kind = str(self.result_type)
            kind = kind.replace("int64", "bigint").replace("decimal128", "decimal")
            raise ValueError(
                f"the sum {self.name!r}{name_group(int(overflows.argmax()))} overflows its type, "
                f"{kind}; {remedy}"
            )
        validity = pa.py_buffer(np.packbits(has_values, bitorder="little"))
        data = pa.py_buffer(np.ascontiguousarray(words))
        return pa.Array.from_buffers(self.result_type, len(words), [validity, data])

    def _are_out_of_range(self, subtotals: Subtotals) -> Mask:
        if pa.types.is_decimal(self.result_type):
            largest = 10**self.result_type.precision - 1
            smallest = -largest
        else:
            largest = 2**63 - 1
            smallest = -(2**63)
        # With a fourth word that repeats its sign, a subtotal is one of Arrow's widest decimals.
        widened = np.column_stack([subtotals, subtotals[:, -1] >> 63])
        exact = pa.Array.from_buffers(_WIDEST, len(widened), [None, pa.py_buffer(widened)])
        low, high = (pa.scalar(Decimal(each), _WIDEST) for each in (smallest, largest))
        return np.asarray(pc.or_(pc.less(exact, low), pc.greater(exact, high)))


def _of_no_values(size: int, word_type: Any) -> Subtotals:
    subtotals: Subtotals = np.zeros((size, WORDS), word_type)
    subtotals.view(np.int64)[:, -1] = NO_VALUES
    return subtotals


def _add(subtotals: Subtotals, group_ids: Codes, addends: NDArray[Any], width: int) -> None:
    add = add_doubles if subtotals.dtype == np.float64 else add_integers
    add(subtotals.reshape(-1), group_ids, addends, width)


def _round_doubles(subtotals: Subtotals) -> tuple[Subtotals, Mask]:
    """Return a column of the sums, and which of them outgrew a double though no value did."""
    finite, lost, others = subtotals.T
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.where(others == 0, finite + lost, others)
    return sums[:, None], (others == 0) & ~np.isfinite(sums)
