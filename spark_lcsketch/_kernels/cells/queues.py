"""Cells by priority, in a queue for each 1/32 of a power of two. A heap would be slower."""

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Ints, Records, new_ints
from spark_lcsketch._kernels.runtime.machine import bits_of, max_int, min_int
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .cell_list import NONE

LOWEST = 2.0**-62  # Priorities count from here to 2.
_QUEUES = 2048
_HIGHEST = _QUEUES  # the place that has the highest queue in use


@allocating
def new_queues() -> Ints:
    queues = new_ints(_QUEUES + 1)
    for key in range(_QUEUES):
        queues[key] = NONE
    queues[_HIGHEST] = 0
    return queues


@inner
def enqueue(queues: Ints, cells: Records, i: int, priority: float) -> None:
    key = min_int(max_int(bits_of(priority) - bits_of(LOWEST) >> 47, 0), _QUEUES - 1)
    cells[np.uint64(i)]["link"] = queues[np.uint64(key)]
    queues[np.uint64(key)], queues[_HIGHEST] = i, max_int(queues[_HIGHEST], key)


@inner
def dequeue(queues: Ints, cells: Records) -> tuple[int, int]:
    """Take the first cell, or NONE. Return it, and how many doublings it is above `LOWEST`."""
    key = queues[_HIGHEST]
    while key and queues[np.uint64(key)] == NONE:
        key -= 1
    i, queues[_HIGHEST] = queues[np.uint64(key)], key
    if i != NONE:
        queues[np.uint64(key)] = cells[np.uint64(i)]["link"]
    return i, key >> 5
