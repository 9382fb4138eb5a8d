"""lc_rank, lc_rank_bounds and lc_histogram, which look values up in stored sketches."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.query.open_sketches import check_edges
from spark_lcsketch._kernels.data.header import TIMESTAMP, TIMESTAMP_NTZ
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.inputs import read_values
from spark_lcsketch._values.questions import round_down
from spark_lcsketch._values.types import FLOAT64, ValueType

from .advice import read_raw_values, wrong_question_type
from .lists import make_lists, open_lists, place_at_rows
from .local_times import localise
from .scalars import bounds_of
from .sketch_column import SketchColumn


class ForEveryRow(NamedTuple):
    """A literal's values, none of them missing. They bypass Spark, whose types could round them."""

    values: pa.Array | list[Any]  # a list has numbers of any mix of types


def rank(zone: str | None, sketch: pa.Array, x: pa.Array | ForEveryRow) -> pa.Array:
    column = SketchColumn(sketch)
    rows, x = _find_questions(column.estimated, x)
    counts = column.curves.headers["count"][column.of_row[rows]]
    return place_at_rows(pa.array(_weigh(column, rows, x, zone) / counts), rows, len(sketch))


def rank_bounds(zone: str | None, sketch: pa.Array, x: pa.Array | ForEveryRow) -> pa.Array:
    column = SketchColumn(sketch)
    (rows, x), pair = _find_questions(column.filled, x), bounds_of(pa.float64())

    def answer(where: Ints, asked: Ints, sketch_type: ValueType) -> pa.Array:
        ends = column.curves.rank_bounds(asked, *_ordinals_at(x, where, sketch_type, zone))
        return pa.StructArray.from_arrays(ends, fields=pair)

    return place_at_rows(column.ask(rows, answer, pair), rows, len(sketch))


def _find_questions(
    has_sketch: Mask, x: pa.Array | ForEveryRow
) -> tuple[Ints, pa.Array | ForEveryRow]:
    """Give the rows that have both a sketch and a value, and their values."""
    if isinstance(x, ForEveryRow):
        return np.flatnonzero(has_sketch), x
    read = read_raw_values(x, "use lc_ks_distance", "explode it, or use lc_histogram")
    rows = np.flatnonzero(has_sketch & (True if read.present is None else read.present))
    return rows, x.take(rows)


def histogram(zone: str | None, sketch: pa.Array, edges: pa.Array | ForEveryRow) -> pa.Array:
    column = SketchColumn(sketch)
    if isinstance(edges, ForEveryRow):
        rows = np.flatnonzero(column.estimated)
        lengths = np.full(len(rows), len(edges.values))
    else:
        complaint = "edges must be an array, as in array(0, 10, 100); for one value, use lc_rank"
        rows, lengths, edges = open_lists(edges, complaint, column.estimated)
        if len(rows):
            check_edges(read_values(edges), int(lengths.min()), _in_one_list(rows, lengths))
    weights = _weigh(column, rows.repeat(lengths), edges, zone)
    bins = pa.array(np.diff(weights)[_in_one_list(rows, lengths)])
    return place_at_rows(make_lists(bins, lengths - 1), rows, len(sketch))


def _in_one_list(rows: Ints, lengths: Ints) -> Any:
    """Tell for each two neighbouring edges whether they belong to the same row."""
    return np.diff(rows.repeat(lengths)) == 0


def _weigh(
    column: SketchColumn, rows: Ints, values: pa.Array | ForEveryRow, zone: str | None
) -> Floats:
    """Give the weight up to `values[i]` in the sketch of `rows[i]`. A literal's values repeat."""

    def answer(where: Ints, asked: Ints, sketch_type: ValueType) -> Floats:
        return column.curves.weights_up_to(asked, *_ordinals_at(values, where, sketch_type, zone))

    return np.asarray(column.ask(rows, answer, pa.float64()))


def _ordinals_at(
    values: pa.Array | ForEveryRow, where: Ints, sketch_type: ValueType, zone: str | None
) -> tuple[Any, Any]:
    if not isinstance(values, ForEveryRow):
        return _round_down(values.take(where), sketch_type, zone)
    ordinals, below_all = _round_down(values.values, sketch_type, zone)
    return ordinals[where % len(ordinals)], below_all[where % len(ordinals)]


def _round_down(values: Any, sketch_type: ValueType, zone: str | None) -> tuple[Any, Any]:
    source = FLOAT64 if isinstance(values, list) else ValueType.of(values.type)
    if (source.kind, sketch_type.kind) == (TIMESTAMP_NTZ, TIMESTAMP):
        values = localise(values, zone)
    elif not source.compares_with(sketch_type):
        raise wrong_question_type(source, sketch_type)
    return round_down(values, sketch_type)[:2]
