"""Make sketches of Apache DataSketches' KLL, which Spark's kll_sketch_agg_* return.

This is its compact form:

    0          1         2        3       4   6   7        8
    | preamble | version | family | flags | k | m | unused |      empty: ends here
                                                           | item |      one item
    8   16      18       19       20
    | n | min_k | levels | unused | where each level starts | minimum | maximum | items |

Numbers are little-endian. An item of level h weighs 2^h, and levels above 0 are sorted. The
starts count from the beginning of a full buffer, of which only the used end is stored. Nothing
says which type the items have, except that Java's release 3 sets a flag for doubles.
"""

import functools
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spark_lcsketch._core.query.bounds import SIGMAS
from spark_lcsketch._core.storage.errors import UnreadableSketchError, explain_text
from spark_lcsketch._kernels.codec.frame import MAGIC
from spark_lcsketch._kernels.data.header import FLOAT, INT, STORED, UNKNOWN
from spark_lcsketch._kernels.runtime.arrays import Floats
from spark_lcsketch._values.conversion import numpy_ordinals
from spark_lcsketch._values.options import Settings, shown
from spark_lcsketch._values.types import FLOAT64, ValueType

from .build import sketch_groups
from .sketches import NO_SKETCHES, Rows, Sketches, empty_headers, offsets_of
from .sums import make_groups

_PREAMBLE = struct.Struct("<BBBBHBx")
_COUNTS = struct.Struct("<QHBx")
_STARTS_AT = _PREAMBLE.size + _COUNTS.size
_KLL_FAMILY = 15
_IS_EMPTY, _IS_SORTED, _IS_SINGLE, _HAS_DOUBLES = 1, 2, 4, 8
# The preamble's length in 4-byte words, the version, and the flags that go with them.
_EMPTY, _SINGLE, _FULL = (2, 1, _IS_EMPTY), (2, 2, _IS_SINGLE), (5, 1, 0)
_UPDATABLE_VERSION = 3
_MOST_LEVELS = 61  # the library's own limit

_WRONG_TYPE = "check that value_type is the type that it was built from"
# For each width: the smallest and the largest size, and the digits of a round number.
_EVERYDAY_FLOATS = {8: (1e-30, 1e30, 12), 4: (1e-9, 1e9, 4)}
_NANOSECONDS = range(10**18, 2 * 10**18)  # times from 2001 to 2033, or doubles near 1e-200


class Kll(NamedTuple):
    items: NDArray[Any]
    weights: Floats
    extremes: NDArray[Any]  # the minimum and the maximum, or nothing if it is empty
    error: float  # of one rank, 99% of the time; 0 if no item was dropped


def read_kll(blob: bytes, dtype: np.dtype[Any]) -> Kll:
    """Read a KLL whose items have the type `dtype`. Raises ValueError if it is not sound."""
    form, k, m = _read_preamble(blob, dtype)
    if form == _FULL:
        kll = _read_levels(blob, dtype, k, m)
    else:
        items = _read_items(blob, dtype, _PREAMBLE.size, int(form == _SINGLE))
        kll = Kll(items, np.ones(len(items)), items.repeat(2), 0.0)
    if len(kll.items):
        _check_values(kll)
    return kll


def _read_preamble(blob: bytes, dtype: np.dtype[Any]) -> tuple[tuple[int, int, int], int, int]:
    if blob[: len(MAGIC)] == MAGIC:
        raise ValueError("these bytes are a spark-lcsketch sketch, not a KLL; use them as they are")
    if text := explain_text(blob, lambda start: start[2] == _KLL_FAMILY):
        raise ValueError(f"this KLL is {text}")
    if len(blob) < _PREAMBLE.size or blob[2] != _KLL_FAMILY:
        raise ValueError(
            "these bytes are not a KLL sketch; pass the result of Spark's kll_sketch_agg_double, "
            "_float or _bigint, or a serialized KLL of Apache DataSketches"
        )
    words, version, _, flags, k, m = _PREAMBLE.unpack_from(blob)
    if version == _UPDATABLE_VERSION:
        raise ValueError("this KLL is in the updatable form; store it with toByteArray()")
    form = (words, version, flags & ~(_IS_SORTED | _HAS_DOUBLES))
    if form not in (_EMPTY, _SINGLE, _FULL):
        raise _damaged("its version or its flags are unknown")
    if m not in (2, 4, 6, 8) or k < m:
        raise _damaged("its k or m is out of range")
    if flags & _HAS_DOUBLES and dtype.name != "float64":
        raise ValueError("this KLL says that it holds doubles; pass 'double' as value_type")
    return form, k, m


def _read_levels(blob: bytes, dtype: np.dtype[Any], k: int, m: int) -> Kll:
    if len(blob) < _STARTS_AT:
        raise _damaged("it is cut short")
    count, min_k, levels = _COUNTS.unpack_from(blob, _PREAMBLE.size)
    if not (m <= min_k <= k and 1 <= levels <= _MOST_LEVELS):
        raise _damaged("its smallest k or its number of levels is out of range")
    if len(blob) < _STARTS_AT + 4 * levels:
        raise _damaged("it is cut short")
    starts = (*struct.unpack_from(f"<{levels}I", blob, _STARTS_AT), _capacity(k, m, levels))
    sizes = [starts[level + 1] - starts[level] for level in range(levels)]
    if min(sizes) < 0 or not 0 < count == sum(size << level for level, size in enumerate(sizes)):
        raise _damaged("its levels do not add up to its count")

    values = _read_items(blob, dtype, _STARTS_AT + 4 * levels, 2 + sum(sizes))
    extremes, items = values[:2], values[2:]
    weights = (2.0 ** np.arange(levels)).repeat(sizes)
    if count == len(items):
        return Kll(items, weights, extremes, 0.0)
    upper, upper_weights = items[sizes[0] :], weights[sizes[0] :]
    if ((upper[1:] < upper[:-1]) & (upper_weights[1:] == upper_weights[:-1])).any():
        raise _damaged("a level is out of order", _WRONG_TYPE)
    # What the library's get_normalized_rank_error gives: its authors' fit to their trials.
    return Kll(items, weights, extremes, 2.296 / min_k**0.9723)


@functools.lru_cache(maxsize=1024)
def _capacity(k: int, m: int, levels: int) -> int:
    """Add up the capacities: k at the top level, and 2/3 as much in each below, but at least m."""
    return sum(max(m, (2 * k * 2**depth // 3**depth + 1) // 2) for depth in range(levels))


def _read_items(blob: bytes, dtype: np.dtype[Any], start: int, count: int) -> NDArray[Any]:
    expected = start + count * dtype.itemsize
    if len(blob) != expected:
        raise _damaged(f"it has {len(blob)} bytes, where {expected} are expected", _WRONG_TYPE)
    return np.frombuffer(blob, dtype, count, start)


def _check_values(kll: Kll) -> None:
    (minimum, maximum), lowest, highest = kll.extremes, kll.items.min(), kll.items.max()
    inside = minimum <= lowest and highest <= maximum  # which a NaN is not
    if not inside or (not kll.error and (minimum, maximum) != (lowest, highest)):
        raise _damaged("its items do not match its minimum and maximum", _WRONG_TYPE)


def refuse_if_of_the_other_type(kll: Kll) -> None:
    """Raise if the items look like those of the other type of their width.

    The bytes cannot settle it, so this guess refuses only what hardly any data looks like.
    """
    items = np.concatenate([kll.items, kll.extremes])
    integers, floats = (items.view(f"<{kind}{items.itemsize}") for kind in "if")
    if items.dtype.kind == "f":
        # Read as floats, bigints below 2^52 and ints below 2^23 are subnormal.
        is_other = (integers >= 0).all() and 0 < floats.max(initial=0) < np.finfo(floats.dtype).tiny
        is_other |= len(items) > 0 and all(int(each) in _NANOSECONDS for each in integers[-2:])
    else:
        is_other = _look_like_floats(integers[integers != 0], floats[integers != 0])
    if is_other:
        names = {"f8": "bigint", "f4": "int", "i8": "double", "i4": "float"}
        raise ValueError(
            f"this KLL seems to hold {'integers' if items.dtype.kind == 'f' else 'floats'}; "
            f"pass {names[items.dtype.str[1:]]!r} as value_type, or {items.dtype.name!r} if you "
            "are sure of the type that you gave"
        )


def _look_like_floats(integers: NDArray[Any], floats: NDArray[Any]) -> bool:
    """Whether all are floats of everyday sizes. As bigints, those lie from 4.2e18 to 5.1e18."""
    sizes, (smallest, largest, digits) = np.abs(floats), _EVERYDAY_FLOATS[floats.itemsize]
    if not len(sizes) or not ((sizes >= smallest) & (sizes <= largest)).all():
        return False
    # Integers that are close together, as ids are, would be floats that differ in the last digits.
    if int(integers.max()) - int(integers.min()) >= 1 << 4 * floats.itemsize:
        return True
    are_short = (floats.dtype.type(f"{each:.{digits}g}") == each for each in np.unique(floats))
    return bool((floats % 1 == 0).all()) or all(are_short)


def _damaged(fault: str, remedy: str = "rebuild it, or restore it from a copy") -> ValueError:
    cause = "damaged, or of another type" if remedy == _WRONG_TYPE else "damaged"
    return ValueError(f"this KLL is {cause}: {fault}; {remedy}")


_TYPES = {
    "double": FLOAT64,
    "float": ValueType(FLOAT, 32),
    "bigint": ValueType(INT, 64),
    "int": ValueType(INT, 32),
}
# Under these names, a type is taken on trust, even where the items look like those of another.
_TRUSTED_TYPES = {str(each): each for each in _TYPES.values()}


def check_kll_type(value_type: Any) -> ValueType:
    if not isinstance(value_type, str) or value_type not in _TYPES | _TRUSTED_TYPES:
        raise ValueError(
            f"value_type must be 'double', 'float', 'bigint' or 'int', not {shown(value_type)}; "
            "name the type that the KLL was built from"
        )
    return (_TYPES | _TRUSTED_TYPES)[value_type]


def sketches_of_kll(blobs: Sequence[bytes], value_type: str, settings: Settings) -> Sketches:
    """Convert each KLL to a sketch of stored size. No sketch depends on the other blobs.

    Raises UnreadableSketchError, a ValueError whose `index` tells which blob is meant.
    """
    sketch_type = check_kll_type(value_type)
    dtype, klls = np.dtype(str(sketch_type)).newbyteorder("<"), []
    for index, blob in enumerate(blobs):
        try:
            klls.append(read_kll(blob, dtype))
            if value_type not in _TRUSTED_TYPES:
                refuse_if_of_the_other_type(klls[-1])
        except ValueError as fault:
            raise UnreadableSketchError(str(fault), index) from None
    return _build(klls, sketch_type, settings) if klls else NO_SKETCHES


def _build(klls: list[Kll], sketch_type: ValueType, settings: Settings) -> Sketches:
    items, weights, extremes, errors = zip(*klls, strict=True)
    rows = Rows(
        numpy_ordinals(np.concatenate(items), sketch_type)[0],
        np.concatenate(weights),
        offsets_of(list(map(len, items))),
    )
    groups = make_groups(empty_headers(len(klls), sketch_type, settings), rows=rows)
    merged_headers, filled = groups.merged_headers, groups.merged_headers["count"] > 0
    ends = numpy_ordinals(np.concatenate(extremes), sketch_type)[0]
    merged_headers["minimum"][filled], merged_headers["maximum"][filled] = ends[::2], ends[1::2]
    # The header keeps sigma as a float32, whose rounding must not lower it.
    merged_headers["sigma"] = np.array(errors) / SIGMAS * (1 + 2**-23)
    sketches = sketch_groups(groups, STORED)
    # The moments of a sample are not those of the rows.
    headers, sampled = sketches.headers, np.array(errors) > 0
    headers["centre"][sampled], headers["offset"][sampled] = 0, 0
    headers["stddev"][sampled] = UNKNOWN
    return sketches
