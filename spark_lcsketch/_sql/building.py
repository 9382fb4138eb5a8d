"""The scalar functions that make sketches. Each takes Arrow arrays, and works on a whole batch."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.build import sketch_groups
from spark_lcsketch._core.kll import sketches_of_kll
from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._core.merge import merge_groups
from spark_lcsketch._core.sketches import (
    NO_FLOATS,
    NO_INTS,
    Rows,
    Sketches,
    concatenate_sketches,
    empty_headers,
    offsets_of,
)
from spark_lcsketch._core.storage.errors import DECODE_TEXT, UnreadableSketchError
from spark_lcsketch._core.storage.format import read_stored, to_binary
from spark_lcsketch._core.sums import make_groups
from spark_lcsketch._kernels.data.header import STORED
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import not_null
from spark_lcsketch._values.options import Settings

from .advice import read_raw_values
from .constants import checked_settings, split_by_options
from .lists import open_lists, place_at_rows
from .sketch_column import SketchColumn

_Made = tuple[Ints, pa.Array]  # some rows, and their sketches


def sketch(values: pa.Array, **options: Any) -> pa.Array:
    """Sketch each row's array. An option can be a column, and differ from row to row."""
    loads = []
    for chosen, rows in split_by_options(options, np.arange(len(values))):
        lists = values if len(rows) == len(values) else values.take(rows)
        loads += [(rows[at], made) for at, made in _sketch_lists(lists, checked_settings(**chosen))]
    return assemble(loads, len(values))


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


def merge_all(sketches: pa.Array) -> pa.Array:
    """Merge each row's array of sketches."""
    rows, lengths, elements = open_lists(
        sketches,
        "lc_merge_all takes an array, as in lc_merge_all(collect_list(sketch)); "
        "or use lc_merge_agg(sketch)",
    )
    group_ids, present = rows.repeat(lengths)[not_null(elements)], elements.drop_null()
    parts = read_stored(present)
    # In the order of their bytes, because collect_list's order changes from run to run.
    order = np.lexsort((np.argsort(pc.sort_indices(present).to_numpy()), group_ids))
    return _merge_rows(parts.take(order), group_ids[order], len(sketches))


def merge(a: pa.Array, b: pa.Array) -> pa.Array:
    """Merge each row's two sketches. If one is NULL, the result holds the other."""
    sides = SketchColumn(a), SketchColumn(b)
    parts = concatenate_sketches([side.parts.take(side.of_row[side.of_row >= 0]) for side in sides])
    group_ids = np.concatenate([np.flatnonzero(side.of_row >= 0) for side in sides])
    order = np.argsort(group_ids, kind="stable")
    return _merge_rows(parts.take(order), group_ids[order], len(a))


def _merge_rows(parts: Sketches, group_ids: Ints, size: int) -> pa.Array:
    """Merge the parts of each row. `group_ids` is sorted, and has each part's row."""
    rows, places, counts = np.unique(group_ids, return_inverse=True, return_counts=True)
    starts, loads = offsets_of(counts), []
    for first, last in split_into_chunks(
        stored_bytes=np.diff(offsets_of(parts.body_lengths)[starts])
    ):
        span = slice(starts[first], starts[last])
        merged = merge_groups(parts.take(span), places[span] - first, last - first)
        loads.append((rows[first:last], to_binary(merged)))
    return assemble(loads, size)


def from_kll(kll: pa.Array, value_type: Any, **options: Any) -> pa.Array:
    """Convert each row's KLL to a sketch."""
    if kll.type not in (pa.binary(), pa.large_binary(), pa.null()):
        raise TypeError(
            f"lc_from_kll takes a KLL sketch, which is binary, not {kll.type}; "
            f"build one with kll_sketch_agg_double, or, {DECODE_TEXT}"
        )
    rows, loads = np.flatnonzero(not_null(kll)), []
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
            loads.append((rows[where[first:last]], to_binary(made)))
    return assemble(loads, len(kll))


def assemble(loads: list[_Made], size: int) -> pa.Array:
    """Put the sketches at their rows, in a column that is NULL elsewhere."""
    rows = np.concatenate([NO_INTS, *(rows for rows, _ in loads)])
    made = pa.concat_arrays([pa.array([], pa.large_binary()), *(made for _, made in loads)])
    return place_at_rows(made, rows, size).cast(pa.binary())
