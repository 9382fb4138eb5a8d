"""Compile kernels with numba, so that the compile cache can never fail a job."""

import functools
import hashlib
import os
import stat
import tempfile
from importlib import resources
from typing import Any, cast

import numba
import numpy as np
from llvmlite import binding

from .subroutines import Function

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}

# glibc keeps freed memory for reuse only up to the size of the largest block yet freed. Without
# this one, never touched, each chunk's scratch arrays would be faulted in afresh.
np.empty(30 * 2**20, np.uint8)


def kernel(function: Function) -> Function:
    """Mark an entry point. It is compiled, or loaded from the cache, on its first call."""
    compiled: Any = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        # A read-only or strided array is another type to numba, and would compile again.
        plain = [_plain(a) if isinstance(a, np.ndarray) else a for a in arguments]
        if compiled is None:
            compiled = _compile(function, tuple(numba.typeof(a) for a in plain))
        return compiled(*plain)

    return cast(Function, call)


def _plain(array: Any) -> Any:
    flags = array.flags
    return array if flags.writeable and flags.c_contiguous and flags.aligned else array.copy()


def _compile(function: Any, signature: tuple[Any, ...]) -> Any:
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        # numba names cache files after the function, and watches only that function's file.
        function.__qualname__ = f"{function.__name__}_{_fingerprint()}"
        _enable_cache(dispatcher)
        dispatcher.compile(signature)
    except Exception:  # an unwritable or damaged cache can raise nearly anything
        if not dispatcher.signatures:
            dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
            dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


@functools.cache
def _fingerprint() -> str:
    """Tell apart builds that must not share cache files."""
    config: Any = numba.config
    digest = hashlib.sha256(f"{binding.get_host_cpu_name()} {config.BOUNDSCHECK}".encode())
    entries = [resources.files(__name__.rsplit(".", 2)[0])]
    while entries:
        entry = entries.pop()
        if entry.is_dir():
            entries += sorted(entry.iterdir(), key=lambda each: each.name)
        elif entry.name.endswith(".py"):
            digest.update(entry.read_bytes())
    return digest.hexdigest()[:12]


def _enable_cache(dispatcher: Any) -> None:
    """Use numba's own folders or, where none is writable, a private temporary one."""
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        folder = os.path.join(tempfile.gettempdir(), f"spark-lcsketch-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.lstat(folder)
        # The cache holds machine code, so nobody else may be able to write to it.
        if status.st_uid != os.getuid() or status.st_mode != stat.S_IFDIR | 0o700:
            raise
        config: Any = numba.config
        configured, config.CACHE_DIR = config.CACHE_DIR, folder
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_DIR = configured
