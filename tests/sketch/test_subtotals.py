"""Sums are exact however their rows are split and joined, and are refused if they do not fit."""

import math
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_lcsketch._spark.shuffle.subtotals import SumColumn, join_subtotals


def split_and_sum(parts, kind):
    """Sum each part alone, and then join them."""
    sum_column = SumColumn("n", kind)
    subtotals = []
    for part in parts:
        column = pa.chunked_array([pa.array([None, *part], kind)[1:]])
        subtotals.append(sum_column.add_up(column, np.zeros(len(part), np.int32), 1))
    joined = join_subtotals(np.concatenate(subtotals), np.zeros(len(parts), np.int32), 1)
    return sum_column.finish(joined, lambda _: "")[0].as_py()


def parts_of(values):
    return st.lists(st.lists(st.none() | values, max_size=5), min_size=1, max_size=4)


def present_in(parts):
    return [value for part in parts for value in part if value is not None]


@pytest.mark.parametrize(
    ("kind", "low", "high"),
    [(pa.int64(), -(2**63), 2**63 - 1), (pa.decimal128(38, 0), 1 - 10**38, 10**38 - 1)],
)
@given(data=st.data())
def test_integers_and_decimals(kind, low, high, data):
    parts = data.draw(parts_of(st.integers(low, high) | st.sampled_from([low, high, -1, 1])))
    values = present_in(parts)
    if pa.types.is_decimal(kind):
        parts = [[None if each is None else Decimal(each) for each in part] for part in parts]
    if low <= sum(values) <= high:
        assert split_and_sum(parts, kind) == (sum(values) if values else None)
    else:
        with pytest.raises(ValueError, match="the sum 'n' overflows"):
            split_and_sum(parts, kind)


@given(parts_of(st.floats(-1e300, 1e300) | st.sampled_from([math.inf, -math.inf, math.nan])))
def test_doubles(parts):
    values, found = present_in(parts), split_and_sum(parts, pa.float64())
    if not values or not np.isfinite(values).all():
        assert repr(found) == repr(sum(values) if values else None)
    else:
        slack = 1e-30 * sum(map(abs, values))
        assert found == pytest.approx(math.fsum(values), rel=1e-15, abs=slack)
