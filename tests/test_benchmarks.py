"""Every study runs in its quick mode."""

import numpy as np
import pytest

from benchmarks.datasets import read_sosd
from tests.support import run_python


@pytest.mark.parametrize(
    ("study", "shows"),
    [
        pytest.param("paper", "KLL / t=2", marks=pytest.mark.release),
        ("table", "Cells over our stated bound: 0 of"),
        ("targets", "p99.99"),
        ("rollups", "tail bounds"),
        ("sizes", "bytes, worst"),
        ("worst", "worst found"),
        ("scale", "largest error"),
        ("update", "from both ends"),
        ("startup", "warm"),
        pytest.param("spark", "percentile_approx", marks=pytest.mark.release),
        pytest.param("workloads", "Ten times the rows", marks=pytest.mark.release),
    ],
)
def test_quick_mode(study, shows, tmp_path):
    assert shows in run_python("-m", f"benchmarks.{study}", "--quick", "--out", tmp_path)


@pytest.mark.parametrize("dtype", ["<u4", "<u8"])
def test_sosd_files_are_read_in_chunks(dtype, tmp_path):
    values, path = (np.arange(1000) ** 3).astype(dtype), tmp_path / "books"
    path.write_bytes(np.uint64(len(values)).tobytes() + values.tobytes())
    chunks = list(read_sosd(path, 300))
    assert list(map(len, chunks)) == [300, 300, 300, 100]
    assert (np.concatenate(chunks) == values).all()
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(ValueError, match="not a SOSD file"):
        next(read_sosd(path))


def test_the_papers_study_takes_a_sosd_file(tmp_path):
    path = tmp_path / "books"
    path.write_bytes(np.append(50_000, np.arange(50_000) ** 3).astype("<u8").tobytes())
    arguments = ("--quick", "--sosd", path, "--out", tmp_path)
    assert "| books |" in run_python("-m", "benchmarks.paper", *arguments)
