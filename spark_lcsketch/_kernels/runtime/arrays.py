"""Array types, and the few array operations that numba would be slow to compile."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .subroutines import allocating, inner

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bytes = NDArray[np.uint8]
Records = NDArray[Any]
Record = Any


@allocating
def new_ints(size: int) -> Ints:
    return np.empty(size, np.int64)


@allocating
def new_floats(size: int) -> Floats:
    return np.empty(size, np.float64)


@allocating
def new_bytes(size: int) -> Bytes:
    return np.empty(size, np.uint8)


@inner
def copy_into(target: NDArray[Any], start: int, source: NDArray[Any]) -> None:
    window = target[start:]
    for i in range(len(source)):
        window[i] = source[i]


@allocating
def with_capacity(array: NDArray[Any], used: int, capacity: int) -> NDArray[Any]:
    """Return the array if it has `capacity` elements, or a larger one with its first `used`."""
    if capacity <= len(array):
        return array
    larger = np.empty(used + capacity, array.dtype)
    copy_into(larger, 0, array[:used])
    return larger


@allocating
def appended(target: NDArray[Any], used: int, source: NDArray[Any]) -> NDArray[Any]:
    """Put `source` after the first `used` elements of `target`, or of a larger copy."""
    target = with_capacity(target, used, used + len(source))
    copy_into(target, used, source)
    return target
