"""The shape of the KLL levels, which the paper's algorithm and the codec share."""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, new_ints
from spark_lcsketch._kernels.runtime.subroutines import allocating

LOWEST_TOP = -1040  # leaves the lowest level a weight that a double can hold


class Levels(NamedTuple):
    """KLL levels. A kernel cannot change a tuple, so even single numbers that change are arrays."""

    items: Ints  # a level every `stride` places
    stride: int
    sizes: Ints
    capacities: Ints
    top: Ints
    sample: Ints  # the sampler's item,
    sample_weight: Floats  # and the weight that it stands for
    coins: Ints
    variance: Floats  # in units of `count` squared
    total: float


@allocating
def capacities_for(k: int) -> Ints:
    """Return k * (2/3)^depth, rounded up, while that is above 2. The sampler replaces the rest."""
    capacities = new_ints(32)
    depth, capacity = 0, float(k)
    while capacity > 2.0:
        capacities[depth] = int(np.ceil(capacity))
        depth, capacity = depth + 1, capacity * 2.0 / 3.0
    return capacities[:depth]
