"""Copies of the package on a new machine. Their kernels come from the checkout's cache."""

import shutil

import pytest

from tests.cluster.probing import BUNDLE, CACHE_IN_PACKAGE, PROBE_STEP, warm
from tests.support import ROOT, run_python

# Two small kernels that no bundle has, so that a test can watch them being compiled.
PROBE = """
from ..runtime.arrays import Ints
from ..runtime.jit import kernel
from .probe_step import STEP

@kernel
def stepped(values: Ints) -> int:
    return values[0] + STEP

@kernel
def doubled(value: int) -> int:
    return 2 * value
"""


@pytest.fixture(scope="session")
def bundled(tmp_path_factory):
    """A folder with the package, after `warm --in-package`, and with no cache."""
    site = tmp_path_factory.mktemp("bundled")
    run_python("-m", "spark_lcsketch", "warm")
    shutil.copytree(ROOT / "spark_lcsketch", site / "spark_lcsketch")
    assert str(site / BUNDLE) in warm(site, "--in-package")
    shutil.rmtree(site / CACHE_IN_PACKAGE, ignore_errors=True)
    return site


@pytest.fixture
def site(bundled, tmp_path):
    """A copy of that folder, with the probe's source added."""
    copy = shutil.copytree(bundled, tmp_path / "site")
    (copy / "spark_lcsketch/_kernels/data/probe.py").write_text(PROBE)
    (copy / PROBE_STEP).write_text("STEP = 1\n")
    return copy


@pytest.fixture
def cache(bundled, tmp_path, monkeypatch):
    """An empty NUMBA_CACHE_DIR for new processes, which have no home.

    Root can write to a read-only folder, so the home is a file where a folder should be.
    """
    (tmp_path / "file").touch()
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file/home"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    return tmp_path / "cache"
