"""One value at a time gives the sketch of all at once. Totals are read without a fit."""

import copy
import pickle

import numpy as np
import pytest

from spark_lcsketch import LCSketch
from spark_lcsketch._local.state import CHUNK_ROWS, State
from tests.support import ROOT, reloaded, sketch_of

ROWS = 10_000


@pytest.mark.parametrize("kind", [float, int, np.float64, np.float32, np.int64, np.int32])
@pytest.mark.parametrize("weighing", ["none", "whole", "fractional"])
def test_single_values_give_the_bytes_and_the_count_of_one_array(kind, weighing):
    rng = np.random.default_rng(0)
    values = (1e6 * rng.normal(size=ROWS)).astype(kind)
    if values.dtype.kind == "f":
        values[5::1000], values[7] = np.nan, np.inf
    choices = {"none": [None], "whole": [None, 0, 3, 2.0], "fractional": [None, 0.1, np.nan, 7.7]}
    weights = rng.choice(np.array(choices[weighing]), ROWS).tolist()
    sketch = LCSketch()
    for row, (value, weight) in enumerate(zip(values, weights, strict=True)):
        sketch.update(kind(value), weight)
        if row % 4999 == 1:
            assert sketch.count == reloaded(sketch).count
    whole = sketch_of(values, [1 if weight is None else weight for weight in weights])
    assert sketch.count == whole.count == reloaded(whole).count
    assert (sketch.min, sketch.max, sketch.to_bytes()) == (whole.min, whole.max, whole.to_bytes())


def test_a_bad_single_value_fails_at_its_own_call():
    sketch = sketch_of(-1)
    sketch.update(5)
    for value, weight, error, message in [
        (2**63, None, TypeError, "cannot combine int64 with uint64"),
        (2**70, 1, ValueError, "fit neither int64 nor uint64"),
        (True, None, TypeError, "values of type bool"),
        (1, -1, ValueError, "not negative"),
        (1, 1e301, ValueError, "total weight"),
        (1, True, TypeError, "weights must be a number"),
    ]:
        with pytest.raises(error, match=message):
            sketch.update(value, weight)
    assert sketch.to_bytes() == sketch_of([-1, 5]).to_bytes()
    sketch.update(0.5)
    sketch.update(7)
    assert sketch.to_bytes() == sketch_of([-1, 5, 0.5, 7]).to_bytes()


@pytest.mark.parametrize("weight", [None, 3, 2.0**30])
def test_totals_need_no_fit(weight, monkeypatch):
    values = np.random.default_rng(0).normal(size=CHUNK_ROWS + 1000)
    sketch = sketch_of(values, weight)
    sketch.merge(reloaded(sketch_of([99.0, 0.0], weight)))
    sketch.update(-99.0, weight)
    with monkeypatch.context() as patch:
        patch.delattr(State, "to_bytes")
        totals = sketch.count, sketch.min, sketch.max
    assert totals == (reloaded(sketch).histogram([-np.inf, np.inf])[0], -99, 99)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_copy_goes_its_own_way(clone):
    sketch = sketch_of(1.0)
    sketch.update(2.0)
    twin = clone(sketch)
    sketch.update(3.0)
    twin.update(0.0)
    assert sketch.to_bytes() == sketch_of([1.0, 2.0, 3.0]).to_bytes()
    assert twin.to_bytes() == sketch_of([1.0, 2.0, 0.0]).to_bytes()


def test_a_pickle_of_the_first_release_loads():
    sketch = pickle.loads((ROOT / "tests/golden/pickles/0.1.0.pickle").read_bytes())
    assert sketch.quantile([0.1, 0.5, 0.99]).tolist() == [999216, 24996516, 98000737]
    sketch.update(-1)
    assert (sketch.count, sketch.min) == (10_001, -1)
