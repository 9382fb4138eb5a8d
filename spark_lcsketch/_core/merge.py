"""Merge the sketches of each group, however many there are.

`limit_parts` is the only place that decides which parts are merged early. A live sketch, a Spark
task and a stream's state all call it, each with its own limit.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.codec.frame import stored_sizes
from spark_lcsketch._kernels.data.header import AUTO, STORED, WORKING
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints

from .build import sketch_groups
from .retyping import to_common_types
from .sketches import Groups, Sketches, concatenate_sketches, offsets_of, run_starts, take_headers
from .sums import make_groups

# An early merge takes parts that together weigh at least this many times the heaviest of them.
# With room for 16 parts, 10,000 equal ones then have each row compacted about five times;
# see `make bench-scale`.
_GROWTH = 4


class Limit(NamedTuple):
    """How many parts, and bytes of them, a group may hold. Any `_GROWTH` parts are allowed."""

    parts: int = 256
    bytes: int = 2**22

    def is_passed(self, parts: Ints | int, size: np.ndarray | int) -> np.ndarray | bool:
        return (parts > _GROWTH) & ((parts > self.parts) | (size > self.bytes))


# A sum has the knots of all of its parts, so this bounds the memory that one takes.
ONE_SUM = Limit()


def mix_hashes(hashes: Ints | int, *more: Ints | int) -> Ints:
    """Return numbers that differ wherever any argument does, but for chance.

    This makes salts, and also the hash that puts a group in its bucket of a stream's state. Stored
    checkpoints depend on that, so never change the arithmetic.
    """
    mixed: Ints = np.atleast_1d(hashes)
    for each in more:
        mixed = (mixed + np.int64(1)) * np.int64(0x2545F4914F6CDD1D)
        mixed = (mixed ^ (mixed >> 29)) + each
    return mixed


def merge_groups(parts: Sketches, group_ids: Ints, size: int) -> Sketches:
    """Merge the stored sketches of each of `size` groups, into one of stored size."""
    return sketch_groups(group_parts(parts, group_ids, np.zeros(size, np.int64)), STORED)


def group_parts(
    parts: Sketches,
    group_ids: Ints,
    derived_seeds: Ints,
    *,
    independent: bool = False,
    max_error: float | None = None,
) -> Groups:
    """Make each group's parts ready to sum: of one type, and few enough.

    `group_ids` is sorted, and has each part's place in `derived_seeds`. `independent` says that the
    parts
    shared no coins. A group of only empty sketches keeps the first one's header. A group of none
    has an untyped header that is not meant to be stored.
    """
    merged_headers = np.zeros(len(derived_seeds), parts.headers.dtype)
    firsts = run_starts(group_ids)
    merged_headers[group_ids[firsts]] = take_headers(parts.headers, firsts)
    filled = parts.headers["count"] > 0
    group_ids = group_ids[filled]
    parts = to_common_types(parts.take(filled), group_ids, max_error)
    parts, group_ids = limit_parts(
        parts, group_ids, derived_seeds, ONE_SUM, independent=independent, max_error=max_error
    )
    firsts = run_starts(group_ids)
    merged_headers[group_ids[firsts]] = take_headers(parts.headers, firsts)
    offsets = offsets_of(np.bincount(group_ids, minlength=len(derived_seeds)))
    groups = make_groups(merged_headers, parts, offsets, independent=independent)
    if max_error and len(firsts):  # Then k is never lowered, and no coin may be tossed.
        merged_headers["k"][group_ids[firsts]] = np.maximum.reduceat(parts.headers["k"], firsts)
        merged_headers["t"][group_ids[firsts]] = AUTO
    return groups._replace(derived_seeds=derived_seeds)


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

    Each merge adds error to the rows that it takes. So light parts go first, and a heavy one
    waits for others like it. Called after every new part, this compacts a row a logarithmic
    number of times. The arguments are as for `group_parts`.
    """
    while True:
        sizes, weights = stored_sizes(parts), parts.headers["count"]
        counts = np.bincount(group_ids)
        crowded = np.flatnonzero(limit.is_passed(counts, np.bincount(group_ids, sizes)))
        if not len(crowded):
            return parts, group_ids
        starts, runs, run_seeds = offsets_of(counts), [], []
        derived_seeds = mix_hashes(derived_seeds, -1)
        for group in crowded:
            members = slice(starts[group], starts[group + 1])
            planned = _plan_merges(weights[members], sizes[members])
            runs += [starts[group] + run for run in planned]
            run_seeds.append(mix_hashes(derived_seeds[group], np.arange(len(planned))))

        taken, own_seeds = np.concatenate(runs), np.concatenate(run_seeds)
        run_ids = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
        groups = group_parts(
            parts.take(taken), run_ids, own_seeds, independent=independent, max_error=max_error
        )
        merged = sketch_groups(groups, WORKING, max_error)

        # Each merge takes the place of its first part.
        kept = np.delete(np.arange(parts.size), taken)
        places = np.append(kept, [run[0] for run in runs])
        order = np.argsort(places)
        parts = concatenate_sketches([parts.take(kept), merged]).take(order)
        group_ids = group_ids[places[order]]


def _plan_merges(weights: Floats, sizes: Ints) -> list[Ints]:
    """Choose which of one group's parts to merge, as runs that each fit one sum."""
    order = np.argsort(weights, kind="stable")
    growing = np.flatnonzero(_GROWTH * weights[order] <= np.cumsum(weights[order]))
    count = max(growing.max(initial=0) + 1, len(order) // 3, 2)
    chosen = np.sort(order[:count])
    runs = max(-(-count // ONE_SUM.parts), -(-sizes[chosen].sum() // ONE_SUM.bytes))
    return np.array_split(chosen, min(runs, -(-count // _GROWTH)))
