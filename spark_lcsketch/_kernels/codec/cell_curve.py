"""Make the curve of a list of cells that has been read. See docs/internals/format.md."""

import numpy as np

from spark_lcsketch._kernels.data.tuples import EXACT_AT, EXACT_UP_TO, Curve, first_knots, new_curve
from spark_lcsketch._kernels.runtime.machine import pick
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

from .cell_codec import LOWER_EDGE, UPPER_EDGE, ReadCells


@allocating
def curve_of_cells(read: ReadCells, unit: float) -> Curve:
    """Return the curve, which has no knots if the cells could not be read."""
    curve = new_curve(2 * len(read.cells) + 3, read.opening.grid)
    return first_knots(curve, _fill_curve(curve, read, unit) if read.total_weight >= 0 else 0)


@inner
def _fill_curve(curve: Curve, read: ReadCells, unit: float) -> int:
    """Set the knots, and return how many there are."""
    opening, cells, total_weight = read
    latest, units = opening.first, opening.first_weight
    _set_knot(curve, 0, latest, units * unit, EXACT_UP_TO)
    size = 1
    # Between two cells lies no weight. So if both of the knots there are exact, so is all between.
    mark_after_space = EXACT_UP_TO
    for i in range(len(cells)):
        cell = cells[i]
        # If the lower knot is there already, the upper one overwrites its copy.
        is_exact = (cell["exact_edges"] & LOWER_EDGE) != 0
        _set_knot(curve, size, cell["lower"], units * unit, pick(is_exact, mark_after_space, 0))
        size += cell["lower"] > latest

        latest, units = cell["upper"], units + cell["weight"]
        is_exact = (cell["exact_edges"] & UPPER_EDGE) != 0
        _set_knot(curve, size, latest, units * unit, pick(is_exact, EXACT_AT, 0))
        size += 1
        mark_after_space = pick(is_exact, EXACT_UP_TO, EXACT_AT)

    if opening.first == opening.last:
        return size
    if latest < opening.last - 1:  # The last point is a step.
        _set_knot(curve, size, opening.last - 1, units * unit, mark_after_space)
        size += 1
    _set_knot(curve, size, opening.last, total_weight * unit, EXACT_UP_TO)
    return size + 1


@inlined
def _set_knot(curve: Curve, i: int, point: int, rank: float, mark: int) -> None:
    place = np.uint64(i)
    curve.knots[place], curve.ranks[place], curve.exact[place] = point, rank, mark
