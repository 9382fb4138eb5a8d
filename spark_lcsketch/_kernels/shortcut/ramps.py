"""Turn a curve into weighted rows, for a merge on another grid or in another type.

A *ramp* is a segment that rises over more than one point.
"""

import numpy as np

from spark_lcsketch._kernels.curve.rank_function import interpolate, point_reaching
from spark_lcsketch._kernels.data.ordinals import OFF_GRID, ordinal_at
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, new_floats, new_ints
from spark_lcsketch._kernels.runtime.jit import rare_kernel
from spark_lcsketch._kernels.runtime.machine import (
    max_float,
    min_float,
    minus,
    plus,
    shift_right,
    unsigned,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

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


@rare_kernel
def rows_of(curve: Curve, is_float: bool) -> tuple[Ints, Floats, float]:
    return to_rows(curve, is_float, HEAVIEST_STEP)
