"""Sort large groups with numpy where it is the faster sort. Kernels notice sorted rows."""

import functools
import time

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Ints

from .sketches import Rows

_WORTH_A_CALL = 128
_WORTH_A_LOOK = 2**15
# numpy takes about 6 ns a key where it has a good vector sort, and about 50 elsewhere, as on
# AMD's Zen 4. The kernels' radix sort takes about 10.
_SLOW_SECONDS_PER_KEY = 15e-9


@functools.cache
def _numpy_sorts_fast() -> bool:
    keys = np.arange(8192, dtype=np.int64) ** 2 * np.int64(0x2545F4914F6CDD1D)
    seconds = []
    for _ in range(5):
        start = time.perf_counter()
        np.sort(keys)
        seconds.append(time.perf_counter() - start)
    return min(seconds) < _SLOW_SECONDS_PER_KEY * len(keys)


def presort(rows: Rows, groups: Ints) -> None:
    """Without weights, every sort gives the same result, so this changes only the time."""
    if len(rows.weights) or len(rows.keys) < _WORTH_A_CALL or not _numpy_sorts_fast():
        return
    offsets = rows.offsets
    if len(groups) > 1:
        groups = groups[offsets[groups + 1] - offsets[groups] >= _WORTH_A_CALL]
    for group in groups.tolist():
        keys = rows.keys[offsets[group] : offsets[group + 1]]
        if len(keys) < _WORTH_A_LOOK or not _looks_monotone(keys):
            keys.sort()


def _looks_monotone(keys: Ints) -> bool:
    """A guess from both ends. numpy takes as long over sorted keys as over any."""
    ends = np.concatenate([keys[:64], keys[-64:]])
    return bool((ends[1:] >= ends[:-1]).all() or (ends[1:] <= ends[:-1]).all())
