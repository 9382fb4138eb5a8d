"""A stream's state stays small and accurate, and opens in every release. No Spark runs here."""

import json
import struct
import zlib
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest

from spark_lcsketch import LCSketch
from spark_lcsketch._spark.shuffle.grouped_batch import ColumnSketcher, join_batches
from spark_lcsketch._spark.shuffle.subtotals import SumColumn
from spark_lcsketch._spark.streams.state_format import read_state, write_state
from spark_lcsketch._spark.streams.stream_job import StreamJob
from spark_lcsketch._spark.tasks.final_stage import store_sketches
from spark_lcsketch._spark.tasks.job import FinalStep, Job
from spark_lcsketch._values.options import Settings
from spark_lcsketch._values.types import FLOAT64
from tests.sketch.fuzz import with_forged_cells
from tests.support import ROOT, assert_within_bound, sketch_of, widest_promise

pytestmark = pytest.mark.one_spark

GOLDEN = ROOT / "tests/golden/streams"
STORE = FinalStep(store_sketches)
DESCRIPTION = {"by": [], "cols": ["x double"], "k": 200}


def make_stream(value_type=FLOAT64, key_types=(), weighted=False, max_error=None, **settings):
    sketcher = ColumnSketcher(value_type, Settings.checked(**settings), max_error)
    key_names = ("key",) * len(key_types)
    job = Job(key_names=key_names, column_names=("x",), sketchers=(sketcher,), weighted=weighted)
    return StreamJob(job, STORE, DESCRIPTION, tuple(key_types), time_key=None, appends=True)


def blocks_of(stream, *columns):
    """The blocks that the map step makes of some rows, by their buckets."""
    rows = pa.record_batch(list(columns), names=[f"c{i}" for i in range(len(columns))])
    (sent,) = stream.make_blocks(0, 0, 3, [rows])
    return dict(zip(sent["bucket"].to_pylist(), sent["block"].to_pylist(), strict=True))


def emit(stream, block):
    """The keys of a block's groups, and then their stored sketches."""
    keys = [pa.nulls(1, kind) for kind in stream.key_types]
    names = ["key"] * len(keys) + ["home", "block"]
    rows = pa.record_batch([*keys, [0], [bytes(block)]], names=names)
    return pa.Table.from_batches(stream.final_stage([rows])).columns


def run_steps(stream, steps):
    """Add each step's columns to one group. Return its sketch, and the largest state."""
    state, largest = None, 0
    for number, columns in enumerate(steps):
        held = state and read_state(DESCRIPTION, state)
        held, _ = stream.add(list(blocks_of(stream, *columns).values()), held, number)
        state = write_state(DESCRIPTION, held)
        largest = max(largest, len(state))
    return LCSketch.from_bytes(emit(stream, held)[0][0].as_py()), largest


def roll_up(steps):
    """Store a sketch of each step and merge them, as build_sketches and merge_sketches do."""

    def store(job, *columns):
        rows = pa.record_batch(list(columns), names=["c"] * len(columns))
        groups = join_batches([each for each, _ in job.group_input([rows])])
        return pa.Table.from_batches(job.finish_groups(STORE, groups))["result0"]

    numbers = np.repeat(np.arange(len(steps)), steps.shape[1])
    parts = store(make_stream(key_types=[pa.int64()]).job, numbers, steps.ravel())
    return LCSketch.from_bytes(store(make_stream(None).job, parts.combine_chunks())[0].as_py())


# 450 is about the most rows that a stored sketch holds exactly, and so gives the best roll-up.
@pytest.mark.release
@pytest.mark.parametrize(("rows", "drift"), [(10, 0), (450, 0), (1000, 3)])
def test_ten_thousand_micro_batches_cost_little_accuracy(rows, drift):
    steps = np.random.default_rng(rows).lognormal(size=(10_000, rows))
    steps += np.linspace(0, drift, len(steps))[:, None]
    sketch, largest = run_steps(make_stream(), ([step] for step in steps))
    assert largest < 256_000
    assert sketch.bound_is_certain
    assert sketch.error_bound <= 3 * roll_up(steps).error_bound
    assert_within_bound(sketch, steps.ravel())
    assert sketch.mean == pytest.approx(steps.mean(), rel=1e-12)


def test_a_window_keeps_the_promise_on_values():
    steps = 1 + np.random.default_rng(1).pareto(1.1, (1000, 700))
    sketch, _ = run_steps(make_stream(), ([step] for step in steps))
    assert widest_promise(sketch, steps.ravel()) <= 0.006


@pytest.mark.parametrize("options", [{}, {"t": 2}, {"max_error": 1e-3}], ids=str)
def test_weighted_steps_of_any_size_stay_within_the_limit_and_the_bound(options):
    rng = np.random.default_rng(2)
    sizes = rng.choice([1, 100, 2999, 12_000], 150)
    steps = [(rng.normal(size=size), rng.exponential(size=size)) for size in sizes]
    sketch, largest = run_steps(make_stream(weighted=True, **options), steps)
    assert largest < (10**6 if "max_error" in options else 256_000)
    assert sketch.error_bound <= options.get("max_error", 0.05)
    assert_within_bound(sketch, *map(np.concatenate, zip(*steps, strict=True)))


def test_a_small_group_takes_little_more_than_its_rows():
    assert run_steps(make_stream(), [[np.arange(5.0)]] * 2)[1] < 200


def test_a_hot_key_is_reduced_before_the_shuffle():
    values = np.random.default_rng(3).normal(size=100_000)
    (block,) = blocks_of(make_stream(), values).values()
    assert len(block) < values.nbytes / 50


def test_a_few_groups_go_to_narrow_buckets_unless_they_must_be_seen_whole():
    plain, few = make_stream(key_types=[pa.int64()]), (np.arange(256), np.ones(256))
    assert min(blocks_of(plain, *few)) >= 128
    assert max(blocks_of(plain, np.arange(257), np.ones(257))) < 128
    assert max(blocks_of(replace(plain, appends=False), *few)) < 128
    assert max(blocks_of(make_stream(key_types=[pa.int64()], weighted=True), *few, few[1])) < 128


def test_the_pieces_of_a_group_are_joined_in_whatever_order_and_batches_they_come(monkeypatch):
    monkeypatch.setattr("spark_lcsketch._core.memory.BUDGET_BYTES", 50_000)
    stream, rng = make_stream(key_types=[pa.int64()], t=2, k=8), np.random.default_rng(4)
    steps = [(rng.integers(groups, size=20_000), rng.normal(size=20_000)) for groups in (400, 50)]
    emitted = pa.Table.from_pylist(
        [
            {"key": None, "home": bucket % 128, "block": block}
            for step in steps
            for bucket, block in blocks_of(stream, *step).items()
        ],
        pa.schema({"key": pa.int64(), "home": pa.int64(), "block": pa.binary()}),
    )
    orders = [emitted.take(rng.permutation(len(emitted))).to_batches(size) for size in (7, 1000)]
    first, second = (pa.Table.from_batches(stream.final_stage(each)) for each in orders)
    assert first == second
    assert sorted(first["key0"].to_pylist()) == list(range(400))
    keys, values = map(np.concatenate, zip(*steps, strict=True))
    for key, blob in zip(*first.to_pydict().values(), strict=True):
        assert LCSketch.from_bytes(blob).count == (keys == key).sum()
        assert LCSketch.from_bytes(blob).max == values[keys == key].max()


def test_sketches_that_cannot_merge_never_enter_the_state():
    days = np.arange(5).astype("datetime64[D]")
    steps = [[pa.array([sketch_of(values).to_bytes()])] for values in (np.arange(5.0), days)]
    stream = make_stream(None)
    held, _ = stream.add([blocks_of(stream, *steps[0])[0]], None, 0)
    with pytest.raises(TypeError, match="cannot combine"):
        stream.add([blocks_of(stream, *steps[1])[0]], held, 1)


def test_weights_that_are_too_heavy_together_never_enter_the_state():
    stream = make_stream(weighted=True)
    block = blocks_of(stream, [1.0], [0.6e300])[0]
    held, _ = stream.add([block], None, 0)
    with pytest.raises(ValueError, match="total weight"):
        stream.add([block], held, 1)


def test_forged_cells_never_enter_the_state():
    with pytest.raises(ValueError, match=r"is damaged.*It is in column 'x'"):
        blocks_of(make_stream(None), pa.array([with_forged_cells()]))


def test_damage_anywhere_is_found():
    state = write_state(DESCRIPTION, *blocks_of(make_stream(), np.arange(5.0)).values())
    for at in range(len(state)):
        flipped = (state[:at] + bytes([state[at] ^ 1 << bit]) + state[at + 1 :] for bit in range(8))
        for damaged in (state[:at], *flipped):
            with pytest.raises(ValueError, match=r"is damaged.*new checkpointLocation"):
                read_state(DESCRIPTION, damaged)


def test_a_later_version_or_another_query_is_named():
    state = write_state(DESCRIPTION, b"")
    later = state[:4] + struct.pack("<I", 4) + state[8:-4]
    with pytest.raises(ValueError, match=r"has version 4.*upgrade"):
        read_state(DESCRIPTION, later + struct.pack("<I", zlib.crc32(later)))
    with pytest.raises(ValueError, match="written with k=200, but the query has k=400; change"):
        read_state(DESCRIPTION | {"k": 400}, state)


# The golden state has one key, a struct of a string and an array of ints, and a weighted column.
KEY = pa.struct([("name", pa.large_string()), ("codes", pa.list_(pa.int32()))])
GOLDEN_GROUPS = [({"name": "é", "codes": [7, None]}, 500), ({"name": None, "codes": []}, 3)]
GOLDEN_BUCKET = 90  # of the first


def golden_rows(size):
    return np.sqrt(np.arange(size)) - 1, 1.0 + np.arange(size) % 3


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_golden_state_opens_and_takes_more_rows(version):
    stream = make_stream(key_types=[KEY], weighted=True, k=16)
    state = (GOLDEN / f"v{version}/groups.lcst").read_bytes()
    held = read_state(DESCRIPTION | {"output_mode": "append"}, state)
    key, size = GOLDEN_GROUPS[0]
    more = blocks_of(stream, pa.array([key] * size, KEY), *golden_rows(size))
    assert list(more) == [GOLDEN_BUCKET]
    keys, sketches = emit(stream, stream.add(list(more.values()), held, 1)[0])
    assert keys.to_pylist() == [key for key, _ in GOLDEN_GROUPS]
    large, small = map(LCSketch.from_bytes, sketches.to_pylist())
    assert_within_bound(large, *(np.tile(each, 2) for each in golden_rows(size)))
    assert_within_bound(small, *golden_rows(3))


@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_golden_state_is_laid_out_as_the_docs_say(number):
    state = (GOLDEN / f"v{number}/groups.lcst").read_bytes()
    magic, version, length = struct.unpack_from("<4sII", state)
    assert (magic, version, json.loads(state[12 : 12 + length])) == (b"LCST", number, DESCRIPTION)
    assert state[-4:] == struct.pack("<I", zlib.crc32(state[:-4]))
    block = state[12 + length : -4]
    ends = 13 * 8 + np.cumsum([0, *struct.unpack_from("<13q", block)])
    *sections, part = (block[start:end] for start, end in pairwise(ends))
    values, weights = golden_rows(3)
    assert ends[-1] == len(block)
    assert sections[:-2] == [
        b"\1\1",  # the struct
        *(b"\1\0", struct.pack("<2I", 2, 0), "é".encode()),  # its string
        *(b"\1\1", struct.pack("<2I", 2, 0), b"\1\0", struct.pack("<2i", 7, 0)),  # its array
        *(struct.pack("<2I", 0, 3), struct.pack("<2I", len(part), 0)),  # how many rows, and bytes
    ]
    bits = np.frombuffer(sections[-2], "<i8")
    assert np.copysign(np.abs(bits).view("<f8"), bits).tolist() == values.tolist()
    assert sections[-1] == weights.tobytes()
    assert part.startswith(b"LCSK")


SUMS = {
    "requests": pa.array([2**40, 2], pa.int64()),
    "owed": pa.array([Decimal("-1.25"), None], pa.decimal128(20, 2)),
    "seconds": pa.array([1e30, 0.5]),
    "none": pa.nulls(2, pa.int64()),
}
WITH_SUMS = DESCRIPTION | {"sums": list(SUMS)}


def make_summing_stream():
    stream = make_stream()
    sums = tuple(SumColumn(name, x.type) for name, x in SUMS.items())
    return replace(stream, job=replace(stream.job, sums=sums))


def test_the_golden_state_with_sums_is_laid_out_as_the_docs_say_and_takes_more_rows():
    stream = make_summing_stream()
    held = read_state(WITH_SUMS, (GOLDEN / "v2/sums.lcst").read_bytes())
    assert bytes(held[17 * 8 :]).startswith(
        struct.pack("<Bq", 0, 2**40 + 2)
        + struct.pack("<B3q", 1, -125, -1, -1)
        + struct.pack("<B3d", 1, 1e30, 0.5, 0)
        + struct.pack("<B3q", 1, 0, 0, -(2**63))
    )
    more = blocks_of(stream, [1.0, 2.0], *(SUMS | {"seconds": [-1e30, 1.0]}).values())
    *sums, _ = emit(stream, stream.add([more[0]], held, 1)[0])
    assert [each[0].as_py() for each in sums] == [2**41 + 4, Decimal("-2.5"), 1.5, None]


def test_a_state_of_version_1_cannot_get_sums():
    with pytest.raises(ValueError, match=r"written with sums=\[\], but the query has"):
        read_state(WITH_SUMS, (GOLDEN / "v1/groups.lcst").read_bytes())
