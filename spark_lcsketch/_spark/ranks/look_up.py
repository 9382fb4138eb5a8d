"""The plan that looks each row's values up in its group's sketches.

A Python UDF does the look-up, in executors.py. Only the values go to Python, and the user's other
columns wait in the JVM. Joining every row to its group's sketches would copy kilobytes for each
row. So only a few rows *bring* sketches, and every row names the *slot* that holds its group's.
Those few rows must come first in their partition, and there are two ways to arrange that:

- By broadcast, which shuffles no row. But each task holds the sketches of all groups.
- By sort, in which a task holds few sketches at a time. But each group goes through one task.

Both add the same three columns of ours to the rows:

- `slot`: the slot of the row's group, or NULL if that has no sketches;
- `brought`: the sketches for that slot, one for each ranked column; NULL in most rows;
- `is_copy`: whether the row was added only to bring sketches.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._kernels.data.header import DATE, TIMESTAMP, TIMESTAMP_NTZ
from spark_lcsketch._spark import versions
from spark_lcsketch._spark.arguments.options import Options
from spark_lcsketch._spark.arguments.selection import Selection
from spark_lcsketch._spark.plan import aggregate
from spark_lcsketch._spark.plan_text import analyzed_plan
from spark_lcsketch._spark.shipping import shipped
from spark_lcsketch._spark.shuffle.fragments import key_names
from spark_lcsketch._spark.tasks.job import FinalStep, result_names
from spark_lcsketch._values.types import ValueType

from . import executors
from .arguments import OwnColumns, RowsToRank

# About 10,000 full sketches. Every task receives all that are broadcast, and opens those that its
# rows need once for each chunk. For 10,000 that takes most of a second, as sorting the chunk would.
_MOST_BROADCAST_BYTES = 2**25
_BYTES_BESIDE_A_SKETCH = 64  # an estimate of its share of a row in Spark's hash table

# The name of the UDF's column. It is in the text of every plan that has a look-up.
_RANKS = "lcsketch_ranks"


def rank_in_sketches(
    given: RowsToRank, selection: Selection, options: Options
) -> tuple[DataFrame, list[Column]]:
    """Return the rows, and an expression on them for each value's rank.

    `selection` has the stored sketches. Those that share their keys are merged.
    """
    own = given.own
    rows = own.add(given.rows, key=as_one_key(given.keys))
    sketches = _merge_for_each_group(given, selection, options)
    if rows.isStreaming or not given.keys:  # A stream cannot be sorted.
        rows = bring_by_broadcast(rows, own.add(sketches, slot=_row_number(rows)), own)
    elif _RANKS in analyzed_plan(rows):
        # A plan with both ways has the rows twice, so in a chain it would double with each call.
        rows = _bring_by_sort(rows, sketches, given)
    else:
        rows = _bring_by_size(rows, sketches, given)
    return look_up(rows, given)


def as_one_key(keys: list[Column]) -> Column:
    """Put the keys in one struct, so that a join matches a NULL key as `groupBy` does."""
    if not keys:
        return F.lit(0)
    return F.struct(
        *(key.alias(name) for key, name in zip(keys, key_names(len(keys)), strict=True))
    )


def _merge_for_each_group(given: RowsToRank, selection: Selection, options: Options) -> DataFrame:
    """Make a row for each `group`, with a list of `sketches` that has one for each column."""
    count = len(given.values)
    step = FinalStep(partial(executors.store_for_ranks, given.value_types))
    merged = aggregate(selection, [None] * count, options, step, [T.BinaryType()] * count)
    group = as_one_key([F.col(name) for name in key_names(len(given.keys))])
    prefix = given.own.prefix
    return merged.select(
        group.alias(prefix + "group"), F.array(*result_names(count)).alias(prefix + "sketches")
    )


def _bring_by_size(rows: DataFrame, sketches: DataFrame, given: RowsToRank) -> DataFrame:
    """Bring small sketches by broadcast, and large ones by sort.

    The result must be lazy, and only a job can tell their size. So the plan has both ways, of which
    one gets no rows. Adaptive execution then drops that one.
    """
    own = given.own
    # Spark reuses this shuffle, so the sketches are merged once for their three readers.
    sketches = sketches.repartition(own.get("group"))
    of_group = F.aggregate(own.get("sketches"), F.lit(0).cast("bigint"), _add_bytes)
    size = sketches.agg(F.coalesce(F.sum(of_group), F.lit(0)).alias("bytes"))
    if_small = size.where(F.col("bytes") <= _MOST_BROADCAST_BYTES)
    if_large = size.where(F.col("bytes") > _MOST_BROADCAST_BYTES)
    numbered = own.add(_only_if(sketches, if_small), slot=_row_number(rows))
    by_broadcast = bring_by_broadcast(_only_if(rows, if_small), numbered, own)
    by_sort = _bring_by_sort(_only_if(rows, if_large), sketches, given)
    return by_broadcast.union(by_sort)


def _add_bytes(so_far: Column, sketch: Column) -> Column:
    return so_far + F.coalesce(F.length(sketch), F.lit(0)) + _BYTES_BESIDE_A_SKETCH


def _only_if(frame: DataFrame, condition: DataFrame) -> DataFrame:
    """Return the rows of `frame` if `condition` has a row, and else none."""
    return frame.crossJoin(F.broadcast(condition.select()))


def bring_by_broadcast(rows: DataFrame, sketches: DataFrame, own: OwnColumns) -> DataFrame:
    """Begin each partition with a row for every group, which brings that group's sketches.

    `rows` has a `key`. `sketches` has a `group`, its `sketches` and their `slot`. Those of a NULL
    `group` are brought too, for a caller who gives some rows their slot itself.

    One join makes those rows, and gives all other rows their slots. A copy of the partition's first
    row matches every group, and any other row matches its own group.
    """
    rows = _copy_first_rows(rows, own)
    slots = _make_slot_table(sketches, own)
    # Spark can hash only an equality. So the copy has the key {NULL}, as do all rows meant for it.
    row_key = F.struct(F.when(~own.get("is_copy"), own.get("key")).alias("key"))
    slot_key = F.struct(F.when(~own.get("is_for_copy"), own.get("group")).alias("key"))
    # The keys must be plain columns, or Spark would sort the rows to match collated strings.
    rows, slots = own.add(rows, row_key=row_key), own.add(slots, slot_key=slot_key)
    joined = rows.join(F.broadcast(slots), own.get("row_key") == own.get("slot_key"), "left")
    return own.drop(joined, "is_for_copy", "group", "row_key", "slot_key")


def _row_number(rows: DataFrame) -> Column:
    """Return `monotonically_increasing_id`, which a stream can get only from Python."""
    if not rows.isStreaming:
        return F.monotonically_increasing_id()
    numbers: Column = _partition_udf(versions.pandas_udf, executors.number_rows, "bigint", rows)(
        F.lit(0)
    )
    return numbers


def _copy_first_rows(rows: DataFrame, own: OwnColumns) -> DataFrame:
    """Put a copy of each partition's first row in front of that row."""
    # Spark numbers a small local table on the driver, as one partition, and only then splits it.
    # It does not do so through an explode, and this one leaves the rows as they are.
    rows = own.drop(own.add(rows, once=F.explode(F.array(F.lit(0)))), "once")
    rows = own.add(rows, is_first=_row_number(rows) % executors.NUMBERS_OF_A_PARTITION == 0)
    copy_and_row = F.array(F.lit(True), F.lit(False))
    only_row = F.array(F.lit(False))
    is_copy = F.explode(F.when(own.get("is_first"), copy_and_row).otherwise(only_row))
    return own.drop(own.add(rows, is_copy=is_copy), "is_first")


def _make_slot_table(sketches: DataFrame, own: OwnColumns) -> DataFrame:
    """Give each group two rows. Only the one for the copy has the sketches."""
    table = own.add(sketches, is_for_copy=F.explode(F.array(F.lit(True), F.lit(False))))
    table = table.where(own.get("is_for_copy") | own.get("group").isNotNull())
    table = own.add(table, brought=F.when(own.get("is_for_copy"), own.get("sketches")))
    return own.drop(table, "sketches")


def _bring_by_sort(rows: DataFrame, sketches: DataFrame, given: RowsToRank) -> DataFrame:
    """Sort the rows by key. Each group's first row brings its sketches, into the only slot."""
    own = given.own
    key, place = own.get("key"), own.get("place")
    group = Window.partitionBy(key)
    rows = own.add(rows, place=F.row_number().over(group.orderBy(key)))
    joined = rows.join(sketches, (key == own.get("group")) & (place == 1), "left")
    # A join promises no order, so a second window restores it.
    is_first = F.row_number().over(group.orderBy(place)) == 1
    no_sketches = F.array_repeat(F.lit(None).cast("binary"), len(given.values))
    brought = F.when(is_first, F.coalesce(own.get("sketches"), no_sketches))
    joined = own.add(joined, is_copy=F.lit(False), slot=F.lit(0), brought=brought)
    return own.drop(joined, "place", "group", "sketches")


def look_up(
    rows: DataFrame, given: RowsToRank, strictly_below: bool = False
) -> tuple[DataFrame, list[Column]]:
    """Call the UDF on rows that have `slot`, `brought` and `is_copy`, and drop the copies.

    With `strictly_below`, which is for doubles, a rank leaves out the weight of the value itself.
    """
    own, value_types = given.own, given.value_types

    # Spark tells the kind of a UDF by these annotations.
    def look_up_in_arrow(batches: Iterator[tuple[pa.Array, ...]]) -> Iterator[pa.Array]:
        return executors.rank_partition(value_types, batches, strictly_below)

    def look_up_in_pandas(batches: Iterator[tuple[pd.Series, ...]]) -> Iterator[pd.DataFrame]:
        return executors.rank_partition_in_pandas(value_types, batches, strictly_below)

    names = executors.rank_names(len(value_types))
    returns = ", ".join(f"{name} double" for name in names)
    if versions.has_arrow_functions(rows.sparkSession):
        udf = _partition_udf(versions.arrow_udf, look_up_in_arrow, returns, rows)
    else:
        udf = _partition_udf(versions.pandas_udf, look_up_in_pandas, returns, rows)
    slot = F.coalesce(own.get("slot"), F.lit(executors.NO_SLOT))
    numbers = map(_as_number, given.values, value_types)
    all_ranks = udf(slot, own.get("brought"), own.get("is_copy"), *numbers)
    # This column comes first, because a plan's text shows only the first few.
    rows = rows.select(all_ranks.alias(own.prefix + _RANKS), "*")
    # The second test is never true. But Spark takes it for random, and so moves neither this filter
    # nor a later one to before the UDF, where it would remove rows that bring sketches.
    rows = rows.where(~own.get("is_copy") | (F.spark_partition_id() < 0))
    ranks = [
        F.when(value.isNotNull(), own.get(_RANKS)[name])
        for value, name in zip(given.values, names, strict=True)
    ]
    return rows, ranks


def _partition_udf(make_udf: Any, function: Any, returns: str, rows: DataFrame) -> Any:
    """Make a UDF whose results depend on earlier rows, so that Spark leaves it where it is."""
    return make_udf(shipped(function, rows.sparkSession), returns).asNondeterministic()


def _as_number(value: Column, value_type: ValueType) -> Column:
    """Convert a value to a double, or else to its ordinal. pandas changes neither, unless NULL."""
    if value_type.has_float_ordinals:
        return F.coalesce(value.cast("double"), F.lit(float("nan")))
    return F.coalesce(_as_ordinal(value, value_type).cast("bigint"), F.lit(0).cast("bigint"))


def _as_ordinal(value: Column, value_type: ValueType) -> Column:
    if value_type.is_decimal:
        factor = F.lit(10**value_type.scale).cast(T.DecimalType(19, 0))
        return value.cast(T.DecimalType(18, value_type.scale)) * factor
    if value_type.is_number:
        return value
    if value_type.kind == DATE:
        return F.unix_date(value)
    if value_type.kind == TIMESTAMP:
        return F.unix_micros(value)
    if value_type.kind == TIMESTAMP_NTZ:
        # By its fields, because timestampdiff would read it in the session's zone.
        days = F.unix_date(value.cast("date")).cast("bigint")
        minutes = (days * 24 + F.hour(value)) * 60 + F.minute(value)
        microseconds = (F.extract(F.lit("SECOND"), value) * 1_000_000).cast("int")
        return minutes * 60_000_000 + microseconds
    seconds = value.cast("interval second").cast(T.DecimalType(19, 6))
    return seconds * F.lit(1_000_000).cast(T.DecimalType(7, 0))
