"""Read options and probabilities that arrive as columns, as every argument does in SQL."""

import functools
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.options import Settings


def constant(argument: Any, name: str) -> Any:
    """Give the one value of an argument that must be the same on every row."""
    if not isinstance(argument, pa.Array):
        return argument
    if argument.null_count or not argument[1:].equals(argument[:-1]):
        raise not_constant(name)
    return argument[0].as_py()


def not_constant(name: str) -> ValueError:
    return ValueError(
        f"{name} must be the same on every row of a group, and not NULL; pass a literal"
    )


def constant_settings(**given: Any) -> Settings:
    return checked_settings(**{name: constant(each, name) for name, each in given.items()})


def checked_settings(**given: Any) -> Settings:
    return _checked_settings(**{name: _as_written(each) for name, each in given.items()})


_checked_settings = functools.lru_cache(typed=True)(Settings.checked)  # called for each group


def _as_written(value: Any) -> Any:
    """Convert to plain Python values, so that a message shows 5 and not np.int32(5)."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list):
        return tuple(map(_as_written, value))
    return float(value) if isinstance(value, Decimal) else value


def split_by_options(options: dict[str, Any], rows: Ints) -> Iterator[tuple[dict[str, Any], Ints]]:
    """Group `rows` by their options, which may be columns. Give each choice, and its places."""
    columns = {
        name: each.take(rows) for name, each in options.items() if isinstance(each, pa.Array)
    }
    codes = np.zeros(len(rows), np.int64)
    for name, column in columns.items():
        if column.null_count or pa.types.is_nested(column.type):
            raise ValueError(f"{name} must be one value, and not NULL; pass a literal")
        if len(rows):
            indices = pc.dictionary_encode(column).indices.to_numpy()
            codes = np.unique(codes * len(rows) + indices, return_inverse=True)[1]
    for code in range(codes.max(initial=-1) + 1):
        where = np.flatnonzero(codes == code)
        chosen = {name: _as_written(column[where[0]].as_py()) for name, column in columns.items()}
        yield options | chosen, where
