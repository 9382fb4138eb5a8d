import pickle
import struct

import datasketches
import numpy as np
import pytest

from spark_lcsketch import LCSketch
from tests.golden.cases import FOLDER
from tests.sketch.fuzz import resealed
from tests.support import run_python, sketch_of

NAMES = ["float64-auto", "int64-2", "exact_weighted", "auto_with_levels", "empty", "cells_merged"]


def golden(name):
    return (FOLDER / ("v3" if name.startswith("cells") else "v1") / f"{name}.lcsk").read_bytes()


@pytest.mark.parametrize("name", NAMES)
def test_every_truncation_and_bit_flip_is_refused(name):
    blob = golden(name)
    for length in range(len(blob)):
        with pytest.raises(ValueError, match="cut short"):
            LCSketch.from_bytes(blob[:length])
    in_the_frame = "not a spark-lcsketch sketch|version.*newer|this sketch is damaged"
    for bit in range(8 * len(blob)):
        flipped = bytearray(blob)
        flipped[bit // 8] ^= 1 << bit % 8
        with pytest.raises(ValueError, match="checksum" if bit >= 8 * 20 else in_the_frame):
            LCSketch.from_bytes(flipped)


def test_other_bytes_are_told_apart():
    kll = datasketches.kll_doubles_sketch(200)
    kll.update(np.arange(100.0))
    for foreign in (kll.serialize(), pickle.dumps([1.0])):
        with pytest.raises(ValueError, match=r"not a spark-lcsketch sketch.*from_kll"):
            LCSketch.from_bytes(foreign)
    with pytest.raises(ValueError, match=r"version 4, newer.*upgrade"):
        LCSketch.from_bytes(resealed(b"LCSK\x04" + golden("exact")[5:]))
    with pytest.raises(ValueError, match="its header says"):
        LCSketch.from_bytes(golden("exact") + b"\0")


@pytest.mark.parametrize(
    ("name", "offset", "code", "value", "fault"),
    [
        ("exact", 5, "B", 99, "value type"),
        ("exact", 6, "B", 16, "value type"),
        ("exact", 8, "H", 3, "k or t"),
        ("exact", 10, "B", 200, "k or t"),
        ("exact", 11, "B", 7, "layout"),
        ("exact", 12, "I", 2**32 - 1, "cut short"),
        ("exact", 28, "d", 21.0, "do not add up"),
        ("exact", 28, "d", np.nan, "count"),
        ("exact", 28, "d", 1e301, "count"),
        ("exact", 28, "d", 0.0, "do not add up"),
        ("exact", 36, "q", 2**63 - 1, "out of order"),
        ("exact", 44, "q", 0, "outside its own"),
        ("exact", 52, "f", -1.0, "error bound"),
        ("exact", 60, "I", 2**24, "wrong length"),
        ("int8-auto", 44, "q", 128, "type's range"),
        ("exact_weighted", 76, "q", -(2**63), "out of order"),
        ("exact_weighted", 84, "d", -1.0, "negative"),
        ("exact_weighted", 84, "d", np.inf, "not finite"),
        ("kll", 8, "H", 20, "levels"),
        ("kll", 60, "I", 0, "levels"),
        ("int64-2", 10, "B", 0, "larger than"),
        ("cells_merged", 4, "B", 2, "layout"),
        ("cells_merged", 10, "B", 2, "layout"),
        ("cells_merged", 28, "d", 20_001.0, "do not add up"),
        ("cells_merged", 44, "q", 0, "standard deviation|outside its own"),
        ("cells_merged", 96, "d", 0.0, "unit"),
        ("cells_merged", 96, "d", np.nan, "unit"),
        ("cells_merged", 96, "d", 1e308, "not finite"),
        ("cells_merged", 96, "d", 2.0, "do not add up"),
        ("cells_merged", 104, "f", 0.5, "error bound"),
        ("cells_merged", 104, "f", -1.0, "error bound"),
        ("cells_merged", 108, "I", 2**24, "wrong length"),  # It claims 16 million cells.
    ],
)
def test_wrong_contents_under_a_right_checksum(name, offset, code, value, fault):
    blob = bytearray(golden(name))
    struct.pack_into(f"<{code}", blob, offset, value)
    with pytest.raises(ValueError, match=fault):
        LCSketch.from_bytes(resealed(blob))


def test_a_bytearray_and_a_memoryview_open():
    blob = sketch_of([1, 2]).to_bytes()
    assert {LCSketch.from_bytes(wrap(blob)).to_bytes() for wrap in (bytearray, memoryview)} == {
        blob
    }


@pytest.mark.slow
@pytest.mark.parametrize("checks_bounds", [0, pytest.param(1, marks=pytest.mark.release)])
def test_fuzzing(checks_bounds):
    """With bounds checks, every kernel is compiled again, which takes minutes."""
    accepted = run_python(
        "-m", "tests.sketch.fuzz", 6000, NUMBA_BOUNDSCHECK=checks_bounds, timeout=500
    )
    assert int(accepted) > 300


@pytest.mark.parametrize(
    ("offset", "code", "value", "fault"),
    [
        (4, "B", 1, "extended header"),
        (52, "f", 0.0, "extended header"),
        (60, "q", 2**62, "standard deviation"),
        (68, "d", np.nan, "standard deviation"),
        (76, "d", -2.0, "standard deviation"),
        (84, "f", -1.0, "tails"),
        (92, "f", np.inf, "tails"),
    ],
)
def test_a_wrong_extension_under_a_right_checksum(offset, code, value, fault):
    blob = bytearray((FOLDER / "v2/int32-auto.lcsk").read_bytes())
    struct.pack_into(f"<{code}", blob, offset, value)
    with pytest.raises(ValueError, match=fault):
        LCSketch.from_bytes(resealed(blob))
