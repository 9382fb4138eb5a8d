"""Read sketches' bodies into curves and KLL items.

A body is checked when its sketch comes in from outside, by checks.py. Only a body of cells may
wait until here, so that it is read once. So cells are checked whenever they are read for use.
"""

import numpy as np

from spark_lcsketch._kernels.codec.inspection import find_damaged_cells
from spark_lcsketch._kernels.codec.reading import read_curves, read_items
from spark_lcsketch._kernels.data.tuples import Contents, Rows, Sketches
from spark_lcsketch._kernels.runtime.arrays import Ints

from .errors import damaged


def read_contents(sketches: Sketches) -> Contents:
    """Read each sketch's own curve and KLL items."""
    contents = read_unchecked(sketches)
    refuse_damaged_cells(find_damaged_cells(sketches.headers, contents.curves))
    return contents


def read_unchecked(sketches: Sketches) -> Contents:
    """Read bodies for checks.py to judge. What cannot be read comes out empty."""
    return Contents(read_curves(sketches), *read_kll_items(sketches))


def read_kll_items(sketches: Sketches) -> tuple[Rows, Ints]:
    if sketches.headers["level_bytes"].any():
        return read_items(sketches)
    return Rows.none(sketches.size), np.zeros(sketches.size, np.int64)  # Most sketches have none.


def refuse_damaged_cells(first_damaged: int) -> None:
    if first_damaged >= 0:
        raise damaged(first_damaged, "its cells do not match its header")
