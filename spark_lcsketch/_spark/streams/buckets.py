"""Choose the *bucket* of a group, which with the end of its window is the key of a row of state.

Spark calls Python once for each row that a micro-batch touches, at a cost of milliseconds. So a row
holds many groups. But Spark also rewrites each such row whole. So a few groups go to *narrow*
buckets, which hold fewer others.

A group can then have a *piece* under each of its two buckets. Both are emitted when their window
closes, and a shuffle brings them to one final stage, by their common *home*.

Checkpoints depend on every number here, but for FEW_GROUPS.
"""

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Ints

from .partitions import partitions_of

# More buckets would mean more calls of Python for each window; fewer, larger rows to rewrite.
_BUCKETS = 128
_NARROW_BUCKETS = 16 * _BUCKETS
# Up to so many groups go to narrow buckets, where each costs a call. With twice as many, a stream
# that brings 500 groups in every micro-batch takes half as long again.
FEW_GROUPS = 2 * _BUCKETS


def usual_buckets(hashes: Ints) -> Ints:
    return hashes % _BUCKETS


def narrow_buckets(ends: Ints, hashes: Ints, partitions: int) -> Ints:
    """Return each group's narrow bucket, which lies in the same partition as its usual one.

    A micro-batch that is run again can cut its rows otherwise, and so choose the other bucket. And
    Spark can keep one partition's state from the first run. In one partition, a row counts once.
    """
    wanted = partitions_of(ends, usual_buckets(hashes), partitions)
    buckets = _BUCKETS + hashes % _NARROW_BUCKETS
    astray = np.arange(len(buckets))
    while len(astray):
        tried = buckets[astray, None] + _NARROW_BUCKETS * np.arange(partitions)
        fits = partitions_of(ends[astray, None], tried, partitions) == wanted[astray, None]
        is_found = fits.any(axis=1)
        buckets[astray] += _NARROW_BUCKETS * np.where(is_found, fits.argmax(axis=1), partitions)
        astray = astray[~is_found]
    return buckets


def home_of(end: int, bucket: int) -> int:
    """Return a number that is the same for both pieces of a group."""
    return end ^ (bucket % _BUCKETS)
