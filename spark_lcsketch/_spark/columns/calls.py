"""Make a Column from a Python call of a catalog function, with the checks that a driver can do."""

from typing import Any

import numpy as np
from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from spark_lcsketch._batch.curves import check_edges
from spark_lcsketch._kernels.data.header import FLOAT
from spark_lcsketch._spark import versions
from spark_lcsketch._spark.sql_types import value_type_of
from spark_lcsketch._spark.versions import is_column
from spark_lcsketch._values.inputs import is_scalar, read_values, read_weights
from spark_lcsketch._values.options import Settings, check_probabilities, check_trim
from spark_lcsketch._values.types import ValueType

from .catalog import FUNCTIONS, OPTIONS
from .udf_arguments import ZONE_OPTION, hints_for
from .udfs import HINTS, Call


def call(name: str, *given: Any, result_type: Any = None) -> Column:
    """`given` has the function's arguments, then the OPTIONS if it builds. A string is a name."""
    function = FUNCTIONS[name]
    arguments = dict(zip(function.arguments, given, strict=False))
    literals = dict(zip(OPTIONS, given[len(arguments) :], strict=False))
    Settings.checked(**literals)
    typed = _result_type(result_type) if function.returns_quantiles else None

    columns, constants = {}, {}
    for argument, value in arguments.items():
        if isinstance(value, str) or is_column(value):
            columns[argument] = F.col(value) if isinstance(value, str) else value
        else:
            constants[argument] = _checked_literal(name, argument, value)
    if "low" in constants and "high" in constants:
        check_trim(constants["low"], constants["high"])
    for argument, value in constants.items():
        if function.is_aggregate and argument in ("p", "ps"):
            literals[argument] = value  # in the closure: a column would be sent with every row
        else:
            columns[argument] = (
                F.array(*map(F.lit, value)) if isinstance(value, list) else F.lit(value)
            )

    through_pandas = function.is_aggregate or not versions.HAS_ARROW_FUNCTIONS
    if "x" in columns and through_pandas and (typed is None or typed.kind != FLOAT):
        columns[HINTS] = hints_for(columns["x"])
    session = SparkSession.getActiveSession()
    zone = str(session.conf.get(ZONE_OPTION)) if session and function.needs_zone else "UTC"
    column: Column = Call(name, typed, zone, tuple(columns), literals).udf()(*columns.values())
    return column


def _result_type(given: Any) -> ValueType:
    value_type = value_type_of(given)
    if value_type is None:
        raise TypeError(
            f"result_type must be a type that can be sketched, such as 'double', 'bigint', "
            f"'decimal(10,2)', 'date' or 'timestamp', not {given!r}"
        )
    return value_type


def _checked_literal(name: str, argument: str, value: Any) -> Any:
    """The value as plain Python, which is what Spark makes literals of."""
    if argument in ("sketch", "a", "b"):
        if not (value is None or isinstance(value, bytes | bytearray)):
            raise TypeError(
                f"{argument} must be a column of sketches or a sketch's bytes, not {value!r}"
            )
        return value
    is_list = argument in ("ps", "edges")
    if is_scalar(value) == is_list:
        raise TypeError(
            f"{argument} of {name} must be {'a list' if is_list else 'one value, not a list'}"
        )
    if argument in ("p", "ps", "low", "high"):
        return check_probabilities(value).tolist()
    if argument == "w":
        read_weights(value, 1)
    elif argument == "edges":
        value = list(value)
        check_edges(read_values(value), len(value))
        return [each.item() if isinstance(each, np.number) else each for each in value]
    else:
        read_values(value)
    return value.item() if isinstance(value, np.number) else value
