"""Sketches stored by every release open, and give the answers that they gave then."""

import json
import statistics
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest

from spark_lcsketch import LCSketch
from spark_lcsketch._kernels.codec.frame import VERSION
from spark_lcsketch._values.inputs import read_values
from tests.golden.cases import CASES, FOLDER, NEWER_CASES, answers
from tests.histograms import has_band
from tests.sketch import reference_reader
from tests.support import Exact, has_cells, has_levels, merged

FILES = sorted(FOLDER.glob("v*/*.lcsk"))


def test_every_version_has_every_case_and_every_layout():
    names = {(path.parent.name, path.stem) for path in FILES}
    assert names == {
        (f"v{version}", name)
        for version in range(1, VERSION + 1)
        for name in (CASES | NEWER_CASES if version >= 3 else CASES)
    }
    assert {path.read_bytes()[11] for path in FILES} >= {0, 1, 2, 3, 128, 129, 131, 132, 133, 53}
    assert {path.read_bytes()[5] for path in FILES} == set(range(10))
    overspent = LCSketch.from_bytes((FOLDER / "v1/auto_with_levels.lcsk").read_bytes())
    assert has_levels(overspent)
    assert not overspent.bound_is_certain
    both = (FOLDER / "v3/cells_with_levels.lcsk").read_bytes()
    assert has_cells(both)
    assert has_levels(LCSketch.from_bytes(both))
    merged_knots = reference_reader.read_body((FOLDER / "v3/cells_merged.lcsk").read_bytes())[0]
    assert {is_exact for _, _, is_exact in merged_knots} == {False, True}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_answers(path):
    blob = path.read_bytes()
    sketch = LCSketch.from_bytes(blob)
    values, weights = (CASES | NEWER_CASES)[path.stem][:2]
    recorded = json.loads((path.parent / "answers.json").read_text())[path.stem]
    if weights is not None and "moments" in recorded and not has_band(blob):
        # These weights are fractions, for which 0.4 and earlier gave a sample's stddev, or none.
        assert sketch.stddev == pytest.approx(np.sqrt(np.cov(values, aweights=weights, ddof=0)))
        recorded["moments"][1] = str(sketch.stddev)
    assert answers(sketch) == recorded
    assert merged([sketch, sketch]).count == pytest.approx(2 * sketch.count)
    if len(values):
        keys, some = read_values(values).ordinals, slice(0, None, len(values) // 20)
        ranks = sketch.rank(values[some])
        assert (
            np.abs(ranks - Exact(keys, weights).rank(keys[some])).max()
            <= sketch.error_bound + 1e-12
        )
        assert ranks == pytest.approx(
            [reference_reader.rank(blob, key) for key in keys[some].tolist()]
        )


@pytest.mark.parametrize(
    "path",
    [path for path in FILES if path.parent.name != "v1" and path.stem != "empty"],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_the_bounds_and_the_moments_are_as_documented(path):
    blob, (values, weights, *_) = path.read_bytes(), (CASES | NEWER_CASES)[path.stem]
    sketch, probes = LCSketch.from_bytes(blob), values[:: max(len(values) // 200, 1)]
    keys = read_values(probes).ordinals.tolist()
    documented = [reference_reader.rank_bounds(blob, key) for key in keys]
    assert np.transpose(sketch.rank_bounds(probes)) == pytest.approx(np.array(documented))
    is_number = blob[5] not in range(4, 8)
    if blob[11] >= 128 and is_number and np.isfinite(sketch.mean) and weights is None:
        numbers = [Fraction(x) for x in pa.array(values).to_pylist()][: int(sketch.count)]
        exact = float(statistics.mean(numbers)), statistics.stdev(numbers)
        mean, stddev = (pytest.approx(each, rel=1e-12) for each in exact)
        expected = mean, None if has_band(blob) else stddev
        assert reference_reader.moments(blob) == expected
        assert (sketch.mean, sketch.stddev) == expected


def test_format_1_has_moments_only_where_it_is_exact():
    exact, inexact, new = (
        LCSketch.from_bytes((FOLDER / f"{name}.lcsk").read_bytes())
        for name in ("v1/exact", "v1/float32-auto", "v2/float32-auto")
    )
    values = CASES["exact"][0]
    assert exact.mean == pytest.approx(values.mean())
    assert merged([exact, new]).mean == pytest.approx(
        np.append(values, CASES["float32-auto"][0]).mean()
    )
    assert (inexact.mean, merged([inexact, new]).stddev) == (None, None)
