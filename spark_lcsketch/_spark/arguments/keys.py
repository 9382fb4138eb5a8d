"""Keys in a form that reaches Python through Arrow, and is identical where Spark's are equal."""

from collections.abc import Callable

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

_FLOATS = (T.FloatType, T.DoubleType)
_PLAIN = (
    T.NumericType,
    T.BooleanType,
    T.BinaryType,
    T.DateType,
    T.TimestampType,
    T.TimestampNTZType,
    T.DayTimeIntervalType,
    T.NullType,
)


def encode_key(key: Column, kind: T.DataType) -> Column:
    """Prepare a key for Python."""
    transfer_type = _rebuilt(kind, _for_arrow, nullable=_needs_one_form(kind), rename=True)
    if transfer_type != kind:
        key = key.cast(transfer_type)
    return _in_one_form(key, transfer_type)


def decode_key(key: Column, field: T.StructField) -> Column:
    """Restore a key as `groupBy` gives it: with the field's name, type and metadata."""
    kind = field.dataType
    # Spark casts a string to an interval only where the result may be NULL.
    nullable = _needs_one_form(kind) or _rebuilt(kind, _for_arrow, nullable=False) != kind
    transfer_type = _rebuilt(kind, _for_arrow, nullable, rename=True)
    key = _with_maps(key, transfer_type)
    if transfer_type != kind:
        key = key.cast(_rebuilt(kind, lambda leaf: leaf, nullable))
    return key.alias(field.name, metadata=field.metadata)


def python_can_compare(kind: T.DataType) -> bool:
    """Whether encoded keys are equal only if identical. Collated strings, for one, are not."""
    inner = _inner_types(kind)
    if inner is not None:
        return all(map(python_can_compare, inner))
    return isinstance(kind, _PLAIN) or _for_arrow(kind) == T.StringType()


def has_variant(kind: T.DataType) -> bool:
    """Whether a variant is anywhere in the type. Spark cannot tell if two variants are equal."""
    return hasattr(T, "VariantType") and _has(kind, (T.VariantType,))  # Spark 3.5 has none


def nesting_of(kind: T.DataType) -> int:
    """Count the levels of structs and lists in Arrow, where a map is a list of structs."""
    inner = _inner_types(kind)
    if inner is None:
        return 0
    own_levels = 2 if isinstance(kind, T.MapType) else 1
    return own_levels + max(map(nesting_of, inner), default=0)


def as_nullable(field: T.StructField) -> T.StructField:
    """Return the field with a type in which everything may be NULL."""
    kind = _rebuilt(field.dataType, lambda leaf: leaf, nullable=True)
    return T.StructField(field.name, kind, field.nullable, field.metadata)


def _inner_types(kind: T.DataType) -> list[T.DataType] | None:
    if isinstance(kind, T.StructType):
        return [field.dataType for field in kind]
    if isinstance(kind, T.MapType):
        return [kind.keyType, kind.valueType]
    return [kind.elementType] if isinstance(kind, T.ArrayType) else None


def _has(kind: T.DataType, wanted: tuple[type, ...]) -> bool:
    return isinstance(kind, wanted) or any(_has(each, wanted) for each in _inner_types(kind) or [])


def _needs_one_form(kind: T.DataType) -> bool:
    return _has(kind, (*_FLOATS, T.MapType))


def _for_arrow(leaf: T.DataType) -> T.DataType:
    """Choose a type that Arrow has, and that `leaf` casts to and from without loss."""
    if isinstance(leaf, T.CharType | T.VarcharType):
        collation = getattr(leaf, "collation", None)
        return T.StringType(collation) if collation else T.StringType()
    is_calendar = leaf.simpleString() == "interval"
    return T.StringType() if is_calendar or isinstance(leaf, T.YearMonthIntervalType) else leaf


def _rebuilt(
    kind: T.DataType,
    change: Callable[[T.DataType], T.DataType],
    nullable: bool,
    rename: bool = False,
) -> T.DataType:
    """Change each leaf of a type. `rename` names fields by place, so that no name repeats."""
    inner = [_rebuilt(each, change, nullable, rename) for each in _inner_types(kind) or []]
    if isinstance(kind, T.StructType):
        struct = T.StructType()
        for i, field in enumerate(kind):
            if rename:
                struct.add(f"field{i}", inner[i], nullable or field.nullable)
            else:
                struct.add(field.name, inner[i], nullable or field.nullable, field.metadata)
        return struct
    if isinstance(kind, T.MapType):
        return T.MapType(inner[0], inner[1], nullable or kind.valueContainsNull)
    if isinstance(kind, T.ArrayType):
        is_untyped = isinstance(inner[0], T.NullType)  # which Arrow allows only as nullable
        return T.ArrayType(inner[0], nullable or kind.containsNull or is_untyped)
    return change(kind)


def _in_one_form(key: Column, kind: T.DataType) -> Column:
    """Give equal keys one form: one NaN, one zero, and maps as sorted lists of entries."""
    if not _needs_one_form(kind):
        return key
    if isinstance(kind, _FLOATS):
        zero, nan = (F.lit(value).cast(kind) for value in (0.0, float("nan")))
        return F.when(F.isnan(key), nan).otherwise(key + zero)
    if isinstance(kind, T.MapType):
        return F.sort_array(_in_one_form(F.map_entries(key), _entries(kind)))
    return _each_inner(key, kind, _in_one_form)


def _with_maps(key: Column, kind: T.DataType) -> Column:
    """Turn the lists of entries that `_in_one_form` made into maps again."""
    if not _has(kind, (T.MapType,)):
        return key
    if isinstance(kind, T.MapType):
        return F.map_from_entries(_with_maps(key, _entries(kind)))
    return _each_inner(key, kind, _with_maps)


def _entries(kind: T.MapType) -> T.DataType:
    return T.ArrayType(T.StructType().add("key", kind.keyType).add("value", kind.valueType))


def _each_inner(
    key: Column, kind: T.DataType, change: Callable[[Column, T.DataType], Column]
) -> Column:
    if isinstance(kind, T.ArrayType):
        return F.transform(key, lambda element: change(element, kind.elementType))
    assert isinstance(kind, T.StructType)
    fields = [change(key[field.name], field.dataType).alias(field.name) for field in kind]
    return F.when(key.isNotNull(), F.struct(*fields))
