"""Convert sketches to the value type that their merge needs."""

from functools import partial

import numpy as np

from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._kernels.curve.rows import rows_of
from spark_lcsketch._kernels.data.header import WORKING
from spark_lcsketch._kernels.data.tuples import are_exact
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import convert_ordinals, same_ordinals
from spark_lcsketch._values.types import OrdinalRange, ValueType, common_type

from .build import sketch_groups
from .moments import convert_moments
from .sketches import (
    Rows,
    Sketches,
    concatenate_sketches,
    empty_headers,
    settings_of,
    split_by_type,
    type_codes,
    type_of,
)
from .sums import make_groups


def _ordinal_ranges(parts: Sketches) -> dict[ValueType, OrdinalRange]:
    def ordinal_range(where: Ints) -> tuple[int, int]:
        headers = parts.headers[where]
        return int(headers["minimum"].min()), int(headers["maximum"].max())

    return {each: partial(ordinal_range, where) for each, where in split_by_type(parts.headers)}


def to_common_types(parts: Sketches, group_ids: Ints, max_error: float | None) -> Sketches:
    """Bring the parts of each group to their common type."""
    codes = type_codes(parts.headers)
    mixed = np.unique(group_ids[1:][(group_ids[1:] == group_ids[:-1]) & (codes[1:] != codes[:-1])])
    if not len(mixed):
        return parts
    batches, order, size = [parts], np.arange(parts.size), parts.size
    for start, end in zip(
        np.searchsorted(group_ids, mixed), np.searchsorted(group_ids, mixed + 1), strict=True
    ):
        target = common_type(_ordinal_ranges(parts.take(slice(start, end))))
        for part in range(start, end):
            if same_ordinals(type_of(parts.headers[part]), target):
                _relabel(parts.headers[part], target)
            else:
                batches.append(convert_sketch(parts.take([part]), target, max_error))
                order[part], size = size, size + 1
    return concatenate_sketches(batches).take(order)


def _relabel(header: np.void, target: ValueType) -> None:
    header["kind"] = target.kind
    header["precision"], header["scale"] = target.precision, target.scale


def convert_sketch(sketch: Sketches, target: ValueType, max_error: float | None = None) -> Sketches:
    """Convert one sketch to a type that `common_type` chose, by building it again from rows."""
    source = type_of(sketch.headers[0])
    if same_ordinals(source, target):
        relabelled = sketch.take([0])
        _relabel(relabelled.headers[0], target)
        return relabelled
    converted = rebuild_from_rows(sketch, target, 1.0, -1, max_error)
    if not are_exact(sketch.headers)[0]:
        convert_moments(sketch.headers[0], converted.headers[0])
    return converted


def rebuild_from_rows(
    sketch: Sketches,
    target: ValueType,
    factor: float,
    derived_seed: int,
    max_error: float | None = None,
) -> Sketches:
    """Read one sketch as rows, and sketch those in the type `target`, at `factor` times the weight.

    The result has the old error and that of the reading. Its moments are those of the rows.
    """
    opened = OpenSketches.of_sketches(sketch)
    old, source = opened.headers[0], type_of(opened.headers[0])
    ordinals, weights, error = rows_of(opened.only_curve, source.has_float_ordinals)
    weights *= factor
    ordinals, weights = (
        convert_ordinals(ordinals, source, target)[weights > 0],
        weights[weights > 0],
    )
    headers = empty_headers(1, target, settings_of(old))
    groups = make_groups(headers, rows=Rows.of_one_group(ordinals, weights))

    new, ends = headers[0], np.array([old["minimum"], old["maximum"]])
    new["minimum"], new["maximum"] = convert_ordinals(ends, source, target)
    new["count"], new["sigma"] = old["count"] * factor, old["sigma"]
    error = float(old["error"]) + error / old["count"]
    new["error"] = new["tail_floor"] = new["edge_error"] = error * (1 + 2**-23)  # rounds up
    return sketch_groups(
        groups._replace(derived_seeds=np.array([derived_seed])), WORKING, max_error
    )
