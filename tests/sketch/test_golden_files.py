"""Sketches stored by every release open, and give the answers that they gave then."""

import json

import numpy as np
import pytest

from spark_lcsketch import LCSketch
from spark_lcsketch._kernels.data.header import VERSION
from spark_lcsketch._values.inputs import read_values
from tests.golden.cases import CASES, FOLDER, answers
from tests.sketch import reference_reader
from tests.support import Exact, has_levels, merged

FILES = sorted(FOLDER.glob("v*/*.lcsk"))


def test_every_version_has_every_case_and_every_layout():
    names = {(path.parent.name, path.stem) for path in FILES}
    assert names == {(f"v{version}", name) for version in range(1, VERSION + 1) for name in CASES}
    assert {path.read_bytes()[11] for path in FILES} >= {0, 1, 2, 3, 128, 129, 131}
    assert {path.read_bytes()[5] for path in FILES} == set(range(10))
    overspent = LCSketch.from_bytes((FOLDER / "v1/auto_with_levels.lcsk").read_bytes())
    assert has_levels(overspent)
    assert not overspent.bound_is_certain


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_answers(path):
    blob = path.read_bytes()
    sketch = LCSketch.from_bytes(blob)
    assert answers(sketch) == json.loads((path.parent / "answers.json").read_text())[path.stem]
    assert merged([sketch, sketch]).count == pytest.approx(2 * sketch.count)
    values, weights = CASES[path.stem][:2]
    if len(values):
        keys, asked = read_values(values).keys, slice(0, None, len(values) // 20)
        ranks = sketch.rank(values[asked])
        assert (
            np.abs(ranks - Exact(keys, weights).rank(keys[asked])).max()
            <= sketch.error_bound + 1e-12
        )
        assert ranks == pytest.approx(
            [reference_reader.rank(blob, key) for key in keys[asked].tolist()]
        )
