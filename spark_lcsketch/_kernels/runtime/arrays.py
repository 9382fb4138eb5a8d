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
def appended(target: NDArray[Any], used: int, source: NDArray[Any]) -> NDArray[Any]:
    """Put `source` after the first `used` elements of `target`, or of a larger copy."""
    if used + len(source) > len(target):
        larger = np.empty(2 * used + len(source), target.dtype)
        copy_into(larger, 0, target[:used])
        target = larger
    copy_into(target, used, source)
    return target
