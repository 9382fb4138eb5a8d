"""Our own columns for OpenTelemetry's points, whatever their layout."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._core.metrics.opentelemetry import CUMULATIVE, DELTA

from .layouts import Layout

_NO_RECORDED_VALUE = 1  # a bit of a point's flags

_TEXTS = ("metric", "unit", "resource", "scope", "attributes", "temporality", "unreadable")
_NUMBERS = {
    "start": "long",  # in nanoseconds
    "time": "long",
    "count": "double",
    "sum": "double",
    "min": "double",
    "max": "double",
    "bounds": "array<double>",
    "counts": "array<double>",  # of the explicit buckets, or of the positive ones
    "scale": "int",
    "offset": "int",
    "zero_count": "double",
    "zero_threshold": "double",
    "negative_offset": "int",
    "negative_counts": "array<double>",
    "flags": "long",
}
_TYPES = dict.fromkeys(_TEXTS, "string") | _NUMBERS
_ABSENT = {"string": "", "long": 0, "int": 0, "double": 0, "array<double>": []}


def to_own_columns(layout: Layout) -> DataFrame:
    """Give a row for each point that has a value. It also has `is_exponential` and `digest`.

    A field that is absent is 0 or empty, as in OTLP, but a sum or an extreme stays NULL.
    """
    points = _convert(layout)
    may_be_null = ["unreadable", "sum", "min", "max"]
    if not layout.has_zero_threshold:
        may_be_null.append("zero_threshold")
    filled = {
        name: F.coalesce(name, F.lit(_ABSENT[kind]).cast(kind))
        for name, kind in _TYPES.items()
        if name not in may_be_null
    }
    points = points.withColumns(filled | {"temporality": _read_temporality(F.col("temporality"))})
    points = points.where(F.col("flags").bitwiseAND(_NO_RECORDED_VALUE) == 0)
    # A stream's checkpoint stores this hash, so it cannot change.
    return points.withColumn("digest", F.xxhash64("unreadable", *_NUMBERS)).drop("flags")


def _convert(layout: Layout) -> DataFrame:
    """Give each field its type. Text that is no number makes its point `unreadable`."""
    kinds = {"explicit": layout.explicit, "exponential": layout.exponential}
    given = layout.rows.select(
        layout.is_exponential.alias("is_exponential"),
        *(
            (layout.shared | fields).get(name, F.lit(None)).alias(f"{kind}_{name}")
            for kind, fields in kinds.items()
            for name in _TYPES
        ),
    )
    for field in given.schema:
        name = field.name.partition("_")[2]
        if "array" in _TYPES.get(name, "") and not isinstance(
            field.dataType, T.ArrayType | T.NullType
        ):
            raise TypeError(
                f"the buckets' {name} must be an array, not {field.dataType.simpleString()}; if "
                "they are JSON, convert each such column with from_json(..., 'array<double>')"
            )

    def of_its_kind(expression: str) -> Column:
        """Evaluate SQL in which KIND stands for the point's. Spark 3.5 has `try_cast` only so."""
        explicit, exponential = (F.expr(expression.replace("KIND", kind)) for kind in kinds)
        return F.when(F.col("is_exponential"), exponential).otherwise(explicit)

    typed = given.select(
        "is_exponential",
        *(
            of_its_kind(f"try_cast(KIND_{name} AS {kind})").alias(name)
            for name, kind in _TYPES.items()
        ),
        *(of_its_kind(f"KIND_{name} IS NOT NULL").alias(f"has_{name}") for name in _NUMBERS),
    )
    complaints = [
        F.when(F.col(f"has_{name}") & F.col(name).isNull(), f"its {name} cannot be read as {kind}")
        for name, kind in _NUMBERS.items()
    ]
    typed = typed.withColumn("unreadable", F.coalesce("unreadable", *complaints))
    return typed.select("is_exponential", *_TYPES)


def _read_temporality(text: Column) -> Column:
    """Read the number, or its name with or without the prefix. Anything else is 0."""
    name = F.replace(F.upper(text), F.lit("AGGREGATION_TEMPORALITY_"))
    return (
        F.when(name.isin("DELTA", str(DELTA)), DELTA)
        .when(name.isin("CUMULATIVE", str(CUMULATIVE)), CUMULATIVE)
        .otherwise(0)
    )
