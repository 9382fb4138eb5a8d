"""Read the values whose rank is asked, and round each down to the sketch's type.

The nearest value could be above the one asked, and would then count rows that are above it too.
"""

from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from numbers import Integral, Rational, Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spark_lcsketch._kernels.data.header import WIDE_DECIMAL
from spark_lcsketch._kernels.runtime.arrays import Ints

from .conversion import Mask, floor_ordinals, ordinals_at_or_below
from .inputs import as_column, is_scalar, list_objects, read_values
from .types import ValueType

Number = int | float | Decimal | Fraction


TOO_FEW_EDGES = "a histogram needs two or more edges, none of them NULL or NaN"
EDGES_FALL = "a histogram's edges must not decrease; sort them"


class RoundedDown(NamedTuple):
    ordinals: Ints  # the largest ordinal of the sketch's type that is not above each value
    below_all: Mask  # where there is no such ordinal


def round_down(values: Any, sketch_type: ValueType) -> tuple[RoundedDown, Mask | None]:
    """Round values down to a sketch's type. They are as for an update, or any mix of numbers.

    The mask is False at NULL and NaN, or is None if there is none.
    """
    column = read_exactly(values) if sketch_type.is_number else as_column(values)
    if isinstance(column, list):
        return _round_numbers_down(column, sketch_type)
    source, ordinals, present = read_values(column)
    if present is not None:
        ordinals[~present] = 0
    if not len(ordinals) or (present is not None and not present.any()):
        return RoundedDown(ordinals, np.zeros(len(ordinals), np.bool_)), present
    if source.kind == WIDE_DECIMAL and sketch_type.is_number and sketch_type.kind != WIDE_DECIMAL:
        return _round_numbers_down(column.to_pylist(), sketch_type)  # its ordinals were rounded
    return RoundedDown(*ordinals_at_or_below(ordinals, source, sketch_type)), present


def read_edges(edges: Any) -> Any:
    """Check a histogram's edges before any rounding, and make them ready for `round_down`."""
    column = read_exactly(edges)
    if isinstance(column, list):
        complete, ordered = None not in column, column
    else:
        _, ordinals, present = read_values(column)
        complete, ordered = present is None, ordinals.tolist()
    if len(ordered) < 2 or not complete:
        raise ValueError(TOO_FEW_EDGES)
    if any(upper < lower for lower, upper in pairwise(ordered)):
        raise ValueError(EDGES_FALL)
    return column


def read_exactly(values: Any) -> Any:
    """Make a column of the values; or a list of numbers and None, if a column might round them."""
    if type(values) is float:
        return np.array([values])
    objects = list_objects(values)
    if objects is None:
        column = as_column(values)
        if not (isinstance(column, np.ndarray) and column.itemsize > 8):  # long doubles
            return column
        objects = list(column)
    kinds = set(map(type, objects)) - {type(None)}
    if kinds <= {float, np.float64}:
        return as_column(objects)
    if kinds == {int}:
        try:
            return pa.array(objects, pa.int64())
        except (OverflowError, pa.ArrowInvalid):
            return objects
    import pandas as pd

    objects = [None if is_scalar(x) and pd.isna(x) else x for x in objects]
    if all(map(_is_number, set(map(type, objects)) - {type(None)})):
        return [None if x is None else _as_python(x) for x in objects]
    return as_column(objects)


def _is_number(kind: type) -> bool:
    return issubclass(kind, Real | Decimal) and not issubclass(kind, bool | np.timedelta64)


def _as_python(number: Any) -> Number:
    """Convert to one of Python's own numbers, which compare exactly, as numpy's do not."""
    if isinstance(number, Integral):
        return int(number)
    if isinstance(number, Decimal):
        return number
    if isinstance(number, Rational):
        return Fraction(number)
    double = float(number)
    return double if double == number else Fraction(*number.as_integer_ratio())


def _round_numbers_down(
    numbers: list[Number | None], sketch_type: ValueType
) -> tuple[RoundedDown, Mask | None]:
    present = np.array([x is not None and x == x for x in numbers], np.bool_)
    known = [x if is_known else 0 for x, is_known in zip(numbers, present, strict=True)]
    return RoundedDown(*floor_ordinals(known, sketch_type)), None if present.all() else present
