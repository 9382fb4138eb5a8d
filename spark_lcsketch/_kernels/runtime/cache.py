"""Files of machine code: those that the package carries, and this machine's cache.

A file holds a SHA-256 of its name and code, then the code. It is written whole, and verified
before use.
"""

import contextlib
import hashlib
import os
import stat
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from .naming import KERNELS_FOLDER
from .target import describe_target

if sys.platform != "win32":
    import fcntl

CARRIED = KERNELS_FOLDER / "compiled"

_DIGEST_BYTES = 32
_ROOM_BYTES = 2**20  # more than any kernel's file
_PATIENCE_SECONDS = 300  # then we compile without the lock, in case its holder is stuck

# A lock for each process id, because a forked child must not wait for its parent's threads.
_THREAD_LOCKS: dict[int, threading.Lock] = {}


def read(name: str) -> bytes | None:
    """Return a kernel's code from the package or the cache, or None if neither has a sound file."""
    return _read_carried(name) or _read_cached(name)


def _read_carried(name: str) -> bytes | None:
    """Return a kernel's code from the package, which we trust as we do its Python files."""
    try:
        return _verified(name, (CARRIED / name).read_bytes())
    except Exception:  # a missing or damaged member of a zip file raises errors of many kinds
        return None


def _read_cached(name: str) -> bytes | None:
    """Look in the folder that we write to, and in read-only or full ones that come before it."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            if not _is_trusted(folder.lstat()):
                continue
            with open(folder / name, "rb") as file:
                stored = file.read() if _is_trusted(os.fstat(file.fileno())) else b""
            if code := _verified(name, stored):
                return code
        if _is_writable(folder):
            break
    return None


def write(folder: Path, name: str, code: bytes) -> None:
    """Write a kernel's file, so that a reader sees either the old file or the new one."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        draft = Path(scratch, "draft")
        draft.write_bytes(_digest(name, code) + code)
        draft.chmod(0o644)
        os.replace(draft, folder / name)


@contextlib.contextmanager
def take_turn(folder: Path) -> Iterator[None]:
    """Wait until no other thread or process is compiling into a folder for the same target.

    The lock on the file ends with its holder, and a forked child does not inherit it.
    """
    name = f"{hashlib.sha256(describe_target().encode()).hexdigest()[:24]}.lock"
    with _THREAD_LOCKS.setdefault(os.getpid(), threading.Lock()), contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # some network file systems have no locks
                lock = os.open(folder / name, os.O_RDWR | os.O_CREAT, 0o600)
                stack.callback(os.close, lock)
                deadline = time.monotonic() + _PATIENCE_SECONDS
                while time.monotonic() < deadline:
                    with contextlib.suppress(BlockingIOError, PermissionError):  # it is taken
                        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    time.sleep(0.02)
        yield


def find_writable_folder() -> Path | None:
    """Return the cache's folder, or None if there is no safe place for one."""
    return next(filter(_is_writable, _folders()), None)


def _is_writable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(0o755, parents=True, exist_ok=True)
        if _is_trusted(folder.lstat()):
            require_room(folder)
            return True
    return False


def require_room(folder: Path | None = None) -> None:
    """Raise OSError unless a kernel fits into a folder, by default the temporary one."""
    with tempfile.TemporaryFile(dir=folder) as file:
        file.write(bytes(_ROOM_BYTES))  # a full disk still takes an empty file


def _folders() -> Iterator[Path]:
    """Yield the places for a cache, best first."""
    windows = sys.platform == "win32"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        yield Path(chosen, "spark-lcsketch")
    users = os.environ.get("LOCALAPPDATA" if windows else "XDG_CACHE_HOME")
    users = users or os.path.expanduser("~/.cache")
    if os.path.isabs(users):  # it is not if there is no home
        yield Path(users, "spark-lcsketch")
    if not windows:
        with contextlib.suppress(FileNotFoundError):
            yield Path(tempfile.gettempdir(), f"spark-lcsketch-{os.geteuid()}")


def _is_trusted(status: os.stat_result) -> bool:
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
