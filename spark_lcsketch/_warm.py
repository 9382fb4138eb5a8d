"""Compile every kernel ahead of the first job: into the cache, or into the package."""

import importlib
import pkgutil
from pathlib import Path

from . import _kernels
from ._kernels.runtime import cache, jit, naming, processes


def warm_cache() -> Path:
    """Put every kernel that the package does not carry into the cache. Return its folder."""
    folder = cache.find_writable_folder()
    if folder is None:
        raise OSError(
            "no folder for the cache; set NUMBA_CACHE_DIR to one that has room, and that only you "
            "can write to"
        )
    with cache.take_turn(folder):
        _compile_missing(folder)
    return folder


def warm_package() -> Path:
    """Put every kernel into the package, in place of any that it carried. Return their folder."""
    folder = cache.CARRIED
    if not isinstance(folder, Path):
        raise OSError("the package is in a zip file; run this before you zip it")
    try:
        folder.mkdir(exist_ok=True)
        cache.require_room(folder)
    except OSError as error:
        raise OSError(
            f"cannot write to {folder} ({error.strerror}); run this as the user who installed "
            "the package, on a disk with room, or leave out --in-package"
        ) from None
    folder.chmod(folder.stat().st_mode | 0o055)  # for every user, whatever the umask

    _compile_missing(folder)
    current = set(map(naming.file_name, jit.KERNELS))
    for name in current:  # some may be in the cache only
        if code := cache.read(name):
            cache.write(folder, name, code)
    for file in folder.iterdir():
        if file.is_file() and file.name not in current:
            file.unlink()
    return folder


def import_every_kernel() -> None:
    """Make `jit.KERNELS` complete."""
    for module in pkgutil.walk_packages(_kernels.__path__, f"{_kernels.__name__}."):
        importlib.import_module(module.name)


def _compile_missing(folder: Path) -> None:
    fault = processes.compile_into(folder, jit.find_missing(jit.KERNELS))
    if failed := jit.find_missing(jit.KERNELS):
        names = ", ".join(kernel.__name__ for kernel in failed)
        cause = fault or "the compiler's own error, if any, is above"
        raise OSError(f"could not compile {names}; {cause}")
