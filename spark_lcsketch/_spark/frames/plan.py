"""The plan that all DataFrame functions share: the map step, shuffles of blocks, and the root."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._kernels.data.header import AUTO
from spark_lcsketch._spark.shipping import shipped
from spark_lcsketch._spark.shuffle.fragments import FIELDS, key_names
from spark_lcsketch._spark.shuffle.grouped_batch import ColumnSketcher
from spark_lcsketch._spark.shuffle.subtotals import Summer
from spark_lcsketch._spark.sql_types import value_type_of
from spark_lcsketch._spark.tasks.job import BUCKETS, Job, LastStep
from spark_lcsketch._values.options import Settings, as_doubles, shown, whole_number
from spark_lcsketch._values.types import ValueType

from .keys import decode_key, encode_key, python_can_compare
from .selection import Selection
from .stream_plan import OutputMode, aggregate_stream, check_output_mode

DEFAULT_FAN_IN = 64

# Without keys one task merges every column. With this many, a level below it shares the work;
# see the 50 columns of `make bench-workloads`.
_MANY_COLUMNS = 8
_FIELD_TYPES = (T.LongType(), T.LongType(), T.BooleanType(), T.BinaryType())


class Options(NamedTuple):
    """The options that all DataFrame functions take, checked."""

    settings: Settings
    max_error: float | None
    depth: int | None
    fan_in: int
    memory: int
    output_mode: OutputMode | None

    @classmethod
    def checked(
        cls,
        settings: Settings,
        max_error: Any,
        depth: Any,
        fan_in: Any,
        memory_mb: Any,
        output_mode: Any = None,
    ) -> "Options":
        return cls(
            settings,
            None if max_error is None else _check_max_error(max_error, settings),
            None if depth is None else whole_number("depth", depth, 1, 8, "None or "),
            whole_number("fan_in", fan_in, 2, 10_000),
            whole_number("memory_mb", memory_mb, 1, 2048) * 2**20,
            check_output_mode(output_mode),
        )


def _check_max_error(max_error: Any, settings: Settings) -> float:
    if isinstance(max_error, bool) or not isinstance(max_error, Real):
        raise TypeError(f"max_error must be a number, such as 1e-4, not {shown(max_error)}")
    share = float(as_doubles(np.array(max_error)))
    if not 0 < share < 1:
        raise ValueError(
            f"max_error is a share of the rows, above 0 and below 1, not {shown(max_error)}; "
            "for 0.1%, pass 0.001"
        )
    if settings.t != AUTO:
        raise ValueError(
            f'max_error needs t="auto", as the bound of t={settings.t} is not certain; leave t out'
        )
    return share


def aggregate(
    selection: Selection,
    types: Sequence[ValueType | None],
    options: Options,
    last: LastStep,
    results: Sequence[T.DataType],
) -> DataFrame:
    """Plan the aggregation of a batch or a stream.

    The result has the encoded keys and the sums as `key0` and on, then what `last` gives, as
    `result0` and on, with the types in `results`. A column of stored sketches has None in `types`.
    """
    job = _make_job(selection, types, options)
    keys = key_names(len(selection.keys))
    encoded = [
        encode_key(F.col(key), field.dataType).alias(key)
        for key, field in zip(keys, selection.keys, strict=True)
    ]
    rows = selection.rows.select(*encoded, *selection.rows.columns[len(keys) :])
    key_types = [field.dataType for field in rows.schema.fields[: len(keys)]]
    names = [*key_names(len(selection.leading)), *(f"result{i}" for i in range(len(results)))]
    schema = _schema(names, [*key_types, *(each.dataType for each in selection.sums), *results])
    if rows.isStreaming:
        if options.depth not in (None, 1):
            raise ValueError("a stream has one shuffle, into Spark's state; leave depth out")
        return aggregate_stream(rows, selection, job, options.output_mode, last, schema)

    ship = partial(shipped, session=rows.sparkSession)
    blocks = _schema([*keys, *FIELDS], [*key_types, *_FIELD_TYPES])
    step = rows.mapInArrow(ship(job.map_step), blocks)
    if job.spark_compares:
        step = _with_equal_keys_identical(step, keys)
    for level in range(1, job.depth):
        step = _by_unit(step).mapInArrow(ship(partial(job.tree_level, level)), blocks)
    if not keys:
        step = step.union(_row_for_no_input(step))
    return _by_unit(step).mapInArrow(ship(partial(job.root, last.finish, last.load)), schema)


def decode_keys(selection: Selection) -> list[Column]:
    """Give the keys and the sums in the result of `aggregate` the user's names and types."""
    fields = zip(key_names(len(selection.leading)), selection.leading, strict=True)
    return [decode_key(F.col(name), field) for name, field in fields]


def _make_job(selection: Selection, types: Sequence[ValueType | None], options: Options) -> Job:
    wide = not selection.keys and len(types) >= _MANY_COLUMNS
    return Job(
        tuple(field.name for field in selection.keys),
        tuple(field.name for field in selection.columns),
        tuple(ColumnSketcher(each, options.settings, options.max_error) for each in types),
        selection.weighted,
        not all(python_can_compare(field.dataType) for field in selection.keys),
        options.depth or (2 if wide else 1),
        options.fan_in,
        options.memory,
        tuple(map(_make_summer, selection.sums)),
    )


def _make_summer(field: T.StructField) -> Summer:
    result = value_type_of(field.dataType)
    assert result is not None, field
    return Summer(field.name, result.arrow)


def _schema(names: Sequence[str], types: Sequence[T.DataType]) -> T.StructType:
    return T.StructType([T.StructField(*field) for field in zip(names, types, strict=True)])


def _by_unit(blocks: DataFrame) -> DataFrame:
    """Shuffle each unit to one task, in an order that no task's timing can change."""
    return blocks.repartition("unit").sortWithinPartitions("unit", "source")


def _with_equal_keys_identical(blocks: DataFrame, keys: list[str]) -> DataFrame:
    """Give each of Spark's groups the keys and the bucket of its first block."""
    group = Window.partitionBy(*keys).orderBy("source").rowsBetween(Window.unboundedPreceding, 0)
    bucket = F.col("unit") % BUCKETS
    unit = F.col("unit") - bucket + F.first(bucket).over(group)
    firsts = [F.first(key).over(group).alias(key) for key in keys]
    return blocks.select(*firsts, unit.alias("unit"), *FIELDS[1:])


def _row_for_no_input(blocks: DataFrame) -> DataFrame:
    """Make a row that runs the root: without keys, even an empty input has a result."""
    values = (0, -1, False, bytearray())
    return blocks.sparkSession.range(0, 1, 1, 1).select(
        *(F.lit(value).cast(kind) for value, kind in zip(values, _FIELD_TYPES, strict=True))
    )
