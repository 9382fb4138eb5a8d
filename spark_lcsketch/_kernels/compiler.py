"""Compile every kernel ahead of time, as portable code. The build hook and `warm` call this.

numba reads its target from the environment when it is imported, so the work is done by new
processes, which run this module: `python -m spark_lcsketch._kernels.compiler FOLDER KERNEL...`.
"""

import gc
import importlib
import os
import pkgutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numba

from .runtime import fingerprints, jit, numba_files, store
from .signatures import signature_of

# Each process takes about 300 MB, and compiles the subroutines that kernels share again.
_MOST_PROCESSES = 4


def every_kernel() -> list[Any]:
    """Import every module of kernels, and return the kernels' Python functions."""
    package = importlib.import_module(fingerprints.PACKAGE)
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
    return jit.KERNELS


def fill_cache() -> Path:
    """Put every kernel that the bundle lacks into the cache. Return the cache's folder."""
    try:
        folder = store.cache_folder()
    except OSError as error:
        raise OSError(
            f"there is no cache ({error}); set NUMBA_CACHE_DIR to a folder that only you can "
            "write to"
        ) from None
    _compile_missing(folder)
    return folder


def fill_bundle() -> Path:
    """Put every kernel into the bundle, in place of any that it had. Return its folder."""
    folder = store.BUNDLE
    if not isinstance(folder, Path):
        raise OSError("the package is in a zip file; run this before you zip it")
    try:
        folder.mkdir(exist_ok=True)
        folder.chmod(folder.stat().st_mode | 0o055)  # for every user, whatever the umask
    except OSError as error:
        raise OSError(
            f"cannot write to {folder} ({error.strerror}); run this as the user who installed "
            "the package, or leave out --in-package"
        ) from None

    _compile_missing(folder)
    current = set()
    for kernel in every_kernel():
        name = fingerprints.portable_name(kernel)
        current.add(name)
        if code := store.read_portable(kernel):  # which may come from the cache
            store.write(folder, name, code)
    for file in folder.iterdir():
        if file.is_file() and file.name not in current:
            file.unlink()
    (folder / store.TARGET_FILE).write_text(fingerprints.portable_target())
    (folder / store.TARGET_FILE).chmod(0o644)
    return folder


def _missing_kernels() -> list[Any]:
    return [kernel for kernel in every_kernel() if not store.read_portable(kernel)]


def _compile_missing(folder: Path) -> None:
    """Compile the kernels that have no portable code into a folder, on several cores."""
    missing = sorted(f"{each.__module__}:{each.__name__}" for each in _missing_kernels())
    config: Any = numba.config
    count = min(len(missing), config.NUMBA_NUM_THREADS, _MOST_PROCESSES)

    environment = {name: text for name, text in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= fingerprints.portable_settings()
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    command = [sys.executable, "-m", __name__, str(folder)]
    processes = [
        subprocess.Popen([*command, *missing[first::count]], env=environment)
        for first in range(count)
    ]
    for process in processes:
        process.wait()

    if failed := _missing_kernels():
        names = ", ".join(kernel.__name__ for kernel in failed)
        raise OSError(f"could not compile {names}; the compiler's own error, if any, is above")


def _compile_share(folder: Path, names: list[str]) -> None:
    gc.set_threshold(100_000)  # numba makes many objects, and keeps most of them
    for name in names:
        kernel = pkgutil.resolve_name(name).__wrapped__
        _, code = numba_files.compile_to_bytes(kernel, signature_of(kernel))
        if not fingerprints.matches_disk(kernel):
            sys.exit(f"the source of {name} was edited while it was compiled")
        store.write(folder, fingerprints.portable_name(kernel), code)


if __name__ == "__main__":
    _compile_share(Path(sys.argv[1]), sys.argv[2:])
