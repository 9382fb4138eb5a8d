"""merge_all takes sketches in whatever holds them, and leaves them unchanged."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_lcsketch import LCSketch
from tests.golden.cases import FOLDER
from tests.sketch.fuzz import with_forged_cells
from tests.support import assert_within_bound, sketch_of


def test_every_container_gives_the_same_sketch():
    values = np.random.default_rng(0).lognormal(size=(70, 1000))
    sketches = [sketch_of(part, k=20) for part in values]
    blobs = [None, *(sketch.to_bytes() for sketch in sketches), LCSketch(k=8).to_bytes()]
    combined = LCSketch.merge_all(sketches)
    assert_within_bound(combined, values.ravel())
    for column in (
        iter(blobs),
        [*sketches[:9], *map(bytearray, blobs[10:40]), *map(memoryview, blobs[40:])],
        pd.Series([np.nan, *blobs, pd.NA]),
        pd.Series(blobs, dtype=pd.ArrowDtype(pa.binary())),
        pa.array(blobs, pa.large_binary()),
        pa.chunked_array([blobs[:5], blobs[5:]]),
    ):
        assert LCSketch.merge_all(column).to_bytes() == combined.to_bytes()
    LCSketch.merge_all(sketches[:1]).update(1.0)
    assert [sketch.to_bytes() for sketch in sketches] == blobs[1:-1]


def test_k_is_that_of_the_sketches_and_nothing_gives_an_empty_one():
    assert "k=2000" in repr(LCSketch.merge_all([LCSketch(), sketch_of([1], k=2000)]))
    for nothing in ([], [None], pa.nulls(2), [LCSketch(), LCSketch()]):
        assert LCSketch.merge_all(nothing).to_bytes() == LCSketch().to_bytes()


def test_refusals_say_where():
    sketch = sketch_of([1])
    for wrong in (sketch, sketch.to_bytes(), None, pd.DataFrame({"a": []}), pa.table({"a": []})):
        with pytest.raises(TypeError, match="a list or one column"):
            LCSketch.merge_all(wrong)
    with pytest.raises(TypeError, match="position 1 has str"):
        LCSketch.merge_all([sketch, "text"])
    with pytest.raises(ValueError, match=r"cut short.*position 2"):
        LCSketch.merge_all([None, sketch, sketch.to_bytes()[:-1]])
    with pytest.raises(TypeError, match="cannot combine"):
        LCSketch.merge_all([sketch, sketch_of(np.datetime64("2024-01-01"))])


@pytest.mark.parametrize("beside", [0, 1, 300])
def test_forged_cells_are_named_though_a_merge_reads_them_once(beside):
    sound = (FOLDER / "v3/cells_merged.lcsk").read_bytes()
    with pytest.raises(ValueError, match=f"is damaged.*position {beside + 1}"):
        LCSketch.merge_all([None, *[sound] * beside, with_forged_cells()])
