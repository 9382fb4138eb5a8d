"""What the two readers share: sorting, repeats on a stream, errors, and their results."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._spark.times import WATERMARK

from .fields import find_field

Marks = dict[str, Any]  # a column's metadata: its watermark's delay, or nothing

_INTERVAL = [
    T.StructField("start", T.LongType()),  # This and the time are microseconds.
    T.StructField("time", T.LongType()),
    T.StructField("count", T.DoubleType()),
    T.StructField("sketch", T.BinaryType()),
    T.StructField("problem", T.StringType()),
]


def sort_series(rows: DataFrame, series: Sequence[str], order: Sequence[str]) -> DataFrame:
    """Bring each series to one task, in order. Spark's sort goes to disk if a series is long."""
    # The hash comes first because Spark compares the first key fastest.
    series_hash = F.xxhash64(*series)
    return rows.repartition(series_hash).sortWithinPartitions(series_hash, *series, *order)


def find_watermark(df: DataFrame, *names: str) -> Marks:
    """Return the mark of a stream's watermark, if that is on a column of these names."""
    fields = [find_field(df.schema, name) for name in names] if df.isStreaming else []
    marked = [field for field in fields if field and WATERMARK in field.metadata]
    return {WATERMARK: marked[0].metadata[WATERMARK]} if marked else {}


def drop_repeats(
    rows: DataFrame, series: Column, time: Column, digest: Column, marks: Marks, delay: int | None
) -> tuple[DataFrame, Marks]:
    """Drop the rows of a stream that came before. Also return the marks for the result's time.

    Spark's state has the three keys of each row, until the watermark passes its time. They are a
    stored format, so their types and values cannot change.
    """
    keys = {"series_key": series, "time_key": time, "digest_key": digest}
    keyed = rows.withColumns(keys).withMetadata("time_key", marks)
    if delay is not None:
        keyed = keyed.withWatermark("time_key", f"{delay} microseconds")
        marks = find_watermark(keyed, "time_key")
    return keyed.dropDuplicates(list(keys)).drop(*keys), marks


def with_interval(labels: Sequence[T.StructField]) -> T.StructType:
    """Return the schema of what Python gives back, in which every column may be NULL."""
    return T.StructType([*(T.StructField(each.name, each.dataType) for each in labels), *_INTERVAL])


def name_intervals(
    intervals: DataFrame, labels: Sequence[Column], count: T.DataType, skip_bad: bool, marks: Marks
) -> DataFrame:
    """Give what Python returned the user's columns."""
    return intervals.select(
        *labels,
        F.timestamp_micros("start").alias("start"),
        F.timestamp_micros("time").alias("time", metadata=marks),
        F.col("count").cast(count).alias("count"),
        "sketch",
        *(["problem"] if skip_bad else []),
    )


def raise_first_problem(intervals: pa.Table, noun: str, name_series: Callable[[int], str]) -> None:
    problems = intervals["problem"]
    if problems.null_count == len(problems):
        return
    row = int(np.argmax(np.asarray(problems.is_valid())))
    micros = intervals["time"][row].as_py()
    time = "an unknown time" if micros is None else f"{np.datetime64(micros, 'us')}Z"
    raise ValueError(
        f"the {noun} of {name_series(row)} at {time.replace('.000000', '')} cannot be read: "
        f"{problems[row].as_py()}. To go on without such {noun}s, pass skip_bad=True, which puts "
        "their cause in the column `problem`"
    )
