"""The one budget of scratch memory. Every step that opens many sketches works in chunks of it."""

from itertools import pairwise

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Ints

from .sketches import offsets_of, run_starts

# Each chunk has a fixed cost in Python: with 1 MB, building and asking take a tenth longer.
# With 256 MB, asking takes 1.45 times as long, and building no less.
BUDGET_BYTES = 2**24
_BYTES_PER_ROW = 64  # its ordinal, its weight, their sorted copies and its two knots
_BYTES_PER_STORED_BYTE = 32  # A stored sketch takes up to so many times its size once it is open.


def rows_per_chunk() -> int:
    return BUDGET_BYTES // _BYTES_PER_ROW


def split_into_chunks(rows: Ints | int = 0, stored_bytes: Ints | int = 0) -> list[tuple[int, int]]:
    """Split items into chunks, as (first, last + 1), that each fill about the budget.

    Item i has `rows[i]` rows and `stored_bytes[i]` bytes of sketches. No item is cut in two.
    """
    costs = np.asarray(rows * _BYTES_PER_ROW + stored_bytes * _BYTES_PER_STORED_BYTE)
    if costs.sum() <= BUDGET_BYTES:
        return [(0, len(costs))] if len(costs) else []
    firsts = run_starts(offsets_of(costs)[:-1] // BUDGET_BYTES)
    return list(pairwise([*firsts.tolist(), len(costs)]))
