"""The package as users get it: in new environments outside the checkout, with an empty home.

The git URL installs the last commit.
"""

import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.cluster.probing import ANOTHER_PROCESSOR, HASWELL, SKETCH
from tests.release.environments import create, find_python, install
from tests.servers import SPARK_HOME
from tests.support import ROOT, run_python

pytestmark = [pytest.mark.release, pytest.mark.timeout(1500)]

NOBODY = 65534
NOTICE = "compiles its kernels"

# Every Python process of a job runs this first, Spark's workers too.
WATCH = """
import logging, os, sys
log = os.path.join(os.environ["WATCHED"], "log")
logging.getLogger("spark_lcsketch").addHandler(logging.FileHandler(log))
with open(log, "a") as file:
    print("started in", sys.prefix, file=file)
"""


class NewMachine:
    """A folder with an empty home, in which programs run as another user if we are root."""

    def __init__(self, folder, as_another_user=False):
        self.folder = folder
        self.user = NOBODY if as_another_user and os.geteuid() == 0 else None
        shutil.copytree(ROOT / "examples", folder, dirs_exist_ok=True)
        shutil.copy(ROOT / "tests/release/every_route.py", folder)
        is_x86 = platform.machine() == "x86_64"
        processor = ANOTHER_PROCESSOR.format(kept=HASWELL, model="haswell") if is_x86 else ""
        (folder / "sitecustomize.py").write_text(WATCH + processor)
        for name in ("home", "tmp"):
            (folder / name).mkdir()
        if self.user:
            for path in (folder, folder / "home", folder / "tmp"):
                os.chown(path, self.user, self.user)

    def run(self, *command, **more):
        environment = {
            "PATH": os.environ["PATH"],
            "HOME": self.folder / "home",
            "TMPDIR": self.folder / "tmp",
            "PYTHONPATH": self.folder,
            "WATCHED": self.folder,
            "SPARK_LOCAL_IP": "127.0.0.1",
            "JAVA_HOME": os.environ.get("JAVA_HOME", ""),
            "JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1",
        }
        done = subprocess.run(
            command,
            env=environment | more,
            cwd=self.folder,
            user=self.user,
            group=self.user,
            capture_output=True,
            text=True,
            timeout=900,
        )
        without_java_stacks = re.sub(r"(?m)^\tat .*\n", "", done.stdout + done.stderr)
        assert done.returncode == 0, without_java_stacks[-9000:]
        return done.stdout

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def assert_nothing_was_compiled(self):
        """A process that compiles logs that, whether or not it can write to a cache."""
        assert "started in" in self.log
        assert NOTICE not in self.log


@pytest.fixture(scope="module")
def public():
    """A temporary folder that other users can enter, unlike pytest's own."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)


@pytest.fixture(scope="module")
def wheel(public):
    run_python("-m", "spark_lcsketch", "warm")  # the wheel takes its kernels from the cache
    command = ["-m", "pip", "wheel", "--no-deps", "--wheel-dir", public, ROOT]
    run_python(*command, LCSKETCH_PIN_NUMBA=1)  # as `make wheel` does
    (file,) = public.glob("*.whl")
    return file


@pytest.fixture(scope="module")
def python(public, wheel):
    """The Python of a read-only environment with the wheel, and another numpy than built it."""
    # Root's own Python is often in its home, where no other user can run it.
    system = Path("/usr/bin/python{}.{}".format(*sys.version_info))
    python = create(system if system.exists() else sys.executable, public / "env")
    install(python, wheel, "duckdb", f"pyspark=={version('pyspark')}", "numpy<2.2")
    subprocess.run(["chmod", "-R", "a+rX,a-w", public / "env"], check=True)
    return python


def test_the_wheel_says_what_its_kernels_need(wheel):
    assert "-cp{}{}-".format(*sys.version_info) in wheel.name
    assert wheel.name.endswith(f"{platform.machine()}.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert "spark_lcsketch/py.typed" in archive.namelist()
        (metadata,) = (name for name in archive.namelist() if name.endswith("METADATA"))
        lines = archive.read(metadata).decode().splitlines()
    for name in ("numba", "llvmlite"):
        assert f"Requires-Dist: {name}=={version(name)}" in lines


def test_from_the_wheel_no_route_compiles(public, python):
    machine = NewMachine(public / "routes", as_another_user=True)
    digest = machine.run(python, "every_route.py")
    machine.assert_nothing_was_compiled()
    program = "from tests.release.every_route import use_sketches; print(use_sketches())"
    assert digest == run_python("-c", program)


def test_a_packed_environment_compiles_nothing(public, python):
    # Executors bring their own Spark, so its jars stay out of the archive.
    archive = public / "environment.tar.gz"
    options = ["-q", "--compress-level", "0", "--exclude", "*.jar"]
    run_python("-m", "venv_pack", *options, "-p", public / "env", "-o", archive)
    machine = NewMachine(public / "packed")
    output = machine.run(
        SPARK_HOME / "bin/spark-submit",
        *("--master", "local-cluster[1,1,1024]", "--archives", f"{archive}#environment"),
        "cluster_job.py",
        PYSPARK_DRIVER_PYTHON=python,
        PYSPARK_PYTHON="./environment/bin/python",
        SPARK_HOME=SPARK_HOME,
        SPARK_SCALA_VERSION="2.13",
    )
    assert "/environment\n" in machine.log
    machine.assert_nothing_was_compiled()
    from_source = run_python("examples/cluster_job.py", PYTHONPATH=ROOT).splitlines()
    assert len(from_source) == 2
    assert [line for line in output.splitlines() if "sha256" in line] == from_source


def test_a_git_install_on_the_newest_python_runs_the_demo_and_compiles_nothing(public):
    python = create(find_python("3.13"), public / "from-git")
    install(python, "--no-compile", f"git+{ROOT.resolve().as_uri()}", "--group", "demo")
    machine = NewMachine(public / "demo")
    printed = machine.run(python, "flights.py")
    table = re.search(r"(?s)```text\n(.*?)```", (ROOT / "README.md").read_text())[1]
    # KLL's answers are random, so only the names of its lines can be compared.
    assert re.sub(r"KLL .*", "KLL", table) in re.sub(r"KLL .*", "KLL", printed)
    assert (machine.folder / "build/flights.png").exists()
    machine.assert_nothing_was_compiled()


def test_an_install_from_source_keeps_an_older_numba_and_compiles_nothing(public):
    python = create(find_python("3.12"), public / "from-source")
    install(python, "--no-compile", "numba==0.60.0")
    install(python, "--no-compile", ROOT)
    machine = NewMachine(public / "older")
    assert machine.run(python, "-c", "import numba; print(numba.__version__)") == "0.60.0\n"
    digest, compiles = machine.run(python, "-c", SKETCH, public / "from-source").split()
    assert (digest, compiles) == (run_python("-c", SKETCH, ROOT).split()[0], "0")
    machine.assert_nothing_was_compiled()


def test_only_a_wheel_compiles(tmp_path):
    """The project here has a module of kernels that fails as soon as a compiler imports it."""
    project = tmp_path / "project"
    for name in ("spark_lcsketch", "scripts"):
        shutil.copytree(ROOT / name, project / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, project)
    (project / "spark_lcsketch/_kernels/faulty.py").write_text("raise SystemExit('compiling')")

    python = create(sys.executable, tmp_path / "env")
    install(python, "hatchling")
    install(python, "--no-deps", "--editable", project)
    run_python("-m", "hatchling", "build", "--target", "sdist", python=python, cwd=project)
    (sdist,) = project.glob("dist/*.tar.gz")
    with pytest.raises(AssertionError, match=r"(?m)^\s*compiling$"):
        install(python, "--no-deps", sdist)
