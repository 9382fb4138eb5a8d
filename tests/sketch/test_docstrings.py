"""LCSketch's examples run, and a type checker knows the public names and their results."""

import subprocess
import sys

import pytest

from spark_lcsketch import LCSketch
from tests.support import ROOT, check_help

MEMBERS = {name: getattr(LCSketch, name) for name in vars(LCSketch) if not name.startswith("_")}
TYPED_PROGRAM = """
import numpy as np
import spark_lcsketch as lc
sketch = lc.LCSketch()
rank: float = sketch.rank(1)
ranks: np.ndarray = sketch.rank([1, 2])
quantiles: np.ndarray = sketch.quantile(np.array([0.5]))
lc.approx_quantile
lc.aprox_quantile  # wrong
text: str = sketch.rank(1.5)  # wrong
one: float = sketch.quantile([0.5])  # wrong
"""


@pytest.mark.parametrize("name", ["LCSketch", *MEMBERS])
def test_help_is_enough_to_use_a_member(name):
    check_help(MEMBERS.get(name, LCSketch), name)


@pytest.mark.slow
def test_a_type_checker_finds_the_wrong_lines():
    pytest.importorskip("mypy")
    command = [sys.executable, "-m", "mypy", "--config-file=", "--follow-imports=silent", "-c"]
    done = subprocess.run([*command, TYPED_PROGRAM], cwd=ROOT, capture_output=True, text=True)
    found = [int(line.split(":")[1]) for line in done.stdout.splitlines() if ": error:" in line]
    lines = enumerate(TYPED_PROGRAM.splitlines(), 1)
    assert found == [number for number, line in lines if line.endswith("# wrong")], done.stdout
