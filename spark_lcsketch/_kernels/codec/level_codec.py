"""The KLL levels of a sketch: their shape and stored section. See docs/internals/format.md."""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Bytes, Floats, Ints, new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import bits_of, double_of, power_of_two
from spark_lcsketch._kernels.runtime.subroutines import allocating

from .bit_stream import (
    bytes_of,
    get,
    get_signed,
    get_small,
    new_stream,
    put,
    put_signed,
    put_small,
    words_of,
)

LOWEST_TOP = -1040  # leaves the lowest level a weight that a double can hold


class Levels(NamedTuple):
    """KLL levels. A kernel cannot change a tuple, so even single numbers that change are arrays."""

    items: Ints  # a level every `stride` places
    stride: int
    sizes: Ints
    capacities: Ints
    top: Ints  # The top level's items weigh 2^top.
    sample: Ints  # the sampler's item,
    sample_weight: Floats  # and the weight that it stands for
    random_state: Ints
    variance: Floats  # of the random choices' error, in units of `total_weight` squared
    total_weight: float


@allocating
def capacities_for(k: int) -> Ints:
    """Return k * (2/3)^depth, rounded up, while that is above 2. The sampler replaces the rest."""
    capacities = new_ints(32)  # more levels than the largest k has
    depth, capacity = 0, float(k)
    while capacity > 2.0:
        capacities[depth] = int(np.ceil(capacity))
        depth, capacity = depth + 1, capacity * 2.0 / 3.0
    return capacities[:depth]


@allocating
def write_levels(levels: Levels) -> Bytes:
    sample, sample_weight = levels.sample[0], levels.sample_weight[0]
    items = 0
    for depth in range(len(levels.sizes)):
        items += levels.sizes[depth]
    words = new_stream(64 * (items + len(levels.sizes)))
    if items == 0 and sample_weight == 0.0:
        return bytes_of(words, 0)
    at = put_signed(words, 0, levels.top[0])
    at = put(words, at, int(sample_weight > 0.0), 1)
    if sample_weight > 0.0:
        at = put(words, at, sample, 64)
        at = put(words, at, bits_of(sample_weight), 64)
    for depth in range(len(levels.sizes)):
        at = put_small(words, at, levels.sizes[depth])
        for i in range(levels.sizes[depth]):
            at = put(words, at, levels.items[depth * levels.stride + i], 64)
    return bytes_of(words, at)


@allocating
def read_levels(section: Bytes, k: int) -> tuple[Ints, Floats, int]:
    """Read the items, their weights and the top's height. A damaged section gives no items."""
    ordinals, weights = new_ints(len(section) // 8 + 1), new_floats(len(section) // 8 + 1)
    words, limit = words_of(section), 8 * len(section)
    capacities = capacities_for(k)
    top, at = get_signed(words, 0)
    has_sample, at = get(words, at, 1)
    size = 0
    valid = LOWEST_TOP <= top < 1024
    if has_sample:
        size = 1
        ordinals[0], at = get(words, at, 64)
        bits, at = get(words, at, 64)
        weights[0] = double_of(bits)
        valid = valid and 0.0 < weights[0] < power_of_two(top - len(capacities) + 1)
    for depth in range(len(capacities)):
        count, at = get_small(words, at)
        valid = valid and count < capacities[depth] and at + 64 * count <= limit
        if not valid:
            break
        for _ in range(count):
            ordinals[size], at = get(words, at, 64)
            weights[size] = power_of_two(top - depth)
            size += 1
    if not valid or at <= limit - 8:
        size = 0
    return ordinals[:size], weights[:size], top
