"""The schema with which we read lines of OTLP JSON ourselves.

Numbers are strings, because producers write them either way. point_columns.py converts them.
"""

from pyspark.sql import types as T

CORRUPT_LINE = "_corrupt_record"  # Spark's own name for the text of a line that it cannot parse


def _struct(strings: str, **others: T.DataType) -> T.StructType:
    fields = dict.fromkeys(strings.split(), T.StringType()) | others
    return T.StructType([T.StructField(name, kind) for name, kind in fields.items()])


_NUMBERS = T.ArrayType(T.StringType())
_VALUE = _struct(
    "stringValue intValue doubleValue bytesValue arrayValue kvlistValue", boolValue=T.BooleanType()
)
_ATTRIBUTES = T.ArrayType(_struct("key", value=_VALUE))
_OF_ANY_POINT = "startTimeUnixNano timeUnixNano flags count sum min max"
_EXPLICIT = _struct(
    _OF_ANY_POINT, attributes=_ATTRIBUTES, bucketCounts=_NUMBERS, explicitBounds=_NUMBERS
)
_SIDE = _struct("offset", bucketCounts=_NUMBERS)
_EXPONENTIAL = _struct(
    f"{_OF_ANY_POINT} scale zeroCount zeroThreshold",
    attributes=_ATTRIBUTES,
    positive=_SIDE,
    negative=_SIDE,
)
_METRIC = _struct(
    "name unit",
    histogram=_struct("aggregationTemporality", dataPoints=T.ArrayType(_EXPLICIT)),
    exponentialHistogram=_struct("aggregationTemporality", dataPoints=T.ArrayType(_EXPONENTIAL)),
)
_SCOPE = _struct(
    "", scope=_struct("name version", attributes=_ATTRIBUTES), metrics=T.ArrayType(_METRIC)
)
_RESOURCE = _struct(
    "", resource=_struct("", attributes=_ATTRIBUTES), scopeMetrics=T.ArrayType(_SCOPE)
)

OTLP_SCHEMA = _struct(CORRUPT_LINE, resourceMetrics=T.ArrayType(_RESOURCE))
