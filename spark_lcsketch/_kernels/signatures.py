"""The types that a kernel is compiled for, which come from its annotations."""

import inspect
from typing import Any, get_args, get_origin, get_type_hints

import numba
import numpy as np

from .data.header import HEADER
from .runtime.arrays import Records


def signature_of(kernel: Any) -> tuple[Any, ...]:
    """Return numba's types for a kernel's parameters."""
    return tuple(map(numba.typeof, _example_arguments(kernel)))


def _example_arguments(annotated: Any) -> list[Any]:
    """Return a value for each parameter of a function, or each field of a named tuple."""
    hints = get_type_hints(annotated)
    return [_example_of(hints[name]) for name in inspect.signature(annotated).parameters]


def _example_of(hint: Any) -> Any:
    if hint in (int, float, bool):
        return hint()
    if get_origin(hint) is tuple:
        return tuple(map(_example_of, get_args(hint)))
    if hasattr(hint, "_fields"):
        return hint(*_example_arguments(hint))
    if hint == Records:
        return np.empty(0, HEADER)
    # NDArray[X] stands for ndarray[shape, dtype[X]]. Newer versions of numpy keep it as written.
    element = get_args(hint)[-1]
    return np.empty(0, (get_args(element) or [element])[0])
