"""The compile cache is never the reason that a job fails.

Root can write to a read-only folder, so "unwritable" here is a file where a folder should be.
"""

import hashlib
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.servers import spark_environment
from tests.support import ROOT, run_python, sketch_of

PACKAGE = ROOT / "spark_lcsketch"
ONE_KERNEL = """
import numpy, spark_lcsketch
from spark_lcsketch._values.inputs import read_values
print(read_values(numpy.array([5e-324])).keys[0], spark_lcsketch.__file__)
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


@pytest.fixture
def homeless(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "tmp").mkdir()
    return {
        "HOME": tmp_path / "file/home",
        "XDG_CACHE_HOME": None,
        "NUMBA_CACHE_DIR": None,
        "TMPDIR": tmp_path / "tmp",
    }


@pytest.fixture
def install(tmp_path):
    """A copy of the package that has no room for a cache."""
    copy = tmp_path / "site/spark_lcsketch"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "_kernels/__pycache__").touch()
    return copy.parent


def run_one_kernel(site, **environment):
    key, source = run_python(
        "-c", ONE_KERNEL, cwd=site.parent, PYTHONPATH=site, **environment
    ).split()
    assert key == "1"
    assert source.startswith(str(site))


def test_a_read_only_install_without_a_home_uses_a_private_folder(install, homeless):
    run_one_kernel(install, **homeless)
    (folder,) = homeless["TMPDIR"].iterdir()
    assert list(folder.rglob("*.nbc"))

    shutil.rmtree(folder)
    folder.mkdir()
    folder.chmod(0o777)
    run_one_kernel(install, **homeless)
    assert not list(folder.iterdir()), "a folder that others can write to is not used"


def test_workers_fill_the_cache_at_once_and_survive_its_damage(install, tmp_path):
    cache = tmp_path / "cache"
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: run_one_kernel(install, NUMBA_CACHE_DIR=cache), range(4)))
    for pattern in ("*.nbc", "*.nbi"):
        (file,) = cache.rglob(pattern)
        file.write_bytes(file.read_bytes()[:100])
        run_one_kernel(install, NUMBA_CACHE_DIR=cache)


def test_a_change_to_any_kernel_file_starts_a_new_cache(install, tmp_path):
    for _ in range(2):
        run_one_kernel(install, NUMBA_CACHE_DIR=tmp_path / "cache")
        with (install / "spark_lcsketch/_kernels/runtime/machine.py").open("a") as source:
            source.write("# changed\n")
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


def test_a_job_from_a_zip_without_a_home(install, homeless, tmp_path):
    archive = shutil.make_archive(tmp_path / "package", "zip", install)
    (tmp_path / "job.py").write_text(SPARK_JOB)
    done = subprocess.run(
        ["spark-submit", "--master", "local[2]", "--py-files", archive, "job.py"],
        env=spark_environment(**homeless),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert hashlib.sha256(sketch_of(np.arange(100)).to_bytes()).hexdigest() in done.stdout, (
        done.stdout + done.stderr
    )
