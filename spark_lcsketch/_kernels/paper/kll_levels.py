"""The paper's KLL levels, and the sampler below them.

The level at `depth` below the top holds items of weight 2^(top - depth). When a level is full, it
is sorted, and a random choice of its odd or its even items moves up with twice the weight. Items
that are lighter than the lowest level go through the *sampler*, which keeps one of them at random.

Each random choice moves a rank by a bounded amount, with a mean of 0. It adds the square of half of
that range to `variance`, from which Hoeffding's inequality gives the bound.
"""

import numpy as np

from spark_lcsketch._kernels.codec.level_codec import LOWEST_TOP, Levels, capacities_for
from spark_lcsketch._kernels.curve.rank_function import point_reaching
from spark_lcsketch._kernels.data.ordinals import ordinal_at
from spark_lcsketch._kernels.data.sorting import SHORT_RUN, insertion_sort, sort_rows
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, copy_into, new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import (
    exponent_of,
    lowest_bit,
    max_int,
    min_float,
    min_int,
    plus,
    power_of_two,
    scramble,
    shift_right,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

_SPLITMIX_INCREMENT = -7046029254386353131  # 0x9E3779B97F4A7C15 as an int64
_LEAST_VARIANCE = 1e-300  # Even a choice whose variance underflows makes the bound uncertain.
# A curve is read as at least this many items for each place in the top level. For weighted rows,
# 8 changes the bound by 1%. With 2, it is 22% narrower at t=0, and 12% wider at t=2.
_ITEMS_PER_PLACE = 4
_OFFSETS = 2**30  # Few enough that an offset plus an item's number is exact in a double.


@allocating
def new_levels(k: int, seed: int, count: float) -> Levels:
    """Return empty levels for a sketch whose total weight will be `count`."""
    capacities = capacities_for(k)
    stride = 2 * k + 8  # A level may be over its capacity until the levels have settled.
    sizes = new_ints(len(capacities))
    for depth in range(len(sizes)):
        sizes[depth] = 0
    items = new_ints(stride * len(sizes))
    ints, floats = new_ints(3), new_floats(2)
    top, sample, random_state = ints[:1], ints[1:2], ints[2:]
    sample_weight, variance = floats[:1], floats[1:]
    top[0] = LOWEST_TOP
    random_state[0] = seed
    sample[0] = 0
    sample_weight[0] = variance[0] = 0.0
    return Levels(
        items, stride, sizes, capacities, top, sample, sample_weight, random_state, variance, count
    )


@inner
def _uniform(random_state: Ints) -> float:
    """Draw a number from [0, 1), with the SplitMix64 generator."""
    random_state[0] = plus(random_state[0], _SPLITMIX_INCREMENT)
    return shift_right(scramble(random_state[0]), 11) * 2.0**-53


@inner
def add_variance(levels: Levels, half_range: float) -> None:
    """Account for a random choice that moves a rank by at most `half_range` either way."""
    share = half_range / levels.total_weight
    levels.variance[0] += share * share + _LEAST_VARIANCE


@inner
def _insert(levels: Levels, ordinals: Ints, weights: Floats, start: int) -> int:
    """Insert items from `start` on, until a level is full or an item is too heavy for the top.

    Return the first item that is left. A weight is a power of two, or else less than the lowest
    level's; without `weights` each is 1. Lighter items go to the sampler. Whenever they add up to
    the lowest level's weight, it passes on one of them, chosen in proportion to weight.
    """
    items, sizes, random_state = levels.items, levels.sizes, levels.random_state
    top, lowest = levels.top[0], len(sizes) - 1
    lowest_weight = power_of_two(top - lowest)
    sample_weight, sample = levels.sample_weight[0], levels.sample[0]
    i, is_full = start, False
    while i < len(ordinals) and not is_full:
        ordinal = ordinals[i]
        weight = weights[i] if len(weights) else 1.0
        depth = top - exponent_of(weight)
        if depth < 0:
            break
        i += 1
        if depth > lowest:
            taken = min_float(weight, lowest_weight - sample_weight)
            if _uniform(random_state) * (sample_weight + taken) < taken:
                sample = ordinal
            if sample_weight + weight < lowest_weight:
                sample_weight += weight
                continue
            # The sample goes to the lowest level, and the rest of this item begins the next.
            ordinal, sample = sample, ordinal
            sample_weight = weight - taken
            depth = lowest
            add_variance(levels, lowest_weight / 2)
        items[depth * levels.stride + sizes[depth]] = ordinal
        sizes[depth] += 1
        is_full = sizes[depth] >= levels.capacities[depth]
    levels.sample_weight[0], levels.sample[0] = sample_weight, sample
    return i


@inner
def compact_level(levels: Levels, depth: int, survivors: Ints) -> int:
    """Sort a level, and write every other item, from a random start, to `survivors`.

    Return how many survive. Of an odd number of items, the first stays in the level.
    """
    size = levels.sizes[depth]
    level = levels.items[depth * levels.stride :]
    staying = size % 2
    no_weights = levels.sample_weight[:0]
    if size <= SHORT_RUN:
        insertion_sort(level[staying:size], no_weights)
    else:
        sort_rows(level[staying:size], no_weights)
    first = staying + int(_uniform(levels.random_state) < 0.5)
    for i in range(size // 2):
        survivors[i] = level[first + 2 * i]
    levels.sizes[depth] = staying
    add_variance(levels, power_of_two(levels.top[0] - depth))
    return int(size // 2)


@inner
def _settle(levels: Levels) -> bool:
    """Compact every full level below the top, and return whether the top is full."""
    sizes = levels.sizes
    for depth in range(len(sizes) - 1, 0, -1):
        if sizes[depth] >= levels.capacities[depth]:
            above = levels.items[(depth - 1) * levels.stride + sizes[depth - 1] :]
            sizes[depth - 1] += compact_level(levels, depth, above)
    return bool(sizes[0] >= levels.capacities[0])


@inner
def insert_all(levels: Levels, ordinals: Ints, weights: Floats, start: int) -> int:
    """Insert and settle until the items run out, the top is full, or an item is too heavy.

    Return the first item that is left.
    """
    while not _settle(levels):
        first_left = _insert(levels, ordinals, weights, start)
        if first_left == start:
            break
        start = first_left
    return start


@allocating
def grow(levels: Levels) -> None:
    """Add an empty level on top. The lowest level's items fall into the sampler."""
    sizes, stride = levels.sizes, levels.stride
    lowest = len(sizes) - 1
    fallen, weights = new_ints(sizes[lowest]), new_floats(sizes[lowest])
    for i in range(len(fallen)):
        fallen[i] = levels.items[lowest * stride + i]
        weights[i] = power_of_two(levels.top[0] - lowest)
    for depth in range(lowest, 0, -1):
        sizes[depth] = sizes[depth - 1]
        source = levels.items[(depth - 1) * stride :]
        copy_into(levels.items, depth * stride, source[: sizes[depth]])
    sizes[0] = 0
    levels.top[0] += 1
    done = 0
    while done < len(fallen):
        done = _insert(levels, fallen, weights, done)


@inner
def _common_exponent(ranks: Floats) -> int:
    """Return the largest e for which every rank is a multiple of 2^e."""
    exponent = 1024  # above that of any double
    for i in range(len(ranks)):
        if ranks[i] > 0.0:
            exponent = min_int(exponent, lowest_bit(ranks[i]))
    return exponent


@allocating
def read_as_items(
    levels: Levels, curve: Curve, is_float: bool, is_staircase: bool
) -> tuple[Ints, Floats]:
    """Turn a curve into KLL items without bias, by reading it at evenly spaced ranks.

    The spacing is a power of two, and the offset is a random choice.
    """
    _, ranks, _, grid = curve
    total_weight = ranks[-1]
    fewest_items = _ITEMS_PER_PLACE * levels.capacities[0]
    height = max_int(exponent_of(total_weight / fewest_items), LOWEST_TOP)  # items weigh 2^height
    common_height = _common_exponent(ranks)
    if is_staircase and common_height >= height:
        # Each step is a whole number of items, so every offset gives the same ones. Items may then
        # be heavier without any error, up to a weight of 1.
        height = max_int(height, min_int(common_height, 0))
    else:
        add_variance(levels, power_of_two(height) / 2)
    weight = power_of_two(height)
    offset = 1.0 - (np.floor(_uniform(levels.random_state) * _OFFSETS) + 0.5) / _OFFSETS
    size = int(np.floor(total_weight / weight - offset)) + 1
    ordinals, weights = new_ints(size), new_floats(size)
    for j in range(size):
        point = point_reaching(curve, (offset + j) * weight)
        ordinals[j], weights[j] = ordinal_at(point, grid, is_float), weight
    return ordinals, weights
