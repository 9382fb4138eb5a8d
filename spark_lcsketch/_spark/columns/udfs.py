"""Wrap the catalog's functions as Spark UDFs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import SparkSession

from spark_lcsketch._spark import versions
from spark_lcsketch._spark.pandas_route import conversion
from spark_lcsketch._spark.pandas_route.zones import Zone
from spark_lcsketch._spark.shipping import shipped
from spark_lcsketch._spark.sql_types import spark_type_of_arrow
from spark_lcsketch._sql.advice import YEAR_MONTH, check_declared
from spark_lcsketch._sql.catalog import FUNCTIONS, Function
from spark_lcsketch._sql.columns import is_list
from spark_lcsketch._values.arguments import Role
from spark_lcsketch._values.inputs import as_arrow
from spark_lcsketch._values.types import ValueType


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
        """Make the UDF: on Arrow where Spark can, and on pandas otherwise.

        An aggregate from Python always takes pandas, whose losses its hints undo. Spark fails on
        the two kinds in one `agg`, where users have pandas aggregates of their own.
        """

        # Spark tells the kinds of UDF apart by these annotations.
        def pandas_aggregate(*columns: pd.Series, **named: pd.Series) -> object:
            return self._pandas_aggregate(self._bound(columns, named))

        def arrow_aggregate(*columns: pa.Array, **named: pa.Array) -> object:
            return self._arrow_aggregate(self._bound(columns, named))

        def on_arrow(*columns: pa.Array, **named: pa.Array) -> pa.Array:
            return self._on_arrow(self._bound(columns, named))

        def on_pandas(*columns: pd.Series, **named: pd.Series) -> pd.Series:
            return self._on_pandas(self._bound(columns, named))

        for each in (pandas_aggregate, arrow_aggregate, on_arrow, on_pandas):
            each.__name__ = self.name
        returns = spark_type_of_arrow(self.function.result_type(self.typed))
        is_aggregate, is_in_sql = self.function.is_aggregate, self.columns is None
        if versions.has_arrow_functions(session) and (is_in_sql or not is_aggregate):
            on_arrays = arrow_aggregate if is_aggregate else on_arrow
            return versions.arrow_udf(shipped(on_arrays, session), returns)
        chosen = pandas_aggregate if is_aggregate else on_pandas
        return versions.pandas_udf(shipped(chosen, session), returns)

    def _bound(self, columns: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
        """Match the columns that arrived to the function's arguments."""
        if self.columns is not None:
            return dict(zip(self.columns, columns, strict=True))
        required = [each.name for each in self.function.required]
        options = [each.name for each in self.function.optional]
        bound = dict(zip(required + options, columns, strict=False))
        bound |= {name.lower(): column for name, column in named.items()}  # SQL ignores case.
        all_bound = len(bound) == len(columns) + len(named)
        if not (all_bound and set(required) <= set(bound) <= {*required, *options}):
            optional = f"[, {', '.join(options)}]" if options else ""
            raise TypeError(f"call it as {self.name}({', '.join(required)}{optional})")
        return bound

    @property
    def _declared(self) -> ValueType | None:
        """The type of the raw values, if a suffix in SQL names it."""
        return self.typed if self.columns is None and self.function.find(Role.VALUE) else None

    def _pandas_aggregate(self, arguments: dict[str, Any]) -> Any:
        result = None
        if len(arguments[self.function.required[0].name]):  # a window's frame can be empty
            result = self._run(
                conversion.read_group(self.function, arguments, self._declared, self.zone)
            )
        # Over a window, pandas would make floats of integers that stand beside a None.
        whole = pa.types.is_integer(self.function.result_type(self.typed))
        return pd.NA if result is None and whole else result

    def _arrow_aggregate(self, arguments: dict[str, Any]) -> pa.Scalar | None:
        columns, result = self._read_arrow(arguments), None
        if len(columns[self.function.required[0].name]):  # a window's frame can be empty
            result = self._run(columns)
        # Spark fails on the scalar of a NULL list.
        kind = self.function.result_type(self.typed)
        return None if result is None else pa.array([result], kind)[0]

    def _on_arrow(self, arguments: dict[str, Any]) -> pa.Array:
        return self._on_batch(self._read_arrow(arguments))

    def _read_arrow(self, arguments: dict[str, Any]) -> dict[str, pa.Array]:
        if any("month_interval" in str(column.type) for column in arguments.values()):
            raise TypeError(YEAR_MONTH)  # pyarrow cannot open an array of them
        columns = {name: as_arrow(column) for name, column in arguments.items()}
        first = self.function.required[0]
        if self._declared and is_list(values := columns[first.name]) == first.is_list:
            found = values.type.value_type if first.is_list else values.type
            check_declared(found, self._declared)
        return columns

    def _on_pandas(self, arguments: dict[str, Any]) -> pd.Series:
        columns = conversion.read_batch(self.function, arguments, self._declared, self.zone)
        result: pd.Series = conversion.to_pandas(self._on_batch(columns))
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
        return self.function.compute(
            self.typed, self.zone.of_this_task(), **self.literals | columns
        )
