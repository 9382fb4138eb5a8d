"""The wheel that pip builds from source starts warm. tests/release installs into new environments.

pip fetches hatchling. The hook finds every kernel in the checkout's cache, so this is quick.
"""

import sys
import zipfile

import pytest

from tests.cluster.probing import BUNDLE, SKETCH, kernel_files, run_in
from tests.support import ROOT, run_python


@pytest.fixture(scope="module")
def wheel(bundled, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run_python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    (file,) = folder.glob("*.whl")
    return file


def test_its_first_call_compiles_nothing(wheel, bundled, cache, tmp_path):
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    assert len(kernel_files(tmp_path / "site" / BUNDLE)) == len(kernel_files(bundled / BUNDLE))
    digest, compiles = run_in(tmp_path / "site", SKETCH).split()
    assert (digest, compiles) == (run_in(bundled, SKETCH).split()[0], "0")


def test_it_is_for_this_python_and_leaves_an_installed_numba_alone(wheel):
    assert "-cp{}{}-".format(*sys.version_info) in wheel.name
    with zipfile.ZipFile(wheel) as archive:
        (name,) = (name for name in archive.namelist() if name.endswith("METADATA"))
        metadata = archive.read(name).decode()
    assert "Requires-Dist: numba>=" in metadata
    assert "numba==" not in metadata
