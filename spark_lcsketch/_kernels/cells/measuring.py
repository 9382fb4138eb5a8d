"""Measure how far the cells are from the curve that they replace.

A cell stands for a straight line between the ranks at its two edges. Its *deviation* is the largest
difference in rank between that line and the curve. Deviations serve twice. While splitting, they
say which cell is worst. At the end, they give the error that the compaction adds to the sketch's
bound, in two ways: cell by cell, and from one exact edge to the next.

data/measured_error.py adds the results to a header, and docs/internals/error-bound.md has the
proofs.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.codec.cell_codec import BOTH_EDGES, UPPER_EDGE
from spark_lcsketch._kernels.data.measured_error import FitError, widen_error
from spark_lcsketch._kernels.data.ordinals import NARROWEST, NO_GRID, distance, scale_for
from spark_lcsketch._kernels.runtime.arrays import Ints, Record
from spark_lcsketch._kernels.runtime.machine import (
    bits_of,
    double_of,
    max_bits,
    max_float,
    max_int,
    min_float,
    minus,
    small_to_double,
    widen,
)
from spark_lcsketch._kernels.runtime.subroutines import inlined, inner

from .cell_list import (
    NOT_MEASURED,
    CellList,
    curve_rank_at,
    is_one_point,
    tail_of,
    weight_of,
)
from .units import HALF_A_UNIT


@inlined
def measure_deviation(cells: CellList, cell: Record) -> float:
    """Return the largest difference between a cell's line and the curve, in units.

    Both are straight between knots, so it is enough to look at the knots and at the cell's edges.
    The result is kept in the cell until the cell changes.
    """
    if cell["deviation"] != NOT_MEASURED:
        return float(cell["deviation"])
    lower, upper = cell["lower"], cell["upper"]
    # At the edges, the line is off only because ranks are rounded to units.
    deviation = max_float(
        abs(curve_rank_at(cells, lower, widen(cell["first_knot"])) - cell["lower_rank"]),
        abs(curve_rank_at(cells, upper, widen(cell["end_knot"])) - cell["upper_rank"]),
    )
    # Points are evenly spaced on a grid, and among doubles that have one exponent.
    is_evenly_spaced = cells.curve.grid != NO_GRID or (lower ^ upper) >> 52 == 0
    points = minus(upper, lower)
    if is_evenly_spaced and 0 < points < 1 << 52:
        deviation = _deviation_by_points(cells, cell, deviation)
    elif points != 1:
        deviation = max_float(deviation, _deviation_by_values(cells, cell))
    cell["deviation"] = deviation
    return deviation


@inlined
def _deviation_by_points(cells: CellList, cell: Record, at_least: float) -> float:
    """Return the deviation at the knots of a cell with under 2^52 evenly spaced points.

    This is most of the work on a large group, so the loop has no branch, and vectorises.
    """
    lower, lower_rank = cell["lower"], float(cell["lower_rank"])
    slope = float(weight_of(cell)) / (cell["upper"] - lower)
    first, end = widen(cell["first_knot"]), widen(cell["end_knot"])
    knots, ranks = cells.curve.knots[first:end], cells.curve.ranks[first:]
    # Cumulative counts jump at each knot. So they are furthest below the line one point before a
    # knot, where they still have the rank of the knot before.
    step_back = 1 if cells.is_cumulative_counts else 0
    low_ranks = cells.curve.ranks[first - step_back :]
    largest = bits_of(at_least)
    for i in range(len(knots)):
        line = lower_rank + slope * small_to_double(knots[i] - lower)
        above_line = ranks[i] * cells.per_unit - line
        below_line = line - slope * step_back - low_ranks[i] * cells.per_unit
        largest = max_bits(largest, max_float(above_line, below_line))
    return double_of(largest)


@inner
def _deviation_by_values(cells: CellList, cell: Record) -> float:
    """Return the deviation at the knots of a cell whose points are uneven, or very many."""
    knots, ranks, _, grid = cells.curve
    lower, upper, weight = cell["lower"], cell["upper"], weight_of(cell)
    scale = scale_for(lower, upper, grid)
    width = distance(lower, upper, scale)
    if width <= NARROWEST:  # The line cannot be computed, so assume the worst.
        return weight + HALF_A_UNIT
    step_back = 1 if cells.is_cumulative_counts else 0
    largest = 0.0
    for i in range(cell["first_knot"], cell["end_knot"]):
        line = cell["lower_rank"] + weight * (distance(lower, knots[i], scale) / width)
        above_line = ranks[i] * cells.per_unit - line
        below_line = line - ranks[i - step_back] * cells.per_unit
        largest = max_float(largest, max_float(above_line, below_line))
    return largest


@inner
def measure_fit(cells: CellList, order: Ints, unit_share: float, rounding: float) -> FitError:
    """Return the largest deviation, and the narrower bound for the tails, as shares of the count.

    One unit is `unit_share` of the count. No result is below `rounding`.
    """
    fit_error = FitError(largest=rounding, floor=rounding, slope=0.0, root=0.0)
    for place in range(len(order)):
        cell = cells.records[np.uint64(order[place])]
        error = measure_deviation(cells, cell) * unit_share
        tail = tail_of(cell, cells.total_weight) * unit_share
        fit_error = widen_error(fit_error, error, tail)
    return fit_error


class Stretches(NamedTuple):
    """The worst of the *stretches*, each of which is the cells from one exact edge to the next."""

    error: float  # the most that any rank is off, beyond the error of the exact edges themselves
    spread_weight: float  # the most that a stretch weighs, not counting cells of one point


@inner
def measure_stretches(cells: CellList, order: Ints, earlier_error: float) -> Stretches:
    """Bound the error by the exact edges. All figures are in units.

    A rank in a stretch has two limits, and the lower one holds:

    - True ranks never fall, so it is off by no more than the stretch weighs. This limit does not
      grow with the number of merges.
    - It is off by no more than the `earlier_error` of the curve plus the largest deviation in the
      stretch. This limit serves where one heavy value makes the stretch heavy.
    """
    largest_error, largest_spread_weight = 0.0, 0
    weight, spread_weight, deviation = 0, 0, 0.0  # of the current stretch, so far
    for place in range(len(order)):
        cell = cells.records[np.uint64(order[place])]
        if not is_one_point(cell):
            weight += weight_of(cell)
            spread_weight += weight_of(cell)
        elif cell["exact_edges"] != BOTH_EDGES:  # An exact point has no rank that could be off.
            weight += weight_of(cell)
        deviation = max_float(deviation, measure_deviation(cells, cell))
        largest_error = max_float(largest_error, min_float(weight, earlier_error + deviation))
        largest_spread_weight = max_int(largest_spread_weight, spread_weight)
        if cell["exact_edges"] & UPPER_EDGE:
            weight, spread_weight, deviation = 0, 0, 0.0
    return Stretches(largest_error, float(largest_spread_weight))
