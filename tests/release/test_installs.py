"""The package as users get it, in new environments outside the checkout.

The git URL installs the last commit.
"""

import shutil
import subprocess
import sys

import pytest

from tests.release.environments import create, find_python, install
from tests.servers import spark_environment
from tests.support import ROOT, run_python

pytestmark = [pytest.mark.release, pytest.mark.timeout(1500)]


def new_environment(python, folder, *requirements):
    python = create(python, folder / "env")
    install(python, "--no-compile", *requirements)
    shutil.copytree(ROOT / "examples", folder / "examples")
    return python


def test_a_wheel_on_the_newest_python_runs_the_demo(tmp_path):
    run_python("-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    python = new_environment(find_python("3.13"), tmp_path, wheel, "--group", "demo")
    assert list(tmp_path.glob("env/lib/*/site-packages/spark_lcsketch/py.typed"))
    output = run_python("examples/flights.py", python=python, cwd=tmp_path, PYSPARK_PYTHON=None)
    assert output.count("Spark's KLL") == 3
    assert (tmp_path / "build/flights.png").exists()


def test_a_git_install_runs_the_job_and_ships_as_an_archive(tmp_path):
    python = new_environment(sys.executable, tmp_path, f"git+{ROOT.resolve().as_uri()}")
    direct = run_python("examples/cluster_job.py", python=python, cwd=tmp_path, PYSPARK_PYTHON=None)
    assert direct.count("sha256") == 2

    # Executors bring their own Spark, so its jars stay out of the archive.
    archive = tmp_path / "environment.tar.gz"
    run_python("-m", "venv_pack", "-q", "-p", tmp_path / "env", "-o", archive, "--exclude", "*.jar")
    packed = subprocess.run(
        [
            "spark-submit",
            "--master",
            "local-cluster[1,1,1024]",
            "--archives",
            f"{archive}#environment",
            "examples/cluster_job.py",
        ],
        env=spark_environment(
            PYSPARK_DRIVER_PYTHON=python,
            PYSPARK_PYTHON="./environment/bin/python",
            SPARK_SCALA_VERSION="2.13",
        ),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert all(line in packed.stdout for line in direct.splitlines()), (
        packed.stdout[-3000:] + packed.stderr[-3000:]
    )
