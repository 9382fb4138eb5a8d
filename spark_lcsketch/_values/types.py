"""The types of value that a sketch can hold, and which of them merge."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import pyarrow as pa

from spark_lcsketch._kernels.data.header import (
    DATE,
    DECIMAL,
    DURATION,
    FLOAT,
    INT,
    NO_TYPE,
    TIMESTAMP,
    TIMESTAMP_NTZ,
    UINT,
    WIDE_DECIMAL,
)
from spark_lcsketch._kernels.data.ordinals import INFINITY

OrdinalRange = Callable[[], tuple[int, int]]  # finds the smallest and the largest ordinal

EXACT_DIGITS = 18  # what an int64 holds; a wide decimal has more, and is held as a double
EXACT_IN_A_DOUBLE = 2**53  # Every integer up to this size is a double.
ROUNDED_INTEGERS = (
    "a double would round an integer beyond 2^53; cast all of the values to one type first"
)
MAX_DIGITS = 76  # Arrow's limit
# DuckDB's 'infinity', in any unit and in days. Its '-infinity' is the negative.
INFINITE_TIMESTAMP, INFINITE_DATE = 2**63 - 1, 2**31 - 1
TIME_UNITS = {0: "s", 3: "ms", 6: "us", 9: "ns"}
_SCALES = {unit: scale for scale, unit in TIME_UNITS.items()}
_INTEGERS, _DECIMALS = (INT, UINT), (DECIMAL, WIDE_DECIMAL)
TIMES = (TIMESTAMP, TIMESTAMP_NTZ, DURATION)


@dataclass(frozen=True)
class ValueType:
    """The type of a sketch's values.

    `precision` is a number's bits or a decimal's digits. `scale` is a decimal's digits after the
    point, or those of a time's seconds.
    """

    kind: int = NO_TYPE
    precision: int = 0
    scale: int = 0

    @classmethod
    def of(cls, arrow: pa.DataType) -> "ValueType":
        types = pa.types
        if types.is_null(arrow):
            return cls()
        if types.is_integer(arrow):
            return cls(INT if types.is_signed_integer(arrow) else UINT, arrow.bit_width)
        if types.is_floating(arrow):
            return cls(FLOAT, max(arrow.bit_width, 32))
        if types.is_decimal(arrow):
            scale = max(arrow.scale, 0)
            return decimal_type(max(arrow.precision + scale - arrow.scale, scale), scale)
        if types.is_date(arrow):
            return cls(DATE)
        if types.is_timestamp(arrow):
            return cls(TIMESTAMP if arrow.tz else TIMESTAMP_NTZ, 0, _SCALES[arrow.unit])
        if types.is_duration(arrow):
            return cls(DURATION, 0, _SCALES[arrow.unit])
        raise unsupported(str(arrow))

    @property
    def arrow(self) -> pa.DataType:
        if self.kind in (INT, UINT, FLOAT):
            return pa.type_for_alias(str(self))
        if self.kind in _DECIMALS:
            make = pa.decimal128 if self.precision <= 38 else pa.decimal256
            return make(self.precision, self.scale)
        if self.kind == DURATION:
            return pa.duration(TIME_UNITS[self.scale])
        if self.kind in TIMES:
            return pa.timestamp(TIME_UNITS[self.scale], "UTC" if self.kind == TIMESTAMP else None)
        return pa.date32() if self.kind == DATE else pa.null()

    @property
    def has_float_ordinals(self) -> bool:
        return self.kind >= FLOAT

    @property
    def is_number(self) -> bool:
        return self.kind in (*_INTEGERS, *_DECIMALS, FLOAT)

    @property
    def is_decimal(self) -> bool:
        return self.kind in _DECIMALS

    @property
    def is_uint64(self) -> bool:
        """Tell whether this is uint64, whose ordinals are its values less 2^63."""
        return self.kind == UINT and self.precision == 64

    @property
    def is_valid(self) -> bool:
        if self.kind in _DECIMALS:
            fits = 0 <= self.scale <= self.precision and 0 < self.precision <= MAX_DIGITS
            return fits and self == decimal_type(self.precision, self.scale)
        if self.kind in TIMES:
            return self.precision == 0 and self.scale in TIME_UNITS
        widths = {
            INT: (8, 16, 32, 64),
            UINT: (8, 16, 32, 64),
            FLOAT: (32, 64),
            DATE: (0,),
            NO_TYPE: (0,),
        }
        return self.scale == 0 and self.precision in widths.get(self.kind, ())

    @property
    def ordinal_range(self) -> tuple[int, int]:
        if self.has_float_ordinals:
            return -INFINITY, INFINITY
        if self.kind == DECIMAL:
            return 1 - 10**self.precision, 10**self.precision - 1
        if self.kind == UINT and not self.is_uint64:
            return 0, 2**self.precision - 1
        bits = 32 if self.kind == DATE else self.precision or 64
        return -(2 ** (bits - 1)), 2 ** (bits - 1) - 1

    def compares_with(self, other: "ValueType") -> bool:
        """Tell whether both are numbers, or both are the same kind of date or time."""
        return self.kind == other.kind or (self.is_number and other.is_number)

    def __str__(self) -> str:
        if self.kind in _DECIMALS:
            return f"decimal({self.precision},{self.scale})"
        if self.kind in TIMES:
            name = {TIMESTAMP: "timestamp", TIMESTAMP_NTZ: "timestamp_ntz", DURATION: "duration"}
            return f"{name[self.kind]}[{TIME_UNITS[self.scale]}]"
        if self.kind in (DATE, NO_TYPE):
            return "date" if self.kind == DATE else "untyped"
        return f"{ {INT: 'int', UINT: 'uint', FLOAT: 'float'}[self.kind] }{self.precision}"


UNTYPED = ValueType()
UINT64 = ValueType(UINT, 64)
FLOAT64 = ValueType(FLOAT, 64)


def decimal_type(precision: int, scale: int) -> ValueType:
    return ValueType(DECIMAL if precision <= EXACT_DIGITS else WIDE_DECIMAL, precision, scale)


COUNT_MONTHS = "count its months, as in CAST(CAST(x AS INTERVAL MONTH) AS INT)"
# For types that no cast to a number takes: how their names begin in Spark and Arrow, and a remedy.
_REMEDIES = {
    r"vector|udt": "take its elements out with pyspark.ml.functions.vector_to_array",
    r"array|\w*list|ndarray|tuple": "take one element of each, or make a row of each with explode",
    r"struct|map|dict": "name one of its fields or entries",
    r"(large_|fixed_size_)?binary|bytes|bytearray|memoryview": (
        "if they are stored sketches, merge them, or open one with LCSketch.from_bytes"
    ),
    r"interval (year|month)": COUNT_MONTHS,
}
_CAST = "cast them to an integer, float, decimal, date, timestamp or day-time interval"


def unsupported(name: str) -> TypeError:
    remedy = next((text for start, text in _REMEDIES.items() if re.match(start, name)), _CAST)
    return TypeError(f"cannot sketch values of type {name}; {remedy}")


def common_type(ranges: dict[ValueType, OrdinalRange]) -> ValueType:
    """Choose the type for a merge. Ranges are found only where the types alone do not decide."""
    types = sorted(ranges, key=str)
    if len(types) <= 1:
        return types[0] if types else UNTYPED
    kinds = {each.kind for each in types}
    precision = max(each.precision for each in types)
    scale = max(each.scale for each in types)
    names = " with ".join(map(str, types))

    if kinds <= {*_INTEGERS, FLOAT} and FLOAT in kinds:
        wide = [each for each in types if each.kind in _INTEGERS and each.precision == 64]
        ends = [end + 2**63 * each.is_uint64 for each in wide for end in ranges[each]()]
        if any(abs(end) > EXACT_IN_A_DOUBLE for end in ends):
            raise TypeError(f"cannot combine {names}: {ROUNDED_INTEGERS}")
        return FLOAT64
    if kinds in ({INT}, {UINT}):
        return ValueType(types[0].kind, precision)
    if kinds == {INT, UINT}:
        needed = max(each.precision * (2 if each.kind == UINT else 1) for each in types)
        candidates = [ValueType(INT, min(needed, 64)), UINT64]
    elif kinds <= set(_DECIMALS):
        digits = max(each.precision - each.scale for each in types) + scale
        if WIDE_DECIMAL in kinds and digits <= MAX_DIGITS:
            return decimal_type(digits, scale)
        candidates = (
            [] if WIDE_DECIMAL in kinds else [decimal_type(min(digits, EXACT_DIGITS), scale)]
        )
    elif len(kinds) == 1:
        candidates = [ValueType(types[0].kind, 0, scale)]
    else:
        raise TypeError(
            f"cannot combine {names}; cast the values to one type before sketching them. In a "
            "table of sketches, lc_describe shows the type of each"
        )

    for target in candidates:
        low, high = target.ordinal_range
        ends = [rescaled(ordinal, each, target) for each in types for ordinal in ranges[each]()]
        if low <= min(ends) and max(ends) <= high:
            return target
    raise TypeError(
        f"cannot combine {names}: no common type holds all of their values; "
        "cast them to one type before sketching them"
    )


def rescaled(ordinal: int, source: ValueType, target: ValueType) -> int:
    """Convert an ordinal exactly, between types that are not floats, to a scale no smaller."""
    value = ordinal + 2**63 * source.is_uint64
    return int(value * 10 ** (target.scale - source.scale) - 2**63 * target.is_uint64)


def name_for(value_type: ValueType) -> str:
    """Name the Spark type that suits a value type's quantiles, as a SQL suffix does."""
    if value_type.is_decimal:
        return "decimal"
    names = {FLOAT: "double", DATE: "date", DURATION: "interval"}
    return (
        "bigint"
        if value_type.kind in _INTEGERS
        else names.get(value_type.kind, str(value_type).split("[")[0])
    )
