"""Read sketches' bodies into curves and KLL items."""

import numpy as np

from spark_lcsketch._kernels.codec.reading import read_curves, read_items
from spark_lcsketch._kernels.data.tuples import Contents, Rows, Sketches
from spark_lcsketch._kernels.runtime.arrays import Ints

BYTES_AT_ONCE = 2**19  # So many bytes are unpacked together. They then take up to 30 times as much.


def read_contents(sketches: Sketches, part_offsets: Ints | None = None) -> Contents:
    """Unpack the sketches. Most have no KLL levels, and then their reader is never compiled.

    With `part_offsets`, the cells of each group come as one curve; see `read_curves`.
    """
    knots = 2 * int(sketches.headers["curve_bytes"].sum()) if part_offsets is None else 0
    offsets = np.arange(sketches.size + 1) if part_offsets is None else part_offsets
    curves = read_curves(sketches, offsets, knots)
    if sketches.headers["level_bytes"].any():
        return Contents(curves, *read_items(sketches))
    return Contents(curves, Rows.none(sketches.size), np.zeros(sketches.size, np.int64))
