"""Parse lines of OTLP JSON, with a schema that has every field of a histogram.

Numbers are strings, because producers write them either way. point_columns.py converts them.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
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
_OTHER_SIGNALS = ("resourceLogs", "resourceSpans", "resourceProfiles")
_LINE = _struct(" ".join([CORRUPT_LINE, *_OTHER_SIGNALS]), resourceMetrics=T.ArrayType(_RESOURCE))


def parse_lines(df: DataFrame, lines: Column) -> DataFrame:
    """Give the columns of `spark.read.json`. JSON that is no message of OTLP counts as corrupt."""
    options = {"columnNameOfCorruptRecord": CORRUPT_LINE}
    parsed = df.select(lines.alias("text"), F.from_json(lines, _LINE, options).alias("line"))
    line, text = F.col("line"), F.col("text")
    is_message = (
        line["resourceMetrics"].isNotNull()
        | F.coalesce(*(line[each] for each in _OTHER_SIGNALS)).isNotNull()
    )
    is_foreign = ~is_message & text.contains('"')  # An empty message is {}.
    corrupt = F.when(is_foreign, text).otherwise(line[CORRUPT_LINE])
    return parsed.select(
        line["resourceMetrics"].alias("resourceMetrics"), corrupt.alias(CORRUPT_LINE)
    )
