"""Read a histogram's numbers, and refuse those that cannot be right."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spark_lcsketch._core.spans import Spans
from spark_lcsketch._kernels.bands.buckets import EITHER, LEFT, RIGHT
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.inputs import is_scalar, read_doubles
from spark_lcsketch._values.options import shown

LISTS = ("edges", "limits", "counts", "negative_counts")  # The other arguments are one number.
_SIDES = {"right": RIGHT, "left": LEFT, None: EITHER}


def read_numbers(name: str, given: Any) -> Floats:
    """Read the numbers of an argument, of any type, with NaN for NULL."""
    complaint = f"{name} must be one number; cast it to double"
    if name in LISTS:
        complaint = (
            f"{name} must hold numbers; convert them with CAST({name} AS ARRAY<DOUBLE>) in SQL, "
            f"or np.array({name}, float) in Python"
        )
    return read_doubles(given, lambda _: complaint)


def read_closed(given: Any) -> int:
    """Read which edge of a bucket is closed. None leaves that to the form of the histogram."""
    if given is not None and not (isinstance(given, str) and given in _SIDES):
        raise ValueError(
            f"closed must be 'left' for buckets [a, b), as from np.histogram, or 'right' for "
            f"(a, b], not {shown(given)}"
        )
    return _SIDES[given]


def read_argument(name: str, given: Any) -> Floats:
    """Read a Python value as an argument of one histogram. None is no list, or a missing number."""
    if given is None:
        return np.full(0 if name in LISTS else 1, np.nan)
    if is_scalar(given) == (name in LISTS):
        raise TypeError(f"{name} must be {'a list of numbers' if name in LISTS else 'one number'}")
    return read_numbers(name, given)


def refuse(wrong: Mask, explain: Callable[[int], str]) -> None:
    """Raise for the first entry that is wrong."""
    if wrong.any():
        raise ValueError(explain(int(wrong.argmax())))


def places_in(lists: Spans) -> Ints:
    """Return each element's place in its own list."""
    places: Ints = np.arange(len(lists.data)) - lists.offsets[:-1].repeat(lists.sizes)
    return places


def check_rising(name: str, edges: Spans) -> None:
    """Check edges. A limit may repeat, as it does where le was written both as 1 and as 1.0.

    So may the two edges of a single bucket, which `RDD.histogram` gives for a constant.
    """
    data, places = edges.data, places_in(edges)
    may_repeat = (edges.sizes.repeat(edges.sizes)[1:] == 2) | (name == "limits")
    falls = np.where(may_repeat, data[1:] < data[:-1], data[1:] <= data[:-1])
    refuse(
        np.isnan(data),
        lambda i: f"{name}[{places[i]}] is NULL or NaN; give each bucket's edge as a number",
    )
    refuse(
        falls & (places[1:] > 0),
        lambda i: (
            f"{name} must rise, but the bucket ({data[i]}, {data[i + 1]}] that ends at "
            f"{name}[{places[i + 1]}] holds no value; sort them as numbers"
            + ("" if name == "limits" else ", and list each once")
        ),
    )


def check_counts(counts: Floats, name_bucket: Callable[[int], str]) -> None:
    refuse(
        ~((counts >= 0) & (counts < np.inf)),
        lambda i: (
            f"{name_bucket(i)} has a count of {'NULL or NaN' if np.isnan(counts[i]) else counts[i]}"
            "; counts must be finite and not negative, so give 0 for an empty bucket, and leave "
            "out a difference across a counter's reset"
        ),
    )
