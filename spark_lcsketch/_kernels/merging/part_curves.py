"""Read the curves of a merge's parts, and add those that are cells as they come.

Each part is read (codec/reading.py), checked (codec/inspection.py) and added (segments.py) before
the next. So only one of a group's curves of cells is in memory at a time, and stays in the cache.
"""

from spark_lcsketch._kernels.codec.inspection import has_damaged_cells
from spark_lcsketch._kernels.codec.reading import read_curve_at
from spark_lcsketch._kernels.data.header import CELLS
from spark_lcsketch._kernels.data.tuples import (
    Curves,
    Sketches,
    append_curve,
    first_knots,
    new_curves,
)
from spark_lcsketch._kernels.runtime.arrays import Ints, Records
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.subroutines import inner

from .segments import add_segments, new_pool, sum_of_pool


@inner
def _last_of_cells(headers: Records, start: int, end: int) -> int:
    """Return the last part from `start` up to `end` that has cells, or else `start`."""
    last = end - 1
    while last > start and headers[last]["layout"] != CELLS:
        last -= 1
    return last


@kernel
def read_and_add_cells(parts: Sketches, offsets: Ints) -> tuple[Curves, int]:
    """Return a curve for each part. Group g has the parts from `offsets[g]` to `offsets[g + 1]`.

    A group's last part of cells gets the sum of all its parts of cells on the same grid, and those
    others get no knots. Any other part gets its own curve. So the curves still add up to the group.

    Also return the first part whose cells are damaged, or -1. With one, the curves are of no use.
    """
    headers = parts.headers
    curves = new_curves(len(headers), 0)
    pool = new_pool()
    for group in range(len(offsets) - 1):
        start, end = offsets[group], offsets[group + 1]
        if start == end:
            continue
        last = _last_of_cells(headers, start, end)
        last_curve = read_curve_at(parts, last)  # read first, because its grid is that of the sum
        pooled = 0  # segments
        for i in range(start, end):
            curve = last_curve if i == last else read_curve_at(parts, i)
            if has_damaged_cells(headers[i], curve):
                return curves, i
            is_alone = i == last and pooled == 0
            if headers[i]["layout"] == CELLS and curve.grid == last_curve.grid and not is_alone:
                pool, pooled = add_segments(pool, pooled, curve)
                if i == last:
                    curve = sum_of_pool(pool, pooled, curve.grid)
                else:
                    curve = first_knots(curve, 0)
            curves = append_curve(curves, i, curve)
    return curves, -1
