"""A model's keys, as text that means the same in every session.

Python's own values would not do. A timestamp comes in the driver's local time, in which an hour can
repeat. A date must be within the years 1 to 9999, and a string must be valid UTF-8.
"""

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._spark.arguments.selection import describe, keys_match

_BYTES = (T.StringType, T.CharType, T.VarcharType, T.BinaryType)
_KEY_TYPES = (
    *_BYTES,
    T.BooleanType,
    T.NumericType,
    T.DateType,
    T.TimestampType,
    T.TimestampNTZType,
)


def check_key(field: T.StructField) -> None:
    if not isinstance(field.dataType, _KEY_TYPES):
        raise TypeError(
            f"{describe(field)}, but groupCols takes strings, booleans, numbers, dates, timestamps "
            "and binary; cast it to one of those, or name the fields of a struct"
        )


def to_text(key: Column, kind: T.DataType) -> Column:
    if isinstance(kind, T.TimestampType):
        return F.unix_micros(key).cast("string")
    return F.hex(key.cast("binary")) if isinstance(kind, _BYTES) else key.cast("string")


def from_text(text: Column, kind: T.DataType) -> Column:
    if isinstance(kind, T.TimestampType):
        return F.timestamp_micros(text.cast("bigint"))
    return (F.unhex(text) if isinstance(kind, _BYTES) else text).cast(kind)


def check_matches(field: T.StructField, fitted: T.StructField) -> None:
    """Refuse a key of another type than the fit saw."""
    if not keys_match(field, fitted):
        wanted = fitted.dataType.simpleString()
        raise TypeError(f"{describe(field)}, but was {wanted} in the fit; cast it to {wanted}")
