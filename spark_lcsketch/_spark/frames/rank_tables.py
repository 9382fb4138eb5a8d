"""Sketches as tables that Spark's own expressions can search, so that no row goes to Python.

A table has a curve's knots as `points` on its axis, and the `shares` of the weight there. A value
is put on the axis as the kernels do it: times `up`, over `down`, over `grid`, rounded down. For a
column of doubles all of that is in doubles, and a `grid` of 0 says that the axis is the doubles
themselves. For any other column it is in bigints.

Expressions have no loop, so the search is written out, and it must stay short: Java does not
compile a long method. It has enough steps for a sketch of the default size. A larger table also
has `marks`, a few of its points, among which a sort finds where those steps begin.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._core.sketches import spans_of, split_by_type, take_headers
from spark_lcsketch._kernels.data.header import (
    DATE,
    DURATION,
    TIMESTAMP,
    TIMESTAMP_NTZ,
)
from spark_lcsketch._kernels.data.ordinals import GRID_UNITS, MAGNITUDE, OFF_GRID
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._spark.shuffle.grouped_batch import GroupedBatch
from spark_lcsketch._spark.tasks.job import Job
from spark_lcsketch._spark.tasks.roots import Results, make_sketches
from spark_lcsketch._spark.tasks.row_ranks import check_can_rank
from spark_lcsketch._values.conversion import (
    doubles_of,
    floats_of,
    numpy_ordinals,
    ordinals_at_or_below,
)
from spark_lcsketch._values.types import FLOAT64, ValueType

_STEPS = 13
_BETWEEN_MARKS = 2**_STEPS - 2
_GRID_DIGITS = round(np.log10(GRID_UNITS))
_LARGEST_DOUBLE = f"{np.finfo(np.float64).max!s}D"


class _Tables(NamedTuple):
    """Table i has the points and the shares from `offsets[i]` to `offsets[i + 1]`."""

    points: NDArray[Any]
    shares: Floats
    offsets: Ints
    grids: Ints
    digits: int  # A value is multiplied by ten to this power before it is divided by its grid.


def fields_for(source: ValueType) -> dict[str, T.DataType]:
    """Return the columns of a table. `look_up` reads every one."""
    points = T.ArrayType(T.DoubleType() if source.has_float_ordinals else T.LongType())
    factors = ("up", "grid") if source.has_float_ordinals else ("up", "grid", "down")
    lists = {"points": points, "shares": T.ArrayType(T.DoubleType()), "marks": points}
    return {**lists, **dict.fromkeys(factors, T.LongType())}


def tabulate(source: ValueType, job: Job, pile: GroupedBatch) -> Results:
    """Make a table for each group that has any weight, to rank values of type `source`."""
    curves = OpenSketches.of_sketches(make_sketches(job, pile, 0))
    check_can_rank(source, curves.headers, job, pile, 0)
    filled = np.flatnonzero(curves.have_estimates)
    groups = [filled[:0]]
    tables = [_to_arrow(_copy_knots(curves, filled[:0], source, source), source)]
    for sketch_type, where in split_by_type(take_headers(curves.headers, filled)):
        which = filled[where]
        if source.has_float_ordinals:
            resampled = (curves.error_bounds[which] == 0) & (not sketch_type.has_float_ordinals)
        else:
            resampled = curves.grids[which] == OFF_GRID
        for make, some in ((_resample, which[resampled]), (_copy_knots, which[~resampled])):
            if len(some):
                groups.append(some)
                tables.append(_to_arrow(make(curves, some, source, sketch_type), source))
    keys = [key.take(np.concatenate(groups)) for key in pile.keys]
    return keys, [pa.concat_arrays(same) for same in zip(*tables, strict=True)]


def _copy_knots(
    curves: OpenSketches, which: Ints, source: ValueType, sketch_type: ValueType
) -> _Tables:
    """Make tables on the curves' own axes."""
    members, offsets = spans_of(curves.offsets, which)
    group_ids = np.repeat(which, np.diff(offsets))
    points: NDArray[Any] = curves.knots[members]
    if source.has_float_ordinals:
        points = np.where(curves.grids[group_ids] == OFF_GRID, floats_of(points), _round_up(points))
    shares = np.minimum(curves.ranks[members] / curves.headers["count"][group_ids], 1.0)
    shares[offsets[1:] - 1] = 1.0  # KLL items of weighted rows add up only on average.
    theirs = _GRID_DIGITS if sketch_type.has_float_ordinals else sketch_type.scale
    ours = 0 if source.has_float_ordinals else source.scale
    return _Tables(points, shares, offsets, curves.grids[which], theirs - ours)


def _round_up(integers: Ints) -> Floats:
    """Return the first double at or above each integer."""
    nearest = integers.astype(np.float64)
    is_below = np.minimum(nearest, np.nextafter(2.0**63, 0)).astype(np.int64) < integers
    return np.where(is_below & (nearest < 2.0**63), np.nextafter(nearest, np.inf), nearest)


def _resample(
    curves: OpenSketches, which: Ints, source: ValueType, sketch_type: ValueType
) -> _Tables:
    """Make tables on the axis of the values, where the curves' own axes would round them.

    The points are the values around each knot. Between those, the curve is a straight line.
    """
    members, offsets = spans_of(curves.offsets, which)
    group_ids, knots = np.repeat(which, np.diff(offsets)), curves.knots[members]
    if source.has_float_ordinals:
        axis, grid = FLOAT64, OFF_GRID
        nearest = numpy_ordinals(doubles_of(knots * curves.grids[group_ids], sketch_type), axis)[0]
        around = [nearest - 1, nearest, nearest + 1]
    else:
        axis, grid = source, 1
        below = ordinals_at_or_below(knots, FLOAT64, source)[0]
        around = [below, below + (below < MAGNITUDE)]
    group_ids, ordinals = np.tile(group_ids, len(around)), np.concatenate(around)
    order = np.lexsort((ordinals, group_ids))
    group_ids, ordinals = group_ids[order], ordinals[order]
    shares = curves.shares_up_to(group_ids, *ordinals_at_or_below(ordinals, axis, sketch_type))
    points = floats_of(ordinals) if source.has_float_ordinals else ordinals
    return _Tables(points, shares, len(around) * offsets, np.full(len(which), grid), 0)


def _to_arrow(tables: _Tables, source: ValueType) -> list[pa.Array]:
    points, shares, offsets, grids, digits = tables
    places = np.arange(len(points)) - np.repeat(offsets[:-1], np.diff(offsets))
    marked = np.flatnonzero((places % _BETWEEN_MARKS == 0) & (places > 0))
    columns = {
        "points": _lists(points, offsets),
        "shares": _lists(shares, offsets),
        "marks": _lists(points[marked], np.searchsorted(marked, offsets)),
        "up": pa.array(np.full(len(grids), 10 ** max(digits, 0))),
        "down": pa.array(np.full(len(grids), 10 ** max(-digits, 0))),
        "grid": pa.array(grids),
    }
    return [columns[name] for name in fields_for(source)]


def _lists(elements: NDArray[Any], offsets: Ints) -> pa.Array:
    return pa.ListArray.from_arrays(offsets.astype(np.int32), elements)


def look_up(rows: DataFrame, prefix: str, source: ValueType) -> DataFrame:
    """Search each row's table for its `value0`, and add its `rank0`.

    All of these columns' names begin with `prefix`, which is ours, and stands as $ below. So no
    user's text enters an expression.
    """

    def add(frame: DataFrame, **columns: str) -> DataFrame:
        return frame.withColumns(
            {prefix + name: F.expr(sql.replace("$", prefix)) for name, sql in columns.items()}
        )

    rows = add(rows, value=as_number(source, "$value0"))
    for sql in _ONTO_DOUBLE_AXIS if source.has_float_ordinals else _ONTO_WHOLE_AXIS:
        rows = add(rows, value=sql)
    marks_below = "INT(array_position(sort_array(concat($marks, array($value))), $value)) - 1"
    start = f"IF(size($marks) > 0, coalesce(({marks_below}) * {_BETWEEN_MARKS}, 0), 0) - 1"
    rows = add(rows, at=start)
    for bit in reversed(range(_STEPS)):
        # Spark takes the partition's id for random, so it cannot copy all steps into a filter.
        fence = "" if bit % 4 else " + 0 * spark_partition_id()"
        rows = add(rows, at=f"$at + IF(get($points, $at + {2**bit}) <= $value, {2**bit}, 0){fence}")
    rows = add(
        rows,
        low="get($points, $at)",
        high="get($points, $at + 1)",
        below="get($shares, $at)",
        above="get($shares, $at + 1)",
    )
    along = _DOUBLE_FRACTION if source.has_float_ordinals else _WHOLE_FRACTION
    rank = f"""CASE
        WHEN $value IS NULL OR $points IS NULL THEN NULL
        WHEN $at < 0 THEN 0D
        WHEN $high IS NULL OR $value = $low THEN $below
        ELSE least($below + ($above - $below) * coalesce({along}, 0D), $above)
    END"""
    return add(rows, rank0=rank)


def as_number(source: ValueType, value: str) -> str:
    """Write SQL that gives a column of ours as doubles, or else as its ordinals."""
    if source.has_float_ordinals:
        return f"nanvl(CAST({value} AS DOUBLE), CAST(NULL AS DOUBLE))"
    if source.is_decimal:
        exact = f"CAST({value} AS DECIMAL(18, {source.scale})) * {10**source.scale}BD"
        return f"CAST({exact} AS BIGINT)"
    if source.is_number:
        return f"CAST({value} AS BIGINT)"
    days = f"CAST(unix_date(CAST({value} AS DATE)) AS BIGINT)"
    seconds = f"CAST(CAST({value} AS INTERVAL SECOND) AS DECIMAL(19, 6))"
    # By its fields, because timestampdiff would read it in the session's zone.
    minutes = f"({days} * 24 + hour({value})) * 60 + minute({value})"
    micros = f"CAST(extract(SECOND FROM {value}) * 1000000 AS INT)"
    return {
        DATE: days,
        TIMESTAMP: f"unix_micros({value})",
        TIMESTAMP_NTZ: f"({minutes}) * 60000000 + {micros}",
        DURATION: f"CAST({seconds} * 1000000BD AS BIGINT)",
    }[source.kind]


def _floor_division(divisor: str) -> str:
    return f"IF({divisor} = 1, $value, $value DIV {divisor} - IF($value % {divisor} < 0, 1, 0))"


_ONTO_WHOLE_AXIS = (
    # A product that overflows lies beyond every point.
    f"""CASE WHEN $value > {MAGNITUDE}L DIV $up THEN {MAGNITUDE}L
        WHEN $value < {-MAGNITUDE - 1}L DIV $up THEN {-MAGNITUDE - 1}L ELSE $value * $up END""",
    _floor_division("$down"),
    _floor_division("$grid"),
)
_ONTO_DOUBLE_AXIS = (
    "IF($grid = 0, $value, rint($value * $up) - IF(rint($value * $up) / $up > $value, 1D, 0D))",
    """IF($grid <= 1, $value,
        rint($value / $grid) - IF(rint($value / $grid) * $grid > $value, 1D, 0D))""",
)

# How far the value is from `low` to `high`. Halves do not overflow.
_DOUBLE_FRACTION = f"""try_divide(
    $value * 0.5D - greatest($low, -{_LARGEST_DOUBLE}) * 0.5D,
    least($high, {_LARGEST_DOUBLE}) * 0.5D - greatest($low, -{_LARGEST_DOUBLE}) * 0.5D
)"""
_WHOLE_FRACTION = """coalesce(
    try_subtract($value, $low) / try_subtract($high, $low),
    (DOUBLE($value) - $low) / (DOUBLE($high) - $low)
)"""
