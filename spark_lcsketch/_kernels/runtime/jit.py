"""The `kernel` decorator, which finds a function's machine code on its first call.

The code comes from one of two places:

1. the bundle, a folder in the package that is filled when the package is built;
2. numba's cache folder, for a checkout or for another numba than built the package.

If neither has the code, the call compiles it and leaves it in the cache.
"""

import contextlib
import functools
import logging
import os
import sys
import threading
from typing import Any, cast

import numba
import numpy as np

from ..signatures import signature_of
from . import fingerprints, numba_files, store
from .subroutines import Function

# The Python function of each kernel that has been imported.
KERNELS: list[Any] = []

_dispatchers: dict[Any, Any] = {}

# Held while a kernel is loaded or compiled. A fork waits for it, because a child would otherwise
# inherit numba's own locks from a thread that the child does not have.
_LOCK = threading.RLock()
if sys.platform != "win32":
    os.register_at_fork(
        before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release
    )


def kernel(function: Function) -> Function:
    """Mark a function that Python calls, and that runs as machine code.

    It is compiled for the types in its annotations: `int`, `float`, `bool`, one-dimensional
    arrays (`Records` are headers), and tuples or named tuples of those.
    """
    KERNELS.append(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if function not in _dispatchers:
            _prepare(function)
        return _dispatchers[function](*_make_plain(arguments))

    return cast(Function, call)


def _make_plain(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Copy each read-only or strided array, because numba gives those other types.

    Nested tuples are searched too. If nothing is copied, the same tuple is returned.
    """
    for place, given in enumerate(arguments):
        if isinstance(given, np.ndarray):
            if given.flags.carray:
                continue
            plain: Any = given.copy()
        elif not isinstance(given, tuple) or (plain := _make_plain(given)) is given:
            continue
        make = getattr(arguments, "_make", tuple)
        arguments = make((*arguments[:place], plain, *arguments[place + 1 :]))
    return arguments


def _prepare(function: Any) -> None:
    """Give a kernel its dispatcher, unless another thread does so first."""
    if cast(Any, numba.config).DISABLE_JIT:
        raise RuntimeError(
            "spark_lcsketch cannot run with numba's compiler turned off; "
            "unset NUMBA_DISABLE_JIT for this process and for Spark's Python workers"
        )
    with _LOCK:
        if function not in _dispatchers:
            _dispatchers[function] = _make_dispatcher(function)


def _make_dispatcher(function: Any) -> Any:
    """Return a kernel's dispatcher. No trouble with files is a reason to fail."""
    signature = signature_of(function)
    if not fingerprints.matches_disk(function):
        _warn_once("their source is missing, or was edited after this process imported it")
        return numba_files.compile_only(function, signature)
    try:
        return _load_or_compile(function, signature)
    except Exception as error:  # on a full disk, numba raises errors of several kinds
        reason = (
            f"numba could not save or load them in the temporary folder ({type(error).__name__}), "
            "as on a full disk; free some space, or set TMPDIR"
        )
    dispatcher = numba_files.compile_only(function, signature)  # raises if the kernel is at fault
    _warn_once(reason)
    return dispatcher


def _load_or_compile(function: Any, signature: Any) -> Any:
    if code := store.read_portable(function):
        return numba_files.load(function, signature, code)

    name = fingerprints.native_name(function)
    with store.take_turn(function):  # Spark's workers all need the same kernel at the same time
        if code := store.read_cached(name):
            return numba_files.load(function, signature, code)
        warn_that_bundle_does_not_fit()
        dispatcher, code = numba_files.compile_to_bytes(function, signature)
        with contextlib.suppress(OSError):  # without a cache, the next process compiles again
            store.write(store.cache_folder(), name, code)
    return dispatcher


def warn_that_bundle_does_not_fit() -> None:
    """Log why kernels have to be compiled here, and the remedy."""
    built_for, wanted = store.bundle_target(), fingerprints.portable_target()
    if built_for is None:
        reason = "this copy of the package has no compiled code"
    elif built_for != wanted:
        reason = f"the package was built for {built_for}, but this process has {wanted}"
    else:
        reason = "the package's compiled code is damaged, or its source was edited"
    _warn_once(
        f"{reason}. To compile them ahead of time, run `python -m spark_lcsketch warm "
        "--in-package` on each machine or in its image (in a checkout, without `--in-package`)"
    )


@functools.cache
def _warn_once(reason: str) -> None:
    logging.getLogger("spark_lcsketch").warning(
        "spark-lcsketch compiles its kernels as they are called, which can take a minute: %s.",
        reason,
    )
