"""A query that is declared once works through both adapters, with nothing else written."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from spark_lcsketch import LCSketch
from spark_lcsketch._core.query.declaration import (
    DOUBLE,
    VALUE_BOUNDS,
    Number,
    Probability,
    query,
)
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._sql.catalog import functions_of
from spark_lcsketch._values.types import ValueType
from tests.support import sketch_of


def check_times(p, times):
    if (times <= 0).any():
        raise ValueError("times must be positive")


@query(returns=DOUBLE, numbers_only=True, check=check_times, list_form="spreads")
def spread(sketches: OpenSketches, sketch_index, p: Probability, times: Number = 1):
    lower, upper = sketches.quantiles(sketch_index, p), sketches.quantiles(sketch_index, 1 - p)
    return times * sketches.difference(sketch_index, upper, lower)


@query(returns=VALUE_BOUNDS)
def quartiles(sketches: OpenSketches, sketch_index):
    return sketches.quantiles(sketch_index, 0.25), sketches.quantiles(sketch_index, 0.75)


SQL = functions_of(spread, quartiles)
WHOLE, CENTS = sketch_of(range(1, 9)), sketch_of([Decimal(n) / 100 for n in range(1, 9)])
ONLY_A_COUNT = LCSketch.from_histogram([], [5])
DAYS = sketch_of([dt.date(2020, 1, day) for day in range(1, 9)])


def stored(*sketches):
    return pa.array([each and each.to_bytes() for each in sketches], pa.binary())


def test_one_sketch_answers_a_scalar_with_a_scalar_and_a_sequence_with_an_array():
    assert WHOLE._ask(spread, p=0.25) == 4
    assert WHOLE._ask(spread, p=[0.25, 0], times=10).tolist() == [40, 70]
    assert DAYS._ask(quartiles) == (dt.date(2020, 1, 2), dt.date(2020, 1, 6))
    assert np.isnan(ONLY_A_COUNT._ask(quartiles)).all()
    with pytest.raises(ValueError, match="this sketch is empty"):
        LCSketch()._ask(quartiles)
    with pytest.raises(ValueError, match="must have one length"):
        WHOLE._ask(spread, p=[0.25, 0], times=[1, 2, 3])


@pytest.mark.parametrize("budget", [1, 2**24], ids=["a chunk for each sketch", "one chunk"])
def test_a_column_may_mix_types_nulls_and_sketches_without_an_answer(monkeypatch, budget):
    monkeypatch.setattr("spark_lcsketch._core.memory.BUDGET_BYTES", budget)
    column = stored(WHOLE, None, CENTS, LCSketch(), ONLY_A_COUNT, WHOLE, WHOLE)
    p = pa.array([0.25] * 5 + [None, 0])
    found = SQL["lc_spread"].compute(None, None, sketch=column, p=p).to_pylist()
    assert found == [4, None, 0.04, None, None, None, 7]

    ps, times = pa.array([[0.25, 0]] * 5 + [None, []]), pa.array([2, 1, None, 1, 1, 1, 1])
    found = SQL["lc_spreads"].compute(None, None, sketch=column, ps=ps, times=times).to_pylist()
    assert found == [[8, 14], None, None, None, None, None, []]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([17 * 10**17 + n for n in range(8)], 4),
        ([-(2**63), 2**63 - 1], 2.0**64),
        ([2**64 - 3, 2**64 - 1], 2),
        ([Decimal(n) / 10 for n in range(1, 5)], 0.2),
        (np.float32([0.5, 2]), 1.5),
        ([-1.5e308, 1.5e308], np.inf),
        ([np.inf, np.inf], 0),
    ],
)
def test_a_difference_of_values_is_rounded_only_once(values, expected):
    assert sketch_of(values)._ask(spread, p=[0.25, 0.75]).tolist() == [expected, -expected]


def test_none_is_no_number():
    with pytest.raises(TypeError, match="times must be a number, not None"):
        WHOLE._ask(spread, p=0.25, times=None)


def test_values_come_in_the_callers_type():
    found = SQL["lc_quartiles"].compute(ValueType.of(pa.date32()), None, sketch=stored(None, DAYS))
    assert found.to_pylist() == [None, {"lower": dt.date(2020, 1, 2), "upper": dt.date(2020, 1, 6)}]


@pytest.mark.parametrize(
    ("sketch", "p", "times", "error", "message"),
    [
        (DAYS, 0.25, 1, TypeError, "spread is for numbers, but this sketch holds date values"),
        (WHOLE, 25, 1, ValueError, "a probability must be from 0 to 1"),
        (WHOLE, 0.25, "x", TypeError, "times must be a number"),
        (WHOLE, 0.25, -1, ValueError, "times must be positive"),
    ],
)
def test_both_adapters_refuse_the_same_input(sketch, p, times, error, message):
    with pytest.raises(error, match=message):
        sketch._ask(spread, p=p, times=times)
    columns = {"sketch": stored(sketch), "p": pa.array([p]), "times": pa.array([times])}
    with pytest.raises(error, match=message):
        SQL["lc_spread"].compute(None, None, **columns)


def test_a_declaration_that_no_adapter_could_read_is_refused():
    def untyped(sketches: OpenSketches, sketch_index, p: float): ...

    with pytest.raises(TypeError, match="annotate p of untyped as Probability"):
        query(returns=DOUBLE)(untyped)
    with pytest.raises(TypeError, match="must begin with `sketches: OpenSketches"):
        query(returns=DOUBLE)(lambda sketches, sketch_index: None)
