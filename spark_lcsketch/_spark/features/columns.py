"""Resolve and check the columns that a stage's parameters name, before any job."""

from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import types as T

from spark_lcsketch._spark.arguments.selection import (
    check_frame,
    describe,
    find_repeated,
    find_taken,
    is_number,
    list_columns,
)
from spark_lcsketch._values.options import shown

from .keys import check_key
from .params import QuantileParams


class StageColumns(NamedTuple):
    """The inputs as doubles, the keys as they are, and the keys' fields."""

    values: list[Column]
    keys: list[Column]
    key_fields: list[T.StructField]


def resolve_columns(df: DataFrame, params: QuantileParams) -> StageColumns:
    """Check the parameters together, and against a frame to fit or to transform."""
    check_frame(df)
    _check_together(params)
    _check_outputs_are_new(df, params.getOutputCols())
    values = list_columns(df, params.getInputCols(), "inputCols")
    keys = list_columns(df, params.getGroupCols(), "groupCols")
    fields = df.select(*keys, *values).schema.fields
    if len(fields) != len(keys) + len(values):
        raise ValueError("each of inputCols and groupCols must be one column; list them for '*'")
    for field in fields[: len(keys)]:
        check_key(field)
    for field in fields[len(keys) :]:
        _check_input(field)
    return StageColumns([each.cast("double") for each in values], keys, fields[: len(keys)])


def _check_together(params: QuantileParams) -> None:
    inputs, outputs = (
        params.getOrDefault(each) if params.isSet(each) else []
        for each in (params.inputCols, params.outputCols)
    )
    if not inputs or len(inputs) != len(outputs) or not all(outputs):
        raise ValueError(
            "set inputCols to one or more names, and outputCols to a new name for each; "
            f"they are {shown(inputs)} and {shown(outputs)}"
        )
    if params.getOutput() in ("clip", "robust") and params.getLower() >= params.getUpper():
        raise ValueError(
            f"lower must be below upper, but they are {params.getLower()} and {params.getUpper()}"
        )


def _check_outputs_are_new(df: DataFrame, names: list[str]) -> None:
    if repeated := find_repeated(df, names):
        raise ValueError(f"outputCols has {repeated[0]!r} twice; give each output its own name")
    if taken := find_taken(df, names):
        raise ValueError(
            f"the frame has a column named {taken[0]!r} already; choose another in outputCols"
        )


def _check_input(field: T.StructField) -> None:
    if is_number(field):
        return
    remedy = "convert it to a number"
    if isinstance(field.dataType, T.UserDefinedType | T.ArrayType):
        remedy = "name the columns that it was made of, and put VectorAssembler after this stage"
    raise TypeError(f"{describe(field)}, but inputCols takes columns of numbers; {remedy}")
