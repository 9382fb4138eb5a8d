"""KLL levels and the sampler below them.

The level at `depth` below the top holds items of weight 2^(top - depth). Every coin adds the
square of half its range of outcomes to `variance`, from which Hoeffding's bound follows.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.data.keys import key_at
from spark_lcsketch._kernels.data.sorting import SHORT_RUN, insertion_sort, sort_rows
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, copy_into, new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import (
    exponent_of,
    least,
    lesser,
    lowest_bit,
    most,
    plus,
    power_of_two,
    scramble,
    shift_right,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .linear_compactor import point_reaching

LOWEST_TOP = -1040  # leaves the lowest level a weight that a double can hold


class Levels(NamedTuple):
    """What changes is in arrays, those of one element too."""

    items: Ints  # a level every `stride` places
    stride: int
    sizes: Ints
    capacities: Ints
    top: Ints
    held_key: Ints  # the sampler's item,
    held: Floats  # and the weight that it stands for
    coins: Ints
    variance: Floats  # in units of `count` squared
    total: float


@allocating
def capacities_for(k: int) -> Ints:
    """k * (2/3)^depth, rounded up, while that is above 2. The sampler stands for the rest."""
    capacities = new_ints(32)
    depth, capacity = 0, float(k)
    while capacity > 2.0:
        capacities[depth] = int(np.ceil(capacity))
        depth, capacity = depth + 1, capacity * 2.0 / 3.0
    return capacities[:depth]


@allocating
def new_levels(k: int, seed: int, total: float) -> Levels:
    capacities = capacities_for(k)
    stride = 2 * k + 8  # a level may be over its capacity until the levels have settled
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
    coins[0] = plus(coins[0], -7046029254386353131)
    return shift_right(scramble(coins[0]), 11) * 2.0**-53


@inner
def count_coin(levels: Levels, half_range: float) -> None:
    share = half_range / levels.total
    levels.variance[0] += share * share + 1e-300  # a coin never leaves the bound certain


@inner
def insert(levels: Levels, keys: Ints, weights: Floats, start: int) -> int:
    """Insert items from `start` until a level is full or an item is too heavy for the top.

    Returns the first item that is left. A weight is 1 if there are none, else a power of two
    or less than the lowest level's. For each block of the lowest level's weight, the sampler
    passes on one item, chosen in proportion to weight.
    """
    items, sizes, coins = levels.items, levels.sizes, levels.coins
    top, lowest = levels.top[0], len(sizes) - 1
    block = power_of_two(top - lowest)
    held, held_key = levels.held[0], levels.held_key[0]
    i, full = start, False
    while i < len(keys) and not full:
        key, weight = keys[i], weights[i] if len(weights) else 1.0
        depth = top - exponent_of(weight)
        if depth < 0:
            break
        i += 1
        if depth > lowest:
            taken = lesser(weight, block - held)
            if _uniform(coins) * (held + taken) < taken:
                held_key = key
            if held + weight < block:
                held += weight
                continue
            key, held_key, held, depth = held_key, key, weight - taken, lowest
            count_coin(levels, block / 2)
        items[depth * levels.stride + sizes[depth]] = key
        sizes[depth] += 1
        full = sizes[depth] >= levels.capacities[depth]
    levels.held[0], levels.held_key[0] = held, held_key
    return i


@inner
def compact_level(levels: Levels, depth: int, survivors: Ints) -> int:
    """Sort a level, and write every other item, from a random start, to `survivors`."""
    size = levels.sizes[depth]
    level = levels.items[depth * levels.stride :]
    staying = size % 2
    if size <= SHORT_RUN:
        insertion_sort(level[staying:size], levels.held[:0])
    else:
        sort_rows(level[staying:size], levels.held[:0])
    first = staying + int(_uniform(levels.coins) < 0.5)
    for i in range(size // 2):
        survivors[i] = level[first + 2 * i]
    levels.sizes[depth] = staying
    count_coin(levels, power_of_two(levels.top[0] - depth))
    return int(size // 2)


@inner
def settle(levels: Levels) -> bool:
    """Compact every full level below the top, and tell whether the top is full."""
    sizes = levels.sizes
    for depth in range(len(sizes) - 1, 0, -1):
        if sizes[depth] >= levels.capacities[depth]:
            above = levels.items[(depth - 1) * levels.stride + sizes[depth - 1] :]
            sizes[depth - 1] += compact_level(levels, depth, above)
    return bool(sizes[0] >= levels.capacities[0])


@inner
def pour(levels: Levels, keys: Ints, weights: Floats, start: int) -> int:
    """Insert and settle until the items run out, the top is full, or an item is too heavy."""
    while not settle(levels):
        before, start = start, insert(levels, keys, weights, start)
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
    """Turn a curve into KLL items without bias: read it at ranks (u + j) * 2^h for one u."""
    _, ranks, grid = curve
    total = ranks[-1]
    height = most(exponent_of(total / (4 * levels.capacities[0])), LOWEST_TOP)
    whole = 1024
    for i in range(len(ranks)):
        whole = least(whole, lowest_bit(ranks[i]) if ranks[i] > 0.0 else whole)
    if is_staircase and whole >= height:  # every u gives the same items
        height = most(height, least(whole, 0))
    else:
        count_coin(levels, power_of_two(height) / 2)
    weight, offset = (
        power_of_two(height),
        1.0 - (np.floor(_uniform(levels.coins) * 2**30) + 0.5) / 2**30,
    )
    size = int(np.floor(total / weight - offset)) + 1
    keys, weights = new_ints(size), new_floats(size)
    for j in range(size):
        point = point_reaching(curve, (offset + j) * weight)
        keys[j], weights[j] = key_at(point, grid, is_float), weight
    return keys, weights
