"""Read sketches' bodies into curves and KLL items."""

import numpy as np

from spark_lcsketch._kernels.codec.reading import read_curves, read_items
from spark_lcsketch._kernels.data.tuples import Contents, Rows, Sketches
from spark_lcsketch._kernels.runtime.arrays import Ints

from .errors import damaged


def read_contents(sketches: Sketches, part_offsets: Ints | None = None) -> Contents:
    """Unpack the sketches. With `part_offsets`, the cells of each group come as one curve."""
    contents, first_damaged = read_unchecked(sketches, part_offsets)
    if first_damaged >= 0:
        raise damaged(first_damaged, "its cells do not match its header")
    return contents


def read_unchecked(sketches: Sketches, part_offsets: Ints | None = None) -> tuple[Contents, int]:
    """Unpack the sketches, and return the first whose cells are damaged, or -1."""
    knots = 2 * int(sketches.headers["curve_bytes"].sum()) if part_offsets is None else 0
    offsets = np.arange(sketches.size + 1) if part_offsets is None else part_offsets
    curves, first_damaged = read_curves(sketches, offsets, knots)
    if sketches.headers["level_bytes"].any():  # Most have none, and then this is never compiled.
        return Contents(curves, *read_items(sketches)), first_damaged
    no_items = Rows.none(sketches.size), np.zeros(sketches.size, np.int64)
    return Contents(curves, *no_items), first_damaged
