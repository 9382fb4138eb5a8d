"""Files of machine code that processes share. Each is verified before use, and written whole.

A file is a SHA-256 of its name and contents, then the contents. Its name says all that the
code depends on, so a file never goes out of date.
"""

import contextlib
import hashlib
import os
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

_DIGEST_BYTES = 32
_PATIENCE_SECONDS = 300  # with a process that holds a lock, but neither finishes nor dies


def read(name: str) -> bytes | None:
    """The contents of a sound file of that name: in our folder, or a read-only one before it."""
    folders, ours = list(_folders()), find_writable_folder()
    for folder in folders if ours is None else folders[: folders.index(ours) + 1]:
        with contextlib.suppress(OSError):
            if not _is_trusted(folder.lstat()):
                continue
            with open(folder / name, "rb") as file:
                stored = file.read() if _is_trusted(os.fstat(file.fileno())) else b""
            if stored[:_DIGEST_BYTES] == _digest(name, stored[_DIGEST_BYTES:]):
                return stored[_DIGEST_BYTES:]
    return None


def write(name: str, contents: bytes) -> None:
    """Readers see the old file or the new one. A full disk only means that nothing is kept."""
    folder = find_writable_folder()
    if folder is None:
        return
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=folder) as scratch:
        draft = Path(scratch, name)
        draft.write_bytes(_digest(name, contents) + contents)
        draft.chmod(0o644)
        os.replace(draft, folder / name)


@contextlib.contextmanager
def take_turn(name: str) -> Iterator[None]:
    """Wait for any other process that is making this file. A lock dies with its holder."""
    folder = find_writable_folder()
    with contextlib.ExitStack() as stack:
        if folder is not None and sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):  # some network file systems have no locks
                lock = os.open(folder / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o600)
                stack.callback(os.close, lock)
                deadline = time.monotonic() + _PATIENCE_SECONDS
                while time.monotonic() < deadline:
                    with contextlib.suppress(BlockingIOError):
                        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        # Closing is not enough if a child was forked meanwhile.
                        stack.callback(fcntl.flock, lock, fcntl.LOCK_UN)
                        break
                    time.sleep(0.01)
        yield


def find_writable_folder() -> Path | None:
    """Where new files go, or None if there is no safe place."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(0o755, parents=True, exist_ok=True)
            if _is_trusted(folder.lstat()):
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


def _folders() -> Iterator[Path]:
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
    """Whoever can write machine code here can run it as this user, so only root may."""
    if sys.platform == "win32":
        return True  # these modes mean nothing there, and a user's folders are private
    others_write = stat.S_ISLNK(status.st_mode) or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid in (0, os.geteuid()) and not others_write


def _digest(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).digest()
