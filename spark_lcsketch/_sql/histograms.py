"""The scalar functions that make sketches of histograms. Each works on a whole batch."""

from typing import Any

import numpy as np
import pyarrow as pa

from spark_lcsketch._batch.arrays.sketches import cut_by_load, offsets_of
from spark_lcsketch._batch.arrays.spans import Spans
from spark_lcsketch._batch.histograms.checks import LISTS, read_numbers
from spark_lcsketch._batch.histograms.importing import Reader, sketches_of_histograms
from spark_lcsketch._batch.storage.format import to_binary
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import not_null

from .building import assemble
from .constants import checked_settings, split_by_options
from .lists import open_lists

_BUCKETS_AT_ONCE = 2**16  # so that scratch memory does not grow with the batch


def from_histograms(read: Reader, names: tuple[str, ...], **columns: Any) -> pa.Array:
    """Convert each row's histogram. Of the arguments in `names`, any that is left out is NULL."""
    options = {"k": columns.pop("k")} if "k" in columns else {}
    size = len(columns["counts"])
    columns = {name: columns.get(name, pa.nulls(size)) for name in names}
    loads = 1 + sum(_open(name, columns[name])[0] for name in names if name in LISTS)
    is_given = not_null(columns["counts"]) | ("zero_count" in names)
    rows, made = np.flatnonzero(is_given), []
    for chosen, where in split_by_options(options, rows):
        for first, last in cut_by_load(np.asarray(loads)[rows[where]], _BUCKETS_AT_ONCE):
            some = rows[where[first:last]]
            arguments = {name: _read(name, each.take(some)) for name, each in columns.items()}
            sketches = sketches_of_histograms(read, checked_settings(**chosen), **arguments)
            made.append((some, to_binary(sketches, sketches.headers["count"] > 0)))
    return assemble(made, size)


def _open(name: str, column: pa.Array) -> tuple[Ints, pa.Array]:
    """Return the length of each row's list, with 0 for NULL, and the elements end to end."""
    rows, lengths, elements = open_lists(column, f"{name} must be an array, as in array(1, 2, 3)")
    sizes = np.zeros(len(column), np.int64)
    sizes[rows] = lengths
    return sizes, elements


def _read(name: str, column: pa.Array) -> Any:
    if name not in LISTS:
        return read_numbers(name, column)
    sizes, elements = _open(name, column)
    return Spans(read_numbers(name, elements), offsets_of(sizes))
