"""Ordinals, the distance between them, and grids.

An *ordinal* is a value of any type as an int64 of the same order. An integer is its own ordinal. A
double's ordinal is its bits as a signed magnitude, so that neighbouring doubles have neighbouring
ordinals and -0.0 is 0.0.

If all of a curve's values are multiples of one step, that step is its *grid*, and a *point* is a
value divided by it: on a grid of 0.01, the value 2.5 is the point 250. Without a grid, a point is
an ordinal. A curve need only be right at its points. So on a grid, the staircase of whole
milliseconds or cents becomes a smooth curve.
"""

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import (
    bits_of,
    double_of,
    exponent_of,
    max_float,
    max_int,
    min_float,
    min_int,
    minus,
    pick,
    power_of_two,
    unsigned,
)
from spark_lcsketch._kernels.runtime.subroutines import inner

MAGNITUDE = 2**63 - 1
INFINITY = 0x7FF0000000000000
SMALLEST_NORMAL = 1 << 52  # the ordinal of 2^-1022

NO_GRID = 0  # Every double is a point.
ANY_GRID = -1  # No value has narrowed the choice yet.
GRID_UNITS = 1e6  # A grid of doubles is counted in millionths.
GRID_REACH = 2.0**51  # Below this, millionths and doubles convert both ways without loss.
NARROWEST = 1e-300  # We never divide by a distance below this.


@inner
def ordinal_of(value: float) -> int:
    bits = bits_of(value)
    return -(bits & MAGNITUDE) if bits < 0 else bits


@kernel
def write_float_ordinals(ordinals: Ints, values: Floats) -> int:
    """Write the ordinals of doubles, and return how many are NaN."""
    missing = 0
    for i in range(len(values)):
        ordinals[i] = ordinal_of(values[i])
        missing += values[i] != values[i]
    return missing


@inner
def value_of(ordinal: int) -> float:
    return -double_of(-ordinal) if ordinal < 0 else double_of(ordinal)


@inner
def finite_value_of(ordinal: int) -> float:
    """Return an ordinal's double, with an infinity replaced by the largest finite one."""
    return double_of(
        min_int(pick(ordinal < 0, -ordinal, ordinal), INFINITY - 1) | ordinal & ~MAGNITUDE
    )


@inner
def distance(low: int, high: int, scale: float) -> float:
    """Return two points' distance: in `scale` times their values, or in points if it is 0."""
    if scale == 0.0:
        return unsigned(minus(high, low))
    return finite_value_of(high) * scale - finite_value_of(low) * scale


@inner
def displacement(origin: int, point: int, scale: float) -> float:
    """Return `distance`, but negative for a point before the origin."""
    if scale:
        return distance(origin, point, scale)
    apart = unsigned(minus(max_int(origin, point), min_int(origin, point)))
    return apart if point >= origin else -apart


@inner
def scale_for(low: int, high: int, grid: int) -> float:
    """Return a scale at which slopes between `low` and `high` neither overflow nor vanish."""
    if grid != NO_GRID:
        return 0.0
    largest = max_float(abs(finite_value_of(low)), abs(finite_value_of(high)))
    return power_of_two(min_int(900 - exponent_of(largest), 1000))


@inner
def fraction(low: int, point: int, high: int, grid: int) -> float:
    """Return how far `point` is along the way from `low` to `high`, from 0 to 1."""
    # Ordinals are evenly spaced on a grid, and among doubles with one exponent. That is most cases.
    if minus(high, low) > 0 and (grid != NO_GRID or (low ^ high) >> 52 == 0):
        return minus(point, low) / minus(high, low)
    scale = 1.0 if grid == NO_GRID else 0.0
    whole = distance(low, high, scale)
    if whole == np.inf:
        scale = 0.5
        whole = distance(low, high, scale)
    return distance(low, point, scale) / whole if whole > 0.0 else 0.0


@inner
def common_grid(a: int, b: int) -> int:
    if a == NO_GRID or b == NO_GRID:
        return NO_GRID
    if a == ANY_GRID or b == ANY_GRID:
        return b if a == ANY_GRID else a
    while b:
        a, b = b, a % b
    return a


@inner
def narrowed_grid(grid: int, ordinals: Ints, is_float: bool) -> int:
    """Return the coarsest grid that holds both `grid` and all of `ordinals`."""
    for i in range(len(ordinals)):
        if grid == NO_GRID or (grid == 1 and not is_float):
            break
        whole = ordinals[i]
        if is_float:
            value = value_of(whole)
            units = np.rint(value * GRID_UNITS)
            if not (abs(units) < GRID_REACH and units / GRID_UNITS == value):
                return NO_GRID
            whole = int(units)
        if whole != 0 and (grid == ANY_GRID or whole % grid != 0):
            grid = common_grid(grid, abs(whole) if whole >= -MAGNITUDE else 1 << 62)
    return grid


@inner
def ordinal_at(point: int, grid: int, is_float: bool) -> int:
    """Return the ordinal of a point."""
    if grid == NO_GRID:
        return point
    return ordinal_of(point * grid / GRID_UNITS) if is_float else point * grid


@inner
def point_below(ordinal: int, grid: int, is_float: bool) -> int:
    """Return the last point that is not above `ordinal`."""
    if grid == NO_GRID:
        return ordinal
    if is_float:
        value = value_of(ordinal)
        units = np.rint(min_float(max_float(value * GRID_UNITS, -2 * GRID_REACH), 2 * GRID_REACH))
        ordinal = int(units) - (1 if units / GRID_UNITS > value else 0)
    return ordinal if grid == 1 else ordinal // grid
