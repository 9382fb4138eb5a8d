"""Compile kernels with numba, once for each machine. The cache can never fail a job.

numba loads its own cache files unchecked, and ties them to a source file's path and date. So it
sees only a private scratch folder, which is filled from a verified file of ours, or packed into
one.
"""

import functools
import hashlib
import io
import os
import platform
import sys
import tempfile
import threading
import zipfile
from importlib import resources
from pathlib import Path
from typing import Any, cast

import llvmlite
import numba
import numpy as np
from llvmlite import binding

from . import cache
from .subroutines import Function

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_CONFIG: Any = numba.config
_COMPILING = threading.RLock()

# Each kernel that has been imported, and whether it is ready to run.
READY: dict[str, bool] = {}

# glibc keeps freed memory for reuse only up to the size of the largest block yet freed. Without
# this one, never touched, each chunk's scratch arrays would be faulted in afresh.
np.empty(30 * 2**20, np.uint8)


def kernel(function: Function) -> Function:
    """Mark an entry point. It is compiled, or loaded from the cache, on its first call.

    Every call must pass the same types: numbers, arrays, and named tuples of those.
    """
    name = f"{function.__module__}.{function.__qualname__}"
    READY[name] = False
    compiled: Any = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        plain = _make_plain(arguments)
        if compiled is None:
            with _COMPILING:
                if compiled is None:
                    compiled = _load_or_compile(function, tuple(map(numba.typeof, plain)))
                    READY[name] = True
        return compiled(*plain)

    return cast(Function, call)


def _make_plain(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Copy each read-only or strided array, which is another type to numba."""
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


def _load_or_compile(function: Any, signature: tuple[Any, ...]) -> Any:
    if _CONFIG.DISABLE_JIT:
        raise RuntimeError(
            "spark_lcsketch cannot run with numba's compiler turned off; "
            "unset NUMBA_DISABLE_JIT for this process and for Spark's Python workers"
        )
    identity = f"{_fingerprint()} {function.__module__} {_describe(signature)}"
    name = f"{function.__name__}-{hashlib.sha256(identity.encode()).hexdigest()[:24]}"
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    try:
        packed = cache.read(name)
        if packed is not None:
            _compile_through_cache(dispatcher, signature, name, packed)
        else:
            with cache.take_turn(name):
                _compile_through_cache(dispatcher, signature, name, cache.read(name))
    except numba.NumbaError:
        raise
    except Exception:  # without a scratch folder, or on a full disk, numba can raise anything
        if not dispatcher.signatures:
            dispatcher = numba.njit(**_OPTIONS)(function)
            dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


def _compile_through_cache(
    dispatcher: Any, signature: tuple[Any, ...], name: str, packed: bytes | None
) -> None:
    with tempfile.TemporaryDirectory(prefix="lcsketch-") as scratch:
        folder = _cache_in(scratch, dispatcher)
        if packed is not None:
            zipfile.ZipFile(io.BytesIO(packed)).extractall(folder)
        dispatcher.compile(signature)
        if not dispatcher.stats.cache_hits:
            buffer = io.BytesIO()
            with zipfile.ZipFile(buffer, "w") as archive:
                for file in folder.iterdir():
                    archive.writestr(file.name, file.read_bytes())
            cache.write(name, buffer.getvalue())


def _cache_in(scratch: str, dispatcher: Any) -> Path:
    """Point numba's cache into `scratch`, for a source file that is the same everywhere."""
    stub = Path(scratch, "kernel.py")
    stub.touch()
    os.utime(stub, (1e9, 1e9))
    function = dispatcher.py_func
    code, configured = function.__code__, _CONFIG.CACHE_DIR
    function.__code__, _CONFIG.CACHE_DIR = code.replace(co_filename=str(stub)), scratch
    try:
        dispatcher.enable_caching()
    finally:
        function.__code__, _CONFIG.CACHE_DIR = code, configured
    folder = Path(dispatcher.stats.cache_path)
    if not folder.is_relative_to(scratch):
        raise OSError("numba is set up to keep its cache elsewhere")
    return folder


def _describe(kinds: Any) -> str:
    """Types in full: numba's own names leave out the fields of a named tuple."""
    return " ".join(
        f"{kind.instance_class} {kind.fields} ({_describe(kind)})"
        if isinstance(kind, numba.types.BaseNamedTuple)
        else str(kind)
        for kind in kinds
    )


@functools.cache
def _fingerprint() -> str:
    """All that machine code depends on: the kernels' source, the compiler and the processor."""
    versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
    options = _CONFIG.BOUNDSCHECK, _CONFIG.OPT, _CONFIG.ENABLE_AVX
    digest = hashlib.sha256(f"{versions} {options} {_describe_processor()}".encode())
    entries = [resources.files(__name__.rsplit(".", 2)[0])]
    while entries:
        entry = entries.pop()
        if entry.is_dir():
            entries += sorted(entry.iterdir(), key=lambda each: each.name)
        elif entry.name.endswith(".py"):
            digest.update(entry.read_bytes())
    return digest.hexdigest()


def _describe_processor() -> str:
    features = _CONFIG.CPU_FEATURES
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on every platform
            features = ""
    model = _CONFIG.CPU_NAME or binding.get_host_cpu_name()
    return f"{sys.platform} {platform.machine()} {model} {features}"
