"""Give quantiles in the type that the caller asked for."""

from typing import Any

import numpy as np
import pyarrow as pa

from spark_lcsketch._kernels.data.header import FLOAT, INT
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.casts import DoesNotFitError, Rounding, cast
from spark_lcsketch._values.conversion import doubles_of, to_arrow
from spark_lcsketch._values.types import FLOAT64, ValueType, name_for

from .advice import sql_type


def as_python(ordinals: Ints, sketch_type: ValueType, wanted: ValueType) -> list[Any]:
    """Convert a sketch's values to a list of the wanted type."""
    if wanted == FLOAT64 and sketch_type.is_number:  # this runs for each group, so skip Arrow
        return list(doubles_of(ordinals, sketch_type).tolist())
    answers = as_result(ordinals, sketch_type, wanted)
    try:
        return list(answers.to_pylist())
    except OverflowError:  # Python has only the years 1 to 9999, but Arrow's scalars have all
        return list(answers)


def as_result(
    ordinals: Ints, sketch_type: ValueType, wanted: ValueType, toward: Rounding = None
) -> pa.Array:
    """Convert a sketch's values as `cast` does, and word its refusals for a user of SQL."""
    if sketch_type == wanted:
        return to_arrow(ordinals, wanted)
    if not sketch_type.compares_with(wanted):
        raise _wrong_type(sketch_type, wanted)
    remedy = "ask for a double, or for a type that is wide enough"
    sizes = np.abs(doubles_of(ordinals, sketch_type) if sketch_type.kind == FLOAT else np.zeros(0))
    if wanted.kind != FLOAT and np.isinf(sizes).any():
        remedy = "it is infinite, as the bound of a histogram's open bucket is, so ask for a double"
    elif wanted.kind == INT and (sizes >= 2.0**53).any():
        remedy = (
            "ask for a double. If the values were bigints with a NULL among them, pandas made "
            "floats of them: build the sketch with lc_sketch_agg_bigint or build_sketches"
        )
    else:
        try:
            return cast(ordinals, sketch_type, wanted, toward)
        except DoesNotFitError:
            if not sketch_type.is_number:
                remedy = "open the sketch with LCSketch.from_bytes, which keeps its unit"
    raise ValueError(
        f"a quantile of this sketch of {sql_type(sketch_type)} does not fit {wanted} exactly; "
        + remedy
    )


def _wrong_type(sketch_type: ValueType, wanted: ValueType) -> TypeError:
    name, suffix = sql_type(sketch_type), name_for(sketch_type)
    in_sql = "drop the suffix" if sketch_type.kind == FLOAT else f"use the suffix _{suffix}"
    return TypeError(
        f"this sketch holds {name} values, which cannot be returned as {sql_type(wanted)}; "
        f"pass result_type={name!r} in Python, or {in_sql} in SQL"
    )
