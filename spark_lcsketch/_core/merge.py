"""Merge the stored sketches of each group, however many there are.

A sketch that goes into a merge is a *part*. Its body is a *curve*: a rank function that is straight
between its *knots* (see _kernels/data/tuples.py). storage/format.py has checked the parts and read
their headers, and their bodies are still bytes. `merge_groups` takes them through these steps:

1. Empty parts are dropped.
2. A group's parts are brought to one value type (retyping.py).
3. If a group has too many parts for one sum, its lightest are merged early (`limit_parts`).
4. The parts' headers are added up, to the group's *merged header* (`sums.make_groups`).
5. The parts' curves are read and added up (`sums.sum_curves`).
6. The sum is compacted into cells, unless it is small and can stay whole (`build.sketch_groups`).

The header's `error` is the most by which a rank can be off, as a share of the count. It arises so:

- Step 4 sets it to the mean of the parts' errors, weighted by count. Adding makes no error but for
  rounding, so the number of parts costs nothing.
- Step 6 adds the largest difference that it measures between the compacted curve and the sum. If
  that is too much (error_budget.py), the group goes through KLL levels instead. Their random
  choices add to `sigma`, which the header keeps apart from `error`. Step 3 also ends in step 6, so
  an early merge costs the same, in the part that it makes.
- So far, the error would grow with each merge of a running total. But parts of like data share
  cell edges, at which the rank stays exact, and no rank can be off by more than the weight between
  two such edges. Steps 5 and 6 lower the error to that; see _kernels/data/measured_error.py.
- An inexact part of another type (step 2) or on another grid (step 5) must be turned into rows.
  That adds little to the error. But the part loses its exact edges, so its share of the error is
  there for good.

Three kinds of group take another way from step 5 on, which build.py chooses. A lone part of the
right size is kept as it is. A group with a histogram among its parts goes to
histograms/band_sums.py. A group whose parts all have a number for `t` goes through KLL levels.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.codec.frame import stored_sizes
from spark_lcsketch._kernels.data.header import AUTO, STORED, WORKING
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records

from .build import sketch_groups
from .retyping import to_common_types
from .sketches import Groups, Sketches, concatenate_sketches, offsets_of, run_starts, take_headers
from .sums import make_groups

# An early merge should weigh at least this many times its heaviest part, so that a row's part grows
# by this factor whenever the row is compacted. Say that 10,000 equal parts arrive one by one, under
# a limit of 16 parts. Each row is then compacted 4.4 times on average. A factor of 2 compacts it 7
# times, and a factor of 8, which is too high for that limit, 29 times.
_GROWTH = 4
# Whatever the weights, an early merge takes at least one part in so many. Weights that rise
# steeply never grow enough, and one in 6 would take four times as many merges for them. One in 2
# would compact each row of the example above 4.8 times, in place of 4.4.
_AT_LEAST_ONE_IN = 3


class Limit(NamedTuple):
    """How many parts, and stored bytes of them, a group may hold. The defaults are `ONE_SUM`'s."""

    parts: int = 256
    bytes: int = 2**22

    def is_passed(self, parts: Ints | int, size: np.ndarray | int) -> np.ndarray | bool:
        """Return whether so many parts of this total size are too many. `_GROWTH` never are."""
        return (parts > _GROWTH) & ((parts > self.parts) | (size > self.bytes))


# A sum has the knots of all of its parts, so this bounds the memory that one takes.
# The error hardly depends on it: that of 2,048 parts is 8% more with a limit of 16, and 2% less
# with none. The bytes count only for a large k: at the default, 256 WORKING parts have 3.3 MB.
ONE_SUM = Limit()


def merge_groups(parts: Sketches, group_ids: Ints, size: int) -> Sketches:
    """Merge the stored sketches of each of `size` groups, into one of stored size.

    `group_ids` is sorted, and has each part's group.
    """
    groups = group_parts(parts, group_ids, np.zeros(size, np.int64))  # steps 1 to 4
    return sketch_groups(groups, STORED)  # steps 5 and 6


def merge_into_one(parts: Sketches) -> Sketches:
    """Merge all of the parts, as one group."""
    return merge_groups(parts, np.zeros(parts.size, np.int64), 1)


def group_parts(
    parts: Sketches,
    group_ids: Ints,
    derived_seeds: Ints,
    *,
    independent: bool = False,
    max_error: float | None = None,
) -> Groups:
    """Make each group's parts ready to sum: of one type, few enough, and with a merged header.

    `derived_seeds` has an entry for each group; see `Groups`. `group_ids` is sorted, and has each
    part's group. `independent` says that no two parts shared a random choice.

    A group of only empty parts keeps the first one's header. A group of no parts has an untyped
    header that is not meant to be stored.
    """
    size = len(derived_seeds)
    merged_headers = np.zeros(size, parts.headers.dtype)
    _copy_first_headers(merged_headers, parts, group_ids)

    is_filled = parts.headers["count"] > 0
    parts, group_ids = parts.take(is_filled), group_ids[is_filled]
    parts = to_common_types(parts, group_ids, max_error)
    parts, group_ids = limit_parts(
        parts, group_ids, derived_seeds, ONE_SUM, independent=independent, max_error=max_error
    )

    # A merged header starts as that of the first part that is left, for its type and its seed.
    firsts = _copy_first_headers(merged_headers, parts, group_ids)
    part_offsets = offsets_of(np.bincount(group_ids, minlength=size))
    groups = make_groups(merged_headers, parts, part_offsets, independent=independent)
    if max_error and len(firsts):  # Then k is never lowered, and no random choice may be made.
        merged_headers["k"][group_ids[firsts]] = np.maximum.reduceat(parts.headers["k"], firsts)
        merged_headers["t"][group_ids[firsts]] = AUTO
    return groups._replace(derived_seeds=derived_seeds)


def _copy_first_headers(merged_headers: Records, parts: Sketches, group_ids: Ints) -> Ints:
    """Give each group that has parts the header of its first. Return the places of those parts."""
    firsts = run_starts(group_ids)
    merged_headers[group_ids[firsts]] = take_headers(parts.headers, firsts)
    return firsts


def limit_parts(
    parts: Sketches,
    group_ids: Ints,
    derived_seeds: Ints,
    limit: Limit,
    *,
    independent: bool = False,
    max_error: float | None = None,
) -> tuple[Sketches, Ints]:
    """Merge parts until every group is within `limit`, and return the parts and their groups.

    This is the only place that decides which parts are merged early. A live sketch, a Spark task
    and a stream's state all call it, each with its own limit. The arguments are `group_parts`'.

    Each merge adds error to the rows that it takes. So light parts go first, and a heavy one
    waits for others like it. Called after every new part, this compacts a row a logarithmic
    number of times. An early merge gets WORKING bytes, more than a stored sketch, to add little.
    """
    while True:
        weights, sizes = parts.headers["count"], stored_sizes(parts)
        part_counts = np.bincount(group_ids)
        crowded = np.flatnonzero(limit.is_passed(part_counts, np.bincount(group_ids, sizes)))
        if not len(crowded):
            return parts, group_ids

        # Plan the merges, as the places of their parts. Each gets a derived seed of its own.
        offsets = offsets_of(part_counts)
        derived_seeds = mix_hashes(derived_seeds, -1)
        merges, merge_seeds = [], []
        for group in crowded:
            start, end = offsets[group], offsets[group + 1]
            planned = _plan_merges(weights[start:end], sizes[start:end])
            merges += [start + members for members in planned]
            merge_seeds.append(mix_hashes(derived_seeds[group], np.arange(len(planned))))

        # Make them all at once, each as a group.
        taken = np.concatenate(merges)
        groups = group_parts(
            parts.take(taken),
            np.repeat(np.arange(len(merges)), [len(members) for members in merges]),
            np.concatenate(merge_seeds),
            independent=independent,
            max_error=max_error,
        )
        merged = sketch_groups(groups, WORKING, max_error)

        # Each merge takes the place of its first part.
        kept = np.delete(np.arange(parts.size), taken)
        places = np.append(kept, [members[0] for members in merges])
        order = np.argsort(places)
        parts = concatenate_sketches([parts.take(kept), merged]).take(order)
        group_ids = group_ids[places[order]]


def _plan_merges(weights: Floats, sizes: Ints) -> list[Ints]:
    """Choose which of one group's parts to merge early. Return the parts of each merge."""
    # Take as many of the lightest parts as together weigh `_GROWTH` times the heaviest of them.
    by_weight = np.argsort(weights, kind="stable")
    grows_enough = np.cumsum(weights[by_weight]) >= _GROWTH * weights[by_weight]
    count = np.flatnonzero(grows_enough).max(initial=0) + 1
    count = max(count, len(weights) // _AT_LEAST_ONE_IN, 2)
    chosen = np.sort(by_weight[:count])

    # Split those into as few merges as fit one sum each, but not into merges of very few parts.
    needed = max(_divide_up(count, ONE_SUM.parts), _divide_up(sizes[chosen].sum(), ONE_SUM.bytes))
    return np.array_split(chosen, min(needed, _divide_up(count, _GROWTH)))


def _divide_up(dividend: int, divisor: int) -> int:
    return (dividend + divisor - 1) // divisor


def mix_hashes(hashes: Ints | int, *more: Ints | int) -> Ints:
    """Return numbers that differ wherever any argument does, but for chance.

    This makes derived seeds, and also the hash that puts a group in its bucket of a stream's state.
    Stored checkpoints depend on that, so never change the arithmetic.
    """
    mixed: Ints = np.atleast_1d(hashes)
    for each in more:
        mixed = (mixed + np.int64(1)) * np.int64(0x2545F4914F6CDD1D)
        mixed = (mixed ^ (mixed >> 29)) + each
    return mixed
