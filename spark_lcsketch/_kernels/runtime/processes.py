"""Compile kernels in other processes, on several cores at once.

There numba can be set to compile portable code. In the user's process that setting would also
reach the user's own numba code. `make bench-startup` measures a first job from source, which
takes half as long again if each worker compiles for itself, into numba's own cache.
"""

import contextlib
import inspect
import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

import numba

from .naming import COMPILER
from .target import compiler_settings

_MOST_PROCESSES = 4  # each compiles the shared subroutines again, so more would gain little
_CONTAINER_BYTES_PER_PROCESS = 2**30  # a compiler was seen at 280 MB; Spark needs the rest
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

# A fork waits for this lock. It is held during work that a child must not inherit half done:
# using numba, which has locks of its own, and starting a process, which holds a pipe open.
NO_FORK = threading.RLock()
if sys.platform != "win32":
    os.register_at_fork(
        before=NO_FORK.acquire, after_in_parent=NO_FORK.release, after_in_child=NO_FORK.release
    )


def compile_into(folder: Path, kernels: list[Any]) -> str:
    """Write the kernels' files into a folder. If a compiler fails, its files are missing.

    If the disk was at fault, return the system's message.
    """
    if not sys.executable or getattr(sys, "frozen", False):
        return ""  # this Python is part of another program, so there is none to start
    with contextlib.ExitStack() as stack:
        processes = []
        with NO_FORK, contextlib.suppress(OSError):
            for share in _share_out(kernels, _count_processes()):
                processes.append(stack.enter_context(_start_compiler(folder, share)))
        # Not `communicate`, which would close the compiler's input, and so end it.
        reports = [process.stdout.read() for process in processes if process.stdout]
        for process in processes:
            process.wait()
    return max(reports, default=b"").decode(errors="replace").strip()


def _start_compiler(folder: Path, kernels: list[Any]) -> "subprocess.Popen[bytes]":
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    search_path = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    names = [f"{each.__module__}:{each.__name__}" for each in kernels]
    return subprocess.Popen(
        [sys.executable, "-m", COMPILER, *names],
        cwd=folder,
        env=inherited | compiler_settings() | search_path,
        stdin=subprocess.PIPE,  # the compiler ends when this closes, even if we are killed
        stdout=subprocess.PIPE,
        bufsize=0,  # a buffer has a lock, which a forked child could inherit while we hold it
    )


def _count_processes() -> int:
    """Return how many compilers to run: one for each core, if a container's memory allows it."""
    config: Any = numba.config
    count: int = min(config.NUMBA_NUM_THREADS, _MOST_PROCESSES)
    for limit in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # no container, or no limit
            count = min(count, int(Path(limit).read_text()) // _CONTAINER_BYTES_PER_PROCESS)
    return max(count, 1)


def _share_out(kernels: list[Any], count: int) -> list[list[Any]]:
    """Split kernels into at most `count` shares that take about equally long to compile.

    A process compiles a subroutine once, so kernels that share many tend to stay together.
    """
    shares: list[list[Any]] = [[] for _ in range(count)]
    for each in sorted(kernels, key=lambda each: -_bytecode_size([each])):
        min(shares, key=lambda share: _bytecode_size([*share, each])).append(each)
    return [share for share in shares if share]


def _bytecode_size(functions: list[Any]) -> int:
    """Return the size of some functions, and of all that they call."""
    reached, pending = set(), list(functions)
    while pending:
        function = pending.pop()
        if inspect.isfunction(function) and function not in reached:
            reached.add(function)
            pending += map(function.__globals__.get, function.__code__.co_names)
    return sum(len(function.__code__.co_code) for function in reached)
