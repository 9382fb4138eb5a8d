"""The scalar functions that make sketches of histograms. Each works on a whole batch."""

from typing import Any

import numpy as np
import pyarrow as pa

from spark_lcsketch._batch.arrays.sketches import cut_by_load, offsets_of
from spark_lcsketch._batch.arrays.spans import Spans
from spark_lcsketch._batch.histograms.checks import read_numbers
from spark_lcsketch._batch.histograms.exponential import read_exponential
from spark_lcsketch._batch.histograms.importing import Reader, sketches_of_histograms
from spark_lcsketch._batch.storage.format import to_binary
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import not_null

from .building import assemble
from .constants import checked_settings, split_by_options
from .declarations import Argument
from .lists import open_lists

_BUCKETS_AT_ONCE = 2**16  # so that scratch memory does not grow with the batch


def from_histograms(read: Reader, declared: tuple[Argument, ...], **given: Any) -> pa.Array:
    """Convert each row's histogram. Of the `declared` arguments, any that is left out is NULL."""
    options, size = {"k": given["k"]} if "k" in given else {}, len(given["counts"])
    columns = {each: given.get(each.name, pa.nulls(size)) for each in declared}
    loads = 1 + sum(_open(each.name, columns[each])[0] for each in declared if each.is_list)
    # An exponential histogram may have all of its weight outside `counts`.
    rows, made = np.flatnonzero(not_null(given["counts"]) | (read is read_exponential)), []
    for chosen, where in split_by_options(options, rows):
        for first, last in cut_by_load(np.asarray(loads)[rows[where]], _BUCKETS_AT_ONCE):
            some = rows[where[first:last]]
            arguments = {each.name: _read(each, columns[each].take(some)) for each in declared}
            sketches = sketches_of_histograms(read, checked_settings(**chosen), **arguments)
            made.append((some, to_binary(sketches, sketches.headers["count"] > 0)))
    return assemble(made, size)


def _open(name: str, column: pa.Array) -> tuple[Ints, pa.Array]:
    """Return the length of each row's list, with 0 for NULL, and the elements end to end."""
    rows, lengths, elements = open_lists(column, f"{name} must be an array, as in array(1, 2, 3)")
    sizes = np.zeros(len(column), np.int64)
    sizes[rows] = lengths
    return sizes, elements


def _read(argument: Argument, column: pa.Array) -> Any:
    if not argument.is_list:
        return read_numbers(argument.name, column)
    sizes, elements = _open(argument.name, column)
    return Spans(read_numbers(argument.name, elements), offsets_of(sizes))
