"""Read sketches' bodies into curves and KLL items.

A body is checked when its sketch comes in from outside, by checks.py. Only a body of cells may
wait until here, so that it is read once. So cells are checked whenever they are read for use.
"""

import numpy as np

from spark_lcsketch._kernels.codec.inspection import find_damaged_cells
from spark_lcsketch._kernels.codec.reading import read_curves, read_items
from spark_lcsketch._kernels.data.tuples import Contents, Rows, Sketches
from spark_lcsketch._kernels.merging.part_curves import read_and_add_cells
from spark_lcsketch._kernels.runtime.arrays import Ints

from .errors import damaged


def read_contents(sketches: Sketches) -> Contents:
    """Read each sketch's own curve and KLL items."""
    contents = read_unchecked(sketches)
    _refuse_damaged_cells(find_damaged_cells(sketches.headers, contents.curves))
    return contents


def read_contents_to_sum(parts: Sketches, part_offsets: Ints) -> Contents:
    """Read the parts of groups. A group's curves of cells come already added, as one part's."""
    curves, first_damaged = read_and_add_cells(parts, part_offsets)
    _refuse_damaged_cells(first_damaged)
    return Contents(curves, *_read_items(parts))


def read_unchecked(sketches: Sketches) -> Contents:
    """Read bodies for checks.py to judge. What cannot be read comes out empty."""
    return Contents(read_curves(sketches), *_read_items(sketches))


def _read_items(sketches: Sketches) -> tuple[Rows, Ints]:
    if sketches.headers["level_bytes"].any():
        return read_items(sketches)
    return Rows.none(sketches.size), np.zeros(sketches.size, np.int64)  # Most sketches have none.


def _refuse_damaged_cells(first_damaged: int) -> None:
    if first_damaged >= 0:
        raise damaged(first_damaged, "its cells do not match its header")
