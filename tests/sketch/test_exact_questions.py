"""A question is rounded down to the sketch's type, however it is written."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.support import sketch_of

BIG = 17 * 10**17
INF = float("inf")

HELD = {
    "int64": [-(2**63), -3, 0, 2**53 + 1, BIG + 1, BIG + 2, BIG + 3, 2**63 - 1],
    "uint64": [0, 2**53 + 1, BIG + 2, 2**63, 2**64 - 2, 2**64 - 1],
    "float64": [-INF, -(2.0**63), -(2.0**53) - 4, 0.0, 0.5, 2.0**53 + 4, 2.0**63, 2.0**64, INF],
    "decimal": [Decimal("-0.25"), Decimal(2**53 + 1), Decimal(2**53 + 1) + Decimal("0.25")],
}
WHOLE = sorted(
    {int(x) + step for held in HELD.values() for x in held if abs(x) < INF for step in (-1, 0, 1)}
)
FORMS = {
    "ints": [*WHOLE, 10**400, -(10**400)],
    "ints and floats": [*WHOLE, -INF, INF, 0.5, -0.25, np.int64(BIG + 2), np.float32(0.5)],
    "Decimals": [*map(Decimal, WHOLE), *map(Decimal, ["inf", "-1e-999999999", "1e999999999"])],
    "Fractions": [x + Fraction(1, 3) for x in WHOLE],
    "objects in pandas": pd.Series([*WHOLE, 0.5], dtype=object),
    "int64": np.array([x for x in WHOLE if -(2**63) <= x < 2**63], np.int64),
    "uint64": np.array([x for x in WHOLE if 0 <= x < 2**64], np.uint64),
    "narrow decimals": pa.array([Decimal(2**53 + i) - Decimal("0.01") for i in range(6)]),
    "wide decimals": pa.array(map(Decimal, WHOLE), pa.decimal128(38, 18)),
}


@pytest.mark.parametrize("held", HELD)
@pytest.mark.parametrize("form", FORMS)
def test_ranks_are_those_of_exact_comparisons(held, form):
    values, given = HELD[held], FORMS[form]
    asked = given.to_pylist() if isinstance(given, pa.Array) else list(given)
    exact = [x.item() if isinstance(x, np.generic) else x for x in asked]
    truth = [sum(value <= x for value in values) / len(values) for x in exact]
    sketch = sketch_of(values)
    assert sketch.rank(given).tolist() == truth
    assert [sketch.rank(x) for x in asked] == truth


def test_edges_are_exact_and_checked_before_rounding():
    sketch = sketch_of([BIG + 1, BIG + 2, BIG + 3, BIG + 4])
    for edge in (BIG + 2, Decimal(BIG + 2), Decimal(BIG + 2) + Decimal("0.9")):
        assert sketch.histogram([-INF, edge, INF]).tolist() == [2, 2]
    assert sketch.histogram(x for x in (BIG + 1, BIG + 4)).tolist() == [3]
    for falling in ([-INF, BIG + 2, BIG + 1], [2.7, 2.3], [Decimal(BIG + 2), Decimal(BIG + 1)]):
        with pytest.raises(ValueError, match="must not decrease"):
            sketch.histogram(falling)
    with pytest.raises(ValueError, match="NULL or NaN"):
        sketch.histogram([0, Decimal("NaN"), 1.5])


def test_a_double_stands_for_its_shortest_decimal():
    assert sketch_of([0.1, 0.3]).rank([Decimal("0.1"), Decimal("0.3")]).tolist() == [0.5, 1]
    assert sketch_of([0.1, 0.3]).rank(Decimal("0.0999999999999999999999")) == 0
    assert sketch_of([Decimal("0.1"), Decimal("0.3")]).rank([0, 0.1, 0.3]).tolist() == [0, 0.5, 1]


def test_missing_values_among_mixed_numbers():
    ranks = sketch_of([1, 2]).rank([None, np.nan, Decimal("NaN"), pd.NA, Decimal(1), 2**70])
    np.testing.assert_array_equal(ranks, [np.nan] * 4 + [0.5, 1])
