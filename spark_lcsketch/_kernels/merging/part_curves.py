"""Read the curves of a merge's parts, and add those that are cells as they come.

Each part is read (codec/cell_codec.py), checked (codec/inspection.py) and added (segments.py)
before the next. So only one list of cells is in memory at a time, and stays in the cache.
"""

from spark_lcsketch._kernels.codec.cell_codec import read_cells
from spark_lcsketch._kernels.codec.cell_curve import curve_of_cells
from spark_lcsketch._kernels.codec.curve_codec import read_curve
from spark_lcsketch._kernels.codec.inspection import are_cells_damaged
from spark_lcsketch._kernels.codec.reading import curve_section
from spark_lcsketch._kernels.data.header import CELLS
from spark_lcsketch._kernels.data.tuples import (
    Curves,
    Sketches,
    append_curve,
    new_curves,
)
from spark_lcsketch._kernels.runtime.arrays import Ints, Records
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import widen
from spark_lcsketch._kernels.runtime.subroutines import inner

from .segments import add_cells, new_pool, sum_of_pool


@inner
def _survey_cells(headers: Records, start: int, end: int) -> tuple[int, int]:
    """Return the last part of cells from `start` up to `end`, or -1, and the bytes of all such."""
    last, size = -1, 0
    for i in range(start, end):
        if headers[i]["layout"] == CELLS:
            last, size = i, size + widen(headers[i]["curve_bytes"])
    return last, size


@kernel
def read_and_add_cells(parts: Sketches, offsets: Ints) -> tuple[Curves, int]:
    """Return a curve for each part. Group g has the parts from `offsets[g]` to `offsets[g + 1]`.

    A group's last part of cells gets the sum of all its parts of cells on the same grid, and those
    others get no knots. Any other part gets its own curve. So the curves still add up to the group.

    Also return the first part whose cells are damaged, or -1. With one, the curves are of no use.
    """
    headers = parts.headers
    curves = new_curves(len(headers), 0)
    for group in range(len(offsets) - 1):
        start, end = offsets[group], offsets[group + 1]
        last, cell_bytes = _survey_cells(headers, start, end)
        # That part is read first, because its grid is that of the sum.
        last_read = read_cells(curve_section(parts, last) if last >= 0 else parts.data[:0])
        pool, is_pool_empty = new_pool(cell_bytes), True
        for i in range(start, end):
            header, section = headers[i], curve_section(parts, i)
            if header["layout"] != CELLS:
                curves = append_curve(curves, i, read_curve(header, section))
                continue
            read = last_read if i == last else read_cells(section)
            opening, unit = read.opening, header["unit"]
            weight = read.total_weight * unit
            if are_cells_damaged(header, opening.first, opening.last, weight, opening.grid):
                return curves, i
            if opening.grid != last_read.opening.grid or (i == last and is_pool_empty):
                curves = append_curve(curves, i, curve_of_cells(read, unit))
                continue
            pool, is_pool_empty = add_cells(pool, read, unit), False
            if i == last:
                curves = append_curve(curves, i, sum_of_pool(pool, opening.grid))
            else:
                curves.offsets[i + 1], curves.grids[i] = curves.offsets[i], opening.grid
    return curves, -1
