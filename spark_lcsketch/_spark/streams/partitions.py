"""Work out which partition of Spark's state store has the row of an `end` and a `bucket`."""

import numpy as np
from numpy.typing import NDArray

from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._spark.tasks.job import task_context

_Words = NDArray[np.uint32]

# A checkpoint fixes the number of partitions. Spark gives it to tasks as the first of these that
# it has, and leaves an option out if that has its default.
_PARTITION_OPTIONS = (
    "spark.sql.streaming.internal.stateStore.partitions",
    "spark.sql.shuffle.partitions",
)
_DEFAULT_PARTITIONS = 200


def count_state_partitions() -> int:
    found = [task_context().getLocalProperty(name) or "" for name in _PARTITION_OPTIONS]
    return next((int(each) for each in found if each.isdigit()), _DEFAULT_PARTITIONS)


def partitions_of(ends: Ints, buckets: Ints, partitions: int) -> Ints:
    """Follow Spark's `hash` of two longs: 32-bit MurmurHash3, with its published constants.

    Spark cannot change that function, because its own checkpoints depend on it.
    """
    state: _Words = np.full(buckets.shape, 42, np.uint32)  # Spark's seed
    for longs in (ends, buckets):
        for word in (longs.astype(np.uint32), (longs >> 32).astype(np.uint32)):
            mixed = _rotate(word * np.uint32(0xCC9E2D51), 15) * np.uint32(0x1B873593)
            state = _rotate(state ^ mixed, 13) * np.uint32(5) + np.uint32(0xE6546B64)
        state ^= np.uint32(8)  # A long has 8 bytes.
        for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
            state = (state ^ (state >> np.uint32(shift))) * np.uint32(factor)
    return state.view(np.int32).astype(np.int64) % partitions


def _rotate(words: _Words, bits: int) -> _Words:
    return (words << np.uint32(bits)) | (words >> np.uint32(32 - bits))
