"""The scalar functions that make sketches. Each takes Arrow arrays, and works on a whole batch."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.build import sketch_groups
from spark_lcsketch._core.histograms.checks import read_closed, read_numbers
from spark_lcsketch._core.histograms.exponential import read_exponential
from spark_lcsketch._core.histograms.importing import (
    ROWS_FOR_A_BUCKET,
    Reader,
    sketches_of_histograms,
)
from spark_lcsketch._core.kll_import import sketches_of_kll
from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._core.merge import merge_groups
from spark_lcsketch._core.scaling import scale_and_store
from spark_lcsketch._core.sketches import (
    NO_FLOATS,
    Rows,
    Sketches,
    concatenate_sketches,
    empty_headers,
    offsets_of,
)
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._core.storage.errors import DECODE_TEXT, UnreadableSketchError
from spark_lcsketch._core.storage.format import read_stored, to_binary
from spark_lcsketch._core.sums import make_groups
from spark_lcsketch._kernels.data.header import STORED
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.arguments import Argument, Role
from spark_lcsketch._values.conversion import Mask, not_null
from spark_lcsketch._values.options import Settings, check_factors

from .advice import read_number_column, read_raw_values
from .columns import SketchColumn, assemble, open_lists
from .constants import checked_settings, split_by_options
from .runner import Context

_Made = tuple[Ints, pa.Array]  # some rows, and their sketches


def sketch(_: Context, values: pa.Array, **options: Any) -> pa.Array:
    """Sketch each row's array. An option can be a column, and differ from row to row."""
    pieces = []
    for chosen, rows in split_by_options(options, np.arange(len(values))):
        lists = values if len(rows) == len(values) else values.take(rows)
        pieces += [
            (rows[at], made) for at, made in _sketch_lists(lists, checked_settings(**chosen))
        ]
    return _assemble(pieces, len(values))


def _sketch_lists(lists: pa.Array, settings: Settings) -> Iterator[_Made]:
    rows, lengths, elements = open_lists(
        lists, "lc_sketch takes an array, as in lc_sketch(collect_list(x)); or use lc_sketch_agg(x)"
    )
    starts = offsets_of(lengths)
    for first, last in split_into_chunks(rows=lengths):
        value_type, ordinals, present = read_raw_values(
            elements[starts[first] : starts[last]], "use lc_merge_all", "use flatten first"
        )
        offsets = starts[first : last + 1] - starts[first]
        if present is not None:
            ordinals, offsets = ordinals[present], offsets_of(present)[offsets]
        headers = empty_headers(last - first, value_type, settings)
        groups = make_groups(headers, rows=Rows(ordinals, NO_FLOATS, offsets))
        yield rows[first:last], to_binary(sketch_groups(groups, STORED), np.diff(offsets) > 0)


def merge_all(_: Context, sketches: pa.Array) -> pa.Array:
    """Merge each row's array of sketches."""
    rows, lengths, elements = open_lists(
        sketches,
        "lc_merge_all takes an array, as in lc_merge_all(collect_list(sketch)); "
        "or use lc_merge_agg(sketch)",
    )
    return merge_stored(elements, rows.repeat(lengths), len(sketches))


def merge_stored(sketches: pa.Array, group_ids: Ints, size: int) -> pa.Array:
    """Merge the sketches of each of `size` groups. A group that has only NULLs gets NULL."""
    group_ids, present = group_ids[not_null(sketches)], sketches.drop_null()
    parts = read_stored(present, defers_cells=True)
    if parts.size:
        # In the order of their bytes, because the order of a group's rows changes from run to run.
        order = np.lexsort((np.argsort(pc.sort_indices(present).to_numpy()), group_ids))
        parts, group_ids = parts.take(order), group_ids[order]
    try:
        return _merge_rows(parts, group_ids, size)
    except UnreadableSketchError:
        read_stored(present)  # says which sketch it is
        raise


def merge(_: Context, a: pa.Array, b: pa.Array) -> pa.Array:
    """Merge each row's two sketches. If one is NULL, the result holds the other."""
    sides = SketchColumn(a), SketchColumn(b)
    parts = concatenate_sketches(
        [side.sketches.take(side.of_row[side.of_row >= 0]) for side in sides]
    )
    group_ids = np.concatenate([np.flatnonzero(side.of_row >= 0) for side in sides])
    order = np.argsort(group_ids, kind="stable")
    return _merge_rows(parts.take(order), group_ids[order], len(a))


def _merge_rows(parts: Sketches, group_ids: Ints, size: int) -> pa.Array:
    """Merge the parts of each row. `group_ids` is sorted, and has each part's row."""
    rows, places = np.unique(group_ids, return_inverse=True)
    return _assemble([(rows, to_binary(merge_groups(parts, places, len(rows))))], size)


def from_kll(_: Context, kll: pa.Array, value_type: Any, **options: Any) -> pa.Array:
    """Convert each row's KLL to a sketch."""
    if kll.type not in (pa.binary(), pa.large_binary(), pa.null()):
        raise TypeError(
            f"lc_from_kll takes a KLL sketch, which is binary, not {kll.type}; "
            f"build one with kll_sketch_agg_double, or, {DECODE_TEXT}"
        )
    rows, pieces = np.flatnonzero(not_null(kll)), []
    for chosen, where in split_by_options(options | {"value_type": value_type}, rows):
        named = chosen.pop("value_type")
        settings, blobs = checked_settings(**chosen), kll.take(rows[where])
        sizes = pc.binary_length(blobs).to_numpy().astype(np.int64)
        for first, last in split_into_chunks(stored_bytes=sizes):
            try:
                made = sketches_of_kll(blobs[first:last].to_pylist(), named, settings)
            except UnreadableSketchError as error:
                digest = hashlib.sha256(blobs[first + error.index].as_py()).hexdigest()
                raise ValueError(
                    f"{error}. To find the row, filter on sha2(<the KLL column>, 256) = '{digest}'"
                ) from None
            pieces.append((rows[where[first:last]], to_binary(made)))
    return _assemble(pieces, len(kll))


def scale(_: Context, sketch: pa.Array, factor: pa.Array) -> pa.Array:
    """Multiply the weights of each row's sketch."""
    column = SketchColumn(sketch)
    rows = np.flatnonzero((column.of_row >= 0) & not_null(factor))
    factors = read_number_column(factor.take(rows), "a factor must be one positive number")
    scaled = scale_and_store(column.sketches.take(column.of_row[rows]), check_factors(factors))
    return _assemble([(rows, to_binary(scaled))], len(sketch))


def from_histograms(
    read: Reader, declared: tuple[Argument, ...], _: Context, **given: Any
) -> pa.Array:
    """Convert each row's histogram. Of the `declared` arguments, any that is left out is NULL."""
    options, size = {"k": given["k"]} if "k" in given else {}, len(given["counts"])
    columns = {each: given.get(each.name, pa.nulls(size)) for each in declared}
    buckets = np.ones(size, np.int64)
    for each in declared:
        if each.is_list:
            buckets += _open_list(each.name, columns[each])[0]
    has_counts = not_null(given["counts"])
    known = {each.name: not_null(columns[each]) for each in declared if each.role is Role.HISTOGRAM}
    # An exponential histogram may have all of its weight outside `counts`. And OTLP's JSON leaves
    # empty lists out, so NULL counts with a sum or extremes are a point that has no buckets.
    is_point = known["sum"] | (known["min"] & known["max"]) | (read is read_exponential)
    rows, made = np.flatnonzero(has_counts | is_point), []
    for chosen, where in split_by_options(options, rows):
        for first, last in split_into_chunks(rows=ROWS_FOR_A_BUCKET * buckets[rows[where]]):
            some = rows[where[first:last]]
            arguments = {
                each.name: _read_histogram_argument(each, columns[each], some, has_counts)
                for each in declared
            }
            sketches = sketches_of_histograms(read, checked_settings(**chosen), **arguments)
            made.append((some, to_binary(sketches, sketches.headers["count"] > 0)))
    return _assemble(made, size)


def _open_list(name: str, column: pa.Array) -> tuple[Ints, pa.Array]:
    """Return the length of each row's list, with 0 for NULL, and the elements end to end."""
    rows, lengths, elements = open_lists(column, f"{name} must be an array, as in array(1, 2, 3)")
    sizes = np.zeros(len(column), np.int64)
    sizes[rows] = lengths
    return sizes, elements


def _read_histogram_argument(
    argument: Argument, column: pa.Array | str, rows: Ints, has_counts: Mask
) -> Any:
    if isinstance(column, str):  # a literal, which only `closed` can be
        return np.full(len(rows), read_closed(column))
    is_unused = ~has_counts[rows] & (argument.role is Role.HISTOGRAM_EDGE)
    column = column.take(pa.array(rows, mask=is_unused))
    if argument.role is Role.CLOSED:
        return np.array([read_closed(each) for each in column.to_pylist()], np.int64)
    if not argument.is_list:
        return read_numbers(argument.name, column)
    sizes, elements = _open_list(argument.name, column)
    return Spans(read_numbers(argument.name, elements), offsets_of(sizes))


def _assemble(pieces: list[_Made], size: int) -> pa.Array:
    return assemble(pieces, size, pa.large_binary()).cast(pa.binary())
