"""The bundled kernels run on any processor of their level, and never where they do not fit."""

import hashlib
import pickle
import platform
import re
import shutil
import subprocess
import zlib

import numba
import numpy as np
import pytest
from llvmlite import binding

from spark_lcsketch._kernels.compiler import every_kernel
from spark_lcsketch._kernels.runtime import numba_files
from tests.cluster.probing import (
    ANOTHER_PROCESSOR,
    BUNDLE,
    HASWELL,
    NEHALEM,
    SKETCH,
    kernel_files,
    kernel_names,
    run_in,
    run_probe,
    warm,
)
from tests.servers import spark_environment
from tests.support import sketch_of

on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="about x86-64's levels")

# An instruction's bytes, a tab and its name. Those of AVX-512 begin with the byte 62.
ABOVE_V3 = r"62 .*|.*\t(k\w+|ad[co]x|extrq|insertq|prefetchw|vpdp\w+|vgf2p8\w+)"

SPARK_JOB = """
import hashlib, spark_lcsketch as lc
from pyspark.sql import SparkSession
spark = SparkSession.builder.config("spark.ui.enabled", "false").getOrCreate()
def where(batches):
    import spark_lcsketch
    assert ".zip" in spark_lcsketch.__file__, spark_lcsketch.__file__
    yield from batches
df = spark.range(0, 100, 1, 2).mapInArrow(where, "id bigint")
print(hashlib.sha256(lc.build_sketches(df, "id").first()[0]).hexdigest())
"""


def digest_of(values):
    return hashlib.sha256(sketch_of(values).to_bytes()).hexdigest()


@pytest.fixture(scope="module")
def local_digests():
    """Made before a test sets another cache."""
    return digest_of(np.random.default_rng(0).normal(size=300_000)), digest_of(np.arange(100))


def test_every_kernel_is_bundled_for_every_user(bundled):
    assert kernel_names(bundled / BUNDLE) == sorted(kernel.__name__ for kernel in every_kernel())
    files = (bundled / BUNDLE).iterdir()
    assert all(path.stat().st_mode & 0o004 for path in [bundled / BUNDLE, *files])


@on_x86
def test_another_processor_compiles_nothing_and_stores_the_same(local_digests, bundled, cache):
    program = ANOTHER_PROCESSOR.format(kept=HASWELL, model="haswell") + SKETCH
    assert run_in(bundled, program).split() == [local_digests[0], "0"]
    assert list(cache.glob("*")) == []


def instructions_of(code, scratch):
    (_, _, (object_file, _)), *_ = pickle.loads(zlib.decompress(code).partition(b"\n")[2])
    scratch.write_bytes(object_file)
    command = ["objdump", "-d", "-M", "intel", "--insn-width=15", scratch]
    return set(re.findall(r":\t([\w ]+\t\w+)", subprocess.check_output(command, text=True)))


def to_double(unsigned):
    return float(unsigned)


@on_x86
@pytest.mark.skipif(not shutil.which("objdump"), reason="needs binutils")
def test_bundled_code_has_only_baseline_instructions(bundled, tmp_path):
    def above_baseline(code):
        found = instructions_of(code, tmp_path / "kernel.o")
        assert any(each.endswith(("ret", "retq")) for each in found)
        return [each for each in found if re.fullmatch(ABOVE_V3, each)]

    for file in kernel_files(bundled / BUNDLE):
        assert above_baseline(file.read_bytes()[32:]) == [], file.name
    if binding.get_host_cpu_features().get("avx512f"):  # then native code must fail this check
        _, native = numba_files.compile_to_bytes(to_double, "float64(uint64)")
        assert above_baseline(native)


@pytest.mark.parametrize(
    "change",
    [
        "import numba; numba.__version__ += '.1'",
        "import llvmlite, numba; llvmlite.__version__ += '.1'",
        "import sys, numba, pandas; sys.implementation.cache_tag = 'cpython-399'",
        pytest.param(ANOTHER_PROCESSOR.format(kept=NEHALEM, model="nehalem"), marks=on_x86),
    ],
    ids=["numba", "llvmlite", "python", "processor"],
)
def test_kernels_that_do_not_fit_are_not_read(bundled, cache, change):
    program = """
import spark_lcsketch
from spark_lcsketch._kernels.runtime import jit, store
print(len(jit.KERNELS), list(map(store.read_portable, jit.KERNELS)).count(None))
"""
    kernels, missing = map(int, run_in(bundled, change + program).split())
    assert kernels == missing > 0


def test_another_numba_is_named_in_the_warning_and_warm_mends_it(site, cache):
    (site / BUNDLE / "target.txt").write_text("numba 0.1")
    (notice,) = run_probe(site).notices
    assert f"built for numba 0.1, but this process has numba {numba.__version__}" in notice
    assert "warm --in-package" in notice

    warm(site, "--in-package")
    shutil.rmtree(cache)
    assert run_probe(site) == (11, False, [])


def test_a_damaged_real_kernel_gives_the_same_bytes_and_warm_replaces_it(
    local_digests, site, cache
):
    (file,) = (site / BUNDLE).glob("write_float_ordinals-*")
    file.write_bytes(file.read_bytes()[:-50] + bytes(50))
    assert run_in(site, SKETCH).split()[0] == local_digests[0]
    assert kernel_names(cache) == ["write_float_ordinals"]

    (site / "spark_lcsketch/_kernels/data/probe.py").unlink()
    (site / BUNDLE / "outdated").touch()
    warm(site, "--in-package")
    shutil.rmtree(cache)
    assert run_in(site, SKETCH).split() == [local_digests[0], "0"]
    assert not (site / BUNDLE / "outdated").exists()


def test_warm_in_package_says_why_it_cannot(site):
    shutil.rmtree(site / BUNDLE)
    (site / BUNDLE).touch()
    with pytest.raises(AssertionError, match=r"cannot write to .* leave out --in-package"):
        warm(site, "--in-package")


@pytest.mark.release
def test_a_job_from_a_zip_compiles_nothing(local_digests, bundled, cache, tmp_path):
    archive = shutil.make_archive(tmp_path / "package", "zip", bundled)
    (tmp_path / "job.py").write_text(SPARK_JOB)
    done = subprocess.run(
        ["spark-submit", "--master", "local[2]", "--py-files", archive, "job.py"],
        env=spark_environment(PYTHONPATH=None, JAVA_TOOL_OPTIONS="-XX:TieredStopAtLevel=1"),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=400,
    )
    output = done.stdout + done.stderr
    assert local_digests[1] in done.stdout, output
    assert "compiles its kernels" not in output
    assert kernel_files(cache) == []
