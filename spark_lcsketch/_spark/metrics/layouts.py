"""The tables in which OpenTelemetry's points arrive. Each layout says where their fields are."""

from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._spark.times import to_micros

from .attributes import attributes_as_text
from .fields import Field, find_field, to_json
from .otlp_lines import CORRUPT_LINE, parse_lines

Fields = dict[str, Column]  # by the names in point_columns.py; one that is left out is NULL

_LAYOUTS = """from_opentelemetry reads one of these tables, but this one has the columns {}:
- OTLP JSON, as from the collector's file exporter: `resourceMetrics` with `scopeMetrics` in it, \
from spark.read.json, with multiLine=True if it is indented; or its lines in a column `value`, as \
from spark.read.text
- the ClickHouse exporter's histograms: {}; then {}, or else {} and {}
- Databricks' metrics table: `name`, `resource`, and `histogram` or `exponential_histogram`
For other columns, use lc_from_histogram or lc_from_exponential_histogram"""
_CLICKHOUSE = (
    "MetricName ResourceAttributes Attributes StartTimeUnix TimeUnix Count AggregationTemporality"
)
# A table has all columns of one of these, or none. Without one that it needs, no count adds up.
_CLICKHOUSE_BUCKETS = (
    "BucketCounts ExplicitBounds",
    "Scale PositiveOffset PositiveBucketCounts",
    "NegativeOffset NegativeBucketCounts",
)


class Layout(NamedTuple):
    """A table with a row for each point, and the fields of each kind of point in it."""

    rows: DataFrame
    is_exponential: Column
    shared: Fields
    explicit: Fields
    exponential: Fields
    has_zero_threshold: bool = True


def find_layout(df: DataFrame) -> Layout:
    def has(names: str) -> set[bool]:
        return {Field.of(df, name).exists for name in names.split()}

    resources = Field.of(df, "resourceMetrics").kind
    if isinstance(resources, T.ArrayType) and find_field(resources.elementType, "scopeMetrics"):
        return _otlp_json(df)
    buckets = list(map(has, _CLICKHOUSE_BUCKETS))
    if all(has(_CLICKHOUSE)) and {True} in buckets and {True, False} not in buckets:
        return _clickhouse(df)
    kinds = [Field.of(df, name) for name in ("histogram", "exponential_histogram")]
    if all(has("name resource")) and any(kind["aggregation_temporality"].exists for kind in kinds):
        return _databricks(df)
    if isinstance((lines := Field.of(df, "value")).kind, T.StringType | T.BinaryType):
        return _otlp_json(parse_lines(df, lines.column.cast("string")))
    needed = (each.replace(" ", ", ") for each in (_CLICKHOUSE, *_CLICKHOUSE_BUCKETS))
    raise TypeError(_LAYOUTS.format(df.columns[:50], *needed))


def _otlp_json(df: DataFrame) -> Layout:
    """Go down through the lists, from a line to its resources, scopes, metrics and points."""
    broken = Field.of(df, CORRUPT_LINE).column.cast("string")
    complaint = F.concat(
        F.lit("it is in a line that is no OTLP JSON, or was cut short. The line begins with "),
        F.substring(broken, 1, 40),
        F.lit(" and ends with "),
        F.right(broken, F.lit(120)),
    )
    rows, resource = _open_list(df, [], Field.of(df, "resourceMetrics"), unreadable=complaint)
    attributes = attributes_as_text(resource["resource"]["attributes"])
    rows, scope = _open_list(rows, rows.columns[:-1], resource["scopeMetrics"], resource=attributes)
    named = _scope(*_parts_of_scope(scope["scope"]))
    rows, metric = _open_list(rows, rows.columns[:-1], scope["metrics"], scope=named)

    # A metric has only one kind of points, so opening both lists gives a row for each point.
    kinds = metric["histogram"], metric["exponentialHistogram"]
    temporalities = [kind["aggregationTemporality"].column.cast("string") for kind in kinds]
    rows, explicit = _open_list(
        rows,
        rows.columns[:-1],
        kinds[0]["dataPoints"],
        metric=metric["name"].column,
        unit=metric["unit"].column,
        temporality=F.coalesce(*temporalities),
        others=kinds[1]["dataPoints"].column,
    )
    shared = rows.columns[:-2]
    rows, exponential = _open_list(rows, shared, Field.of(rows, "others"), explicit=explicit.column)
    explicit = Field.of(rows, "explicit")

    is_point = explicit.column.isNotNull() | exponential.column.isNotNull()
    return Layout(
        rows.where(is_point | F.col("unreadable").isNotNull()),
        exponential.column.isNotNull(),
        {name: F.col(name) for name in shared},
        _of_any_point(explicit, "startTimeUnixNano", "timeUnixNano")
        | {"bounds": explicit["explicitBounds"].column, "counts": explicit["bucketCounts"].column},
        _of_any_point(exponential, "startTimeUnixNano", "timeUnixNano")
        | _of_sides(exponential["positive"], exponential["negative"], "bucketCounts")
        | {
            "scale": exponential["scale"].column,
            "zero_count": exponential["zeroCount"].column,
            "zero_threshold": exponential["zeroThreshold"].column,
        },
    )


def _open_list(
    rows: DataFrame, kept: list[str], inner: Field, **shared: Column
) -> tuple[DataFrame, Field]:
    """Give a row for each element of `inner`: the columns `kept`, those `shared`, and the element.

    A row without elements stays, with NULL. What is shared is computed once, for all elements.
    """
    made = [column.alias(name) for name, column in shared.items()]
    is_list = isinstance(inner.kind, T.ArrayType)
    element = F.explode_outer("list") if is_list else F.lit(None)
    level = rows.select(*kept, *made, inner.column.alias("list"))
    opened = level.select(*kept, *shared, element.alias("element"))
    return opened, Field.of(opened, "element")


def _databricks(df: DataFrame) -> Layout:
    explicit, exponential = Field.of(df, "histogram"), Field.of(df, "exponential_histogram")

    def of_any_point(point: Field) -> Fields:
        fields = _of_any_point(point, "start_time_unix_nano", "time_unix_nano")
        # The table's first version has the times in each point, and its second beside them.
        for ours, theirs in (("start", "start_time_unix_nano"), ("time", "time_unix_nano")):
            if not point[theirs].exists:
                fields[ours] = Field.of(df, theirs).column
        return fields | {"temporality": point["aggregation_temporality"].column}

    return Layout(
        df.where(explicit.column.isNotNull() | exponential.column.isNotNull()),
        exponential.column.isNotNull(),
        {
            "metric": Field.of(df, "name").column,
            "unit": Field.of(df, "unit").column,
            "resource": attributes_as_text(Field.of(df, "resource")["attributes"]),
            "scope": _scope(*_parts_of_scope(Field.of(df, "instrumentation_scope"))),
        },
        of_any_point(explicit)
        | {
            "bounds": explicit["explicit_bounds"].column,
            "counts": explicit["bucket_counts"].column,
        },
        of_any_point(exponential)
        | _of_sides(exponential["positive_bucket"], exponential["negative_bucket"], "bucket_counts")
        | {name: exponential[name].column for name in ("scale", "zero_count", "zero_threshold")},
    )


def _clickhouse(df: DataFrame) -> Layout:
    """Read either of the exporter's two tables, or their union."""

    def column(name: str) -> Column:
        return Field.of(df, name).column

    def unless_zero(name: str) -> Column:
        """The exporter writes 0 for a figure that a point does not have."""
        return F.when(~column(name).cast("string").isin("0", "0.0", "-0.0"), column(name))

    return Layout(
        df,
        column("Scale").isNotNull(),
        {
            "metric": column("MetricName"),
            "unit": column("MetricUnit"),
            "resource": attributes_as_text(Field.of(df, "ResourceAttributes")),
            "scope": _scope(
                *(Field.of(df, f"Scope{each}") for each in ("Name", "Version", "Attributes"))
            ),
            "attributes": attributes_as_text(Field.of(df, "Attributes")),
            "temporality": column("AggregationTemporality"),
            "flags": column("Flags"),
            "start": _clickhouse_nanos(Field.of(df, "StartTimeUnix")),
            "time": _clickhouse_nanos(Field.of(df, "TimeUnix")),
            "count": column("Count"),
            **{name: unless_zero(name) for name in ("sum", "min", "max")},
        },
        {"bounds": column("ExplicitBounds"), "counts": column("BucketCounts")},
        {
            "scale": column("Scale"),
            "zero_count": column("ZeroCount"),
            "offset": column("PositiveOffset"),
            "counts": column("PositiveBucketCounts"),
            "negative_offset": column("NegativeOffset"),
            "negative_counts": column("NegativeBucketCounts"),
        },
        has_zero_threshold=False,
    )


def _clickhouse_nanos(time: Field) -> Column:
    """Parquet has a `DateTime` as 32-bit seconds, and Spark may read a `DateTime64` as a long."""
    if isinstance(time.kind, T.NumericType):
        return F.when(time.column < 2**32, time.column.cast("long") * 10**9).otherwise(time.column)
    return F.try_multiply(to_micros(time.column, time.kind), F.lit(1000))


def _of_any_point(point: Field, start: str, time: str) -> Fields:
    return {
        "attributes": attributes_as_text(point["attributes"]),
        "start": point[start].column,
        "time": point[time].column,
        **{name: point[name].column for name in ("flags", "count", "sum", "min", "max")},
    }


def _of_sides(positive: Field, negative: Field, counts: str) -> Fields:
    return {
        "offset": positive["offset"].column,
        "counts": positive[counts].column,
        "negative_offset": negative["offset"].column,
        "negative_counts": negative[counts].column,
    }


def _parts_of_scope(scope: Field) -> tuple[Field, Field, Field]:
    return scope["name"], scope["version"], scope["attributes"]


def _scope(name: Field, version: Field, attributes: Field) -> Column:
    texts = [F.coalesce(each.column.cast("string"), F.lit("")) for each in (name, version)]
    return to_json(F.array(*texts, attributes_as_text(attributes)))
