"""Kernels that the package carries run on any processor, and never where they do not fit."""

import hashlib
import pickle
import platform
import re
import shutil
import subprocess
import zlib

import numpy as np
import pytest
from llvmlite import binding

from spark_lcsketch._kernels.runtime import jit, numba_files
from spark_lcsketch._warm import import_every_kernel
from tests.cluster.probing import (
    ANOTHER_PROCESSOR,
    FIRST_X86_64,
    NEHALEM,
    kernel_files,
    run_in,
    run_probe,
)
from tests.servers import spark_environment
from tests.support import run_python, sketch_of

CARRIED = "spark_lcsketch/_kernels/compiled"
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="about x86-64's levels")

# AVX and later all start with v, or with k for masks. `tzcnt` is also how `rep bsf` is shown.
ABOVE_V2 = (
    r"v\w+|k\w+|andn|bextr|bls\w+|bzhi|lzcnt|movbe|mulx|pdep|pext|rorx|sarx|sh[lr]x|ad[co]x"
    r"|extrq|insertq|prefetchw"
)

SKETCH = """
import hashlib, numba.core.event, numpy, spark_lcsketch
sketch = spark_lcsketch.LCSketch()
with numba.core.event.install_recorder("numba:compile") as compiles:
    sketch.update(numpy.random.default_rng(0).normal(size=300_000))
    print(hashlib.sha256(sketch.to_bytes()).hexdigest(), len(compiles.buffer))
"""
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
    """Made before a test empties the cache."""
    return digest_of(np.random.default_rng(0).normal(size=300_000)), digest_of(np.arange(100))


def test_every_kernel_is_carried_for_every_user(carrying):
    import_every_kernel()
    files = kernel_files(carrying / CARRIED)
    assert sorted(file.name.split("-")[0] for file in files) == sorted(
        kernel.__name__ for kernel in jit.KERNELS
    )
    assert all(path.stat().st_mode & 0o004 for path in [carrying / CARRIED, *files])


@on_x86
def test_another_processor_compiles_nothing_and_stores_the_same(local_digests, carrying, folder):
    program = ANOTHER_PROCESSOR.format(kept=NEHALEM, model="nehalem") + SKETCH
    assert run_in(carrying, program).split() == [local_digests[0], "0"]
    assert not folder.exists() or not list(folder.iterdir())


def instructions_of(code, scratch):
    (_, _, (object_file, _)), *_ = pickle.loads(zlib.decompress(code).partition(b"\n")[2])
    scratch.write_bytes(object_file)
    command = ["objdump", "-d", "-M", "intel", "--no-show-raw-insn", scratch]
    return set(re.findall(r":\t(\w+)", subprocess.check_output(command, text=True)))


def product(a, b):
    return a * b


@on_x86
@pytest.mark.skipif(not shutil.which("objdump"), reason="needs binutils")
def test_carried_code_has_only_baseline_instructions(carrying, tmp_path):
    def above_baseline(code):
        found = instructions_of(code, tmp_path / "kernel.o")
        assert "ret" in found or "retq" in found
        return [name for name in found if re.fullmatch(ABOVE_V2, name)]

    for file in kernel_files(carrying / CARRIED):
        assert above_baseline(file.read_bytes()[32:]) == [], file.name
    if binding.get_host_cpu_features().get("avx"):  # then native code must fail this check
        assert above_baseline(numba_files.compile_to_bytes(product, "float64(float64, float64)"))


@pytest.mark.parametrize(
    "change",
    [
        "import numba; numba.__version__ += '.1'",
        "import llvmlite, numba; llvmlite.__version__ += '.1'",
        "import sys, numba, pandas; sys.implementation.cache_tag = 'cpython-399'",
        pytest.param(ANOTHER_PROCESSOR.format(kept=FIRST_X86_64, model="k8"), marks=on_x86),
    ],
    ids=["numba", "llvmlite", "python", "processor"],
)
def test_kernels_that_do_not_fit_are_not_read(carrying, folder, change):
    program = """
import spark_lcsketch
from spark_lcsketch._kernels.runtime import jit
print(len(jit.KERNELS), len(jit.find_missing(jit.KERNELS)))
"""
    kernels, missing = map(int, run_in(carrying, change + program).split())
    assert kernels == missing > 0


def test_a_damaged_carried_kernel_is_compiled_and_warm_replaces_it(site, folder):
    def warm():
        run_python("-m", "spark_lcsketch", "warm", "--in-package", cwd=site, PYTHONPATH=site)

    warm()
    (file,) = (site / CARRIED).glob("stepped-*")
    damaged = file.read_bytes()[:-1]
    file.write_bytes(damaged)
    assert run_probe(site).answer == 11
    assert [each.name for each in kernel_files(folder)] == [file.name]

    (site / CARRIED / "outdated").touch()
    warm()
    assert file.read_bytes() == (folder / file.name).read_bytes()
    assert not (site / CARRIED / "outdated").exists()


def test_a_real_kernel_that_is_damaged_gives_the_same_bytes(local_digests, site, folder):
    (file,) = (site / CARRIED).glob("write_float_ordinals-*")
    file.write_bytes(file.read_bytes()[:-50] + bytes(50))
    assert run_in(site, SKETCH).split() == [local_digests[0], "0"]
    assert [each.name for each in kernel_files(folder)] == [file.name]


def test_warm_in_package_says_why_it_cannot(site):
    shutil.rmtree(site / CARRIED)
    (site / CARRIED).touch()
    with pytest.raises(AssertionError, match=r"cannot write to .* leave out --in-package"):
        run_python("-m", "spark_lcsketch", "warm", "--in-package", cwd=site, PYTHONPATH=site)


@pytest.mark.release
def test_a_job_from_a_zip_compiles_nothing(local_digests, carrying, folder, tmp_path):
    archive = shutil.make_archive(tmp_path / "package", "zip", carrying)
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
    assert "without compiled kernels" not in output
    assert kernel_files(folder) == []
