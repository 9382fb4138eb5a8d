"""The scalar functions that make sketches of histograms. Each works on a whole batch."""

from typing import Any

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.histograms.checks import read_closed, read_numbers
from spark_lcsketch._core.histograms.exponential import read_exponential
from spark_lcsketch._core.histograms.importing import Reader, sketches_of_histograms
from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._core.storage.format import to_binary
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import Mask, not_null

from .building import assemble
from .constants import checked_settings, split_by_options
from .declarations import Argument, Role
from .lists import open_lists


def from_histograms(read: Reader, declared: tuple[Argument, ...], **given: Any) -> pa.Array:
    """Convert each row's histogram. Of the `declared` arguments, any that is left out is NULL."""
    options, size = {"k": given["k"]} if "k" in given else {}, len(given["counts"])
    columns = {each: given.get(each.name, pa.nulls(size)) for each in declared}
    loads = 1 + sum(_open(each.name, columns[each])[0] for each in declared if each.is_list)
    has_counts = not_null(given["counts"])
    known = {each.name: not_null(columns[each]) for each in declared if each.role is Role.HISTOGRAM}
    # An exponential histogram may have all of its weight outside `counts`. And OTLP's JSON leaves
    # empty lists out, so NULL counts with a sum or extremes are a point that has no buckets.
    is_point = known["sum"] | (known["min"] & known["max"]) | (read is read_exponential)
    rows, made = np.flatnonzero(has_counts | is_point), []
    for chosen, where in split_by_options(options, rows):
        for first, last in split_into_chunks(rows=4 * np.asarray(loads)[rows[where]]):
            some = rows[where[first:last]]
            arguments = {
                each.name: _read(each, columns[each], some, has_counts) for each in declared
            }
            sketches = sketches_of_histograms(read, checked_settings(**chosen), **arguments)
            made.append((some, to_binary(sketches, sketches.headers["count"] > 0)))
    return assemble(made, size)


def _open(name: str, column: pa.Array) -> tuple[Ints, pa.Array]:
    """Return the length of each row's list, with 0 for NULL, and the elements end to end."""
    rows, lengths, elements = open_lists(column, f"{name} must be an array, as in array(1, 2, 3)")
    sizes = np.zeros(len(column), np.int64)
    sizes[rows] = lengths
    return sizes, elements


def _read(argument: Argument, column: pa.Array | str, rows: Ints, has_counts: Mask) -> Any:
    if isinstance(column, str):  # a literal, which only `closed` can be
        return np.full(len(rows), read_closed(column))
    is_unused = ~has_counts[rows] & (argument.role is Role.HISTOGRAM_EDGE)
    column = column.take(pa.array(rows, mask=is_unused))
    if argument.role is Role.CLOSED:
        return np.array([read_closed(each) for each in column.to_pylist()], np.int64)
    if not argument.is_list:
        return read_numbers(argument.name, column)
    sizes, elements = _open(argument.name, column)
    return Spans(read_numbers(argument.name, elements), offsets_of(sizes))
