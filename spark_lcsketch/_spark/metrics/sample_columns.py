"""Find the labels, `le`, the time and the value in a table of Prometheus' samples."""

from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._core.metrics.intervals import NO_TIME
from spark_lcsketch._spark.arguments.keys import as_nullable, encode_key
from spark_lcsketch._spark.arguments.selection import check_keys, column_named, describe
from spark_lcsketch._spark.shuffle.fragments import key_names
from spark_lcsketch._spark.times import to_micros
from spark_lcsketch._values.options import shown

from .fields import find_field

TIMESTAMPS = (T.TimestampType, T.TimestampNTZType)


class Samples(NamedTuple):
    """`rows` has the encoded labels as `key0` and on, the `time`, and the columns of `SAMPLE`."""

    rows: DataFrame
    labels: list[T.StructField]


def read_samples(df: DataFrame, time: str, value: str) -> Samples:
    """Leave out the samples that are no buckets, or have no value."""
    time_field, value_field = _find_column(df, "time", time), _find_column(df, "value", value)
    le, columns = _split_off_le(
        [each for each in df.schema if each not in (time_field, value_field)]
    )
    labels = list(map(as_nullable, df.select(*columns).schema)) if columns else []
    check_keys(labels)

    keys = key_names(len(labels))
    rows = df.select(
        *(
            encode_key(column, label.dataType)
            for column, label in zip(columns, labels, strict=True)
        ),
        F.coalesce(_read_time(time_field), F.lit(NO_TIME)),
        le,
        _read_value(value_field),
    ).toDF(*keys, "time", "le", "given")
    # Spark 3.5 has `try_cast` only in SQL.
    limit, number = F.expr("try_cast(le AS double)"), F.expr("try_cast(given AS double)")
    is_stale = F.col("given").isNull() | F.isnan(number)
    rows = rows.where((F.col("le") != "") & ~is_stale).select(
        *keys,
        "time",
        limit.alias("limit"),
        "le",
        number.alias("value"),
        F.when(number.isNull(), F.col("given").cast("string")).alias("unreadable"),
    )
    return Samples(rows, labels)


def _find_column(df: DataFrame, argument: str, name: Any) -> T.StructField:
    if not isinstance(name, str):
        raise TypeError(
            f"{argument} must be a column's name, not {shown(name)}, since every other column is "
            "a label; compute it first, with withColumn"
        )
    if field := find_field(df.schema, name):
        return field
    raise ValueError(
        f"there is no column {name!r} among {shown(df.columns)}; name the samples' {argument} "
        f"with {argument}=..."
    )


def _read_time(field: T.StructField) -> Column:
    if not isinstance(field.dataType, (*TIMESTAMPS, T.StringType)):
        raise TypeError(
            f"{describe(field)}, but time must be a timestamp; convert it with timestamp_millis, "
            "or with timestamp_seconds if it is from Prometheus' HTTP API"
        )
    return to_micros(column_named(field.name), field.dataType)


def _read_value(field: T.StructField) -> Column:
    if not isinstance(field.dataType, T.NumericType | T.StringType):
        raise TypeError(
            f"{describe(field)}, but value must be a number; give each sample a row of its own"
        )
    return column_named(field.name)


def _split_off_le(fields: list[T.StructField]) -> tuple[Column, list[Column]]:
    """Return `le` as text, and the columns of labels without it."""
    own = find_field(T.StructType(fields), "le")
    found, labels = [column_named(own.name)] if own else [], []
    for field in (field for field in fields if field is not own):
        column, kind = column_named(field.name), field.dataType
        if isinstance(kind, T.MapType) and isinstance(kind.keyType, T.StringType):
            found.append(column["le"])
            column = F.map_filter(column, lambda key, _: key != "le")
        elif isinstance(kind, T.StructType) and (entry := find_field(kind, "le")):
            found.append(column.getField(entry.name))
            if len(kind) == 1:
                continue
            column = column.dropFields(entry.name)
        labels.append(column.alias(field.name))
    if not found:
        raise ValueError(
            f"none of the columns {shown([field.name for field in fields])} is `le`, or a map that "
            "can have it; pass the samples of `_bucket` series, with their labels. Make a map of "
            "JSON with from_json(..., 'map<string, string>'), and of a list with map_from_entries"
        )
    return F.coalesce(*(each.cast("string") for each in found)), labels
