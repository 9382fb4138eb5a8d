"""Convert sketches to the value type that their merge needs, which `common_type` chooses.

A sketch holds ordinals. If its values have the same ordinals in the new type, as from int32 to
int64 or from float32 to float64, only its header is relabelled. Otherwise, as from an integer to a
double, it is turned into rows, and those are converted and sketched again. For an inexact sketch
that adds error.
"""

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

_RETYPING_SEED = -1  # the derived seed of a conversion. It is arbitrary, but decides stored bytes.
_ROUND_UP = 1 + 2**-23  # so that the header's float32 is not below the error


def _ordinal_ranges(parts: Sketches) -> dict[ValueType, OrdinalRange]:
    """Return, for each type among the parts, a function that finds their extreme ordinals."""

    def ordinal_range(where: Ints) -> tuple[int, int]:
        headers = parts.headers[where]
        return int(headers["minimum"].min()), int(headers["maximum"].max())

    return {each: partial(ordinal_range, where) for each, where in split_by_type(parts.headers)}


def to_common_types(parts: Sketches, group_ids: Ints, max_error: float | None) -> Sketches:
    """Bring the parts of each group to their common type. `parts.headers` may be changed."""
    codes = type_codes(parts.headers)
    differs_from_neighbour = (group_ids[1:] == group_ids[:-1]) & (codes[1:] != codes[:-1])
    mixed_groups = np.unique(group_ids[1:][differs_from_neighbour])
    if not len(mixed_groups):
        return parts
    rebuilt: list[Sketches] = []
    places = np.arange(parts.size)  # of each part, among `parts` followed by `rebuilt`
    for group in mixed_groups:
        start, end = np.searchsorted(group_ids, [group, group + 1])
        target = common_type(_ordinal_ranges(parts.take(slice(start, end))))
        for part in range(start, end):
            if same_ordinals(type_of(parts.headers[part]), target):
                _relabel(parts.headers[part], target)
            else:
                places[part] = parts.size + len(rebuilt)
                rebuilt.append(convert_sketch(parts.take([part]), target, max_error))
    return concatenate_sketches([parts, *rebuilt]).take(places)


def _relabel(header: np.void, target: ValueType) -> None:
    header["kind"] = target.kind
    header["precision"], header["scale"] = target.precision, target.scale


def convert_sketch(sketch: Sketches, target: ValueType, max_error: float | None = None) -> Sketches:
    """Convert one sketch to a type that `common_type` chose."""
    source = type_of(sketch.headers[0])
    if same_ordinals(source, target):
        relabelled = sketch.take([0])
        _relabel(relabelled.headers[0], target)
        return relabelled
    converted = rebuild_from_rows(sketch, target, 1.0, _RETYPING_SEED, max_error)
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

    The result's error is the old one, plus that of turning the curve into rows, plus that of any
    compaction. It has WORKING size, and its moments are those of the rows.
    """
    opened = OpenSketches.of_sketches(sketch)
    old = opened.headers[0]
    source = type_of(old)
    ordinals, weights, error_of_rows = rows_of(opened.only_curve, source.has_float_ordinals)
    weights *= factor
    has_weight = weights > 0
    ordinals = convert_ordinals(ordinals, source, target)[has_weight]
    weights = weights[has_weight]
    headers = empty_headers(1, target, settings_of(old))
    groups = make_groups(headers, rows=Rows.of_one_group(ordinals, weights))

    # So far the header takes the rows for exact. Give it what the old header knew.
    new = headers[0]
    ends = np.array([old["minimum"], old["maximum"]])
    new["minimum"], new["maximum"] = convert_ordinals(ends, source, target)
    new["count"] = old["count"] * factor
    new["sigma"] = old["sigma"]
    error = float(old["error"]) + error_of_rows / old["count"]
    new["error"] = new["tail_floor"] = new["edge_error"] = error * _ROUND_UP
    return sketch_groups(
        groups._replace(derived_seeds=np.array([derived_seed])), WORKING, max_error
    )
