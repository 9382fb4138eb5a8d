"""The user's process is left as it was, and may fork or use threads during a first call."""

import platform

import pytest

from tests.cluster.probing import kernel_files, run_in

FORKS = """
import os, signal, threading, time, numba.core.event as events
from spark_lcsketch._kernels.data.probe import doubled

reached, parent = threading.Semaphore(0), os.getpid()

def pause():
    if os.getpid() == parent:
        reached.release()
        time.sleep(0.3)

class InsideNumba(events.Listener):
    paused = False
    def on_start(self, event): pass
    def on_end(self, event):
        if not self.paused:
            self.paused = True
            pause()

# The thread pauses inside numba, and we fork at that moment.
events.register("numba:llvm_lock", InsideNumba())
thread = threading.Thread(target=lambda: print(doubled(21), flush=True))
thread.start()
assert reached.acquire(timeout=90)
child = os.fork()
if not child:
    signal.alarm(90)
    os._exit(doubled(4))
thread.join()
print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""

THREADS = """
import os, re, sys, numba, numpy
from concurrent.futures import ThreadPoolExecutor

def scale(values):
    for i in range(len(values)):
        values[i] *= 1.5

def compile_users_code():
    compiled = numba.njit("void(float64[::1])")(scale)
    return re.findall(r"(?m)^\\t([a-z]\\w*)", compiled.inspect_asm(compiled.signatures[0]))

def settings():
    return dict(os.environ), numba.config.CACHE_DIR, numba.config.CPU_NAME

alone, before = compile_users_code(), settings()
assert alone
from spark_lcsketch._kernels.data.probe import doubled, stepped
sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(6) as pool:
    calls = [pool.submit(doubled, 2) for _ in range(3)]
    calls += [pool.submit(stepped, numpy.array([4])) for _ in range(3)]
    assert compile_users_code() == alone
    while not all(call.done() for call in calls):
        assert settings() == before
assert compile_users_code() == alone
print(*(call.result() for call in calls))
"""

# glibc maps a large block on its own, until a larger one has been freed.
ALLOCATOR = """
import ctypes, gc, pickle, numba, numpy, pandas, pyarrow, pyspark.sql
from pyspark import cloudpickle

class Counts(ctypes.Structure):
    _fields_ = [("before", ctypes.c_int * 3), ("mapped", ctypes.c_int), ("after", ctypes.c_int * 6)]

libc = ctypes.CDLL(None)
libc.mallinfo.restype = Counts

def state():
    mapped = libc.mallinfo().mapped
    libc.malloc(24 * 2**20)
    return libc.mallinfo().mapped - mapped, gc.get_freeze_count(), gc.get_threshold()

before = state()
import spark_lcsketch
from spark_lcsketch._spark.shipping import shipped
sketch = pickle.loads(cloudpickle.dumps(shipped(spark_lcsketch.LCSketch, None)))()
sketch.update(numpy.arange(100_000.0))
sketch.to_bytes()
assert before[0] == 1 and state() == before and gc.isenabled(), (before, state())
"""


def test_a_child_forked_during_a_first_call_runs(site, cache):
    assert run_in(site, FORKS).split() == ["42", "8"]


def test_threads_share_a_first_call_and_the_users_numba_code_stays_native(site, cache):
    assert run_in(site, THREADS).split() == ["4", "4", "4", "5", "5", "5"]
    assert len(kernel_files(cache)) == 2


@pytest.mark.quick
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="about glibc's allocator")
def test_the_allocator_and_the_collector_are_left_alone(bundled):
    run_in(bundled, ALLOCATOR)
