"""Wrap the catalog's functions as Spark UDFs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._kernels.data.header import INT
from spark_lcsketch._spark import versions
from spark_lcsketch._spark.shipping import shipped
from spark_lcsketch._spark.sql_types import spark_type_of
from spark_lcsketch._sql.advice import YEAR_MONTH
from spark_lcsketch._sql.catalog import FUNCTIONS, Function
from spark_lcsketch._sql.lists import is_list
from spark_lcsketch._sql.scalars import BOUNDS
from spark_lcsketch._values.inputs import as_arrow
from spark_lcsketch._values.types import FLOAT64, ValueType

from . import through_pandas
from .zones import Zone

HINTS = "hints"
VALUES = ("x", "values", "edges")  # arguments of a sketch's own type. No function has two.


@dataclass(frozen=True)
class Call:
    """One use of a catalog function, which is pickled and sent to the executors.

    `typed` is the result's type, or the one that a suffix names. `columns` names the argument that
    each of the UDF's columns is; in SQL it is None, and they come in the catalog's order.
    """

    name: str
    typed: ValueType | None
    zone: Zone
    columns: tuple[str, ...] | None = None
    literals: dict[str, Any] = field(default_factory=dict)

    @property
    def function(self) -> Function:
        return FUNCTIONS[self.name]

    def udf(self, session: SparkSession | None) -> Any:
        """Make the UDF: on Arrow where Spark can, and on pandas otherwise."""

        # Spark tells the kinds of UDF apart by these annotations.
        def aggregate(*columns: pd.Series, **named: pd.Series) -> object:
            return self._aggregate(self._bound(columns, named))

        def on_arrow(*columns: pa.Array, **named: pa.Array) -> pa.Array:
            return self._on_arrow(self._bound(columns, named))

        def on_pandas(*columns: pd.Series, **named: pd.Series) -> pd.Series:
            return self._on_pandas(self._bound(columns, named))

        for each in (aggregate, on_arrow, on_pandas):
            each.__name__ = self.name
        returns = self._spark_type()
        if self.function.is_aggregate or not versions.has_arrow_functions(session):
            chosen = aggregate if self.function.is_aggregate else on_pandas
            return F.pandas_udf(shipped(chosen, session), returns)  # type: ignore[attr-defined]
        return versions.arrow_udf(shipped(on_arrow, session), returns)

    def _spark_type(self) -> T.DataType | str:
        element = spark_type_of(self.typed or FLOAT64)
        shapes = {
            "value": element,
            "values": T.ArrayType(element),
            "bounds": T.StructType([T.StructField(name, element) for name in BOUNDS]),
        }
        return shapes.get(self.function.returns, self.function.returns)

    def _bound(self, columns: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
        """Match the columns that arrived to the function's arguments."""
        if self.columns is not None:
            return dict(zip(self.columns, columns, strict=True))
        required, options = self.function.arguments, self.function.options
        bound = dict(zip(required + options, columns, strict=False)) | named
        all_bound = len(bound) == len(columns) + len(named)
        if not (all_bound and set(required) <= set(bound) <= {*required, *options}):
            optional = f"[, {', '.join(options)}]" if options else ""
            raise TypeError(f"call it as {self.name}({', '.join(required)}{optional})")
        return bound

    @property
    def _declared(self) -> ValueType | None:
        """The type of the raw values, if a suffix in SQL names it."""
        return self.typed if self.columns is None and self.function.builds else None

    def _reader(self, hints: pd.Series | None) -> Callable[[pd.Series], Any]:
        if hints is not None:
            return partial(through_pandas.read_hinted, hints=hints)
        if not self.function.builds:
            return through_pandas.read_question
        zone = self.zone.of_this_task()
        return partial(through_pandas.read_declared, declared=self._declared, zone=zone)

    def _aggregate(self, arguments: dict[str, Any]) -> Any:
        result = None
        if len(arguments[self.function.arguments[0]]):  # a window's frame can be empty
            if "x" in arguments:
                arguments["x"] = self._reader(arguments.pop(HINTS, None))(arguments["x"])
            result = self._run(arguments)
        # Over a window, pandas would make floats of integers that stand beside a None.
        whole = self.function.returns == "value" and self.typed and self.typed.kind == INT
        return pd.NA if result is None and whole else result

    def _on_arrow(self, arguments: dict[str, Any]) -> pa.Array:
        if any("month_interval" in str(column.type) for column in arguments.values()):
            raise TypeError(YEAR_MONTH)  # pyarrow cannot open an array of them
        columns = {name: as_arrow(column) for name, column in arguments.items()}
        if self._declared and is_list(columns["values"]):
            through_pandas.check_declared(columns["values"].type.value_type, self._declared)
        return self._on_batch(columns)

    def _on_pandas(self, arguments: dict[str, Any]) -> pd.Series:
        read = self._reader(arguments.pop(HINTS, None))
        hinted = () if self.function.reads_histogram else VALUES
        columns = {
            name: through_pandas.to_arrow(column, read if name in hinted else None)
            for name, column in arguments.items()
        }
        result: pd.Series = through_pandas.to_pandas(self._on_batch(columns))
        return result

    def _on_batch(self, columns: dict[str, pa.Array]) -> pa.Array:
        """Run a scalar function. A literal sketch becomes a column that stores it once."""
        every_row = np.zeros(len(next(iter(columns.values()))), np.int32)
        repeated = {
            name: pa.DictionaryArray.from_arrays(every_row, pa.array([value]))
            for name, value in self.literals.items()
            if isinstance(value, bytes)
        }
        return self._run(columns | repeated)

    def _run(self, columns: dict[str, Any]) -> Any:
        function, arguments = self.function, self.literals | columns
        if function.returns_quantiles:
            return function.run(self.typed or FLOAT64, **arguments)
        if function.needs_zone:
            return function.run(self.zone.of_this_task(), **arguments)
        return function.run(**arguments)
