"""The plan of from_opentelemetry: from the points of any layout to intervals."""

import json
from collections.abc import Iterable, Iterator
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._core.metrics.opentelemetry import (
    ORDER,
    SERIES,
    Rules,
    read_points,
)
from spark_lcsketch._spark.shipping import shipped

from .attributes import MAP_OF_STRINGS, attributes_as_maps, read_attributes
from .layouts import find_layout
from .point_columns import to_own_columns
from .series import (
    drop_repeats,
    find_watermark,
    name_intervals,
    raise_first_problem,
    sort_series,
    with_interval,
)

_LONGEST_SHOWN = 100  # characters of an attribute in a message
_LABELS = [
    T.StructField("metric", T.StringType()),
    T.StructField("unit", T.StringType()),
    T.StructField("resource", MAP_OF_STRINGS),
    T.StructField("attributes", MAP_OF_STRINGS),
]


def plan_intervals(df: DataFrame, rules: Rules, skip_bad: bool, watermark: int | None) -> DataFrame:
    """Plan a row for each point. `watermark` is a stream's delay in microseconds."""
    points = to_own_columns(find_layout(df))
    marks = find_watermark(df, "TimeUnix", "time")
    if df.isStreaming:
        time = F.when(F.col("time") > 0, F.timestamp_micros(F.expr("`time` div 1000")))
        points, marks = drop_repeats(
            points, F.xxhash64(*SERIES), time, F.col("digest"), marks, watermark
        )
    else:
        points = sort_series(points, SERIES, ORDER)
    task = shipped(partial(_read_partition, rules, skip_bad), df.sparkSession)
    intervals = points.mapInArrow(task, with_interval(_LABELS))
    labels = [F.col(each.name) for each in _LABELS]
    return name_intervals(intervals, labels, T.LongType(), skip_bad, marks)


def _read_partition(
    rules: Rules, skip_bad: bool, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for points, intervals in read_points(batches, rules):
        times = pc.if_else(pc.greater(points["time"], 0), pc.divide(points["time"], 1000), None)
        intervals = intervals.set_column(0, "start", pc.divide(intervals["start"], 1000))
        intervals = intervals.add_column(1, "time", times)
        if not skip_bad:
            raise_first_problem(intervals, "point", partial(_name_series, points))
        labels = [
            *(points[name].cast(pa.string()) for name in ("metric", "unit")),
            *(attributes_as_maps(points[name]) for name in ("resource", "attributes")),
        ]
        yield from pa.table(
            [*labels, *intervals.columns], with_interval(_LABELS).names
        ).to_batches()


def _name_series(points: pa.Table, row: int) -> str:
    def show(name: str) -> str:
        attributes = read_attributes(points[name][row].as_py())
        cut = {key: value[:_LONGEST_SHOWN] for key, value in attributes.items()}
        return json.dumps(cut, ensure_ascii=False)

    metric = points["metric"][row].as_py()
    if not metric:
        return "an unknown metric"
    return f"{metric} {show('attributes')} from {show('resource')}"
