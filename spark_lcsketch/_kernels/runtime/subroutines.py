"""Mark functions that only kernels call. Each is compiled when a kernel first needs it.

numba does not document two of the options here, and both are only for speed: `_nrt` (whether to
count references to arrays) and `no_cfunc_wrapper` (skip a wrapper that we never call). A numba
that drops one refuses to compile, and names the option.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def inner(function: Function) -> Function:
    """Mark a subroutine that neither makes nor returns an array.

    It counts no references, which would cost more than the work in the smallest of them.
    """
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Mark an `inner` step of a hot loop that is quicker to do than to call."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function))


def allocating(function: Function) -> Function:
    """Mark a subroutine that makes or returns arrays."""
    return cast(Function, register_jitable(_nrt=True, **_OPTIONS)(function))
