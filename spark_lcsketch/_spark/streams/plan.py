"""The plan of a DataFrame function on a stream: map step, state store and final stage."""

import re
from datetime import timedelta

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.streaming.state import GroupStateTimeout

from spark_lcsketch._kernels.data.header import AUTO
from spark_lcsketch._spark.arguments.keys import python_can_compare
from spark_lcsketch._spark.arguments.options import OutputMode
from spark_lcsketch._spark.arguments.selection import Selection, describe
from spark_lcsketch._spark.plan_text import analyzed_plan
from spark_lcsketch._spark.shipping import shipped
from spark_lcsketch._spark.sql_types import value_type_of
from spark_lcsketch._spark.tasks.job import FinalStep, Job
from spark_lcsketch._spark.times import WATERMARK

from .state_format import Description
from .stream_job import SHUFFLED, StreamJob

# How Spark's plan computes the end of a window: by its offset, its slide and its duration.
_WINDOW_END = re.compile(r"- (-?\d+)\) % (\d+)\) END\) - 0\) \+ (\d+)\), LongType")
_SHUFFLED_TYPES = (T.LongType(), T.LongType(), T.LongType(), T.BinaryType())
_STATE = T.StructType().add("state", T.BinaryType())
_EMITTED = T.StructType().add("home", T.LongType()).add("block", T.BinaryType())


def aggregate_stream(
    rows: DataFrame,
    selection: Selection,
    job: Job,
    mode: OutputMode | None,
    final_step: FinalStep,
    schema: T.StructType,
) -> DataFrame:
    """Aggregate `rows`, which is `selection.rows` with its keys encoded, into rows of `schema`."""
    _check_keys(selection)
    time_key = _find_time_key(selection)
    mode = mode or ("update" if time_key is None else "append")
    plan = _read_plan(selection.rows)
    if mode == "append":
        _check_can_append(selection, time_key, plan)
    keys = rows.schema.fields[: len(selection.keys)]
    stream = StreamJob(
        job,
        final_step,
        description=_describe_query(selection, job, time_key, mode, plan),
        key_types=tuple(_arrow_type(key.dataType) for key in keys),
        time_key=time_key,
        appends=mode == "append",
    )

    spark = rows.sparkSession
    shuffle_schema = T.StructType(list(map(T.StructField, SHUFFLED, _SHUFFLED_TYPES)))
    blocks = rows.mapInArrow(shipped(stream.map_step, spark), shuffle_schema)
    timeout = GroupStateTimeout.NoTimeout
    if time_key is not None:
        # With this mark, Spark drops late blocks by the same test as its aggregates drop rows.
        delay = selection.keys[time_key].metadata[WATERMARK]
        blocks = blocks.withMetadata("end", {WATERMARK: delay})
        timeout = GroupStateTimeout.EventTimeTimeout
    emitted = blocks.groupBy("end", "bucket").applyInPandasWithState(
        shipped(stream.update, spark), _EMITTED, _STATE, mode, timeout
    )
    # Results must have the very Arrow types that Spark expects, so NULL keys show them to Python.
    null_keys = [F.lit(None).cast(key.dataType).alias(key.name) for key in keys]
    emitted = emitted.select(*null_keys, "home", "block")
    if stream.splits_groups:  # Spark fails to shuffle the operator's rows without a select first.
        emitted = emitted.repartition("home")
    return emitted.mapInArrow(shipped(stream.final_stage, spark), schema)


def _check_can_append(selection: Selection, time_key: int | None, plan: str) -> None:
    if time_key is None:
        raise ValueError(
            'output_mode="append" emits a group when the watermark passes it, so one key must be '
            "the column given to withWatermark, or a window of it; add such a key, or use "
            'output_mode="update"'
        )
    if "EventTimeWatermark" not in plan:
        raise ValueError(
            f"the key {selection.keys[time_key].name!r} has the mark of another query's "
            "watermark, but this one has none, so it would never emit a row; call withWatermark "
            "on a timestamp, such as window_time of a stored window, and group by a window of that"
        )


def _check_keys(selection: Selection) -> None:
    for key in selection.keys:
        if not python_can_compare(key.dataType):
            raise TypeError(
                f"{describe(key)}, which cannot be a key on a stream; make it a plain string, by "
                "a cast or, if it is collated, as in collate(lower(key), 'UTF8_BINARY')"
            )


def _find_time_key(selection: Selection) -> int | None:
    """Return the place of the key that has the watermark, if one has."""
    found = [i for i, key in enumerate(selection.keys) if WATERMARK in key.metadata]
    if len(found) > 1:
        raise ValueError(
            f"the keys {[selection.keys[i].name for i in found]} each have a watermark, and Spark "
            "can close a group by only one; group by one of them"
        )
    return found[0] if found else None


def _describe_query(
    selection: Selection, job: Job, time_key: int | None, mode: OutputMode, plan: str
) -> Description:
    """List what a restart must keep as it is. The state stores this, so its form cannot change.

    `max_error` is left out, because raising it is the way on for a query that cannot meet it.
    So are the expressions behind keys and columns, whose text changes between Spark's versions.
    """

    def name_and_type(field: T.StructField) -> str:
        return f"{field.name} {field.dataType.simpleString()}"

    settings = job.sketchers[0].settings
    windows = _list_windows(plan)
    return {
        "by": list(map(name_and_type, selection.keys)),
        "cols": list(map(name_and_type, selection.columns)),
        "sums": list(map(name_and_type, selection.sums)),
        "watermark": None if time_key is None else selection.keys[time_key].name,
        "weighted": job.weighted,
        "k": settings.k,
        "t": "auto" if settings.t == AUTO else settings.t,
        "seed": settings.seed,
        "output_mode": mode,
        **({"windows": windows} if windows else {}),
    }


def _read_plan(rows: DataFrame) -> str:
    """Return the text of the plan, after checking that a known window can be read in such text."""
    time = rows.sparkSession.range(1).select(F.timestamp_seconds("id").alias("time"))
    known = time.select(F.window("time", "3 seconds", "3 seconds", "1 second"), "time")
    expected = ["0:00:03 long, every 0:00:03, offset by 0:00:01"]
    plan = analyzed_plan(rows)
    if not plan or _list_windows(analyzed_plan(known)) != expected:
        raise RuntimeError(
            "the text of this query's plan cannot be understood, so a restart with other windows "
            "could not be refused; unset spark.sql.maxPlanStringLength and "
            "spark.sql.debug.maxToStringFields, or use a Spark that this release supports"
        )
    return plan


def _list_windows(plan: str) -> list[str]:
    """Describe each `window` that the plan computes. A key's type does not tell them apart."""
    found = set()
    for numbers in _WINDOW_END.findall(plan):
        offset, slide, duration = (timedelta(microseconds=int(each)) for each in numbers)
        found.add(f"{duration} long, every {slide}, offset by {offset % slide}")
    return sorted(found)


def _arrow_type(kind: T.DataType) -> pa.DataType:
    """Return the Arrow type in which to read an encoded key of this type from a block."""
    if isinstance(kind, T.StructType):
        return pa.struct([(field.name, _arrow_type(field.dataType)) for field in kind])
    if isinstance(kind, T.ArrayType):
        return pa.list_(_arrow_type(kind.elementType))
    if isinstance(kind, T.StringType | T.BinaryType):
        return pa.large_binary()
    if isinstance(kind, T.BooleanType):
        return pa.bool_()
    if isinstance(kind, T.NullType):
        return pa.null()
    value_type = value_type_of(kind)
    assert value_type is not None, kind
    return value_type.arrow
