"""Take a kernel's machine code out of numba's disk cache, and hand it back on any processor.

numba ties its cache to one source file and one model of processor, and loads it unchecked. So we
keep and check the code ourselves, and numba sees only a private scratch folder.

numba has no public way to do this. Saving and loading rely on what it does not promise:

- A cached function has a data file, `NAME.1.nbc`, and an index, `NAME.nbi`.
- The index is two pickles: numba's version, then the source's stamp and a dict of data files.
- A dispatcher's `stats` name the cache's folder, and count what was not found there.
- If numba cannot make a folder under NUMBA_CACHE_DIR, it caches beside the source file.

If a later numba differs in the first three, the package's build fails with numba's error, or each
process compiles for itself and says so. If it differs in the last, the scratch files go under
NUMBA_CACHE_DIR. Tests fail in every case.
"""

import contextlib
import linecache
import pickle
import sys
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_LONGEST_FILE_NAME = 255


def compile_only(function: Any, signature: Any) -> Any:
    """Return numba's dispatcher of a kernel, without the use of any file."""
    return numba.njit(signature, **_OPTIONS)(function)


def compile_to_bytes(function: Any, signature: Any) -> tuple[Any, bytes]:
    """Compile a kernel. Return its dispatcher, and the name and contents of numba's data file."""
    with _copy_in_scratch(function) as (copy, folder):
        dispatcher = numba.njit(signature, cache=True, **_OPTIONS)(copy)
        (data,) = folder.glob("*.nbc")
        return dispatcher, zlib.compress(data.name.encode() + b"\n" + data.read_bytes())


def load(function: Any, signature: Any, code: bytes) -> Any:
    """Return a dispatcher for the bytes that `compile_to_bytes` made."""
    name, _, contents = zlib.decompress(code).partition(b"\n")
    with _copy_in_scratch(function) as (copy, folder):
        data = folder / name.decode()
        data.write_bytes(contents)
        index = pickle.dumps(numba.__version__) + pickle.dumps((_AnyStamp(), _AnyKey(data.name)))
        data.with_suffix("").with_suffix(".nbi").write_bytes(index)
        dispatcher = numba.njit(signature, cache=True, **_OPTIONS)(copy)
    if dispatcher.stats.cache_misses:
        raise LookupError(f"numba {numba.__version__} ignored the code that we gave it")
    return dispatcher


class _AnyStamp:
    """Matches every source file. Our own file names already tell the sources apart."""

    def __eq__(self, other: object) -> bool:
        return True


class _AnyKey:
    """An index that gives the same data file for every model of processor."""

    def __init__(self, data_file: str) -> None:
        self._data_file = data_file

    def get(self, key: object) -> str:
        return self._data_file


@contextlib.contextmanager
def _copy_in_scratch(function: Any) -> Iterator[tuple[Any, Path]]:
    """Yield a copy of a function that numba caches in a new folder, and that folder.

    Changing numba's settings would reach the user's other threads. Instead, the copy names a
    source file in the scratch folder, and numba caches beside that.
    """
    config: Any = numba.config
    with tempfile.TemporaryDirectory(prefix="lcsketch-") as scratch:
        # Others may be able to write to NUMBA_CACHE_DIR. numba would name its folder there after
        # the source's folder, plus a hash. With the longest name it cannot, and so stays out.
        keep_out = config.CACHE_DIR and sys.platform != "win32"
        source = Path(scratch, "k" * (_LONGEST_FILE_NAME if keep_out else 1), "kernel.py")
        source.parent.mkdir()
        lines = linecache.getlines(function.__code__.co_filename)  # for numba's errors to quote
        source.write_text("".join(lines), "utf-8")
        moved = function.__code__.replace(co_filename=str(source))
        copy = FunctionType(moved, function.__globals__, argdefs=function.__defaults__)
        yield copy, Path(numba.njit(cache=True)(copy).stats.cache_path)
