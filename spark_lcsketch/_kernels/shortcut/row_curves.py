"""Turn sorted rows into exact curves.

A *tally* lists the distinct points of rows and the weight up to each. It has half the knots of
their staircase, but is no curve: its weight lies at its knots, and not between them.
"""

from spark_lcsketch._kernels.curve.rank_function import all_exact, staircase
from spark_lcsketch._kernels.data.header import FLOAT
from spark_lcsketch._kernels.data.ordinals import ANY_GRID, OFF_GRID, narrowed_grid, point_below
from spark_lcsketch._kernels.data.sorting import accumulate
from spark_lcsketch._kernels.data.tuples import Curve, Curves, Rows, append_curve, new_curves
from spark_lcsketch._kernels.runtime.arrays import Ints, Records, new_ints
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.subroutines import allocating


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
def curves_of_rows(totals: Records, rows: Rows, grids: Ints, as_tallies: bool) -> Curves:
    """Return the curve of each group's sorted rows, on a grid that holds its entry in `grids`."""
    curves = new_curves(len(totals), 2 * rows.offsets[-1] if len(totals) > 1 else 0)
    for group in range(len(totals)):
        curve = _tally(rows, group, grids[group], totals[group]["kind"] >= FLOAT)
        if not as_tallies:
            curve = staircase(curve.knots, curve.ranks, curve.grid, 0.0)
        curves = append_curve(curves, group, curve)
    return curves
