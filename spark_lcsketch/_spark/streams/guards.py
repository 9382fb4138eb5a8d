"""Choose a *guard* for each partition of Spark's state store.

A guard is a row with the query's description and no groups, and every micro-batch visits it. A
restart with other keys could miss all other rows, and start from nothing in silence. One guard
would fail the micro-batch, but the other partitions would still commit their state. Spark may
take a snapshot of that, which then outlives the retry. So each partition must refuse for itself.
"""

import functools

from spark_lcsketch._spark.tasks.job import task_context

NEVER = 2**63 - 1  # the end of a guard, and of a group that no watermark closes

# A checkpoint fixes the number of partitions. Spark gives it to tasks as the first of these that
# it has, and leaves an option out if that has its default.
_PARTITION_OPTIONS = (
    "spark.sql.streaming.internal.stateStore.partitions",
    "spark.sql.shuffle.partitions",
)
_DEFAULT_PARTITIONS = 200
_WORD = 2**32 - 1


def count_state_partitions() -> int:
    found = [task_context().getLocalProperty(name) or "" for name in _PARTITION_OPTIONS]
    return next((int(each) for each in found if each.isdigit()), _DEFAULT_PARTITIONS)


@functools.cache
def guard_buckets(partitions: int) -> list[int]:
    """Return the highest negative bucket that Spark sends to each partition."""
    buckets: dict[int, int] = {}
    bucket = -1
    while len(buckets) < partitions:
        buckets.setdefault(_sparks_hash(NEVER, bucket) % partitions, bucket)
        bucket -= 1
    return list(buckets.values())


def _sparks_hash(*longs: int) -> int:
    """Return Spark's `hash` of some longs: 32-bit MurmurHash3, with its published constants.

    Spark cannot change that function, because its own checkpoints depend on it.
    """
    state = 42  # Spark's seed
    for long in longs:
        for word in (long, long >> 32):
            mixed = _rotate(word * 0xCC9E2D51, 15) * 0x1B873593
            state = _rotate(state ^ mixed, 13) * 5 + 0xE6546B64
        state = (state ^ 8) & _WORD  # A long has 8 bytes.
        for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
            state = ((state ^ (state >> shift)) * factor) & _WORD
    return state - 2**32 if state >= 2**31 else state  # as a signed int


def _rotate(word: int, bits: int) -> int:
    word &= _WORD
    return ((word << bits) | (word >> (32 - bits))) & _WORD
