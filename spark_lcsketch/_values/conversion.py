"""Turn values into ordinals and back, and find the ordinals of one type in another.

An ordinal is a value as an int64 of the same order. Floats and wide decimals have those of doubles.
"""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spark_lcsketch._kernels.data.header import DATE, DECIMAL, FLOAT, WIDE_DECIMAL
from spark_lcsketch._kernels.data.ordinals import MAGNITUDE, write_float_ordinals
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints

from .types import FLOAT64, MAX_DIGITS, ValueType

Mask = NDArray[np.bool_]

_SIGN = np.int64(-(2**63))
_DIGITS = Context(prec=2 * MAX_DIGITS, rounding=ROUND_CEILING)


def floats_of(ordinals: Ints) -> Floats:
    """Give the doubles that these ordinals stand for."""
    return np.copysign(np.abs(ordinals).view(np.float64), ordinals)


def numpy_ordinals(values: NDArray[Any], value_type: ValueType) -> tuple[Ints, Mask | None]:
    """Convert numbers to a new array of ordinals. The mask is False at NaN, or None if none is."""
    if value_type.has_float_ordinals:
        ordinals = np.empty(len(values), np.int64)
        missing = write_float_ordinals(ordinals, values.astype(np.float64, copy=False))
        return ordinals, ~np.isnan(values) if missing else None
    ordinals = values.astype(np.int64)
    if value_type.is_uint64:
        ordinals ^= _SIGN
    return ordinals, None


def arrow_ordinals(values: pa.Array) -> tuple[ValueType, Ints, Mask | None]:
    """Return an Arrow array's value type and ordinals, and a mask that is False at NULL or NaN."""
    value_type = ValueType.of(values.type)
    if values.null_count == len(values):
        return value_type, np.zeros(len(values), np.int64), np.zeros(len(values), np.bool_)
    present = not_null(values) if values.null_count else None
    if value_type.kind == DECIMAL:
        values = values.cast(value_type.arrow)
        words = np.frombuffer(values.buffers()[1], np.int64, 2 * (values.offset + len(values)))
        return value_type, words[2 * values.offset :: 2].copy(), present
    if value_type.kind == WIDE_DECIMAL:
        # Through text, because Arrow's own cast does not always give the nearest double.
        values = values.cast(pa.large_string()).cast(pa.float64())
    elif value_type.kind == DATE:
        days = values.cast(pa.date32(), safe=False)
        if not days.cast(values.type).equals(values):
            raise ValueError(
                "a date64 is not a whole day, or is too far from 1970; cast them to timestamps"
            )
        values = days.view(pa.int32())
    elif value_type.kind == FLOAT:
        values = values.cast(pa.float64())
    elif not value_type.is_number:
        values = values.view(pa.int64())
    ordinals, numbers = numpy_ordinals(
        (pc.fill_null(values, 0) if values.null_count else values).to_numpy(), value_type
    )
    return value_type, ordinals, both(present, numbers)


def not_null(column: pa.Array) -> Mask:
    valid: Mask = column.is_valid().to_numpy(zero_copy_only=False)
    return valid


def both(a: Mask | None, b: Mask | None) -> Mask | None:
    """Intersect two masks, where None means all rows."""
    return b if a is None else a if b is None else a & b


def numbers_of(ordinals: Ints, value_type: ValueType) -> NDArray[Any]:
    """Give the numbers behind ordinals: floats, or integers in the type's own unit."""
    if value_type.has_float_ordinals:
        doubles = floats_of(ordinals)
        if value_type.kind != FLOAT or value_type.precision != 32:
            return doubles
        # Upward, because a quantile is the smallest value that reaches a rank.
        with np.errstate(over="ignore"):
            singles = doubles.astype(np.float32)
        return np.nextafter(singles, np.float32(np.inf), out=singles, where=singles < doubles)
    return (ordinals ^ _SIGN).view(np.uint64) if value_type.is_uint64 else ordinals


def doubles_of(ordinals: Ints, value_type: ValueType) -> Floats:
    """Give the nearest doubles to the numbers behind ordinals."""
    numbers = numbers_of(ordinals, value_type)
    if value_type.kind == DECIMAL and (np.abs(numbers) < 2**53).all():
        return np.asarray(numbers / 10.0**value_type.scale)
    if value_type.kind == DECIMAL:
        return np.array(
            [ordinal / 10**value_type.scale for ordinal in numbers.tolist()], np.float64
        )
    return numbers.astype(np.float64)


def to_arrow(ordinals: Ints, value_type: ValueType) -> pa.Array:
    """Give the values in their own type. `cast` gives them in another."""
    numbers, arrow = numbers_of(ordinals, value_type), value_type.arrow
    if value_type.kind == DECIMAL:
        words = np.stack([ordinals, ordinals >> 63], axis=1)
        return pa.Array.from_buffers(arrow, len(ordinals), [None, pa.py_buffer(words)])
    if value_type.kind == WIDE_DECIMAL:
        unit = Decimal(1).scaleb(-value_type.scale)
        # Rounding to a double can carry a value just past the type's last digit.
        limit = _DIGITS.subtract(Decimal(10 ** (value_type.precision - value_type.scale)), unit)
        clamped = (min(max(Decimal(repr(x)), limit.copy_negate()), limit) for x in numbers.tolist())
        return pa.array([_DIGITS.quantize(x, unit) for x in clamped], arrow)
    return pa.array(numbers.astype(np.int32) if value_type.kind == DATE else numbers).cast(arrow)


def convert_ordinals(ordinals: Ints, source: ValueType, target: ValueType) -> Ints:
    """Convert to the type that `common_type` chose, which has checked that the values fit."""
    if same_ordinals(source, target):
        return ordinals
    if target.has_float_ordinals:
        return numpy_ordinals(doubles_of(ordinals, source), FLOAT64)[0]
    if source.is_uint64 or target.is_uint64:
        return ordinals ^ _SIGN
    return ordinals * np.int64(10 ** (target.scale - source.scale))


def same_ordinals(a: ValueType, b: ValueType) -> bool:
    """Tell whether a value has the same ordinal in both types."""
    if a.has_float_ordinals or b.has_float_ordinals:
        return a.has_float_ordinals and b.has_float_ordinals
    return a.scale == b.scale and a.is_uint64 == b.is_uint64


def ordinals_at_or_below(ordinals: Ints, source: ValueType, target: ValueType) -> tuple[Ints, Mask]:
    """Round each value down to an ordinal of `target`, and tell which lie below them all."""
    if not source.compares_with(target):
        raise TypeError(
            f"cannot rank {source} values in a sketch of {target}; cast them to {target}"
        )
    nowhere = np.zeros(len(ordinals), np.bool_)
    if same_ordinals(source, target):
        return ordinals, nowhere
    if target.has_float_ordinals:
        nearest = convert_ordinals(ordinals, source, FLOAT64)
        # A double tells apart all numbers of up to 15 digits. Only longer ones need care.
        numbers = numbers_of(ordinals, source)
        long = np.flatnonzero(np.abs(numbers.astype(np.float64)) >= 1e15)
        nearest[long] = floor_ordinals(_exact_numbers(numbers[long], source), target)[0]
        return nearest, nowhere
    # `numbers_of` would round to float32, but the knots of a float32 sketch can be any double.
    numbers = floats_of(ordinals) if source.has_float_ordinals else numbers_of(ordinals, source)
    if source.has_float_ordinals and not target.is_uint64:
        unit = 10.0**target.scale
        # Below 2^50 units, a double's rounding is a small part of one unit.
        if (np.abs(numbers) < 2.0**50 / unit).all():
            # Compare as doubles, as Spark does, so that 0.3 is not below the decimal 0.30.
            units = np.rint(numbers * unit)
            return units.astype(np.int64) - (units / unit > numbers), nowhere
    return floor_ordinals(_exact_numbers(numbers, source), target)


def _exact_numbers(numbers: NDArray[Any], source: ValueType) -> list[Any]:
    listed: list[Any] = numbers.tolist()
    if source.has_float_ordinals or not source.scale:
        return listed
    return [Fraction(number, 10**source.scale) for number in listed]


def floor_ordinals(numbers: list[Any], target: ValueType) -> tuple[Ints, Mask]:
    """Round Python's numbers, none NaN, down to ordinals, and tell which lie below them all."""
    if target.has_float_ordinals:
        doubles = np.array([_floor_double(number, target) for number in numbers], np.float64)
        return numpy_ordinals(doubles, FLOAT64)[0], np.zeros(len(numbers), np.bool_)
    exact = [_floor_ordinal(number, target) for number in numbers]
    clamped = np.array([min(max(ordinal, -(2**63)), MAGNITUDE) for ordinal in exact], np.int64)
    return clamped, np.array([ordinal < -(2**63) for ordinal in exact], np.bool_)


def _floor_ordinal(number: Any, target: ValueType) -> int:
    if not -(2**65) < number < 2**65:  # beyond every ordinal, so any value out there will do
        return 2**64 if number > 0 else -(2**64)
    if isinstance(number, float):
        number = Decimal(repr(number) if target.scale else int(number // 1))
    if isinstance(number, Decimal):  # round first: as a Fraction, 1e-999999 would be huge
        scaled = number.quantize(Decimal(f"1e{-target.scale}"), ROUND_FLOOR, _DIGITS)
        number = Fraction(scaled)
    return int(math.floor(number * 10**target.scale) - 2**63 * target.is_uint64)


def _floor_double(number: Any, target: ValueType) -> float:
    try:
        nearest = float(number)
    except OverflowError:
        nearest = math.inf if number > 0 else -math.inf
    if target.kind == WIDE_DECIMAL or nearest <= number:
        return nearest  # wide decimals were themselves rounded to nearest
    # A double with a fraction stands for its shortest decimal: 0.1 is not above Decimal("0.1").
    if abs(nearest) < 2**53 and Decimal(repr(nearest)) <= number:
        return nearest
    return math.nextafter(nearest, -math.inf)
