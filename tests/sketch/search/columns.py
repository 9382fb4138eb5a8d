"""Random columns. Those of one family can merge, and are modelled by plain numbers."""

from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from benchmarks.datasets import UNEVEN_WEIGHTS

LARGEST = np.finfo(np.float64).max
EDGES = [-np.inf, -LARGEST, -5e-324, -0.0, 5e-324, 1.0, np.nextafter(1, 2), LARGEST, np.inf]

SHAPES = [
    lambda rng, n: rng.normal(0, 100, n),
    lambda rng, n: rng.uniform(0, 1000, n),
    lambda rng, n: rng.lognormal(3, 2, n),
    lambda rng, n: rng.pareto(1.1, n) * pick(rng, [-1, 1]),
    lambda rng, n: 1e9 + rng.normal(size=n),
    lambda rng, n: np.arange(n) * pick(rng, [0.5, 1.0, 3.0]),
    lambda rng, n: rng.integers(0, pick(rng, [1, 3, 8, 200]), n) * 1.7,
    lambda rng, n: rng.zipf(1.3, n).astype(float),
    lambda rng, n: rng.choice(rng.uniform(0, 1e6, pick(rng, [2, 40])), n) + rng.normal(size=n),
    lambda rng, n: np.where(rng.random(n) < 0.5, 0, rng.exponential(50, n)),
    lambda rng, n: np.where(rng.random(n) < 0.01, 30_000, 0) + rng.lognormal(3, 0.5, n),
    lambda rng, n: rng.normal(size=n) * 10.0 ** rng.uniform(-320, 307, n),
    lambda rng, n: np.where(rng.random(n) < 0.05, rng.choice(EDGES, n), rng.normal(size=n)),
]
WEIGHTS = [
    lambda rng, n: None,
    lambda rng, n: rng.integers(1, 10, n).astype(float),
    lambda rng, n: np.full(n, pick(rng, [0.1, 3.0, 1e-200, 1e200])),
    lambda rng, n: rng.random(n) + 1e-9,
    *UNEVEN_WEIGHTS.values(),
    lambda rng, n: rng.lognormal(0, 12, n),
    lambda rng, n: 10.0 ** rng.uniform(-250, 250, n),
    lambda rng, n: 0.5 ** rng.integers(0, 80, n),
    lambda rng, n: np.where(rng.random(n) < 0.1, rng.random(n) + 1e-9, 1e-20),
    lambda rng, n: np.where(np.arange(n) == rng.integers(n), pick(rng, [1e6, 2.0**53]), 1.0),
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def draw_doubles(rng, shape, rows):
    values, digits = shape(rng, rows), pick(rng, [None, None, None, -1, 0, 2])
    if digits is not None:
        small = np.abs(values) < 1e15
        values[small] = values[small].round(digits)
    return pick(rng, [values, values, np.sort(values), np.sort(values)[::-1]])


def _whole(values, low, high):
    return np.clip(values, low, high).astype(np.int64)


def _floats(rng, values):
    with np.errstate(over="ignore"):
        column = values.astype(pick(rng, [np.float64] * 3 + [np.float32]))
    return column, column.astype(np.float64)


def _integers(rng, values):
    kind = np.iinfo(pick(rng, [np.int64] * 4 + [np.int8, np.int32, np.uint16, np.uint32]))
    numbers = _whole(values, max(kind.min, -(2**62)), min(kind.max, 2**62 - 1024))
    if kind.bits == 64:
        numbers += pick(rng, [0, 0, 17 * 10**17, -(2**62), 2**62 + 1023])
    return numbers.astype(kind.dtype), numbers


def _unsigned(rng, values):
    numbers = _whole(values, 0, 2**62).astype(np.uint64)
    numbers = pick(rng, [numbers, numbers + np.uint64(2**63 - 50), ~numbers])
    return numbers, numbers


def _decimal_array(units, scale, precision=18):
    words = pa.py_buffer(np.stack([units, units >> 63], axis=1))
    return pa.Array.from_buffers(pa.decimal128(precision, scale), len(units), [None, words])


def _decimals(rng, values):
    scale, units = pick(rng, [0, 2, 4]), _whole(values, -1e13, 1e13)
    return _decimal_array(units, scale), units * 10 ** (4 - scale)


def _wide_decimals(rng, values):
    """The model has the nearest doubles, which is what the sketch keeps."""
    scale, units = pick(rng, [0, 2, 10]), _integers(rng, values)[1]
    column = _decimal_array(units, scale, pick(rng, [19, 30, 38]))
    return column, np.array([unit / 10**scale for unit in units.tolist()])


def _read_wide_decimals(decimals):
    decimals = decimals.to_pylist() if isinstance(decimals, pa.Array) else decimals
    return np.array([float(x) for x in decimals])


def _zoned_times(rng, values):
    """The model counts microseconds since 1970 in UTC."""
    unit, zone = pick(rng, ["s", "ms", "us"]), pick(rng, ["UTC", "America/New_York", "+05:45"])
    column = pa.array(_whole(values, -2e9, 2e9), pa.timestamp(unit, zone))
    return column, _read_zoned_times(column)


def _ask_zoned_times(microseconds):
    return pa.array(microseconds, pa.timestamp("us", "Asia/Tokyo"))


def _read_zoned_times(times):
    times = times if isinstance(times, pa.Array) else pa.array(list(times))
    assert times.type.tz, "the zone is kept"
    return times.cast(pa.timestamp("us", "UTC")).view(pa.int64()).to_numpy()


def _times(kind, units):
    """The model counts in the last of the units."""

    def read(times):
        return np.asarray(times).astype(f"{kind}8[{units[-1]}]").view(np.int64)

    def make(rng, values):
        column = _whole(values, -2e9, 2e9).astype(f"{kind}8[{pick(rng, units)}]")
        return column, read(column)

    return make, lambda numbers: numbers.view(f"{kind}8[{units[-1]}]"), read


def _read_numbers(numbers):
    numbers = np.asarray(numbers)
    wide = np.float64 if numbers.dtype.kind == "f" else np.int64
    return numbers if numbers.dtype == np.uint64 else numbers.astype(wide)


def _read_decimals(decimals):
    decimals = decimals.to_pylist() if isinstance(decimals, pa.Array) else decimals
    return np.array([int(Decimal(x).scaleb(4)) for x in decimals], np.int64)


def _any_numbers(rng, values):
    """Integers that a double would round do not mix with floats."""
    column, numbers = pick(rng, [_floats, _integers])(rng, values)
    if column.dtype == np.int64:
        column = numbers = numbers.clip(-(2**53), 2**53)
    return column, numbers


class Family(NamedTuple):
    make: Callable  # doubles to a column and its model
    ask: Callable  # the model's numbers to values that can be ranked
    read: Callable  # values to the model's numbers
    unit: int | None  # how many of the model's numbers make 1; None if there is no mean
    golden: tuple[str, ...]  # files of formats 1 and 2 that belong here

    @property
    def takes_doubles(self):
        return self.make in (_floats, _any_numbers)


_INTEGERS = tuple(f"{name}-{t}" for name in ("int8", "int64", "uint32") for t in ("auto", 2))
_NARROW_INTEGERS = tuple(name for name in _INTEGERS if "64" not in name)
_FLOATS = ("float32-auto", "float64-auto", "float64-2", "float64_cents-auto", "kll", "exact")
_FLOATS += ("exact_weighted", "auto_with_levels")

FAMILIES = [
    *[Family(_floats, np.asarray, _read_numbers, 1, _FLOATS)] * 4,
    *[Family(_integers, np.asarray, _read_numbers, 1, _INTEGERS)] * 2,
    *[Family(_any_numbers, np.asarray, _read_numbers, 1, _NARROW_INTEGERS + _FLOATS)] * 2,
    Family(_unsigned, np.asarray, _read_numbers, 1, ("uint64-auto", "uint64-2")),
    Family(_decimals, lambda x: _decimal_array(x, 4), _read_decimals, 10**4, ("decimal-auto",)),
    Family(_wide_decimals, np.asarray, _read_wide_decimals, 1, ("wide_decimal-auto",)),
    Family(_zoned_times, _ask_zoned_times, _read_zoned_times, None, ("timestamp-auto",)),
    Family(*_times("M", ["D"]), None, ("date-auto", "date-2")),
    Family(*_times("M", ["s", "ms", "us"]), None, ("timestamp_ntz-auto",)),
    Family(*_times("m", ["ms", "ns"]), None, ("duration-auto", "duration-2")),
]
