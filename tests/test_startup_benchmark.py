"""The study of a first job, in its quick mode, installs the package and runs a real job."""

import numpy as np
import pandas as pd
import pytest

from tests.support import run_python


@pytest.mark.release
def test_an_installed_package_compiles_nothing_and_gives_the_exact_answer(tmp_path):
    output = run_python("-m", "benchmarks.startup", "--quick", "--out", tmp_path)
    header, _, _, ours = (line[2:-2].split(" | ") for line in output.strip().splitlines())
    figures = dict(zip(header, ours, strict=True))

    # Groups of about 100 rows are small enough to be kept exactly.
    (rows,) = tmp_path.glob("rows-*")
    groups = pd.read_parquet(rows).groupby("key")["x"]
    exact = groups.apply(np.quantile, 0.99, method="inverted_cdf").mean()
    assert float(figures["mean p99"]) == pytest.approx(exact, abs=1e-6)
    assert figures["kernels compiled"] == "0"
