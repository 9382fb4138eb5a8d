"""Read what callers pass as values and weights."""

import datetime
import math
import sys
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spark_lcsketch._kernels.data.header import FLOAT, INT, UINT
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints

from .conversion import Mask, arrow_ordinals, both, doubles_of, numpy_ordinals
from .options import MIN_TOTAL_WEIGHT, shown
from .times import from_time_array, from_time_objects
from .types import ROUNDED_INTEGERS, UNTYPED, ValueType, unsupported

_NUMPY_KINDS = {"i": INT, "u": UINT, "f": FLOAT}
_LARGEST = sys.float_info.max
_UNBOUNDED: Any = (int, Fraction, np.longdouble)  # the numbers that can exceed every double

# with_rank's window checks weights in Spark's own expressions, and gives these same errors.
WRONG_WEIGHT = (
    "weights must be finite and not negative, but one is %s; "
    "filter such rows out, or set their weight to 0 or NULL"
)
TOO_LIGHT_WEIGHT = (
    f"a weight is above 0 but below the limit of {MIN_TOTAL_WEIGHT:g}; "
    "multiply the weights by a constant, or round such weights to 0"
)


class Values(NamedTuple):
    type: ValueType
    ordinals: Ints  # a copy, which may be changed in place
    present: Mask | None  # None if no value is NULL or NaN


def is_scalar(values: Any) -> bool:
    if isinstance(values, float):
        return True
    if isinstance(values, np.ndarray):
        return values.ndim == 0
    if isinstance(values, memoryview):  # of raw bytes, or else of an array of numbers
        return values.format in ("B", "c")
    is_text_or_bytes = isinstance(values, str | bytes | bytearray)
    return is_text_or_bytes or isinstance(values, pa.Scalar) or not isinstance(values, Iterable)


def check_aligned(name: str, first: Any, other_name: str, second: Any) -> None:
    """Refuse two pandas Series whose indexes say that they do not match by position."""
    indexes = [getattr(each, "index", None) for each in (first, second)]
    if all(hasattr(each, "equals") for each in indexes) and not first.index.equals(second.index):
        raise ValueError(
            f"{name} and {other_name} are pandas Series with different indexes; align them with "
            f"{other_name}.reindex({name}.index), or pass .to_numpy() to match them by position"
        )


def as_column(values: Any) -> Any:
    """Make a flat numpy or Arrow array of a scalar, an iterable, or any library's array."""
    if type(values) is float:
        return np.array([values])
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in _NUMPY_KINDS and not _is_masked(values):
        # A pandas Series converts itself several times faster than numpy converts it.
        return _flat(np.asarray(values.to_numpy() if hasattr(values, "to_numpy") else values))
    return as_arrow(values)


def read_values(values: Any) -> Values:
    """Read anything that `as_column` takes."""
    column = as_column(values)
    if not isinstance(column, np.ndarray):
        return Values(*arrow_ordinals(column))
    if column.dtype.itemsize > 8 and (np.abs(column[np.isfinite(column)]) > _LARGEST).any():
        raise _beyond_doubles()
    kind, bits = _NUMPY_KINDS[column.dtype.kind], min(8 * column.dtype.itemsize, 64)
    value_type = ValueType(kind, max(bits, 32) if kind == FLOAT else bits)
    return Values(value_type, *numpy_ordinals(column, value_type))


def read_doubles(
    numbers: Any, complain: Callable[[ValueType | None], str], missing: float = np.nan
) -> Floats:
    """Read numbers of any type as doubles.

    `complain` words the error for anything else. It gets the type, if it is one that we sketch.
    """
    try:
        value_type, ordinals, present = read_values(numbers)
    except TypeError as error:
        raise TypeError(complain(None)) from error
    if not value_type.is_number and value_type != UNTYPED:
        raise TypeError(complain(value_type))
    doubles = doubles_of(ordinals, value_type)
    if present is not None:
        doubles[~present] = missing
    return doubles


def read_numbers(name: str, given: Any) -> Floats:
    """Read an argument that is a number or a sequence of them, into an array of that shape."""
    complaint = f"{name} must be a number, not {shown(given)}"
    if given is None:
        raise TypeError(complaint)
    doubles = read_doubles(given, lambda _: complaint)
    return doubles.reshape(()) if is_scalar(given) else doubles


def _not_weights(found: ValueType | None) -> str:
    wanted = f"numbers, not {found}" if found else "a number or a flat array of numbers"
    return f"weights must be {wanted}; cast them to double"


def read_weights(weights: Any, rows: int) -> Floats:
    """Check the weights, and give one for each row, by position. NULL and NaN become 0."""
    doubles = read_doubles(weights, _not_weights, missing=0.0)
    if is_scalar(weights):
        doubles = np.repeat(doubles, rows)
    if len(doubles) != rows:
        raise ValueError(f"got {len(doubles)} weights for {rows} values; pass one for each")
    wrong = (doubles < 0) | np.isinf(doubles)
    if wrong.any():
        raise ValueError(WRONG_WEIGHT % doubles[wrong][0])
    if ((doubles > 0) & (doubles < MIN_TOTAL_WEIGHT)).any():
        raise ValueError(TOO_LIGHT_WEIGHT)
    return doubles


def mask_counted_rows(values: Values, weights: Floats | None) -> Mask | None:
    """Mark the rows that have a value and a weight above 0, or give None if all do."""
    return both(values.present, None if weights is None or weights.all() else weights > 0)


def drop_skipped_rows(values: Values, weights: Floats | None) -> tuple[Ints, Floats | None]:
    keep = mask_counted_rows(values, weights)
    if keep is None:
        return values.ordinals, weights
    return values.ordinals[keep], None if weights is None else weights[keep]


def as_arrow(values: Any) -> pa.Array:
    """Make a flat Arrow array of anything that `as_column` takes."""
    if isinstance(values, pa.Scalar):
        values = pa.repeat(values, 1)
    elif isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    elif not isinstance(values, pa.Array):
        objects = list_objects(values)
        if objects is not None:
            return _from_objects(objects)
        dtype = values.dtype
        if str(dtype) == "category":  # Arrow 14 would drop the zone of the categories
            codes = getattr(values, "array", values).codes
            return as_arrow(dtype.categories).take(pa.array(codes, mask=codes < 0))
        if isinstance(values, np.ndarray | np.generic):
            values = _flat(np.asanyarray(values))
            values = values.astype(dtype.newbyteorder("="), copy=False)
            if dtype.kind in "mM":
                return from_time_array(values)
        try:
            return as_arrow(pa.array(values, from_pandas=True))
        except pa.ArrowException as error:
            raise unsupported(str(dtype)) from error
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values


def list_objects(values: Any) -> list[Any] | None:
    """List the elements, or give None if `values` has a type of its own, as an array has."""
    if isinstance(values, pa.Scalar | pa.Array | pa.ChunkedArray):
        return None
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in _NUMPY_KINDS and not _is_masked(values):
        return None
    if isinstance(values, dict) or getattr(values, "ndim", 1) > 1 or hasattr(values, "schema"):
        raise TypeError("values must be a scalar or a flat array; pass one column at a time")
    if dtype is not None and not (isinstance(dtype, np.dtype) and dtype.kind == "O"):
        return None
    scalar = values.item() if isinstance(values, np.ndarray) and not values.ndim else values
    return [scalar] if is_scalar(values) else list(values)


def _is_masked(values: Any) -> bool:
    return "numpy.ma" in sys.modules and isinstance(values, np.ma.MaskedArray)


def _flat(array: Any) -> Any:
    if array.ndim > 1:
        raise TypeError(f"values must be flat, not of shape {array.shape}; pass values.ravel()")
    return array.reshape(-1)


def _family(kind: type) -> str:
    families: dict[str, Any] = {
        "boolean": bool | np.bool_,
        "duration": datetime.timedelta | np.timedelta64,
        "number": Real,
        "decimal": Decimal,
        "timestamp": datetime.datetime,
        "date": datetime.date,
    }
    return next((name for name, base in families.items() if issubclass(kind, base)), kind.__name__)


def _from_objects(objects: list[Any]) -> pa.Array:
    """Convert a list. Arrow alone would silently make every element fit the first one's type."""
    kinds = set(map(type, objects)) - {type(None)}
    if kinds <= {float}:
        return pa.array(objects, pa.float64() if kinds else pa.null())
    if kinds != {int}:
        import pandas as pd

        objects = [None if is_scalar(x) and pd.isna(x) else x for x in objects]
        kinds = set(map(type, objects)) - {type(None)}
    families = sorted(set(map(_family, kinds)))
    if families == ["timestamp"] and len({x.tzinfo is None for x in objects if x}) > 1:
        families = ["timestamp", "timestamp_ntz"]
    if len(families) > 1:
        raise TypeError(f"cannot combine {' with '.join(families)}; convert the values to one type")
    if families in (["timestamp"], ["duration"], ["datetime64"]):
        return from_time_objects(objects)
    if families == ["number"] and (len(kinds) > 1 or kinds == {int}):
        return _from_numbers(objects, all(issubclass(kind, Integral) for kind in kinds))
    try:
        return pa.array(objects)
    except (pa.ArrowException, TypeError) as error:
        if families == ["decimal"]:
            raise ValueError("a Decimal is infinite or has over 76 digits; use floats") from error
        raise unsupported(families[0]) from error


def _from_numbers(objects: list[Any], whole: bool) -> pa.Array:
    if not whole:
        if any(_LARGEST < abs(x) < math.inf for x in objects if isinstance(x, _UNBOUNDED)):
            raise _beyond_doubles()
        if any(float(x) != int(x) for x in objects if isinstance(x, Integral)):
            raise TypeError(f"cannot combine these integers with floats: {ROUNDED_INTEGERS}")
        return pa.array([None if x is None else float(x) for x in objects], pa.float64())
    integers = [None if x is None else int(x) for x in objects]
    for arrow in (pa.int64(), pa.uint64()):
        try:
            return pa.array(integers, arrow)
        except (OverflowError, pa.ArrowInvalid):
            continue
    raise ValueError("these integers fit neither int64 nor uint64; convert them to floats")


def _beyond_doubles() -> ValueError:
    return ValueError("a value is too large for a double; divide the values by a constant")
