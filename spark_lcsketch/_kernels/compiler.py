"""The program of a compiler process, which `runtime/processes.py` starts.

It compiles the kernels that its arguments name, as `module:function`, into the current folder.
"""

import gc
import inspect
import os
import pkgutil
import shutil
import sys
import tempfile
import threading
import traceback
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

import numba
import numpy as np

from .data.header import HEADER
from .runtime import cache, naming, numba_files
from .runtime.arrays import Records


def signature_of(kernel: Any) -> tuple[Any, ...]:
    """Return numba's types for a kernel's parameters, from their annotations."""
    return tuple(map(numba.typeof, _example_arguments(kernel)))


def _example_arguments(annotated: Any) -> list[Any]:
    """Return a value for each parameter of a function, or each field of a named tuple."""
    hints = get_type_hints(annotated)
    return [_example_of(hints[name]) for name in inspect.signature(annotated).parameters]


def _example_of(hint: Any) -> Any:
    if hint in (int, float, bool):
        return hint()
    if get_origin(hint) is tuple:
        return tuple(map(_example_of, get_args(hint)))
    if hasattr(hint, "_fields"):
        return hint(*_example_arguments(hint))
    if hint == Records:
        return np.empty(0, HEADER)
    # NDArray[X] stands for ndarray[shape, dtype[X]]. Newer versions of numpy keep it as written.
    element = get_args(hint)[-1]
    return np.empty(0, (get_args(element) or [element])[0])


def _exit_at_once(scratch: str) -> None:
    """End without freeing numba's objects one by one, because a caller may be waiting."""
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _exit_when_input_closes(scratch: str) -> None:
    """End when the process that started us has ended, or has stopped waiting.

    The pipe first moves away from the standard input. On Windows, a library that looks at that
    while it loads would wait for our read to end. scipy's does, and numba loads it to compile.
    """
    pipe = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def wait() -> None:
        os.read(pipe, 1)
        _exit_at_once(scratch)

    threading.Thread(target=wait, daemon=True).start()


def _compile_all() -> None:
    kernels = [pkgutil.resolve_name(name).__wrapped__ for name in sys.argv[1:]]
    # Named first, in case someone edits the source while we compile.
    for name, kernel in [(naming.file_name(kernel), kernel) for kernel in kernels]:
        try:
            code = numba_files.compile_to_bytes(kernel, signature_of(kernel))
            cache.write(Path.cwd(), name, code)
        except OSError:
            raise
        except Exception:  # the other kernels may still compile
            traceback.print_exc()


def main() -> None:
    gc.set_threshold(100_000)  # numba makes many objects, and keeps most of them
    scratch = ""
    try:
        scratch = tempfile.tempdir = tempfile.mkdtemp(prefix="lcsketch-")
        _exit_when_input_closes(scratch)
        _compile_all()
    except OSError as error:  # a full disk fails every kernel; our caller decides what to say
        print(error, flush=True)
    except KeyboardInterrupt:  # Ctrl-C reaches our caller too, who reports it
        pass
    _exit_at_once(scratch)


if __name__ == "__main__":
    main()
