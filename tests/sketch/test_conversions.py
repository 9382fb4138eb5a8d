"""A value that changes its type is exact, rounded as documented, or refused. None is wrapped."""

import bisect
import datetime as dt
import itertools
import math
import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_lcsketch import LCSketch
from spark_lcsketch._values.casts import DoesNotFitError, cast
from spark_lcsketch._values.inputs import read_values
from spark_lcsketch._values.types import ValueType
from tests.support import sketch_of

UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
NUMBERS = [
    *(pa.type_for_alias(f"{sign}int{bits}") for sign in ("", "u") for bits in (8, 16, 32, 64)),
    pa.float32(),
    pa.float64(),
    *(pa.decimal128(*each) for each in [(5, 2), (18, 0), (18, 18), (19, 0), (38, 0), (38, 18)]),
]
FAMILIES = [
    NUMBERS,
    [pa.date32()],
    [pa.timestamp(unit) for unit in UNITS],
    [pa.timestamp(unit, "UTC") for unit in UNITS],
    [pa.duration(unit) for unit in UNITS],
]
TYPES = [each for family in FAMILIES for each in family]


def is_wide(arrow):
    return pa.types.is_decimal(arrow) and arrow.precision > 18


def unit_and_range(arrow):
    """Of a type that is no float: the value of one count, and the least and the greatest count."""
    if pa.types.is_decimal(arrow):
        return Fraction(1, 10**arrow.scale), 1 - 10**arrow.precision, 10**arrow.precision - 1
    unit = Fraction(1, UNITS[getattr(arrow, "unit", "s")])
    low = 0 if pa.types.is_unsigned_integer(arrow) else -(2 ** (arrow.bit_width - 1))
    return unit, low, low + 2**arrow.bit_width - 1


def samples(arrow):
    """Values at and beside every type's limits, and seeded ones of every size."""
    rng = random.Random(str(arrow))
    edges = [2**bits + step for bits in (7, 8, 24, 31, 32, 53, 63, 64) for step in (-1, 0, 1)]
    counts = [0, 1, 1000, 2**60 + 2**36 + 1, *edges]
    counts += [rng.getrandbits(rng.randint(1, 70)) * 10 ** rng.randint(0, 9) for _ in range(12)]
    if pa.types.is_floating(arrow):
        doubles = [*map(float, counts), 0.1, 0.25, 999.99, 3.5e20, 1e-300, 1e300, math.inf]
        with np.errstate(over="ignore"):
            return pa.array(
                np.array(doubles + [-x for x in doubles]).astype(f"f{arrow.bit_width // 8}")
            )
    _, low, high = unit_and_range(arrow)
    counts = [n for n in (*counts, *(-n for n in counts), low + 1, high) if low < n <= high]
    if not pa.types.is_decimal(arrow):
        stored = arrow if pa.types.is_integer(arrow) else f"int{arrow.bit_width}"
        return pa.array([0, *counts], stored).view(arrow)
    if is_wide(arrow):  # these are held as doubles, which keep 15 digits
        counts = [int(str(n)[:15].ljust(len(str(n)), "0")) for n in counts]
    return pa.array([Decimal(f"{n}e-{arrow.scale}") for n in counts], arrow)


def exactly(array):
    """Floats as they are, and everything else as Fractions."""
    if pa.types.is_floating(array.type):
        return array.to_pylist()
    if pa.types.is_integer(array.type) or pa.types.is_decimal(array.type):
        return list(map(Fraction, array.to_pylist()))
    unit = unit_and_range(array.type)[0]
    return [count * unit for count in array.view(f"int{array.type.bit_width}").to_pylist()]


def as_printed(value):
    return Fraction(repr(value)) if isinstance(value, float) and math.isfinite(value) else value


def expect_float(value, source, target, toward):
    kind = np.dtype(f"f{target.bit_width // 8}").type
    if abs(value) == math.inf:
        return value
    # Beside a decimal, a double stands for the digits that it prints as.
    if is_wide(source) or (
        pa.types.is_decimal(source) and abs(value) < 2**53 and as_printed(float(value)) == value
    ):
        value = float(value)
    with np.errstate(over="ignore", under="ignore"):
        near = kind(float(value))
        around = [np.nextafter(near, kind(-np.inf)), near, np.nextafter(near, kind(np.inf))]
    around = list(map(float, around))
    if toward:
        sides = [x for x in around if (x >= value if toward == "up" else x <= value)]
        found = min(sides) if toward == "up" else max(sides)
    elif np.isinf(near):
        return None
    else:
        finite = filter(math.isfinite, around)
        found = min(finite, key=lambda x: (abs(Fraction(x) - Fraction(value)), x != near))
    return found if math.isfinite(found) else None


def expect(value, source, target, toward):
    """The right result, or None if the right thing is to refuse."""
    if pa.types.is_floating(target):
        return expect_float(value, source, target, toward)
    if abs(value) == math.inf:
        return None
    unit, low, high = unit_and_range(target)
    count = Fraction(as_printed(value) if pa.types.is_decimal(target) else value) / unit
    if target not in NUMBERS:
        count = math.ceil(count) if toward == "up" else math.floor(count)
    return count * unit if count % 1 == 0 and low <= count <= high else None


@pytest.mark.parametrize("source", TYPES, ids=str)
def test_results_in_every_other_type(source):
    values = samples(source)
    held, ordinals, _ = read_values(values)
    family = next(each for each in FAMILIES if source in each)
    for target in TYPES:
        wanted = ValueType.of(target)
        if target not in family:
            with pytest.raises(TypeError, match="cannot convert"):
                cast(ordinals, held, wanted)
            continue
        rounds = pa.types.is_floating(target) or family is not NUMBERS
        for (at, value), toward in itertools.product(
            enumerate(exactly(values)), [None, "down", "up"] if rounds else [None]
        ):
            try:
                result = cast(ordinals[at : at + 1], held, wanted, toward)
                assert result.type == target
                found = exactly(result)[0]
            except DoesNotFitError:
                found = None
            assert found == expect(value, source, target, toward), (value, target, toward)


@pytest.mark.parametrize("held", TYPES, ids=str)
def test_ranks_of_every_other_type(held):
    rows = exactly(samples(held))
    sketch = sketch_of(samples(held))
    for asked in next(each for each in FAMILIES if held in each):
        is_loose = [pa.types.is_floating(each) or is_wide(each) for each in (held, asked)]
        has_decimal = pa.types.is_decimal(held) or pa.types.is_decimal(asked)
        for x, rank in zip(exactly(samples(asked)), sketch.rank(samples(asked)), strict=True):
            if any(is_loose) and has_decimal:  # a tie within a double's rounding may go either way
                least = sum(float(row) < float(x) for row in rows)
                most = sum(float(row) <= float(x) for row in rows)
                assert least <= round(rank * len(rows)) <= most, (x, asked)
            else:
                assert rank == sum(row <= x for row in rows) / len(rows), (x, asked)


@pytest.mark.parametrize("family", FAMILIES[:1] + FAMILIES[2:], ids=lambda each: str(each[0]))
def test_merges_of_every_two_types(family):
    """Zeros come first, which merge unless only one is a decimal. Others may fit no one type."""
    rng, merged = random.Random(0), 0
    for pair in itertools.combinations(family, 2):
        for draw in range(5):
            columns = [(x := samples(each))[draw and rng.randrange(len(x)) :][:1] for each in pair]
            sketch, other = map(sketch_of, columns)
            before = sketch.to_bytes()
            try:
                sketch.merge(other)
            except TypeError:
                assert draw or sum(map(pa.types.is_decimal, pair)) == 1, pair
                assert sketch.to_bytes() == before
                continue
            merged += draw > 0
            state, values = sketch._now.state, sorted(exactly(each)[0] for each in columns)
            ends = exactly(cast(np.array(state.ordinal_range()), state.type, state.type))
            if state.type.has_float_ordinals:
                ends, values = (list(map(float, each)) for each in (ends, values))
            assert ends == values, pair
    assert merged > len(family)


@pytest.mark.parametrize("kind", "Mm")
@pytest.mark.parametrize(
    "unit", ["W", "3D", "D", "h", "15m", "10s", "s", "7ms", "us", "ns", "250ps", "fs", "as"]
)
def test_numpy_times_of_any_fixed_unit_are_exact_or_refused(kind, unit):
    name, step = np.datetime_data(f"{kind}8[{unit}]")
    coarse = {"W": 604_800, "D": 86_400, "h": 3600, "m": 60}
    fine = {"ps": 10**12, "fs": 10**15, "as": 10**18}
    seconds = step * Fraction(coarse.get(name, 1), (UNITS | fine).get(name, 1))
    is_date = kind == "M" and name in "WD"
    held = 86_400 if is_date else Fraction(1, UNITS.get(name, 10**9 if name in fine else 1))
    for count in (0, -4, 157_783_681, 2**31 + 4, -(2**50), 2**62):
        times, units = np.array([count], f"{kind}8[{unit}]"), count * seconds / held
        for given in (times, [times[0], None], times.astype(times.dtype.newbyteorder(">"))):
            if units % 1 == 0 and abs(units) < 2 ** (31 if is_date else 63):
                assert read_values(given).ordinals[0] == units
            else:
                with pytest.raises(ValueError, match="does not fit"):
                    read_values(given)


def test_a_step_of_ten_seconds_keeps_its_year():
    assert sketch_of(np.array(["2020-01-01"], "datetime64[10s]")).min == dt.datetime(2020, 1, 1)


@pytest.mark.parametrize(
    "values",
    [
        [np.datetime64("9999-12-31"), np.datetime64(1, "ns")],
        [dt.datetime(9999, 12, 31), pd.Timestamp(1, unit="ns")],
        [dt.timedelta(days=110_000), pd.Timedelta(1, "ns")],
        [np.timedelta64(110_000, "D"), np.timedelta64(1, "ns")],
        [dt.timedelta.max],
        [10**400, 0.5],
        pa.array([86_400_000 * 2**32], pa.date64()),
    ],
)
def test_values_that_no_one_type_holds_are_refused(values):
    sketch = LCSketch()
    with pytest.raises(ValueError, match=r"(does not fit|too large for|too far from 1970).*; "):
        sketch.update(values)
    assert sketch.count == 0


def test_lists_of_mixed_units_keep_every_time():
    local = sketch_of([np.datetime64("9999-12-31"), None, np.datetime64(1, "us")])
    assert (local.min, local.max) == (
        dt.datetime(1970, 1, 1, 0, 0, 0, 1),
        dt.datetime(9999, 12, 31),
    )
    days = sketch_of([np.datetime64("2020-02"), np.datetime64("1960-01-05")])
    assert (days.min, days.max) == (dt.date(1960, 1, 5), dt.date(2020, 2, 1))
    spans = sketch_of([np.timedelta64(2, "h"), dt.timedelta(days=-1), pd.Timedelta(1, "ns")])
    assert list(spans.quantile([0, 0.5, 1]).view(np.int64)) == [-86_400 * 10**9, 1, 7200 * 10**9]


def test_nat_is_skipped_in_a_masked_array():
    times = np.array(["2020-01-01", "NaT", "2021-01-01", "2022-01-01"], "datetime64[s]")
    for values in (times, times.astype("datetime64[D]"), times - times[0]):
        sketch = sketch_of(np.ma.masked_array(values, [False, False, False, True]))
        assert sketch.to_bytes() == sketch_of(values[[0, 2]]).to_bytes()


def test_a_categorical_keeps_its_zone():
    instants = pd.Series(pd.to_datetime(["2020-01-01", None, "2020-06-01"]))
    instants = instants.dt.tz_localize("Asia/Tokyo")
    for given in (instants.astype("category"), pd.Categorical(instants)):
        assert sketch_of(given).to_bytes() == sketch_of(instants).to_bytes()
    assert sketch_of(instants.astype("category")).min == instants[0]


def test_a_probability_is_a_double():
    assert sketch_of(range(1, 101)).quantile(Fraction(7, 100)) == 8  # as percentile_disc gives


def test_two_series_must_have_the_same_index():
    values, weights = pd.Series([10, 20], index=[0, 1]), pd.Series([1, 3], index=[1, 0])
    with pytest.raises(ValueError, match=r"align them with weights.reindex\(values.index\)"):
        sketch_of(values, weights)
    with pytest.raises(ValueError, match="limits and counts are pandas Series with different"):
        LCSketch.from_cumulative_histogram(values, weights)
    assert sketch_of(values, weights.reindex(values.index)).rank(10) == 0.75
    assert sketch_of(values, weights.to_numpy()).rank(10) == 0.25
    assert sketch_of([10, 20], weights).rank(10) == 0.25


@pytest.mark.parametrize("big", [2**53 + 1, -(2**53) - 1, 2**64 - 1])
def test_integers_that_a_double_would_round_do_not_mix_with_floats(big):
    whole, floats = sketch_of([big] * 99), sketch_of([0.5])
    for mix in (
        lambda: whole.merge(floats),
        lambda: floats.merge(whole),
        lambda: LCSketch.merge_all([whole.to_bytes(), floats.to_bytes()]),
        lambda: whole.update(0.5),
        lambda: floats.update(big),
        lambda: floats.update([big, 0.5]),
    ):
        with pytest.raises(TypeError, match=r"a double would round an integer beyond 2\^53"):
            mix()
    assert (whole.count, floats.count) == (99, 1)
    floats.merge(sketch_of([2**53, -(2**53)]))
    assert floats.rank_bounds(2**53 - 1) == (2 / 3, 2 / 3)


@pytest.mark.parametrize(("precision", "scale"), [(20, 2), (38, 18), (38, 0)])
@pytest.mark.parametrize("rows", [1, 60, 3000])
def test_bounds_hold_for_decimals_that_doubles_round(precision, scale, rows):
    rng = random.Random(rows)
    units = [123456789012345678 + rng.randrange(40 * rows) for _ in range(rows)]
    values = sorted(Decimal(each * rng.choice([1, -1])).scaleb(-scale) for each in units)
    sketch = sketch_of(pa.array(values, pa.decimal128(precision, scale)))
    for p in (0, 0.1, 0.5, 0.9, 1):
        lower, upper = sketch.quantile_bounds(p)
        assert lower <= values[max(math.ceil(p * rows) - 1, 0)] <= upper
    asked = [each + step * Decimal(1).scaleb(-scale) for each in values[:99] for step in (-1, 0)]
    for x, lower, upper in zip(asked, *sketch.rank_bounds(asked), strict=True):
        assert lower <= bisect.bisect_right(values, x) / rows <= upper


def test_bounds_stay_exact_for_wide_decimals_that_doubles_tell_apart():
    sketch = sketch_of(pa.array([Decimal("12.34"), Decimal("0.10")], pa.decimal128(30, 2)))
    assert sketch.quantile_bounds(0.5) == (Decimal("0.10"),) * 2
    assert sketch.rank_bounds(Decimal("0.10")) == (0.5, 0.5)


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview])
def test_stored_bytes_are_not_taken_for_values(kind):
    sketch = sketch_of([1.5])
    for call in (sketch.update, sketch.rank):
        with pytest.raises(TypeError, match="if they are stored sketches, merge them"):
            call(kind(sketch.to_bytes()))
    sketch.update(memoryview(np.array([2.5, 3.5])))
    assert sketch.count == 3


def test_lists_as_values_get_advice_that_can_be_followed():
    for values in ([[1, 2], [3]], pa.array([[1, 2]]), pd.Series([np.ones(2)])):
        with pytest.raises(TypeError, match="take one element of each, or make a row of each"):
            sketch_of(values)
