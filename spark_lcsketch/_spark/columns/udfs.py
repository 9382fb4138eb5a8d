"""Wrap the catalog's functions as Spark UDFs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import functions as F

from spark_lcsketch._kernels.data.header import INT
from spark_lcsketch._spark import versions
from spark_lcsketch._spark.shipping import shipped
from spark_lcsketch._values.inputs import as_arrow
from spark_lcsketch._values.types import FLOAT64, ValueType

from .catalog import FUNCTIONS, OPTIONS
from .udf_arguments import ROUNDED_BIGINT, current_zone, from_declared, from_hints, in_spark_units

HINTS = "hints"


@dataclass(frozen=True)
class Call:
    """One use of a function. `columns` names the UDF's columns; None is SQL's order."""

    name: str
    typed: ValueType | None
    zone: str
    columns: tuple[str, ...] | None = None
    literals: dict[str, Any] = field(default_factory=dict)

    def udf(self) -> Any:
        function = FUNCTIONS[self.name]
        returns = function.spark_type(self.typed)

        # Spark tells the kinds of UDF apart by these annotations.
        def aggregate(*columns: pd.Series, **named: pd.Series) -> object:
            return self._aggregate(self._bound(columns, named))

        def on_arrow(*columns: pa.Array, **named: pa.Array) -> pa.Array:
            return self._run({name: as_arrow(a) for name, a in self._bound(columns, named).items()})

        def on_pandas(*columns: pd.Series, **named: pd.Series) -> pd.Series:
            return _to_pandas(self._run(_to_arrow(self._bound(columns, named))))  # type: ignore[no-any-return]

        for each in (aggregate, on_arrow, on_pandas):
            each.__name__ = self.name
        if not function.is_aggregate and versions.has_arrow_functions(versions.active_session()):
            return versions.arrow_udf(shipped(on_arrow), returns)
        return F.pandas_udf(shipped(aggregate if function.is_aggregate else on_pandas), returns)  # type: ignore[attr-defined]

    def _bound(self, columns: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
        function = FUNCTIONS[self.name]
        if self.columns is not None:
            return dict(zip(self.columns, columns, strict=True)) | self.literals
        names = function.arguments + (OPTIONS if function.builds else ())
        bound = dict(zip(names, columns, strict=False)) | named
        if len(bound) < len(columns) + len(named) or not set(function.arguments) <= set(
            bound
        ) <= set(names):
            optional = "[, k, t, seed]" if function.builds else ""
            raise TypeError(f"call it as {self.name}({', '.join(function.arguments)}{optional})")
        return bound

    def _aggregate(self, arguments: dict[str, Any]) -> Any:
        result = None
        if len(arguments[FUNCTIONS[self.name].arguments[0]]):  # a window's frame can be empty
            if HINTS in arguments:
                arguments["x"] = from_hints(arguments["x"], arguments.pop(HINTS))
            elif "x" in arguments:
                declared = self.typed if self.columns is None else None
                arguments["x"] = from_declared(arguments["x"], declared, current_zone(self.zone))
            result = self._run(arguments)
        # Over a window, pandas would make floats of integers that stand beside a None.
        whole = FUNCTIONS[self.name].returns == "value" and self.typed and self.typed.kind == INT
        return pd.NA if result is None and whole else result

    def _run(self, arguments: dict[str, Any]) -> Any:
        function = FUNCTIONS[self.name]
        if function.returns_quantiles:
            return function.run(self.typed or FLOAT64, **arguments)
        return (
            function.run(current_zone(self.zone), **arguments)
            if function.needs_zone
            else function.run(**arguments)
        )


def _to_arrow(arguments: dict[str, pd.Series]) -> dict[str, pa.Array]:
    if HINTS in arguments:
        arguments["x"] = as_arrow(from_hints(arguments["x"], arguments.pop(HINTS)))
    elif "x" in arguments and arguments["x"].dtype == np.float64 and arguments["x"].isna().any():
        sizes = arguments["x"].abs()
        if ((sizes >= 2.0**53) & (sizes <= 2.0**63)).any():
            raise ValueError(ROUNDED_BIGINT)
    return {name: _column(values) for name, values in arguments.items()}


def _column(values: Any) -> pa.Array:
    if isinstance(values, pa.Array):
        return values
    if values.dtype == object:  # arrays of decimals or times come as arrays of objects
        return pa.array([list(v) if isinstance(v, np.ndarray) else v for v in values])
    return as_arrow(in_spark_units(values))


def _to_pandas(result: pa.Array) -> Any:
    if pa.types.is_struct(result.type):
        fields = zip(result.type, result.flatten(), strict=True)
        return pd.DataFrame({each.name: _to_pandas(values) for each, values in fields})
    return (
        result.to_pandas()
        if result.type == pa.float64()
        else pd.Series(result.to_pylist(), dtype=object)
    )
