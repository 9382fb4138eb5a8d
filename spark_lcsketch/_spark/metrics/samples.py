"""The plan of from_prometheus: from samples to scrapes, and on to intervals."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._core.metrics.columns import equals_row_before
from spark_lcsketch._core.metrics.intervals import NO_TIME
from spark_lcsketch._core.metrics.prometheus import SAMPLE, Rules, read_scrapes
from spark_lcsketch._spark.arguments.keys import decode_key
from spark_lcsketch._spark.arguments.selection import check_distinct, describe
from spark_lcsketch._spark.shipping import shipped
from spark_lcsketch._spark.shuffle.fragments import key_names

from .fields import to_json
from .sample_columns import TIMESTAMPS, read_samples
from .series import (
    drop_repeats,
    find_watermark,
    name_intervals,
    raise_first_problem,
    sort_series,
    with_interval,
)


def plan_intervals(df: DataFrame, time: str, value: str, rules: Rules, skip_bad: bool) -> DataFrame:
    """Plan a row for each scrape."""
    samples, labels = read_samples(df, time, value)
    _check_labels(df, labels, rules, skip_bad)
    keys = key_names(len(labels))
    decoded = [decode_key(F.col(key), label) for key, label in zip(keys, labels, strict=True)]
    # The encoded keys have their maps in order, so equal labels give equal text.
    series = to_json(F.struct(*decoded)) if keys else F.lit("{}")

    marks = find_watermark(df, time)
    if df.isStreaming:
        # Spark allows none of our aggregates after one of its own, so Python makes the scrapes.
        rows, series_hash = samples.withColumn("series", series), F.xxhash64("series")
        event_time = F.when(F.col("time") != NO_TIME, F.timestamp_micros("time"))
        digest = F.xxhash64("le", "value", "unreadable")
        rows = drop_repeats(rows, series_hash, event_time, digest, marks, None)[0]
        rows = rows.repartition(series_hash)
    else:
        rows = sort_series(
            _collect_scrapes(samples, keys).withColumn("series", series), ["series"], ["time"]
        )
    task = shipped(partial(_read_partition, keys, rules, skip_bad), df.sparkSession)
    intervals = rows.mapInArrow(task, with_interval(rows.schema.fields[: len(keys)]))
    return name_intervals(intervals, decoded, T.DoubleType(), skip_bad, marks)


def _check_labels(df: DataFrame, labels: list[T.StructField], rules: Rules, skip_bad: bool) -> None:
    results = ["start", "time", "count", "sketch", *(["problem"] if skip_bad else [])]
    check_distinct(df, [*(label.name for label in labels), *results])
    for label in labels:
        if isinstance(label.dataType, (T.DateType, *TIMESTAMPS)) and not rules.has_increases:
            raise TypeError(
                f"{describe(label)}. As a label it would begin new series whenever it changes, and "
                "lose the values before their first scrape; drop it, or cast it to string if it "
                "is a true label"
            )


def _collect_scrapes(samples: DataFrame, keys: list[str]) -> DataFrame:
    """Make a row of each scrape. Its labels then reach Python once, and not for each limit."""
    scrape = [*keys, "time"]
    # A session can be set to leave the grouped columns out, so they are also asked for.
    kept = [F.col(name).alias(f"kept_{name}") for name in scrape]
    listed = F.sort_array(F.collect_list(F.struct(*SAMPLE))).alias("samples")
    # Spark sorts to collect lists. With a number as the first key, that takes a third less time.
    scrapes = samples.groupBy(F.xxhash64(*scrape), *scrape).agg(*kept, listed)
    return scrapes.select(*(F.col(f"kept_{name}").alias(name) for name in scrape), "samples")


def _collect_micro_batch(
    batches: Iterable[pa.RecordBatch], keys: list[str]
) -> Iterator[pa.RecordBatch]:
    """Do as `_collect_scrapes` does, for a task's part of a micro-batch."""
    if not (whole := [batch for batch in batches if len(batch)]):
        return
    scrape = ["series", "time"]
    rows = pa.Table.from_batches(whole).sort_by(
        [(name, "ascending") for name in (*scrape, *SAMPLE)]
    )
    firsts = np.flatnonzero(~equals_row_before(rows, scrape))
    samples = pa.StructArray.from_arrays([rows[name].combine_chunks() for name in SAMPLE], SAMPLE)
    lists = pa.LargeListArray.from_arrays(np.append(firsts, len(rows)), samples)
    yield from (
        rows.select([*keys, *scrape]).take(firsts).append_column("samples", lists).to_batches()
    )


def _read_partition(
    keys: list[str], rules: Rules, skip_bad: bool, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    if rules.is_stream:
        batches = _collect_micro_batch(batches, keys)
    for scrapes, intervals in read_scrapes(batches, rules):
        times = pc.if_else(pc.equal(scrapes["time"], NO_TIME), None, scrapes["time"])
        intervals = intervals.add_column(1, "time", times)
        if not skip_bad:
            raise_first_problem(intervals, "scrape", partial(_name_series, scrapes))
        columns = [*scrapes.select(keys).columns, *intervals.columns]
        yield from pa.table(columns, [*keys, *intervals.column_names]).to_batches()


def _name_series(scrapes: pa.Table, row: int) -> str:
    return str(scrapes["series"][row].as_py())
