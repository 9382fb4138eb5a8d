"""The `kernel` decorator, which finds a function's machine code on its first call.

The code comes from the first of these that has it:

1. the package itself, if a wheel or `warm --in-package` put it there;
2. this machine's cache;
3. compiler processes that we start, and that fill the cache;
4. numba in this process, which keeps nothing for the next one.
"""

import contextlib
import functools
import logging
from typing import Any, cast

import numba
import numpy as np

from . import cache, naming, numba_files, processes
from .subroutines import Function

# The Python function of each kernel that has been imported, and of those that most jobs call.
KERNELS: list[Any] = []
COMMON_KERNELS: list[Any] = []

_dispatchers: dict[Any, Any] = {}
_attempted: set[Any] = set()  # a compiler that failed once would only fail again


def kernel(function: Function) -> Function:
    """Mark a function that Python calls, and that runs as machine code.

    It is compiled for the types in its annotations: `int`, `float`, `bool`, one-dimensional
    arrays (`Records` are headers), and tuples or named tuples of those. The first call of
    any such kernel compiles them all, which lets several cores share the work.
    """
    if naming.has_source(function):
        COMMON_KERNELS.append(function)
    return rare_kernel(function)


def rare_kernel(function: Function) -> Function:
    """Mark a `kernel` that most jobs never call, so that it is compiled only when one does."""
    if naming.has_source(function):
        KERNELS.append(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        plain = _make_plain(arguments)
        if function not in _dispatchers:
            _prepare(function, plain)
        return _dispatchers[function](*plain)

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


def _prepare(function: Any, arguments: tuple[Any, ...]) -> None:
    """Give a kernel its dispatcher, unless another thread does so first."""
    if cast(Any, numba.config).DISABLE_JIT:
        raise RuntimeError(
            "spark_lcsketch cannot run with numba's compiler turned off; "
            "unset NUMBA_DISABLE_JIT for this process and for Spark's Python workers"
        )
    if function in KERNELS and find_missing([function]):
        _compile_missing(COMMON_KERNELS if function in COMMON_KERNELS else [function])
    with processes.NO_FORK:
        if function not in _dispatchers:
            _dispatchers[function] = _load_or_compile(function, tuple(map(numba.typeof, arguments)))


def _load_or_compile(function: Any, signature: tuple[Any, ...]) -> Any:
    """Return a kernel's dispatcher, from its file if that can be loaded."""
    dispatcher, is_loaded = None, False
    if function in KERNELS and (code := cache.read(naming.file_name(function))):
        # Without a scratch folder, or on a full disk, numba can raise anything.
        with contextlib.suppress(Exception):
            dispatcher, is_loaded = numba_files.load(function, signature, code)
    if not is_loaded:
        explain_the_wait(
            "This process cannot use a cache, as on a full disk, so it compiles them for itself."
        )
    return dispatcher or numba_files.compile_here(function, signature)


def find_missing(kernels: list[Any]) -> list[Any]:
    """Return those of the kernels that neither the package nor the cache has."""
    with processes.NO_FORK:
        return [each for each in kernels if not cache.read(naming.file_name(each))]


def compile_common_kernels() -> None:
    """Put the kernels that most jobs call into the cache, unless they are at hand already."""
    if missing := find_missing(COMMON_KERNELS):
        _compile_missing(missing)


def _compile_missing(kernels: list[Any]) -> None:
    """Put kernels into the cache, or wait for whoever is doing that."""
    folder = cache.find_writable_folder()
    if folder is None:
        return
    with contextlib.suppress(OSError), cache.take_turn(folder):
        cache.require_room()  # kernels are made, and loaded, by way of the temporary folder
        missing = [each for each in find_missing(kernels) if each not in _attempted]
        if len(missing) > 1:  # a rarely called kernel comes alone, and is not worth a second notice
            explain_the_wait("This machine is compiling them now, once.")
        processes.compile_into(folder, missing)
        _attempted.update(missing)


@functools.cache  # so that it is said once
def explain_the_wait(who_compiles: str) -> None:
    """Log why the first call is slow, and how to avoid that."""
    logging.getLogger("spark_lcsketch").warning(
        "spark-lcsketch was installed without compiled kernels that fit here. %s That can take "
        "half a minute. To avoid the wait, install the wheel that `make wheel` builds, or run "
        "`python -m spark_lcsketch warm --in-package` when you build the image or environment.",
        who_compiles,
    )
