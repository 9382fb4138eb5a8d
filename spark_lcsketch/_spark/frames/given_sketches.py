"""Check the `sketches` that `with_rank` is given."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from .selection import (
    Selection,
    check_frame,
    column_named,
    describe,
    find_repeated,
    holds_sketches,
    select,
)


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
    chosen = [_find_named(sketches, binary, value.name) for value in values]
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
    return selection


def _find_named(sketches: DataFrame, binary: list[str], name: str) -> str:
    found = [each for each in binary if find_repeated(sketches, [each, name])]
    if len(found) == 1:
        return found[0]
    remedy = "pass the result of build_sketches for this column"
    if binary and not found:
        remedy += (
            f", or if you mean to rank {name!r} among other values, rename their column, as in "
            f"sketches.withColumnRenamed({binary[0]!r}, {name!r})"
        )
    raise ValueError(
        f"sketches needs one binary column named {name!r}, but has {binary or 'none'}; {remedy}"
    )
