"""Files of machine code, in the package's bundle and in numba's cache folder.

numba loads its own files unchecked, and misses an edit to a subroutine in another module. So both
places hold files of ours: a SHA-256 of the file's name and code, and then the code.
"""

import contextlib
import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba

from . import fingerprints

if sys.platform != "win32":
    import fcntl

BUNDLE = fingerprints.PACKAGE_FOLDER / "compiled"
TARGET_FILE = "target.txt"  # in the bundle; it only serves to explain why the bundle does not fit

_DIGEST_BYTES = 32


def read_portable(kernel: Any) -> bytes | None:
    """Return a kernel's portable code, or None if neither place has a sound file."""
    name = fingerprints.portable_name(kernel)
    return _verified(name, _read_bundled(name)) or read_cached(name)


def bundle_target() -> str | None:
    """Return what the bundle was compiled for, or None if there is no bundle."""
    return _read_bundled(TARGET_FILE).decode(errors="replace") or None


def _read_bundled(name: str) -> bytes:
    """Read a file of the bundle, which we trust as we do the package's Python files."""
    try:
        return (BUNDLE / name).read_bytes()
    except Exception:  # a missing or damaged member of a zip file raises errors of many kinds
        return b""


def read_cached(name: str) -> bytes | None:
    """Return the code in a file of the cache, or None if that is missing, damaged or unsafe."""
    try:
        with open(cache_folder() / name, "rb") as file:
            return _verified(name, file.read()) if _is_private(os.fstat(file.fileno())) else None
    except OSError:
        return None


def write(folder: Path, name: str, code: bytes) -> None:
    """Write a kernel's file, so that a reader sees either the old file or the new one."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        draft = Path(scratch, "draft")
        draft.write_bytes(_digest(name, code) + code)
        draft.chmod(0o644)
        os.replace(draft, folder / name)


@contextlib.contextmanager
def take_turn(kernel: Any) -> Iterator[None]:
    """Wait while another process is compiling a kernel. The lock ends with its holder."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # no cache, or a file system without locks
                path = cache_folder() / f"{kernel.__name__}.lock"
                lock = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
                stack.callback(os.close, lock)
                fcntl.lockf(lock, fcntl.LOCK_EX)
        yield


def cache_folder() -> Path:
    """Return our folder in the place where numba caches this package. Raise OSError if none."""
    try:
        numbas_folder = numba.njit(cache=True)(cache_folder).stats.cache_path  # compiles nothing
    except RuntimeError:
        raise OSError("numba has no cache folder that it can write to") from None
    folder = Path(numbas_folder, "spark-lcsketch")
    folder.mkdir(0o755, parents=True, exist_ok=True)
    if not _is_private(folder.lstat()):
        raise OSError(f"other users can write to {folder}")
    return folder


def _is_private(status: os.stat_result) -> bool:
    """Return whether only this user and root can write there. A writer could run code as us."""
    if sys.platform == "win32":
        return True  # these modes mean nothing there, and a user's folders are private
    others_write = stat.S_ISLNK(status.st_mode) or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid in (0, os.geteuid()) and not others_write


def _verified(name: str, stored: bytes) -> bytes | None:
    digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return code if digest == _digest(name, code) else None


def _digest(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()
