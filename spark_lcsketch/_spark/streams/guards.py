"""Choose a *guard* for each partition of Spark's state store.

A guard is a row with the query's description and no groups, and every micro-batch visits it. A
restart with other keys could miss all other rows, and start from nothing in silence. One guard
would fail the micro-batch, but the other partitions would still commit their state. Spark may
take a snapshot of that, which then outlives the retry. So each partition must refuse for itself.
"""

import functools

import numpy as np

from .partitions import partitions_of

NEVER = 2**63 - 1  # the end of a guard, and of a group that no watermark closes


@functools.cache
def guard_buckets(partitions: int) -> list[int]:
    """Return the highest negative bucket that Spark sends to each partition."""
    tried = partitions
    while True:
        buckets = -1 - np.arange(tried)
        found = partitions_of(np.full(tried, NEVER), buckets, partitions)
        firsts = np.sort(np.unique(found, return_index=True)[1])
        if len(firsts) == partitions:
            return [int(bucket) for bucket in buckets[firsts]]
        tried *= 2
