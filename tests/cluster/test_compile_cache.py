"""A kernel is compiled once for each machine, and the cache is never why a job fails."""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np
import pytest

from spark_lcsketch._kernels.runtime import cache
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.naming import COMPILER
from tests.cluster.probing import kernel_files, run_in, run_probe
from tests.support import ROOT, run_python

HOLD_THE_LOCK = """
import time
from spark_lcsketch._kernels.runtime import cache
with cache.take_turn(cache.find_writable_folder()):
    print(flush=True)
    time.sleep(600)
"""

# A limit on the size of files stands in for a full disk, and compilers inherit it.
# Whatever they print joins the probe's answer, which then cannot be read.
FULL_DISK = """
import os, resource
from spark_lcsketch._kernels.runtime import processes
os.dup2(1, 2)
def fill(): resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
compile_into = processes.compile_into
processes.compile_into = lambda *arguments: fill() or compile_into(*arguments)
"""

# Run by a compiler as it imports the probe, which is before numba compiles anything.
REPORT_INPUT_AND_HANG = """
import os, time
print(os.path.samestat(os.fstat(0), os.stat(os.devnull)), flush=True)
time.sleep(600)
"""


def test_workers_compile_once_say_so_once_and_replace_a_damaged_file(site, folder, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: run_probe(site), range(2)))
    assert sorted(len(run.notices) for run in runs) == [0, 1]
    assert "warm --in-package" in max(run.notices for run in runs)[0]
    assert not any(run.compiled_in_process for run in runs)

    _, stepped = kernel_files(folder)
    damaged = stepped.read_bytes()[:-100] + bytes(100)
    stepped.write_bytes(damaged)
    assert run_probe(site) == (11, False, [])
    assert stepped.read_bytes() != damaged
    assert not list((tmp_path / "tmp").iterdir())
    assert list(folder.parent.iterdir()) == [folder]


def test_a_worker_that_dies_while_compiling_blocks_nobody(folder):
    def compile_next():
        with cache.take_turn(folder):
            pass

    command = [sys.executable, "-c", HOLD_THE_LOCK]
    with (
        ThreadPoolExecutor(1) as pool,
        subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as holder,
    ):
        holder.stdout.readline()
        waiting = pool.submit(compile_next)
        blocked = not wait([waiting], timeout=0.2).done
        holder.kill()
        waiting.result(timeout=60)
    assert blocked


def test_a_file_is_named_for_the_source_it_imports_and_not_for_its_path(site, folder, tmp_path):
    assert run_probe(site).answer == 11
    archive = shutil.make_archive(tmp_path / "package", "zip", site)
    assert run_probe(archive) == (11, False, [])
    (site / "spark_lcsketch/_kernels/data/probe_step.py").write_text("STEP = 20\n")
    assert run_probe(site).answer == 30
    assert len(kernel_files(folder)) == 4  # the probe's two, twice, and no other kernel


def test_any_damage_is_noticed(folder):
    cache.write(cache.find_writable_folder(), "kernel", b"machine code")
    assert cache.read("kernel") == b"machine code"
    sound = (folder / "kernel").read_bytes()
    for i in range(len(sound)):
        for damaged in (sound[:i], sound[:i] + bytes([sound[i] ^ 1]) + sound[i + 1 :]):
            (folder / "kernel").write_bytes(damaged)
            assert cache.read("kernel") is None
    (folder / "another").write_bytes(sound)
    assert cache.read("another") is None


def test_what_others_can_write_is_not_used(site, folder, tmp_path):
    cache.write(cache.find_writable_folder(), "kernel", b"machine code")
    (folder / "kernel").chmod(0o666)
    assert cache.read("kernel") is None
    (folder / "kernel").chmod(0o644)
    folder.chmod(0o775)
    assert cache.read("kernel") is None

    private = cache.find_writable_folder()
    assert private == tmp_path / f"tmp/spark-lcsketch-{os.geteuid()}"
    private.chmod(0o777)
    assert cache.find_writable_folder() is None
    answer, compiled_in_process, (notice,) = run_probe(site)
    assert (answer, compiled_in_process) == (11, True)
    assert "cannot use a cache" in notice
    assert not list(private.iterdir())


def test_a_read_only_cache_is_read(folder, monkeypatch):
    def refuse(**_):
        raise PermissionError

    cache.write(cache.find_writable_folder(), "kernel", b"machine code")
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    assert (cache.find_writable_folder(), cache.read("kernel")) == (None, b"machine code")


@pytest.mark.parametrize("room", [0, 2000])
def test_on_a_full_disk_a_job_runs_with_one_warning(site, folder, room):
    answer, compiled_in_process, (notice,) = run_probe(site, FULL_DISK.format(room=room) + "fill()")
    assert (answer, compiled_in_process) == (11, True)
    assert "full disk" in notice


@pytest.mark.parametrize("room", [0, 2000])
def test_a_disk_that_fills_while_we_compile_prints_no_traceback(site, folder, tmp_path, room):
    answer, compiled_in_process, notices = run_probe(site, FULL_DISK.format(room=room))
    assert (answer, compiled_in_process) == (11, True)
    assert "full disk" in notices[-1]
    assert kernel_files(folder) == list(tmp_path.glob("tmp/lcsketch-*")) == []


def test_warm_names_the_disks_fault(site, folder):
    warm = "from spark_lcsketch import _warm as w; w.import_every_kernel(); w.warm_cache()"
    with pytest.raises(AssertionError, match=r"could not compile .*stepped.*File too large"):
        run_in(site, FULL_DISK.format(room=2000) + warm)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_cache_is_read_and_the_next_one_is_written(folder, tmp_path, monkeypatch):
    def on_a_full_disk(dir, make=tempfile.TemporaryFile):
        return open("/dev/full", "wb") if dir == folder else make(dir=dir)

    cache.write(cache.find_writable_folder(), "old", b"old code")
    monkeypatch.setattr("tempfile.TemporaryFile", on_a_full_disk)
    assert cache.find_writable_folder() == tmp_path / f"tmp/spark-lcsketch-{os.geteuid()}"
    cache.write(cache.find_writable_folder(), "new", b"new code")
    assert (cache.read("old"), cache.read("new")) == (b"old code", b"new code")


def test_a_compiler_ends_with_its_caller_but_does_not_wait_on_its_standard_input(site, folder):
    """On Windows, scipy cannot load while a thread waits there."""
    (site / "spark_lcsketch/_kernels/data/probe_step.py").write_text(REPORT_INPUT_AND_HANG)
    command = [sys.executable, "-m", COMPILER, "spark_lcsketch._kernels.data.probe:stepped"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=site, **pipes) as compiler:
        assert compiler.stdout.readline() == b"True\n"
        compiler.stdin.close()
        assert compiler.wait(timeout=60) == 0


class Pair(NamedTuple):
    first: object
    second: object


def test_arrays_of_any_layout_share_one_kernel(folder):
    @kernel
    def add(pair):
        return pair.first[1] + pair.second.first[1] + pair.second.second

    plain, read_only = np.arange(4), np.frombuffer(np.arange(4).tobytes(), np.int64)
    assert add(Pair(plain[::2], Pair(read_only, 10))) == 13
    assert add(Pair(plain, Pair(plain, 10))) == 12


def test_a_job_runs_where_no_compiler_process_can_start(site, folder):
    assert run_probe(site, "import sys; sys.executable = '/missing/python'")[:2] == (11, True)


@pytest.mark.parametrize("change", ["lambda *_: None", "None"], ids=["ignored", "refused"])
def test_a_job_runs_and_says_why_it_is_slow_if_numba_changes_its_index(site, folder, change):
    first = (
        f"from spark_lcsketch._kernels.runtime import numba_files as n; n._AnyKey.get = {change}"
    )
    answer, compiled_in_process, notices = run_probe(site, first)
    assert (answer, compiled_in_process) == (11, True)
    assert "cannot use a cache" in notices[-1]


def test_without_the_compiler_the_error_is_ours(site):
    with pytest.raises(AssertionError, match="unset NUMBA_DISABLE_JIT"):
        run_probe(site, NUMBA_DISABLE_JIT=1)


def test_warm_finds_a_new_kernel_and_says_where(site, folder):
    assert str(folder) in run_python("-m", "spark_lcsketch", "warm", cwd=site, PYTHONPATH=site)
    assert [file.name.split("-")[0] for file in kernel_files(folder)] == ["doubled", "stepped"]
