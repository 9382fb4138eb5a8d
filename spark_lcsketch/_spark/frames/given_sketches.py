"""Check the `sketches` that `with_rank` is given, and keep their plan short."""

import contextlib
import re
from collections.abc import Sequence

from pyspark.errors import PySparkNotImplementedError
from pyspark.sql import DataFrame
from pyspark.sql import types as T

from .explaining import explain, temporary_view
from .selection import (
    Selection,
    check_frame,
    column_named,
    describe,
    find_repeated,
    holds_sketches,
    select,
)

_MOST_NESTED_LOOK_UPS = 3  # in the plan of `sketches`, before it is cut off
_LOOK_UP = re.compile(r" AS lc_+(marks|ranks)#")  # a column of rank_tables.py, or of many_ranks.py


def select_sketches(
    sketches: DataFrame, keys: Sequence[T.StructField], values: Sequence[T.StructField]
) -> Selection:
    check_frame(sketches, "sketches")
    names = [key.name for key in keys]
    for name in names:
        if name not in find_repeated(sketches, [*sketches.columns, name]):
            raise ValueError(
                f"sketches has no column for the key {name!r}, only {sketches.columns}; "
                "build them with the same by="
            )
    binary = [f.name for f in sketches.schema if holds_sketches(f) and f.name not in names]
    chosen = binary
    if (len(binary), len(values)) != (1, 1):
        chosen = [_find_named(sketches, binary, value.name, len(values)) for value in values]
    selection = select(
        sketches, list(map(column_named, chosen)), list(map(column_named, names)), None
    )
    for ours, theirs in zip(keys, selection.keys, strict=True):
        kinds = (ours.dataType, theirs.dataType)
        integers = all(isinstance(kind, T.IntegralType) for kind in kinds)
        if not integers and kinds[0].simpleString() != kinds[1].simpleString():
            raise TypeError(
                f"{describe(ours)} in df, but {kinds[1].simpleString()} in sketches; "
                "cast one to the other's type"
            )
    return _with_short_plan(selection)


def _find_named(sketches: DataFrame, binary: list[str], name: str, columns: int) -> str:
    found = [each for each in binary if find_repeated(sketches, [each, name])]
    if len(found) != 1:
        wanted = "one binary column, or one" if columns == 1 else "one binary column"
        raise ValueError(
            f"sketches needs {wanted} named {name!r}, but has {binary or 'none'}; "
            "pass the result of build_sketches for this column"
        )
    return found[0]


def _with_short_plan(sketches: Selection) -> Selection:
    """Cut sketches off from their plan, if they were built from rows that we have often ranked.

    The plan of such sketches repeats that of the rows. So a chain of calls would multiply its plan
    at each step, until Spark's stack overflows. Cutting runs the shuffles of the sketches now.
    """
    rows = sketches.rows
    if len(_LOOK_UP.findall(explain(rows).analyzed)) <= _MOST_NESTED_LOOK_UPS:
        return sketches
    # Spark Connect cannot send so deep a plan to a checkpoint but by name; and in 3.5, not at all.
    with temporary_view(rows) as view, contextlib.suppress(PySparkNotImplementedError):
        rows = rows.sparkSession.table(view).drop(view).localCheckpoint(eager=False)
    return sketches._replace(rows=rows.toDF(*sketches.rows.columns))
