"""OpenTelemetry's attributes: as text that Spark can sort, and from that as a map of strings.

Spark writes each set as JSON, with its keys in order. Python reads each distinct text once.
"""

import json
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from .fields import Field, to_json

MAP_OF_STRINGS = T.MapType(T.StringType(), T.StringType())


def attributes_as_text(attributes: Field) -> Column:
    """Write OTLP's list of keys and values, a map, a struct or a variant. None at all is ''."""
    column, kind = attributes.column, attributes.kind
    if not attributes.exists:
        return F.lit("")
    if isinstance(kind, T.MapType):
        column = F.map_entries(column.cast(MAP_OF_STRINGS))
    if isinstance(kind, T.MapType | T.ArrayType):
        column = F.when(F.size(column) > 0, F.sort_array(column))
    elif not isinstance(kind, T.StructType) and kind.simpleString() != "variant":
        raise TypeError(
            f"attributes must be a map, a struct or a variant, not {kind.simpleString()}; if they "
            "are JSON, convert each such column with from_json(..., 'map<string, string>')"
        )
    return F.coalesce(to_json(column), F.lit(""))


def attributes_as_maps(texts: pa.ChunkedArray) -> pa.Array:
    encoded = pc.dictionary_encode(texts.combine_chunks())
    distinct = [list(read_attributes(text).items()) for text in encoded.dictionary.to_pylist()]
    return pa.array(distinct, pa.map_(pa.string(), pa.string())).take(encoded.indices)


def read_attributes(text: str) -> dict[str, str]:
    """Read what `attributes_as_text` wrote. As in the collector, other values become JSON."""
    given = json.loads(text or "null") or {}
    values = _read_entries(given) if isinstance(given, list) else given
    return {key: _as_text(value) for key, value in sorted(values.items())}


def _read_entries(entries: list[Any]) -> dict[str, Any]:
    return {entry.get("key", ""): _read_any_value(entry.get("value")) for entry in entries}


def _read_any_value(value: Any) -> Any:
    """Unwrap OTLP's `AnyValue`, which has one field, named after its type."""
    if not isinstance(value, dict):
        return value
    name, content = next(iter(value.items()), ("", ""))
    name = name.lower()
    if name in ("intvalue", "doublevalue"):
        return _read_number(content)
    if name not in ("arrayvalue", "kvlistvalue"):
        return content
    # Where a schema calls these strings, Spark keeps their JSON.
    members = (json.loads(content) if isinstance(content, str) else content).get("values", [])
    return _read_entries(members) if name == "kvlistvalue" else list(map(_read_any_value, members))


def _read_number(given: Any) -> Any:
    """Read a number that may be text, so that its form does not depend on the inferred schema."""
    try:
        number = json.loads(given) if isinstance(given, str) else given
    except ValueError:
        return given
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _as_text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    value = _read_number(value)
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), sort_keys=True)
