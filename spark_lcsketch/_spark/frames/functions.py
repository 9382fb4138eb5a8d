"""The DataFrame functions: partial sketches for each partition, then a tree of merges."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._spark.shipping import shipped
from spark_lcsketch._spark.sql_types import carrier_of, spark_type_of
from spark_lcsketch._values.options import (
    DEFAULT_K,
    Mode,
    Settings,
    check_probabilities,
    whole_number,
)

from .selection import (
    ColumnOrName,
    Columns,
    Selection,
    check_holds_sketches,
    select,
    sketchable_type,
)
from .tasks import DEFAULT_MEMORY_MB, Job

_DEFAULT_FAN_IN = 64


def approx_quantile(
    df: DataFrame,
    cols: Columns,
    probabilities: float | Sequence[float],
    *,
    by: Columns | None = None,
    weight: ColumnOrName | None = None,
    k: int = DEFAULT_K,
    t: Mode = "auto",
    seed: int = 0,
    depth: int = 2,
    fan_in: int = _DEFAULT_FAN_IN,
    memory_mb: int = DEFAULT_MEMORY_MB,
) -> DataFrame:
    """Quantiles of each of `cols` in each group of `by`, in one lazy pass.

    The result has the `by` columns, then one for each of `cols`: of its type for one
    probability, and an array of that for a list. A group without values gets NULL.

    Args:
        weight: A column of weights. A row with weight 0, NULL or NaN is skipped.
        k, t, seed: As for `LCSketch`.
        depth: The number of shuffles in the tree of merges.
        fan_in: How many partitions a merge below the root takes.
        memory_mb: About how much memory a task uses for rows.
    """
    asked = check_probabilities(probabilities)
    settings = Settings.checked(k, t, seed)
    selection = select(df, cols, by, weight)
    column_types = [sketchable_type(field) for field in selection.columns]
    types = list(dict.fromkeys(column_types))
    places = [types.index(each) for each in column_types]

    def shaped(element: T.DataType) -> T.DataType:
        return T.ArrayType(element) if asked.ndim else element

    job = _job(selection, fan_in, memory_mb, settings, weight is not None)
    root = partial(job.answer, asked, types, np.array(places))
    results = [shaped(spark_type_of(each)) for each in types]
    wanted = [shaped(field.dataType) for field in selection.columns]
    return _run(selection, job, depth, root, results, list(zip(places, wanted, strict=True)))


def build_sketches(
    df: DataFrame,
    cols: Columns,
    *,
    by: Columns | None = None,
    weight: ColumnOrName | None = None,
    k: int = DEFAULT_K,
    t: Mode = "auto",
    seed: int = 0,
    depth: int = 2,
    fan_in: int = _DEFAULT_FAN_IN,
    memory_mb: int = DEFAULT_MEMORY_MB,
) -> DataFrame:
    """As `approx_quantile`, but each result is a binary sketch, to store, merge and query."""
    settings = Settings.checked(k, t, seed)
    selection = select(df, cols, by, weight)
    for field in selection.columns:
        sketchable_type(field)
    return _run_to_sketches(
        selection, _job(selection, fan_in, memory_mb, settings, weight is not None), depth
    )


def merge_sketches(
    df: DataFrame,
    cols: Columns,
    *,
    by: Columns | None = None,
    depth: int = 2,
    fan_in: int = _DEFAULT_FAN_IN,
    memory_mb: int = DEFAULT_MEMORY_MB,
) -> DataFrame:
    """Merge the stored sketches in each of `cols` for each group of `by`. NULLs are skipped."""
    selection = select(df, cols, by, None)
    for field in selection.columns:
        check_holds_sketches(field)
    return _run_to_sketches(selection, _job(selection, fan_in, memory_mb, None, False), depth)


def _job(
    selection: Selection, fan_in: int, memory_mb: int, settings: Settings | None, weighted: bool
) -> Job:
    return Job(
        tuple(field.name for field in selection.keys),
        tuple(field.name for field in selection.columns),
        whole_number("fan_in", fan_in, 2, 10_000),
        whole_number("memory_mb", memory_mb, 1, 2048) * 2**20,
        settings,
        weighted,
    )


def _run_to_sketches(selection: Selection, job: Job, depth: int) -> DataFrame:
    binary = T.BinaryType()
    return _run(selection, job, depth, job.store, [binary], [(0, binary)] * len(selection.columns))


def _run(
    selection: Selection,
    job: Job,
    depth: int,
    root: Callable[..., Any],
    results: Sequence[T.DataType],
    outputs: Sequence[tuple[int, T.DataType]],
) -> DataFrame:
    """`root` gives a field for each of `results`. `outputs` has each column's field and type."""
    keys = [f"key{i}" for i in range(len(selection.keys))]
    key_types = {key: field.dataType for key, field in zip(keys, selection.keys, strict=True)}
    types = {key: carrier_of(key_type) for key, key_type in key_types.items()}
    carried = [key for key in keys if types[key] != key_types[key]]
    rows = (
        selection.rows.withColumns({key: F.col(key).cast(types[key]) for key in carried})
        if carried
        else selection.rows
    )

    def schema(**fields: T.DataType) -> T.StructType:
        return T.StructType([T.StructField(*field) for field in {**types, **fields}.items()])

    number, long = T.IntegerType(), T.LongType()
    partials = schema(column=number, bucket=long, source=long, sketch=T.BinaryType())
    step = rows.mapInArrow(shipped(job.map_step), partials)
    for level in range(1, whole_number("depth", depth, 1, 8)):
        step = _shuffled(step, keys, ["column", "bucket"]).mapInArrow(
            shipped(partial(job.tree_level, level)), partials
        )

    several = len(outputs) > 1
    fields = {f"result{i}": result for i, result in enumerate(results)}
    step = _shuffled(step, keys, ["column"] if several else []).mapInArrow(
        shipped(root), schema(column=number, **fields)
    )
    if several:
        step = step.groupBy(*keys).agg(_sorted_list("column", *fields).alias("results"))
    columns = [
        (F.get("results", i)[f"result{place}"] if several else F.col("result0")).cast(wanted)
        for i, (place, wanted) in enumerate(outputs)
    ]
    restored = [F.col(key).cast(key_types[key]) if key in carried else F.col(key) for key in keys]
    return step.select(*restored, *columns).toDF(*job.key_names, *job.column_names)


def _shuffled(partials: DataFrame, keys: list[str], places: list[str]) -> DataFrame:
    """Spark's groups, each as a run of rows in an order that no task's timing can change.

    A sketch to a row, not a list of them, keeps Arrow's batches small. Without any key there is
    one row even for no input, which becomes the NULL result.
    """
    groups = partials.groupBy(*keys, *places).agg(_sorted_list("source", "sketch").alias("parts"))
    where = [
        F.col(name) if name in places else F.lit(0).alias(name) for name in ("column", "bucket")
    ]
    return groups.select(
        *keys, *where, F.posexplode_outer("parts.sketch").alias("position", "sketch")
    )


def _sorted_list(*fields: str) -> Column:
    return F.sort_array(F.collect_list(F.struct(*fields)))
