"""A stable sort of ordinals with their weights.

numpy's sort cannot be called for each small group from a kernel, and orders ties differently from
one CPU to the next, which would change sums of weights. On 500,000 doubles it takes about our time
with AVX-512, a third more without, and ten times as long in numpy 1.23.
"""

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, copy_into, new_floats, new_ints
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import (
    add_exactly,
    bit_length,
    max_float,
    max_int,
    min_int,
    minus,
    shift_right,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .tuples import Rows

# Up to this many ordinals are left to insertion sort, whose time for each grows with their number.
# A radix sort has a fixed cost instead. On random doubles, insertion takes 0.8 of a radix sort's
# time at 24, twice at 48, and 3 times at 96. Runs with ties or some order favour insertion.
SHORT_RUN = 48
_SHORT = SHORT_RUN // 2  # Probing at this distance finds every run of more than SHORT_RUN.
# Three digits of 11 bits tell most doubles of a chunk apart, and one digit's counts, of 16 kB, fit
# the fastest cache. What they leave in ties is sorted again.
_PASSES = 3
_MOST_DIGIT_BITS = 11


@inner
def insertion_sort(ordinals: Ints, weights: Floats) -> None:
    for i in range(1, len(ordinals)):
        ordinal = ordinals[np.uint64(i)]
        if ordinal >= ordinals[np.uint64(i - 1)]:
            continue
        place = i
        while place > 0 and ordinals[np.uint64(place - 1)] > ordinal:
            ordinals[np.uint64(place)] = ordinals[np.uint64(place - 1)]
            place -= 1
        ordinals[place] = ordinal
        if len(weights):
            weight = weights[i]
            for j in range(i, place, -1):
                weights[np.uint64(j)] = weights[np.uint64(j - 1)]
            weights[place] = weight


@allocating
def _sort_leading_bits(ordinals: Ints, weights: Floats) -> tuple[int, int]:
    """Radix sort by the leading bits of (ordinal - lowest). Return lowest and the bits left."""
    size = len(ordinals)
    lowest = highest = ordinals[0]
    for i in range(size):
        lowest, highest = min_int(lowest, ordinals[i]), max_int(highest, ordinals[i])
    bits = bit_length(minus(highest, lowest))
    width = min_int(_MOST_DIGIT_BITS, bit_length(size) - 1)
    mask = (1 << width) - 1
    shift = max_int(0, bits - _PASSES * width)

    places = new_ints(_PASSES << width)
    for i in range(len(places)):
        places[i] = 0
    for i in range(size):
        prefix = shift_right(minus(ordinals[i], lowest), shift)
        for digit in range(_PASSES):
            places[np.uint64((digit << width) + (prefix >> digit * width & mask))] += 1

    source, source_weights = ordinals, weights
    target, target_weights = new_ints(size), new_floats(len(weights))
    passes = min_int(_PASSES, (bits + width - 1) // width)
    for digit in range(passes):
        place = places[digit << width :]
        before = 0
        for i in range(mask + 1):
            place[i], before = before, before + place[i]
        drop = shift + digit * width
        for i in range(size):
            bucket = np.uint64(shift_right(minus(source[i], lowest), drop) & mask)
            to = np.uint64(place[bucket])
            place[bucket] += 1
            target[to] = source[i]
            if len(weights):
                target_weights[to] = source_weights[i]
        source, target = target, source
        source_weights, target_weights = target_weights, source_weights
    if passes % 2:
        copy_into(ordinals, 0, source)
        copy_into(weights, 0, source_weights)
    return lowest, shift


@inner
def _put_monotone_in_order(ordinals: Ints, may_reverse: bool) -> bool:
    """Return whether the ordinals are sorted, after reversing them if they only fall."""
    size = len(ordinals)
    rises = falls = 0
    for i in range(1, size):
        rises += ordinals[np.uint64(i)] > ordinals[np.uint64(i - 1)]
        falls += ordinals[np.uint64(i)] < ordinals[np.uint64(i - 1)]
    if falls and not rises and may_reverse:
        for i in range(size // 2):
            ordinals[i], ordinals[size - 1 - i] = ordinals[size - 1 - i], ordinals[i]
        return True
    return falls == 0


@allocating
def sort_rows(ordinals: Ints, weights: Floats) -> None:
    """Sort in place. `weights` is empty, or moves with the ordinals."""
    if len(ordinals) > SHORT_RUN:
        if _put_monotone_in_order(ordinals, len(weights) == 0):
            return
        pending = new_ints(2 * (len(ordinals) // _SHORT))
        pending[0], pending[1], waiting = 0, len(ordinals), 2
        while waiting:
            waiting -= 2
            start, end = pending[waiting], pending[waiting + 1]
            lowest, shift = _sort_leading_bits(ordinals[start:end], weights[start:end])
            # Long runs that share their leading bits are sorted again by the bits that follow.
            low = start
            while shift and low + _SHORT < end:
                prefix = shift_right(minus(ordinals[low], lowest), shift)
                high = low + _SHORT
                if shift_right(minus(ordinals[high], lowest), shift) == prefix:
                    while (
                        low > start
                        and shift_right(minus(ordinals[low - 1], lowest), shift) == prefix
                    ):
                        low -= 1
                    while (
                        high < end and shift_right(minus(ordinals[high], lowest), shift) == prefix
                    ):
                        high += 1
                    pending[waiting], pending[waiting + 1] = low, high
                    waiting += 2
                low = high
    insertion_sort(ordinals, weights)


@kernel
def sort_groups(rows: Rows) -> None:
    """Sort each group's rows in place."""
    for group in range(len(rows.offsets) - 1):
        start, end = rows.offsets[group], rows.offsets[group + 1]
        # Equal weights need not move with their rows.
        weights, uneven = rows.weights[start:end], 0
        for i in range(len(weights)):
            uneven |= weights[i] != weights[0]
        sort_rows(rows.ordinals[start:end], weights[: len(weights) * uneven])


@allocating
def accumulate(ordinals: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """Return the distinct ordinals of sorted rows, perhaps uncopied, and the weight up to each."""
    ranks, ties = new_floats(len(ordinals)), 0
    for i in range(1, len(ordinals)):
        ties += ordinals[np.uint64(i)] == ordinals[np.uint64(i - 1)]
    if ties == 0 and len(weights) == 0:  # This is the common case, and it vectorises.
        for i in range(len(ordinals)):
            ranks[i] = i + 1.0
        return ordinals, ranks
    distinct = new_ints(len(ordinals) - ties)
    last, previous = 0, ordinals[0]
    weight = lost = reached = 0.0
    for i in range(len(ordinals)):
        last += ordinals[i] != previous
        previous = ordinals[i]
        if len(weights):  # A compensated sum rounds each rank about once, however many rows.
            weight, lost = add_exactly(weight, lost, weights[i])
        reached = max_float(reached, weight + lost) if len(weights) else i + 1.0
        distinct[np.uint64(last)], ranks[np.uint64(last)] = previous, reached
    return distinct, ranks[: len(distinct)]
