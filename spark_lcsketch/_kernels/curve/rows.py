"""Turn sorted rows into exact curves, and curves back into weighted rows.

*Cumulative counts* list the distinct points of rows and the weight up to each. They have half the
knots of the rows' staircase, but are no curve: their weight lies at the knots, not between them.

A *ramp* is a segment that rises over more than one point. A merge on another grid, or in another
type, turns ramps into rows.
"""

import numpy as np

from spark_lcsketch._kernels.data.header import FLOAT
from spark_lcsketch._kernels.data.ordinals import (
    ANY_GRID,
    NO_GRID,
    narrowed_grid,
    ordinal_at,
    point_below,
)
from spark_lcsketch._kernels.data.sorting import accumulate
from spark_lcsketch._kernels.data.tuples import Curve, Curves, Rows, append_curve, new_curves
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records, new_floats, new_ints
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import (
    max_float,
    min_float,
    minus,
    plus,
    shift_right,
    unsigned,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .rank_function import all_exact, interpolate, point_reaching, staircase


@allocating
def _cumulative_counts(rows: Rows, group: int, grid: int, is_float: bool) -> Curve:
    """Return a group's cumulative counts, on the coarsest grid that holds its rows and `grid`."""
    start, end = rows.offsets[group], rows.offsets[group + 1]
    ordinals, weight_up_to = accumulate(rows.ordinals[start:end], rows.weights[start:end])
    grid = narrowed_grid(grid, ordinals, is_float)
    grid = 1 if grid == ANY_GRID else grid
    points = ordinals
    if grid != NO_GRID and (grid != 1 or is_float):
        points = new_ints(len(ordinals))
        for i in range(len(ordinals)):
            points[i] = point_below(ordinals[i], grid, is_float)
    return Curve(points, weight_up_to, all_exact(len(points)), grid)


@kernel
def curves_of_rows(
    merged_headers: Records, rows: Rows, grids: Ints, as_cumulative_counts: bool
) -> Curves:
    """Return the curve of each group's sorted rows, on a grid that holds its entry in `grids`."""
    capacity = 2 * rows.offsets[-1] if len(merged_headers) > 1 else 0  # One curve is not copied.
    curves = new_curves(len(merged_headers), capacity)
    for group in range(len(merged_headers)):
        curve = _cumulative_counts(
            rows, group, grids[group], merged_headers[group]["kind"] >= FLOAT
        )
        if not as_cumulative_counts:
            curve = staircase(curve.knots, curve.ranks, curve.grid, 0.0)
        curves = append_curve(curves, group, curve)
    return curves


# A row stands for about this share of its curve at most, and that is the error of turning the curve
# into rows: 3e-5, or a tenth of a roll-up's error at the default k. Half the share would make twice
# as many rows of each heavy ramp.
HEAVIEST_ROW = 2.0**-15
# A light ramp still becomes this many rows, so that the tails keep their values to a small part of
# a cell's width. It is arbitrary, and the cost is in proportion: 95,000 rows at the default k.
_LEAST_ROWS_PER_RAMP = 32.0


@inner
def _count_rows(curve: Curve, i: int, heaviest: float) -> int:
    """Return how many rows the segment that ends at knot i becomes: at most one for each point."""
    share = (curve.ranks[i] - curve.ranks[i - 1]) / curve.ranks[-1]
    points = unsigned(minus(curve.knots[i], curve.knots[i - 1]))
    rows = min_float(points, max_float(_LEAST_ROWS_PER_RAMP, np.ceil(share / heaviest)))
    return int(rows) if curve.ranks[i] > curve.ranks[i - 1] else 0


@inner
def _point_of_row(curve: Curve, i: int, row: int, rows: int) -> int:
    """Return the point of one of the rows, counted from 1, of the ramp that ends at knot i."""
    low, below = curve.knots[i - 1], curve.ranks[i - 1]
    width = minus(curve.knots[i], low)
    if row == rows:
        return int(curve.knots[i])
    if unsigned(width) == rows:
        return int(low + row)
    if curve.grid == NO_GRID:  # There, ordinals are not evenly spaced in value.
        return point_reaching(curve, below + (curve.ranks[i] - below) * row / rows)
    # Count from the middle, because the whole width may not fit a signed word.
    middle = plus(low, shift_right(width, 1))
    return plus(middle, int(unsigned(width) * (row / rows - 0.5)))


@allocating
def to_rows(curve: Curve, is_float: bool, heaviest: float) -> tuple[Ints, Floats, float]:
    """Return weighted ordinals with the curve's ranks at each of them, and their error.

    The error is the weight of the heaviest row that stands for more than one point, and so 0 for a
    staircase. `heaviest` is the share of the curve that such a row should not pass.
    """
    knots, ranks, _, grid = curve
    capacity = 1
    for i in range(1, len(knots)):
        capacity += _count_rows(curve, i, heaviest)
    ordinals, weights = new_ints(capacity), new_floats(capacity)
    ordinals[0], weights[0] = ordinal_at(knots[0], grid, is_float), ranks[0]
    size = 1
    error = 0.0
    for i in range(1, len(knots)):
        rows = _count_rows(curve, i, heaviest)
        point_before, rank_before = knots[i - 1], ranks[i - 1]
        for row in range(1, rows + 1):
            point = _point_of_row(curve, i, row, rows)
            rank = ranks[i]
            if point < knots[i]:
                rank = interpolate(knots[i - 1], knots[i], ranks[i - 1], ranks[i], point, grid)
            if minus(point, point_before) != 1:
                error = max_float(error, rank - rank_before)
            ordinals[size], weights[size] = ordinal_at(point, grid, is_float), rank - rank_before
            size += 1
            point_before, rank_before = point, rank
    return ordinals, weights, error


@kernel
def rows_of(curve: Curve, is_float: bool) -> tuple[Ints, Floats, float]:
    return to_rows(curve, is_float, HEAVIEST_ROW)
