"""Name a kernel's file after all that its code depends on, so that no file goes out of date.

That is the source of the modules that the kernel imports, and the *target*: the processor,
Python and numba. *Portable* code is for a baseline processor, and is compiled ahead of time.
*Native* code is for this machine's processor, and is what numba compiles during a call.
"""

import ast
import functools
import hashlib
import platform
import sys
from collections.abc import Iterator
from importlib import machinery, resources
from importlib.util import resolve_name
from typing import Any

import llvmlite
import numba
from llvmlite import binding

PACKAGE = "spark_lcsketch._kernels"
PACKAGE_FOLDER = resources.files(PACKAGE)  # a folder, or a part of a zip file

_X86_64_V2 = ("cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3")
_X86_64_V3 = (*_X86_64_V2, "avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")
_config: Any = numba.config


def portable_name(kernel: Any) -> str:
    """Return the name of the file with a kernel's portable code."""
    return _file_name(kernel, portable_target())


def native_name(kernel: Any) -> str:
    """Return the name of the file with the code that this process would compile."""
    processor = binding.get_host_cpu_name(), sorted(_host_features())
    settings = _config.CPU_NAME, _config.CPU_FEATURES, _config.ENABLE_AVX, _config.USING_SVML
    return _file_name(kernel, f"{portable_target()} {processor} {settings} {_config.OPT!r}")


def _file_name(kernel: Any, target: str) -> str:
    digest = hashlib.sha256(f"{target} {kernel.__module__}".encode())
    for module in _modules_reached_from(kernel.__module__):
        digest.update(_SOURCES[module])
    return f"{kernel.__name__}-{digest.hexdigest()[:24]}"


# The target


def portable_target() -> str:
    """Describe what portable code must have been compiled for, to run in this process."""
    parts = [
        f"numba {numba.__version__}",
        f"llvmlite {llvmlite.__version__}",
        f"{sys.implementation.cache_tag} ({machinery.EXTENSION_SUFFIXES[0]})",
        f"{sys.platform} on {platform.machine().lower()} ({_baseline_processor()})",
    ]
    if _config.BOUNDSCHECK:
        parts.append("bounds checks")
    return ", ".join(parts)


def portable_settings() -> dict[str, str]:
    """Return the environment variables that make numba compile portable code."""
    return {
        "NUMBA_CPU_NAME": _baseline_processor(),
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_DISABLE_INTEL_SVML": "1",  # a library that the next machine may lack
        "NUMBA_BOUNDSCHECK": "1" if _config.BOUNDSCHECK else "0",
    }


def _baseline_processor() -> str:
    """Return LLVM's name for the processor that portable code is compiled for.

    It is x86-64-v3 wherever that runs, whose wider vectors save a fifth of a large update's time.
    Older processors, and other architectures, get only what their whole architecture has.
    """
    return "x86-64-v3" if _host_features().issuperset(_X86_64_V3) else "generic"


@functools.cache
def _host_features() -> set[str]:
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on every platform
        return set()
    return {name for name, is_present in features.items() if is_present}


# The source


def _source_files(folder: Any, package: str) -> Iterator[tuple[str, Any]]:
    for entry in folder.iterdir():
        if entry.name.endswith(".py") and entry.is_file():
            yield f"{package}.{entry.name.removesuffix('.py')}", entry
        elif entry.name not in ("__pycache__", "compiled") and entry.is_dir():
            yield from _source_files(entry, f"{package}.{entry.name}")


# Read before any kernel is imported, so that an edit while this process runs can be noticed.
_FILES = dict(_source_files(PACKAGE_FOLDER, PACKAGE))
_SOURCES: dict[str, bytes] = {module: file.read_bytes() for module, file in _FILES.items()}


def matches_disk(kernel: Any) -> bool:
    """Return whether a kernel's source is in the package, and unchanged since this process began.

    If not, we cannot tell which source Python imported, so no file name is right for the kernel.
    """
    modules = _modules_reached_from(kernel.__module__)
    try:
        return bool(modules) and all(
            _FILES[each].read_bytes() == _SOURCES[each] for each in modules
        )
    except OSError:
        return False


def _modules_reached_from(first: str) -> list[str]:
    """Return a module and all that it imports in turn. An edit elsewhere cannot affect it."""
    reached, pending = set(), [first]
    while pending:
        module = pending.pop()
        if module in _SOURCES and module not in reached:
            reached.add(module)
            pending += _imports_of(module)
    return sorted(reached)


@functools.cache
def _imports_of(module: str) -> list[str]:
    """Return the full names that a module imports at its top level. Not all are modules."""
    names = []
    for node in ast.parse(_SOURCES[module]).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return names
