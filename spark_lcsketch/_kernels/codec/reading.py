"""Read the bodies of many sketches. What cannot be read comes out empty; see inspection.py."""

from spark_lcsketch._kernels.data.tuples import (
    Curves,
    Rows,
    Sketches,
    append_curve,
    append_rows,
    new_curves,
)
from spark_lcsketch._kernels.runtime.arrays import Bytes, Ints, new_floats, new_ints
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import widen
from spark_lcsketch._kernels.runtime.subroutines import allocating

from .curve_codec import read_curve
from .level_codec import read_levels

# A cell takes about nine bits and gives at most two knots. If more come, the arrays grow by a copy.
_USUAL_KNOTS_PER_BYTE = 2


@allocating
def curve_section(sketches: Sketches, i: int) -> Bytes:
    start = sketches.starts[i]
    return sketches.data[start : start + sketches.headers[i]["curve_bytes"]]


@kernel
def read_curves(sketches: Sketches) -> Curves:
    """Read each sketch's curve."""
    headers = sketches.headers
    curve_bytes = 0
    for i in range(len(headers)):
        curve_bytes += widen(headers[i]["curve_bytes"])
    curves = new_curves(len(headers), _USUAL_KNOTS_PER_BYTE * curve_bytes)
    for i in range(len(headers)):
        curves = append_curve(curves, i, read_curve(headers[i], curve_section(sketches, i)))
    return curves


@kernel
def read_items(sketches: Sketches) -> tuple[Rows, Ints]:
    """Read each sketch's KLL items, and the height of its top level."""
    headers, starts, data = sketches
    items = Rows(new_ints(0), new_floats(0), new_ints(len(headers) + 1))
    items.offsets[0] = 0
    tops = new_ints(len(headers))
    for i in range(len(headers)):
        items.offsets[i + 1] = items.offsets[i]
        tops[i] = 0
        start = starts[i] + headers[i]["curve_bytes"]
        section = data[start : start + headers[i]["level_bytes"]]
        if len(section):
            ordinals, weights, tops[i] = read_levels(section, widen(headers[i]["k"]))
            items = append_rows(items, i, ordinals, weights)
    return items, tops
