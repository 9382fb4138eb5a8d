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
    OFF_GRID,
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
def _tally(rows: Rows, group: int, grid: int, is_float: bool) -> Curve:
    """Return a group's tally, on the coarsest grid that holds both its rows and `grid`."""
    start, end = rows.offsets[group], rows.offsets[group + 1]
    ordinals, weight_up_to = accumulate(rows.ordinals[start:end], rows.weights[start:end])
    points, grid = ordinals, narrowed_grid(grid, ordinals, is_float)
    grid = 1 if grid == ANY_GRID else grid
    if grid != OFF_GRID and (grid != 1 or is_float):
        points = new_ints(len(ordinals))
        for i in range(len(ordinals)):
            points[i] = point_below(ordinals[i], grid, is_float)
    return Curve(points, weight_up_to, all_exact(len(points)), grid)


@kernel
def curves_of_rows(
    merged_headers: Records, rows: Rows, grids: Ints, as_cumulative_counts: bool
) -> Curves:
    """Return the curve of each group's sorted rows, on a grid that holds its entry in `grids`."""
    curves = new_curves(len(merged_headers), 2 * rows.offsets[-1] if len(merged_headers) > 1 else 0)
    for group in range(len(merged_headers)):
        curve = _tally(rows, group, grids[group], merged_headers[group]["kind"] >= FLOAT)
        if not as_cumulative_counts:
            curve = staircase(curve.knots, curve.ranks, curve.grid, 0.0)
        curves = append_curve(curves, group, curve)
    return curves


# A ramp becomes at least this many steps, as a rule none heavier than this share of the curve.
_STEPS_PER_RAMP = 32.0
HEAVIEST_STEP = 2.0**-15


@inner
def _steps_to(curve: Curve, i: int, heaviest: float) -> int:
    """Return how many rows the segment that ends at knot i becomes."""
    share = (curve.ranks[i] - curve.ranks[i - 1]) / curve.ranks[-1]
    points = unsigned(minus(curve.knots[i], curve.knots[i - 1]))
    steps = min_float(points, max_float(_STEPS_PER_RAMP, np.ceil(share / heaviest)))
    return int(steps) if curve.ranks[i] > curve.ranks[i - 1] else 0


@inner
def _point_of_step(curve: Curve, i: int, step: int, steps: int) -> int:
    """Return the point of one step of the ramp that ends at knot i. It is not the last step."""
    low, below = curve.knots[i - 1], curve.ranks[i - 1]
    width = minus(curve.knots[i], low)
    if unsigned(width) == steps:
        return int(low + step)
    if curve.grid == OFF_GRID:  # There, ordinals are not evenly spaced in value.
        return point_reaching(curve, below + (curve.ranks[i] - below) * step / steps)
    return plus(plus(low, int(unsigned(width) * (step / steps - 0.5))), shift_right(width, 1))


@allocating
def to_rows(curve: Curve, is_float: bool, heaviest: float) -> tuple[Ints, Floats, float]:
    """Return weighted ordinals with nearly the curve's ranks, and their error (0 for steps)."""
    knots, ranks, _, grid = curve
    room = 1
    for i in range(1, len(knots)):
        room += _steps_to(curve, i, heaviest)
    ordinals, weights = new_ints(room), new_floats(room)
    ordinals[0], weights[0] = ordinal_at(knots[0], grid, is_float), ranks[0]
    size, error = 1, 0.0
    for i in range(1, len(knots)):
        low, high, below, above = knots[i - 1], knots[i], ranks[i - 1], ranks[i]
        steps, point, reached = _steps_to(curve, i, heaviest), low, below
        for step in range(1, steps + 1):
            previous, rank = point, above
            point = _point_of_step(curve, i, step, steps) if step < steps else high
            if point < high:
                rank = interpolate(low, high, below, above, point, grid)
            if minus(point, previous) != 1:
                error = max_float(error, rank - reached)
            ordinals[size], weights[size] = ordinal_at(point, grid, is_float), rank - reached
            size, reached = size + 1, rank
    return ordinals, weights, error


@kernel
def rows_of(curve: Curve, is_float: bool) -> tuple[Ints, Floats, float]:
    return to_rows(curve, is_float, HEAVIEST_STEP)
