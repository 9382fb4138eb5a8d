"""Translate between Spark's types and value types."""

import re

import pyarrow as pa
from pyspark.sql import types as T

from spark_lcsketch._kernels.data.header import DATE, DURATION, FLOAT, INT, TIMESTAMP, TIMESTAMP_NTZ
from spark_lcsketch._values.types import ValueType, decimal_type

_PLAIN: dict[str, tuple[ValueType, T.DataType]] = {
    "tinyint": (ValueType(INT, 8), T.ByteType()),
    "smallint": (ValueType(INT, 16), T.ShortType()),
    "int": (ValueType(INT, 32), T.IntegerType()),
    "bigint": (ValueType(INT, 64), T.LongType()),
    "float": (ValueType(FLOAT, 32), T.FloatType()),
    "double": (ValueType(FLOAT, 64), T.DoubleType()),
    "date": (ValueType(DATE), T.DateType()),
    "timestamp": (ValueType(TIMESTAMP, 0, 6), T.TimestampType()),
    "timestamp_ntz": (ValueType(TIMESTAMP_NTZ, 0, 6), T.TimestampNTZType()),
    "interval": (ValueType(DURATION, 0, 6), T.DayTimeIntervalType()),
}
_ALIASES = {
    "byte": "tinyint",
    "short": "smallint",
    "integer": "int",
    "long": "bigint",
    "timestamp_ltz": "timestamp",
}
_DECIMAL = re.compile(r"decimal\( *(\d+) *, *(\d+) *\)")
_DAY_TIME = re.compile(r"interval (day|hour|minute|second)\b.*")


def value_type_of(spark_type: T.DataType | str) -> ValueType | None:
    """Translate a Spark type or its name. Gives None if it cannot be sketched."""
    name = spark_type.simpleString() if isinstance(spark_type, T.DataType) else str(spark_type)
    name = name.strip().lower()
    if decimal := _DECIMAL.fullmatch(name):
        precision, scale = map(int, decimal.groups())
        return decimal_type(precision, scale) if max(scale, 1) <= precision <= 38 else None
    name = "interval" if _DAY_TIME.fullmatch(name) else _ALIASES.get(name, name)
    return _PLAIN[name][0] if name in _PLAIN else None


def spark_type_of(value_type: ValueType) -> T.DataType:
    if value_type.is_decimal:
        return T.DecimalType(value_type.precision, value_type.scale)
    return next(spark for ours, spark in _PLAIN.values() if ours == value_type)


def spark_type_of_arrow(arrow: pa.DataType) -> T.DataType:
    """Translate the type of a function's result."""
    if pa.types.is_struct(arrow):
        return T.StructType([T.StructField(f.name, spark_type_of_arrow(f.type)) for f in arrow])
    if pa.types.is_list(arrow):
        return T.ArrayType(spark_type_of_arrow(arrow.value_type))
    others = {pa.binary(): T.BinaryType(), pa.string(): T.StringType(), pa.bool_(): T.BooleanType()}
    return others.get(arrow) or spark_type_of(ValueType.of(arrow))
