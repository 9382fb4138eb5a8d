"""Small exact sketches pass a level of the tree side by side, in one value.

Merging them would shrink them little, and the root sorts their values anyway.
"""

import numpy as np
import pyarrow as pa

from spark_lcsketch._kernels.data.header import AUTO, STORED
from spark_lcsketch._kernels.runtime.arrays import Ints

from .format import to_binary
from .sketches import Sketches, run_starts


def split_off_bundles(parts: Sketches, owners: Ints) -> tuple[pa.Array, Ints, Sketches, Ints]:
    """Bundles and their groups; then the parts that are left, and theirs. `owners` is sorted."""
    headers = parts.headers
    sizes = parts.stored_sizes
    exact = (headers["t"] == AUTO) & (headers["error"] == 0) & (headers["sigma"] == 0)
    shares = np.where(exact, sizes / (STORED * headers["k"].astype(np.int64)), np.inf)
    small = np.bincount(owners, shares)[owners] <= 1
    sketches, members = to_binary(parts.take(small)), owners[small]
    firsts = run_starts(members)
    _, offsets, data = sketches.buffers()
    ends = np.frombuffer(offsets, np.int64)[np.append(firsts, len(members))]
    bundles = pa.Array.from_buffers(sketches.type, len(firsts), [None, pa.py_buffer(ends), data])
    return bundles, members[firsts], parts.take(~small), owners[~small]
