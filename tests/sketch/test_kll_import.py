"""A KLL of Apache DataSketches opens with its answers and its error, or is refused clearly."""

import base64
import struct

import datasketches
import numpy as np
import pytest

from spark_lcsketch import LCSketch
from spark_lcsketch._core.kll_import import sketches_of_kll
from spark_lcsketch._core.storage.format import to_blobs
from spark_lcsketch._values.options import Settings
from tests.sketch.fuzz_kll import kll_of
from tests.support import PROBABILITIES, ROOT, Exact, assert_within_bound, run_python, sketch_of

DTYPES = {"double": np.float64, "float": np.float32}


@pytest.mark.parametrize("value_type", DTYPES)
@pytest.mark.parametrize("rows", [0, 1, 2, 200])
def test_a_kll_that_dropped_nothing_is_exact(value_type, rows):
    values = np.random.default_rng(rows).normal(size=rows).astype(DTYPES[value_type])
    values[2:5] = [np.inf, -np.inf, -0.0][: max(rows - 2, 0)]
    sketch = LCSketch.from_kll(kll_of(values).serialize(), value_type, k=300, seed=7)
    assert (sketch.count, sketch.error_bound, sketch.bound_is_certain) == (rows, 0, True)
    assert "k=300" in repr(sketch)
    if rows:
        assert sketch.to_bytes() == sketch_of(values, k=300, seed=7).to_bytes()


@pytest.mark.parametrize("value_type", DTYPES)
@pytest.mark.parametrize("k", [8, 200, 5000, 65535])
def test_a_deep_kll_keeps_its_ranks_and_states_its_error(value_type, k):
    values = np.random.default_rng(k).lognormal(size=300_000).astype(DTYPES[value_type])
    kll = kll_of(values, k)
    sketch = LCSketch.from_kll(kll.serialize(), value_type)
    assert (sketch.count, sketch.min, sketch.max) == (len(values), values.min(), values.max())
    assert sketch.quantile(0.5).dtype == values.dtype
    assert sketch.mean is sketch.stddev is None
    fit_error = sketch.error_bound - kll.normalized_rank_error(False)
    assert not sketch.bound_is_certain
    assert 0 <= fit_error < 5e-4 + 0.15 * kll.normalized_rank_error(False)
    probes = values[values < values.max()][:300]
    theirs = [kll.get_rank(x, inclusive=True) for x in probes.tolist()]
    assert np.abs(sketch.rank(probes) - theirs).max() <= fit_error + 1e-12


@pytest.mark.parametrize("repeats", [1, 1000])
def test_a_kll_of_32_bit_integers(repeats):
    kll = datasketches.kll_ints_sketch(200)
    kll.update(np.tile(np.array([-10, 20, 30], np.int32) * 10**6, repeats))
    sketch = LCSketch.from_kll(kll.serialize(), "int")
    assert sketch.quantile([0, 0.5, 1]).tolist() == [-10_000_000, 20_000_000, 30_000_000]
    assert (sketch.count, sketch.min.dtype) == (3 * repeats, np.int32)


def test_what_javas_releases_wrote():
    lines = (ROOT / "tests/golden/java_klls.txt").read_text().splitlines()[1:]
    assert len(lines) == 20
    for release, value_type, rows, digits in map(str.split, lines):
        blob, values = bytes.fromhex(digits), np.arange(1, int(rows) + 1)
        sketch = LCSketch.from_kll(blob, value_type)
        assert (sketch.count, sketch.bound_is_certain) == (len(values), len(values) <= 8)
        if len(values):
            assert (sketch.min, sketch.max) == (1, len(values))
            assert np.abs(sketch.rank(values) - values / len(values)).max() <= sketch.error_bound
        if (release, value_type) == ("3.3.0", "double"):
            with pytest.raises(ValueError, match="says that it holds doubles"):
                LCSketch.from_kll(blob, "bigint")


def test_one_item_with_the_full_preamble_that_early_releases_gave_it():
    blob = struct.pack("<BBBBHBxQHBxIfff", 5, 1, 15, 0, 200, 8, 1, 200, 1, 199, 7, 7, 7)
    assert LCSketch.from_kll(blob, "float").quantile([0, 1]).tolist() == [7, 7]


@pytest.mark.parametrize(
    ("encode", "remedy"),
    [
        (base64.b64encode, "base64 text; decode it with unbase64"),
        (base64.b16encode, "hex text; decode it with unhex"),
        (lambda blob: b"\\x" + blob.hex().encode(), "hex text; drop its first two"),
    ],
)
def test_bytes_that_were_exported_as_text_name_their_encoding(encode, remedy):
    with pytest.raises(ValueError, match=f"this KLL is {remedy}"):
        LCSketch.from_kll(encode(kll_of(np.arange(9.0)).serialize()), "double")
    text = encode(sketch_of([1]).to_bytes())
    with pytest.raises(ValueError, match=f"this sketch is {remedy}"):
        LCSketch.from_bytes(text)
    with pytest.raises(TypeError, match="b64decode or bytes"):
        LCSketch.from_bytes(text.decode())


def test_a_merged_kll_has_the_error_of_its_smallest_k():
    values = np.random.default_rng(0).normal(size=20_000)
    kll = kll_of(values[:10_000], 1000)
    kll.merge(kll_of(values[10_000:], 50))
    sketch = LCSketch.from_kll(kll.serialize(), "double")
    assert sketch.error_bound == pytest.approx(kll.get_normalized_rank_error(50, False), rel=0.05)


@pytest.mark.slow
def test_the_bound_holds_at_its_rate():
    # The library's random choices cannot be seeded. The true rate is far under the 1% allowed.
    rng, misses = np.random.default_rng(0), []
    for run in range(300):
        values = rng.normal(size=int(rng.integers(1000, 20_000)))
        values = np.sort(values) if run % 3 == 0 else values
        first, *rest = (
            kll_of(part, (20, 200)[run % 2]) for part in np.array_split(values, 1 + run % 5)
        )
        for part in rest:
            first.merge(part)
        sketch, exact = LCSketch.from_kll(first.serialize(), "double"), Exact(values)
        truth = exact.quantile(PROBABILITIES)
        lower, upper = sketch.rank_bounds(truth)
        misses.append((exact.rank(truth) < lower) | (exact.rank(truth) > upper))
    assert np.mean(misses) <= 0.01


def test_an_import_merges_and_takes_updates():
    values = np.random.default_rng(0).normal(size=60_000)
    sketch = LCSketch.from_kll(kll_of(values[:20_000], 2000).serialize(), "double")
    sketch.merge(sketch_of(values[20_000:40_000]))
    sketch.update(values[40_000:])
    assert not sketch.bound_is_certain
    assert np.abs(sketch.rank(values) - Exact(values).rank(values)).max() < 3 * sketch.error_bound
    exact = LCSketch.from_kll(kll_of(values[:5000], 8000).serialize(), "double")
    assert exact.bound_is_certain
    assert (sketch.mean, exact.mean) == (None, pytest.approx(values[:5000].mean(), abs=1e-12))
    assert_within_bound(exact, values[:5000])


def test_a_batch_gives_the_bytes_of_one_at_a_time():
    rng = np.random.default_rng(0)
    blobs = [kll_of(rng.normal(size=n), 9000).serialize() for n in (0, 50_000, 1, 0, 8000, 30)]
    together = to_blobs(sketches_of_kll(blobs, "double", Settings.checked()))
    assert together == [LCSketch.from_kll(blob, "double").to_bytes() for blob in blobs]
    with pytest.raises(ValueError, match="not a KLL") as refusal:
        sketches_of_kll([*blobs[:2], b"?"], "double", Settings.checked())
    assert refusal.value.index == 2


def test_other_bytes_and_types_are_refused():
    others = [
        datasketches.quantiles_doubles_sketch(),
        datasketches.req_floats_sketch(12),
        datasketches.tdigest_double(),
        datasketches.cpc_sketch(),
    ]
    for other in others:
        other.update(1.0)
        with pytest.raises(ValueError, match="not a KLL"):
            LCSketch.from_kll(other.serialize(), "double")
    with pytest.raises(ValueError, match="a spark-lcsketch sketch"):
        LCSketch.from_kll(sketch_of([1]).to_bytes(), "double")

    doubles = kll_of(np.arange(100.0)).serialize()
    with pytest.raises(ValueError, match="check that value_type"):
        LCSketch.from_kll(doubles, "float")
    integers = doubles[:24] + np.frombuffer(doubles[24:]).astype("<i8").tobytes()
    assert LCSketch.from_kll(integers, "bigint").quantile(0.5) == 49
    with pytest.raises(ValueError, match="seems to hold integers"):
        LCSketch.from_kll(integers, "double")
    with pytest.raises(ValueError, match="'double', 'float', 'bigint' or 'int'"):
        LCSketch.from_kll(doubles, "long")
    with pytest.raises(TypeError, match="is bytes, not str"):
        LCSketch.from_kll("text", "double")


@pytest.mark.parametrize(
    ("offset", "code", "value", "fault"),
    [
        (1, "B", 3, "updatable"),
        (1, "B", 9, "version"),
        (3, "B", 1, "flags"),
        (4, "H", 0, "k or m"),
        (8, "Q", 2**63, "add up"),
        (16, "H", 201, "smallest k"),
        (18, "B", 255, "number of levels"),
        (20, "I", 2**32 - 1, "add up"),
        (-8, "d", 0.0, "out of order"),
        (-8, "d", 1e9, "minimum and maximum"),
        (-8, "d", np.nan, "minimum and maximum"),
    ],
)
def test_damage_is_named(offset, code, value, fault):
    blob = bytearray(kll_of(np.arange(1000.0)).serialize())
    struct.pack_into(f"<{code}", blob, offset, value)
    with pytest.raises(ValueError, match=fault):
        LCSketch.from_kll(blob, "double")


@pytest.mark.parametrize("rows", [0, 1, 50])
def test_every_wrong_length_is_refused(rows):
    blob = kll_of(np.arange(float(rows)), 8).serialize()
    wrong = r"cut short|it has \d+ bytes, where \d+ are expected"
    for length in {*range(2 * len(blob))} - {len(blob)}:
        with pytest.raises(ValueError, match=wrong if length >= 8 else f"{wrong}|not a KLL"):
            LCSketch.from_kll(blob[:length].ljust(length, b"\0"), "double")


@pytest.mark.slow
@pytest.mark.parametrize("checks_bounds", [0, pytest.param(1, marks=pytest.mark.release)])
def test_fuzzing(checks_bounds):
    """With bounds checks, every kernel is compiled again, which takes minutes."""
    accepted = run_python(
        "-m", "tests.sketch.fuzz_kll", 3000, NUMBA_BOUNDSCHECK=checks_bounds, timeout=500
    )
    assert int(accepted) > 200


def kll_with_the_bytes_of(values):
    """The library has no KLL of bigints. One that dropped nothing differs only in its items."""
    blob = kll_of(np.arange(len(values), dtype=f"f{values.itemsize}")).serialize()
    items = np.append([values.min(), values.max()], values) if len(values) > 1 else values
    return blob[: -items.nbytes] + items.tobytes()


@pytest.mark.parametrize(("value_type", "other"), [("double", "bigint"), ("float", "int")])
def test_floats_are_not_read_as_integers(value_type, other):
    latencies = np.random.default_rng(0).lognormal(3, 1, 50_000)
    whole = {"double": 1.7e12, "float": 1e6}[value_type] + np.arange(1000)
    for values in (latencies, latencies[:9], np.append(latencies, 0), whole, [7], [0.1], [-2.5]):
        blob = kll_of(np.array(values, DTYPES[value_type])).serialize()
        with pytest.raises(ValueError, match=f"seems to hold floats; pass '{value_type}'"):
            LCSketch.from_kll(blob, other)


@pytest.mark.parametrize(
    ("value_type", "values"),
    [
        ("bigint", np.random.default_rng(0).integers(-(2**63), 2**63, 100)),  # hashes
        ("bigint", np.random.default_rng(0).integers(0, 2**63, 100)),
        ("bigint", 1_767_225_600 * 10**9 + np.arange(100) * 10**12),  # nanoseconds
        ("bigint", 2**62 + np.arange(100)),
        ("bigint", np.array([2**62 + 1])),
        ("bigint", np.zeros(3, np.int64)),
        ("int", np.int32(1_767_225_600 + np.arange(100) * 86_400)),  # seconds
        ("int", np.int32(10**9 + np.arange(100))),
        ("int", np.int32(np.arange(100) * 2 * 10**7)),
        ("double", np.array([0, 1e-300])),
    ],
)
def test_true_sketches_that_could_be_mistaken_are_read(value_type, values):
    sketch = LCSketch.from_kll(kll_with_the_bytes_of(values), value_type)
    assert (sketch.min, sketch.max) == (values.min(), values.max())


@pytest.mark.parametrize(
    ("value_type", "values"), [("bigint", np.array([2**62])), ("double", np.array([0, 5e-324]))]
)
def test_a_refusal_names_the_way_to_read_a_true_sketch(value_type, values):
    blob = kll_with_the_bytes_of(values)
    with pytest.raises(ValueError, match=f"or '{values.dtype}' if you are sure"):
        LCSketch.from_kll(blob, value_type)
    assert LCSketch.from_kll(blob, str(values.dtype)).max == values.max()


def test_times_in_nanoseconds_are_not_read_as_doubles():
    blob = kll_with_the_bytes_of(1_767_225_600 * 10**9 + np.arange(9))
    with pytest.raises(ValueError, match="seems to hold integers; pass 'bigint'"):
        LCSketch.from_kll(blob, "double")
