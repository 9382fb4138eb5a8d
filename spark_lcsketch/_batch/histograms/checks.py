"""Read a histogram's numbers, and refuse those that cannot be right."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spark_lcsketch._batch.arrays.spans import Spans
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.inputs import is_scalar, read_doubles

LISTS = ("edges", "limits", "counts", "negative_counts")  # The other arguments are one number.


def read_numbers(name: str, given: Any) -> Floats:
    """Read the numbers of an argument, of any type, with NaN for NULL."""
    wanted = "hold numbers; cast them" if name in LISTS else "be one number; cast it"
    return read_doubles(given, lambda _: f"{name} must {wanted} to double")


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
    data, places = edges.data, places_in(edges)
    refuse(
        np.isnan(data),
        lambda i: f"{name}[{places[i]}] is NULL or NaN; give each bucket's edge as a number",
    )
    refuse(
        (data[1:] <= data[:-1]) & (places[1:] > 0),
        lambda i: (
            f"{name} must rise, but the bucket ({data[i]}, {data[i + 1]}] that ends at "
            f"{name}[{places[i + 1]}] holds no value; sort them as numbers, and list each once"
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
