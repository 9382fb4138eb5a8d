"""Work on several chunks at once, for a caller who has cores to spare. Kernels release the GIL.

Spark gives each task one core, so its workers never ask for this. No result depends on it.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Chunk = TypeVar("_Chunk")
_Result = TypeVar("_Result")

_threads: ContextVar[int] = ContextVar("threads", default=1)
# Callers that already run side by side would otherwise multiply the threads, and the memory.
_POOL_IN_USE = threading.Lock()


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


def map_chunks(work: Callable[[_Chunk], _Result], chunks: Sequence[_Chunk]) -> list[_Result]:
    """Return each chunk's result, in order."""
    threads = min(_threads.get(), len(chunks))
    if threads < 2 or not _POOL_IN_USE.acquire(blocking=False):
        return list(map(work, chunks))
    try:
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(work, chunks))
    finally:
        _POOL_IN_USE.release()
