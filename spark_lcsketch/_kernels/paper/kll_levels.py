"""The paper's KLL levels, and the sampler below them.

The level at `depth` below the top holds items of weight 2^(top - depth). Each random choice, or
*coin*, can move a rank. It adds the square of half that range to `variance`, from which Hoeffding's
inequality gives the bound.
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


@allocating
def new_levels(k: int, seed: int, total: float) -> Levels:
    capacities = capacities_for(k)
    stride = 2 * k + 8  # A level may be over its capacity until the levels have settled.
    sizes, words, numbers = new_ints(len(capacities)), new_ints(3), new_floats(2)
    for depth in range(len(sizes)):
        sizes[depth] = 0
    words[0], words[1], words[2] = LOWEST_TOP, 0, seed
    numbers[0] = numbers[1] = 0.0
    items = new_ints(stride * len(sizes))
    return Levels(
        items,
        stride,
        sizes,
        capacities,
        words[:1],
        words[1:2],
        numbers[:1],
        words[2:],
        numbers[1:],
        total,
    )


@inner
def _uniform(coins: Ints) -> float:
    """Draw a number from [0, 1), with the SplitMix64 generator."""
    coins[0] = plus(coins[0], -7046029254386353131)
    return shift_right(scramble(coins[0]), 11) * 2.0**-53


@inner
def count_coin(levels: Levels, half_range: float) -> None:
    """Record a coin that moves a rank by at most `half_range` either way."""
    share = half_range / levels.total
    levels.variance[0] += share * share + 1e-300  # Even a tiny coin makes the bound uncertain.


@inner
def insert(levels: Levels, ordinals: Ints, weights: Floats, start: int) -> int:
    """Insert items from `start` on, until a level is full or an item is too heavy for the top.

    Return the first item that is left. A weight is a power of two, or else less than the lowest
    level's; without `weights` each is 1. Lighter items go to the sampler. Whenever they add up to
    the lowest level's weight, it passes on one of them, chosen in proportion to weight.
    """
    items, sizes, coins = levels.items, levels.sizes, levels.coins
    top, lowest = levels.top[0], len(sizes) - 1
    quota = power_of_two(top - lowest)
    sample_weight, sample = levels.sample_weight[0], levels.sample[0]
    i, full = start, False
    while i < len(ordinals) and not full:
        ordinal, weight = ordinals[i], weights[i] if len(weights) else 1.0
        depth = top - exponent_of(weight)
        if depth < 0:
            break
        i += 1
        if depth > lowest:
            taken = min_float(weight, quota - sample_weight)
            if _uniform(coins) * (sample_weight + taken) < taken:
                sample = ordinal
            if sample_weight + weight < quota:
                sample_weight += weight
                continue
            ordinal, sample, sample_weight, depth = sample, ordinal, weight - taken, lowest
            count_coin(levels, quota / 2)
        items[depth * levels.stride + sizes[depth]] = ordinal
        sizes[depth] += 1
        full = sizes[depth] >= levels.capacities[depth]
    levels.sample_weight[0], levels.sample[0] = sample_weight, sample
    return i


@inner
def compact_level(levels: Levels, depth: int, survivors: Ints) -> int:
    """Sort a level, and write every other item, from a random start, to `survivors`."""
    size = levels.sizes[depth]
    level = levels.items[depth * levels.stride :]
    staying = size % 2
    if size <= SHORT_RUN:
        insertion_sort(level[staying:size], levels.sample_weight[:0])
    else:
        sort_rows(level[staying:size], levels.sample_weight[:0])
    first = staying + int(_uniform(levels.coins) < 0.5)
    for i in range(size // 2):
        survivors[i] = level[first + 2 * i]
    levels.sizes[depth] = staying
    count_coin(levels, power_of_two(levels.top[0] - depth))
    return int(size // 2)


@inner
def settle(levels: Levels) -> bool:
    """Compact every full level below the top, and return whether the top is full."""
    sizes = levels.sizes
    for depth in range(len(sizes) - 1, 0, -1):
        if sizes[depth] >= levels.capacities[depth]:
            above = levels.items[(depth - 1) * levels.stride + sizes[depth - 1] :]
            sizes[depth - 1] += compact_level(levels, depth, above)
    return bool(sizes[0] >= levels.capacities[0])


@inner
def pour(levels: Levels, ordinals: Ints, weights: Floats, start: int) -> int:
    """Insert and settle until the items run out, the top is full, or an item is too heavy."""
    while not settle(levels):
        before, start = start, insert(levels, ordinals, weights, start)
        if start == before:
            break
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
        done = insert(levels, fallen, weights, done)


@allocating
def read_as_items(
    levels: Levels, curve: Curve, is_float: bool, is_staircase: bool
) -> tuple[Ints, Floats]:
    """Turn a curve into KLL items without bias, by reading it at evenly spaced ranks.

    The spacing is a power of two, and one coin chooses the offset.
    """
    _, ranks, _, grid = curve
    total = ranks[-1]
    height = max_int(exponent_of(total / (4 * levels.capacities[0])), LOWEST_TOP)
    whole = 1024
    for i in range(len(ranks)):
        whole = min_int(whole, lowest_bit(ranks[i]) if ranks[i] > 0.0 else whole)
    if is_staircase and whole >= height:  # Then every offset gives the same items.
        height = max_int(height, min_int(whole, 0))
    else:
        count_coin(levels, power_of_two(height) / 2)
    weight = power_of_two(height)
    offset = 1.0 - (np.floor(_uniform(levels.coins) * 2**30) + 0.5) / 2**30
    size = int(np.floor(total / weight - offset)) + 1
    ordinals, weights = new_ints(size), new_floats(size)
    for j in range(size):
        point = point_reaching(curve, (offset + j) * weight)
        ordinals[j], weights[j] = ordinal_at(point, grid, is_float), weight
    return ordinals, weights
