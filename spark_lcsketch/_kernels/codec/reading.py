"""Read the bodies of many sketches. What cannot be read comes out empty."""

from spark_lcsketch._kernels.curve.segments import new_pool, pour, sum_of_pool
from spark_lcsketch._kernels.data.header import CELLS
from spark_lcsketch._kernels.data.tuples import (
    Curve,
    Curves,
    Rows,
    Sketches,
    append_curve,
    append_rows,
    first_knots,
    new_curve,
    new_curves,
)
from spark_lcsketch._kernels.runtime.arrays import Ints, new_floats, new_ints
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import widen
from spark_lcsketch._kernels.runtime.subroutines import allocating

from .curve_codec import read_curve
from .inspection import are_cells_sound
from .level_codec import read_levels


@allocating
def _read(sketches: Sketches, i: int) -> Curve:
    header, start = sketches.headers[i], sketches.starts[i]
    return read_curve(header, sketches.data[start : start + header["curve_bytes"]])


@kernel
def read_curves(sketches: Sketches, offsets: Ints, knots: int) -> tuple[Curves, int]:
    """Read each sketch's curve. `knots` is a guess of how many knots they have in all.

    Sketches from `offsets[g]` to `offsets[g + 1]` are about to be added. So their cells are added
    as they are read, and the last sketch of cells gets the sum, and the others no knots.

    Also return the first sketch of only cells that is not sound, or -1. It is left out of the sum.
    """
    headers = sketches.headers
    curves, pool = new_curves(len(headers), knots), new_pool()
    damaged = -1
    for group in range(len(offsets) - 1):
        # The last sketch of cells is read first, because its grid is that of the pool.
        first, end, size = offsets[group], offsets[group + 1], 0
        last = end - 1
        while last > first and headers[last]["layout"] != CELLS:
            last -= 1
        closing = _read(sketches, last) if last >= first else new_curve(0, 0)
        for i in range(first, end):
            curve = closing if i == last else _read(sketches, i)
            joins = headers[i]["layout"] == CELLS and curve.grid == closing.grid
            has_only_cells = headers[i]["layout"] == CELLS and not headers[i]["level_bytes"]
            if has_only_cells and not are_cells_sound(headers[i], curve):
                damaged = i if damaged < 0 else damaged
            elif joins and (size or i < last):
                pool, size = pour(pool, size, curve)
                curve = first_knots(curve, 0) if i < last else sum_of_pool(pool, size, curve.grid)
            curves = append_curve(curves, i, curve)
    return curves, damaged


@kernel
def read_items(sketches: Sketches) -> tuple[Rows, Ints]:
    """Read each sketch's KLL items, and the height of its top level."""
    headers, starts, data = sketches
    items, tops = Rows(new_ints(0), new_floats(0), new_ints(len(starts) + 1)), new_ints(len(starts))
    items.offsets[0] = 0
    for i in range(len(headers)):
        items.offsets[i + 1], tops[i] = items.offsets[i], 0
        start, length = starts[i] + headers[i]["curve_bytes"], headers[i]["level_bytes"]
        if length:
            ordinals, weights, tops[i] = read_levels(
                data[start : start + length], widen(headers[i]["k"])
            )
            items = append_rows(items, i, ordinals, weights)
    return items, tops
