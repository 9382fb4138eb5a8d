"""The cache never gives stale, damaged or foreign code, and is never why a job fails."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np
import pytest

from spark_lcsketch._kernels.runtime import jit, numba_files, store
from spark_lcsketch._kernels.runtime.arrays import Ints
from tests.cluster.probing import (
    ANOTHER_PROCESSOR,
    BUNDLE,
    CACHE_IN_PACKAGE,
    HASWELL,
    PROBE_STEP,
    kernel_files,
    kernel_names,
    run_in,
    run_probe,
    warm,
)

HOLD_THE_LOCK = """
import time
from spark_lcsketch._kernels.data.probe import stepped
from spark_lcsketch._kernels.runtime import store
with store.take_turn(stepped):
    print(flush=True)
    time.sleep(600)
"""

# A limit on the size of files stands in for a full disk.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The cache's folder for this process."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return store.cache_folder()


def test_workers_compile_once_say_so_once_and_replace_a_damaged_file(site, cache, tmp_path):
    shutil.rmtree(site / BUNDLE)
    with ThreadPoolExecutor(2) as pool:
        loaded, compiled = sorted(pool.map(lambda _: run_probe(site), range(2)))
    assert loaded == (11, False, [])
    assert compiled[:2] == (11, True)
    (notice,) = compiled.notices
    assert "has no compiled code" in notice

    (file,) = kernel_files(cache)
    file.write_bytes(file.read_bytes()[:-100] + bytes(100))
    assert run_probe(site)[:2] == (11, True)
    assert run_probe(site) == (11, False, [])
    assert not list((tmp_path / "tmp").iterdir())


def test_a_worker_that_dies_while_compiling_blocks_nobody(site, cache):
    command = [sys.executable, "-c", HOLD_THE_LOCK]
    with (
        ThreadPoolExecutor(1) as pool,
        subprocess.Popen(command, cwd=site, stdout=subprocess.PIPE) as holder,
    ):
        assert holder.stdout.readline() == b"\n"
        waiting = pool.submit(run_probe, site)
        was_blocked = not wait([waiting], timeout=3).done
        holder.kill()
        assert waiting.result().answer == 11
    assert was_blocked


def test_an_edit_recompiles_the_kernels_that_import_the_file_and_no_others(site, cache):
    assert run_probe(site).answer == 11
    (site / "spark_lcsketch/_kernels/data/unrelated.py").write_text("STEP = 300\n")
    assert run_probe(site) == (11, False, [])
    (site / PROBE_STEP).write_text("STEP = 20\n")
    assert run_probe(site)[:2] == (30, True)


def test_an_edit_between_the_import_and_the_first_call_leaves_no_stale_code(site, cache):
    edit = f"""
import pathlib, spark_lcsketch._kernels.data.probe
pathlib.Path({str(site / PROBE_STEP)!r}).write_text("STEP = 20")
"""
    answer, _, (notice,) = run_probe(site, edit)
    assert answer == 11
    assert "was edited after" in notice
    assert run_probe(site).answer == 30


def test_code_for_one_processor_is_not_used_on_another(site, cache):
    """Machines may share a home, and so a cache."""
    run_probe(site)
    assert run_probe(site, ANOTHER_PROCESSOR.format(kept=HASWELL, model="haswell")).compiled


def test_any_damage_is_noticed(folder):
    store.write(folder, "kernel", b"machine code")
    assert store.read_cached("kernel") == b"machine code"
    sound = (folder / "kernel").read_bytes()
    for i in range(len(sound)):
        for damaged in (sound[:i], sound[:i] + bytes([sound[i] ^ 1]) + sound[i + 1 :]):
            (folder / "kernel").write_bytes(damaged)
            assert store.read_cached("kernel") is None
    (folder / "another").write_bytes(sound)
    assert store.read_cached("another") is None


@pytest.mark.parametrize("part", ["kernel", "."], ids=["file", "folder"])
def test_what_others_can_write_is_not_used(folder, part):
    store.write(folder, "kernel", b"machine code")
    (folder / part).chmod(0o775)
    assert store.read_cached("kernel") is None
    (folder / part).chmod(0o755)
    assert store.read_cached("kernel") == b"machine code"
    if os.geteuid() == 0:  # only root can give a file away
        os.chown(folder / part, 65534, -1)
        assert store.read_cached("kernel") is None


def test_with_nowhere_for_a_cache_a_job_runs_and_warm_says_why_it_cannot(site, cache):
    cache.touch()
    shutil.rmtree(site / CACHE_IN_PACKAGE, ignore_errors=True)
    (site / CACHE_IN_PACKAGE).touch()
    answer, compiled, notices = run_probe(site)
    assert (answer, compiled, len(notices)) == (11, True, 1)
    with pytest.raises(AssertionError, match=r"there is no cache .* set NUMBA_CACHE_DIR"):
        warm(site)


@pytest.mark.parametrize("size", [0, 2000])
def test_on_a_full_disk_a_job_runs_and_leaves_no_files(site, cache, tmp_path, size):
    answer, compiled, notices = run_probe(site, FULL_DISK.format(size=size))
    assert (answer, compiled) == (11, True)
    assert "full disk" in notices[-1]
    assert kernel_files(cache) == list((tmp_path / "tmp").iterdir()) == []


def test_warm_names_the_disks_fault(site, cache):
    program = "from spark_lcsketch._kernels import compiler; compiler.fill_cache()"
    with pytest.raises(AssertionError, match=r"(?s)File too large.*could not compile .*stepped"):
        run_in(site, FULL_DISK.format(size=2000) + program)


def test_warm_finds_new_kernels_and_says_where(site, cache):
    output = warm(site)
    assert kernel_names(cache) == ["doubled", "stepped"]
    assert str(kernel_files(cache)[0].parent) in output
    assert run_probe(site) == (11, False, [])

    # The same files serve as a bundle, also in a zip file.
    warm(site, "--in-package")
    shutil.rmtree(cache)
    assert run_probe(shutil.make_archive(site, "zip", site)) == (11, False, [])


def test_a_job_runs_and_says_why_it_is_slow_if_numba_changes_its_index(site, cache):
    run_probe(site)
    for lookup in ("lambda *_: None", "None"):  # numba ignores our index, or fails on it
        change = f"import {numba_files.__name__} as files; files._AnyKey.get = {lookup}"
        answer, compiled, (notice,) = run_probe(site, change)
        assert (answer, compiled) == (11, True)
        assert "could not save or load" in notice


def test_a_zip_without_a_bundle_runs(site, cache):
    shutil.rmtree(site / BUNDLE)
    assert run_probe(shutil.make_archive(site, "zip", site))[:2] == (11, True)


def test_without_the_compiler_the_error_is_ours(site):
    with pytest.raises(AssertionError, match="unset NUMBA_DISABLE_JIT"):
        run_probe(site, NUMBA_DISABLE_JIT=1)


class Scaled(NamedTuple):
    values: Ints
    factor: float


@pytest.fixture
def kernel(monkeypatch):
    """The decorator, for kernels that other tests must not find."""
    monkeypatch.setattr(jit, "KERNELS", [])
    return jit.kernel


def test_arrays_of_any_layout_share_one_kernel(kernel):
    @kernel
    def add(first: Ints, rest: tuple[Scaled, int]) -> float:
        return first[1] + rest[0].values[1] * rest[0].factor + rest[1]

    plain = np.arange(4)
    read_only = np.frombuffer(plain.tobytes(), np.int64)
    assert add(plain[::2], (Scaled(read_only, 2.0), 10)) == 14
    assert add(plain, (Scaled(plain, 0.5), 10)) == 11.5


def test_a_kernel_has_the_types_of_its_annotations_whatever_its_first_call_passes(kernel):
    @kernel
    def halved(value: float) -> float:
        return value / 2

    assert (halved(1), halved(0.5)) == (0.5, 0.25)
