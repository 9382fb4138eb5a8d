"""The paper's definitions and lemmas, on the kernels themselves."""

from itertools import combinations, pairwise

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_lcsketch._kernels.curve.rank_function import (
    add,
    all_exact,
    measure_error,
    rank_at,
    staircase,
)
from spark_lcsketch._kernels.data.ordinals import NO_GRID
from spark_lcsketch._kernels.data.sorting import sort_rows
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.paper.optimal_compaction import compact_optimally
from spark_lcsketch._values.conversion import floats_of, numpy_ordinals
from spark_lcsketch._values.types import FLOAT64


@numba.njit
def curve_of(knots, ranks):
    return Curve(knots, ranks, all_exact(len(knots)), NO_GRID)


call_rank = numba.njit(lambda knots, ranks, x: rank_at(curve_of(knots, ranks), x))
call_add = numba.njit(lambda a, b, c, d: add(curve_of(a, b), curve_of(c, d))[:2])
call_error = numba.njit(lambda a, b, c, d: measure_error(curve_of(a, b), curve_of(c, d), 1.0)[0])
call_compact = numba.njit(lambda knots, ranks, n: compact_optimally(curve_of(knots, ranks), n)[:2])
call_staircase = numba.njit(lambda points, ranks, w: staircase(points, ranks, NO_GRID, w)[:2])
call_sort = numba.njit(lambda keys, weights: sort_rows(keys, weights))


def keys(values):
    return numpy_ordinals(np.array(values, float), FLOAT64)[0]


def curve(items, weights):
    return keys(items), np.cumsum(weights, dtype=float)


def rank(knots, ranks, x):
    return call_rank(knots, ranks, keys([x])[0])


def equation_1(items, weights, q):
    if q < items[0]:
        return 0.0
    star = next((i for i, y in enumerate(items) if y > q), None)
    if star is None:
        return sum(weights)
    return sum(weights[:star]) + weights[star] * (q - items[star - 1]) / (
        items[star] - items[star - 1]
    )


@st.composite
def compactors(draw, largest=40):
    items = sorted(draw(st.sets(st.integers(-1000, 1000), min_size=4, max_size=largest)))
    return items, draw(st.lists(st.integers(1, 1000), min_size=len(items), max_size=len(items)))


@pytest.mark.parametrize(
    ("q", "expected"), [(-1, 0), (0, 2), (5, 4), (10, 6), (12.5, 7), (29, 13.6), (30, 14), (99, 14)]
)
def test_rank_on_a_worked_example(q, expected):
    assert rank(*curve([0, 10, 30], [2, 4, 8]), q) == pytest.approx(expected)


@given(compactors(), st.floats(-1100, 1100))
def test_rank_is_equation_1(compactor, q):
    assert rank(*curve(*compactor), q) == pytest.approx(equation_1(*compactor, q))


def test_a_new_point_takes_its_share_of_the_weight_around_it():
    knots, ranks = call_add(*curve([0, 10], [1, 10]), *curve([0, 4], [0, 1]))
    assert floats_of(knots).tolist() == [0, 4, 10]
    assert np.diff(ranks, prepend=0) == pytest.approx([1, 4 + 1, 6])


def test_new_points_spread_one_item_each_and_keep_their_ties():
    knots, ranks = call_staircase(keys([0, 10, 20]), np.array([2.0, 4, 12]), 2.0)
    assert [rank(knots, ranks, x) for x in (5, 10, 15, 20)] == pytest.approx([3, 4, 5, 12])


@given(compactors(), compactors(), st.floats(-1100, 1100))
def test_adding_sums_the_rank_functions(a, b, q):
    knots, ranks = call_add(*curve(*a), *curve(*b))
    assert ranks[-1] == sum(a[1]) + sum(b[1])
    assert rank(knots, ranks, q) == pytest.approx(equation_1(*a, q) + equation_1(*b, q))


@given(compactors(largest=12))
def test_compaction_is_as_good_as_brute_force(compactor):
    items, ranks = np.array(compactor[0]), np.cumsum(compactor[1])
    size, keep = len(items), len(items) // 2
    choices = (
        [0, *inner, size - 1]
        for n in range(keep - 1)
        for inner in combinations(range(1, size - 1), n)
    )
    best = min(np.abs(np.interp(items, items[c], ranks[c]) - ranks).max() for c in choices)
    full = curve(*compactor)
    assert call_error(*full, *call_compact(*full, keep)) == pytest.approx(best, abs=1e-6)


@given(compactors())
def test_compaction_holds_the_invariants_and_lemmas(compactor):
    items, weights = compactor
    knots, ranks = curve(items, weights)
    kept, kept_ranks = call_compact(knots, ranks, len(knots) // 2)
    places = np.searchsorted(knots, kept)
    assert len(kept) <= len(knots) // 2
    assert (knots[places] == kept).all(), "kept knots are a subset"
    assert (ranks[places] == kept_ranks).all(), "kept knots keep their rank"
    assert kept_ranks[-1] == sum(weights), "weight is conserved"

    def error_at(x):
        return abs(rank(knots, ranks, x) - rank(kept, kept_ranks, x))

    at_dropped = max(error_at(item) for i, item in enumerate(items) if i not in places)
    assert max(map(error_at, np.linspace(-1001, 1001, 200))) <= at_dropped + 1e-9
    assert call_error(knots, ranks, kept, kept_ranks) == pytest.approx(at_dropped, abs=1e-9)
    assert at_dropped <= max(sum(weights[a + 1 : b + 1]) for a, b in pairwise(places) if b > a + 1)


def test_error_can_exceed_the_dropped_run_alone():
    full = curve([0, 99, 100], [1, 1, 1000])
    assert call_error(*full, *call_compact(*full, 2)) == pytest.approx(989.99)


@given(
    st.integers(0, 150) | st.integers(0, 5000),
    st.lists(st.integers(1, 63), min_size=1, max_size=3),
    st.booleans(),
    st.integers(0, 99),
)
def test_the_sort_is_numpys_stable_sort(size, widths, weighted, seed):
    rng = np.random.default_rng(seed)
    centres = rng.integers(-(2**63), 2**63, 3)
    values = rng.choice(centres, size) ^ rng.integers(0, 2**63, size) >> 63 - rng.choice(
        widths, size
    )
    if seed % 5 == 0:
        values = np.sort(values)[:: 1 if seed % 2 else -1].copy()
    order, weights = (
        np.argsort(values, kind="stable"),
        np.arange(size if weighted else 0, dtype=float),
    )
    expected = values[order]
    call_sort(values, weights)
    assert (values == expected).all()
    assert (weights == order[: len(weights)]).all()
