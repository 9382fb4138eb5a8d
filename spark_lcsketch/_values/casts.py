"""Give values in another type: exact, rounded in a stated way, or refused.

numpy's, pandas' and Arrow's own casts can wrap, overflow or round without a word, so every result
and every literal that changes its type goes through `cast`.
"""

from decimal import (
    ROUND_CEILING,
    ROUND_FLOOR,
    Context,
    Decimal,
    DecimalException,
    Inexact,
    InvalidOperation,
)
from typing import Literal

import numpy as np
import pyarrow as pa

from spark_lcsketch._kernels.data.header import FLOAT, WIDE_DECIMAL
from spark_lcsketch._kernels.runtime.arrays import Ints

from .conversion import Mask, doubles_of, floats_of, numbers_of, ordinals_at_or_below, to_arrow
from .types import FLOAT64, MAX_DIGITS, ValueType

Rounding = Literal["down", "up"] | None


class DoesNotFitError(ValueError):
    """A value is outside the range of the target type, or has digits that the type lacks."""


def cast(ordinals: Ints, source: ValueType, target: ValueType, toward: Rounding = None) -> pa.Array:
    """Convert the values behind `ordinals` to an Arrow array of type `target`.

    Integers and decimals are exact. Floats are the nearest ones, and times are cut to the target's
    unit, unless `toward` names a direction. Raises DoesNotFitError for a value that does not fit.
    """
    if not source.compares_with(target):
        raise TypeError(f"cannot convert {source} values to {target}")
    if source == target:
        return to_arrow(ordinals, target)
    if target.kind == FLOAT:
        return _to_floats(ordinals, source, target, toward)
    if not target.is_number:
        return _to_times(ordinals, source, target, toward)
    values = to_arrow(ordinals, source)
    try:
        if toward and source.kind == WIDE_DECIMAL:  # whose bounds lie beside its rounded values
            values = _round_decimals(values, target.scale, toward)
        return _to_decimals(values, target) if target.is_decimal else values.cast(target.arrow)
    except (DecimalException, pa.ArrowInvalid):
        raise _does_not_fit(source, target) from None


def are_exact_in(ordinals: Ints, source: ValueType, target: ValueType) -> Mask:
    """Tell which values `target` holds as they are. A wide decimal holds any, as the nearest."""
    there, below_all = ordinals_at_or_below(ordinals, source, target)
    back = ordinals_at_or_below(there, target, source)[0]
    exact: Mask = ((back == ordinals) & ~below_all) | (target.kind == WIDE_DECIMAL)
    return exact


def _to_floats(ordinals: Ints, source: ValueType, target: ValueType, toward: Rounding) -> pa.Array:
    if source.has_float_ordinals or (source.is_decimal and not toward):
        numbers = doubles_of(ordinals, source)
    elif not toward:
        numbers = numbers_of(ordinals, source)  # through a double, they would be rounded twice
    else:
        below = ordinals_at_or_below(ordinals, source, FLOAT64)[0]
        steps_up = ~are_exact_in(ordinals, source, FLOAT64) if toward == "up" else 0
        numbers = floats_of(below + steps_up)
    with np.errstate(over="ignore", under="ignore"):
        floats = numbers.astype(str(target))
        if toward:
            missed = floats < numbers if toward == "up" else floats > numbers
            limit = floats.dtype.type(np.inf if toward == "up" else -np.inf)
            np.nextafter(floats, limit, out=floats, where=missed)
    if (np.isinf(floats) & np.isfinite(numbers)).any():
        raise _does_not_fit(source, target)
    return pa.array(floats)


def _to_times(ordinals: Ints, source: ValueType, target: ValueType, toward: Rounding) -> pa.Array:
    factor = 10 ** abs(target.scale - source.scale)
    if target.scale < source.scale:
        counts, rest = np.divmod(ordinals, factor)
        return to_arrow(counts + (rest > 0) if toward == "up" else counts, target)
    if (ordinals * factor // factor != ordinals).any():
        raise _does_not_fit(source, target)
    return to_arrow(ordinals * factor, target)


def _round_decimals(values: pa.Array, scale: int, toward: Rounding) -> pa.Array:
    context = Context(
        prec=2 * MAX_DIGITS, rounding=ROUND_CEILING if toward == "up" else ROUND_FLOOR
    )
    unit = Decimal(f"1e-{min(scale, values.type.scale)}")
    return pa.array([context.quantize(x, unit) for x in values.to_pylist()])


def _to_decimals(values: pa.Array, target: ValueType) -> pa.Array:
    """Convert in Python, because Arrow's cast wraps. A float stands for the digits it prints as."""
    exactly = Context(prec=target.precision, traps=[Inexact, InvalidOperation])
    unit = Decimal(f"1e-{target.scale}")
    decimals = [exactly.quantize(Decimal(str(x)), unit) for x in values.to_pylist()]
    return pa.array(decimals, target.arrow)


def _does_not_fit(source: ValueType, target: ValueType) -> DoesNotFitError:
    return DoesNotFitError(f"a value of type {source} does not fit {target}")
