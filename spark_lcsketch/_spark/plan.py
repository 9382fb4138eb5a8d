"""The plan of an aggregation, which all DataFrame functions share.

    rows -> map step -> shuffle -> [tree level -> shuffle] -> final stage -> a row for each group

Each stage is one `mapInArrow` of a method of `Job`, in tasks/job.py. There are tree levels only if
the depth is above 1. A stream has another plan, in streams/plan.py.
"""

from collections.abc import Sequence
from functools import partial

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._spark.arguments.keys import decode_key, encode_key, python_can_compare
from spark_lcsketch._spark.arguments.options import Options
from spark_lcsketch._spark.arguments.selection import Selection
from spark_lcsketch._spark.shipping import shipped
from spark_lcsketch._spark.shuffle.fragments import FIELDS, key_names
from spark_lcsketch._spark.shuffle.grouped_batch import ColumnSketcher
from spark_lcsketch._spark.shuffle.subtotals import SumColumn
from spark_lcsketch._spark.sql_types import value_type_of
from spark_lcsketch._spark.streams.plan import aggregate_stream
from spark_lcsketch._spark.tasks.final_stage import store_sketches
from spark_lcsketch._spark.tasks.job import BUCKETS, FinalStep, Job, result_names
from spark_lcsketch._values.types import ValueType

# Without keys, one task merges every column of every partition. From this many columns on, a tree
# level shares that work. For a few columns, the level's own shuffle costs more than it saves.
# The exact number is arbitrary.
_MANY_COLUMNS = 8
_FIELD_TYPES = (T.LongType(), T.LongType(), T.BooleanType(), T.BinaryType())  # of FIELDS


def aggregate(
    selection: Selection,
    value_types: Sequence[ValueType | None],
    options: Options,
    final_step: FinalStep,
    result_types: Sequence[T.DataType],
) -> DataFrame:
    """Plan the aggregation of a batch or a stream.

    `value_types` has the type of each selected column, or None for a column of stored sketches.
    The result has the encoded keys and the sums as `key0` and on. What `final_step` makes follows
    them, as `result0` and on, with the types in `result_types`.
    """
    job = _make_job(selection, value_types, options)
    rows = _encode_keys(selection)
    key_types = [field.dataType for field in rows.schema.fields[: len(selection.keys)]]
    sum_types = [field.dataType for field in selection.sums]
    schema = _schema(
        [*key_names(len(selection.leading)), *result_names(len(result_types))],
        [*key_types, *sum_types, *result_types],
    )
    if not rows.isStreaming:
        return _aggregate_batch(rows, key_types, job, final_step, schema)
    if options.depth not in (None, 1):
        raise ValueError("a stream has one shuffle, into Spark's state; leave depth out")
    return aggregate_stream(rows, selection, job, options.output_mode, final_step, schema)


def aggregate_to_sketches(
    selection: Selection, value_types: Sequence[ValueType | None], options: Options
) -> DataFrame:
    """Plan the keys, the sums and a stored sketch of each column, under the user's names."""
    binary = [T.BinaryType()] * len(value_types)
    sketches = aggregate(selection, value_types, options, FinalStep(store_sketches), binary)
    return name_results(sketches, selection, selection.column_names, binary)


def name_results(
    aggregated: DataFrame,
    selection: Selection,
    names: Sequence[str],
    types: Sequence[T.DataType],
) -> DataFrame:
    """Give what `aggregate` returns the user's keys and sums, and results of these names."""
    leading = zip(key_names(len(selection.leading)), selection.leading, strict=True)
    results = zip(result_names(len(names)), names, types, strict=True)
    return aggregated.select(
        *(decode_key(F.col(own_name), field) for own_name, field in leading),
        *(F.col(own_name).cast(kind).alias(name) for own_name, name, kind in results),
    )


def _make_job(
    selection: Selection, value_types: Sequence[ValueType | None], options: Options
) -> Job:
    needs_tree = not selection.keys and len(value_types) >= _MANY_COLUMNS
    sketchers = (ColumnSketcher(each, options.settings, options.max_error) for each in value_types)
    return Job(
        key_names=tuple(field.name for field in selection.keys),
        column_names=tuple(selection.column_names),
        sketchers=tuple(sketchers),
        sums=tuple(map(_make_sum, selection.sums)),
        weighted=selection.weighted,
        spark_compares_keys=not all(python_can_compare(key.dataType) for key in selection.keys),
        depth=options.depth or (2 if needs_tree else 1),
        fan_in=options.fan_in,
        memory=options.memory,
    )


def _make_sum(field: T.StructField) -> SumColumn:
    result_type = value_type_of(field.dataType)
    assert result_type is not None, field
    return SumColumn(field.name, result_type.arrow)


def _encode_keys(selection: Selection) -> DataFrame:
    names = key_names(len(selection.keys))
    encoded = [
        encode_key(F.col(name), field.dataType).alias(name)
        for name, field in zip(names, selection.keys, strict=True)
    ]
    return selection.rows.select(*encoded, *selection.rows.columns[len(names) :])


def _aggregate_batch(
    rows: DataFrame,
    key_types: Sequence[T.DataType],
    job: Job,
    final_step: FinalStep,
    result_schema: T.StructType,
) -> DataFrame:
    spark = rows.sparkSession
    keys = key_names(len(key_types))
    shuffle_schema = _schema([*keys, *FIELDS], [*key_types, *_FIELD_TYPES])

    fragments = rows.mapInArrow(shipped(job.map_step, spark), shuffle_schema)
    if job.spark_compares_keys:
        fragments = _with_equal_keys_identical(fragments, keys)
    for level in range(1, job.depth):
        tree_level = shipped(partial(job.tree_level, level), spark)
        fragments = _shuffle(fragments).mapInArrow(tree_level, shuffle_schema)
    if not keys:
        fragments = fragments.union(_row_for_no_input(fragments))
    final_stage = shipped(partial(job.final_stage, final_step), spark)
    return _shuffle(fragments).mapInArrow(final_stage, result_schema)


def _schema(names: Sequence[str], types: Sequence[T.DataType]) -> T.StructType:
    return T.StructType([T.StructField(*field) for field in zip(names, types, strict=True)])


def _shuffle(fragments: DataFrame) -> DataFrame:
    """Bring each destination to one task, in an order that no task's timing can change."""
    return fragments.repartition("destination").sortWithinPartitions("destination", "sequence")


def _with_equal_keys_identical(fragments: DataFrame, keys: list[str]) -> DataFrame:
    """Give each of Spark's groups the keys and the bucket of its first block."""
    group = Window.partitionBy(*keys).orderBy("sequence")
    so_far = group.rowsBetween(Window.unboundedPreceding, Window.currentRow)
    bucket = F.col("destination") % BUCKETS
    destination = F.col("destination") - bucket + F.first(bucket).over(so_far)
    first_keys = [F.first(key).over(so_far).alias(key) for key in keys]
    return fragments.select(*first_keys, destination.alias("destination"), *FIELDS[1:])


def _row_for_no_input(fragments: DataFrame) -> DataFrame:
    """Make a row that runs the final stage: without keys, even an empty input has a result."""
    values = {"destination": 0, "sequence": -1, "starts_block": False, "fragment": bytearray()}
    return fragments.sparkSession.range(0, 1, 1, 1).select(
        *(F.lit(values[name]).cast(kind) for name, kind in zip(FIELDS, _FIELD_TYPES, strict=True))
    )
