"""Reach into a table whose schema may lack any field, as one that was inferred from JSON does."""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._spark.arguments.selection import column_named


@dataclass(frozen=True)
class Field:
    """A column or a part of one, with its type. One that the table lacks is NULL."""

    column: Column
    kind: T.DataType

    @classmethod
    def of(cls, df: DataFrame, name: str) -> "Field":
        found = find_field(df.schema, name)
        return cls(column_named(found.name), found.dataType) if found else cls.absent()

    @classmethod
    def absent(cls) -> "Field":
        return cls(F.lit(None), T.NullType())

    @property
    def exists(self) -> bool:
        return not isinstance(self.kind, T.NullType)

    def __getitem__(self, name: str) -> "Field":
        found = find_field(self.kind, name)
        return Field(self.column.getField(found.name), found.dataType) if found else Field.absent()


def find_field(kind: T.DataType, name: str) -> T.StructField | None:
    """Find a struct's field in any case, because some catalogs make all names lower case."""
    fields = kind.fields if isinstance(kind, T.StructType) else []
    matches = [field for field in fields if field.name.lower() == name.lower()]
    return next((field for field in matches if field.name == name), next(iter(matches), None))


def to_json(column: Column) -> Column:
    """Write JSON, whatever the session's options say."""
    return F.to_json(column, {"ignoreNullFields": "true"})
