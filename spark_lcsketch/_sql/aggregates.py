"""The aggregates. Each takes one whole group, as pandas Series or as Arrow arrays.

Results do not depend on the order of rows, except through the rounding of fractional weights
and the random choices that a number for t makes.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.build import sketch_groups
from spark_lcsketch._core.merge import merge_groups
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._core.sketches import Groups, Rows, empty_headers
from spark_lcsketch._core.storage.format import read_stored, to_blobs
from spark_lcsketch._core.sums import make_groups
from spark_lcsketch._kernels.data.header import AUTO, STORED, WORKING
from spark_lcsketch._values.inputs import Values, drop_skipped_rows, read_weights
from spark_lcsketch._values.options import Settings, check_probabilities
from spark_lcsketch._values.types import ValueType

from .advice import read_raw_values
from .constants import constant, constant_settings
from .results import as_python

_MOST_EXACT_ROWS = 2**20  # Their exact curve takes four times their own memory.


def quantile(result: ValueType, x: Any, p: Any, **options: Any) -> Any:
    asked = check_probabilities(constant(p, "p"))
    if asked.ndim:
        raise TypeError("p must be one probability; for an array of them, use lc_approx_quantiles")
    answers = _quantiles(result, x, asked.reshape(1), constant_settings(**options))
    return None if answers is None else answers[0]


def quantiles(result: ValueType, x: Any, ps: Any, **options: Any) -> list[Any] | None:
    asked = check_probabilities(constant(ps, "ps"))
    if not asked.ndim:
        raise TypeError("ps must be an array of probabilities; for one, use lc_approx_quantile")
    return _quantiles(result, x, asked, constant_settings(**options))


def sketch(x: Any, w: Any = None, **options: Any) -> bytes | None:
    group = _make_group(_read(x), w, constant_settings(**options))
    return to_blobs(sketch_groups(group, STORED))[0] if len(group.rows.ordinals) else None


def merged(sketch: Any) -> bytes | None:
    """Merge a group's stored sketches."""
    column = sketch if isinstance(sketch, pa.Array) else pa.array(sketch.dropna().tolist())
    present = column.drop_null()
    if not len(present):
        return None
    # In the order of their bytes, because the order of a group's rows changes from run to run.
    parts = read_stored(present).take(pc.sort_indices(present).to_numpy())
    return to_blobs(merge_groups(parts, np.zeros(parts.size, np.int64), 1))[0]


def _read(x: Any) -> Values:
    return read_raw_values(
        x, "use lc_merge_agg, and then lc_quantile", "use lc_merge_agg(lc_sketch(x))"
    )


def _make_group(values: Values, w: Any, settings: Settings) -> Groups:
    ordinals, weights = drop_skipped_rows(
        values, None if w is None else read_weights(w, len(values.ordinals))
    )
    return make_groups(
        empty_headers(1, values.type, settings), rows=Rows.of_one_group(ordinals, weights)
    )


def _quantiles(
    result: ValueType, x: Any, asked: np.ndarray, settings: Settings
) -> list[Any] | None:
    """Answer straight from the rows, without the error of a stored sketch."""
    values = _read(x)
    group = _make_group(values, None, settings)
    if not len(group.rows.ordinals):
        return None
    if len(group.rows.ordinals) > _MOST_EXACT_ROWS and settings.t == AUTO:
        curves = OpenSketches.of_sketches(sketch_groups(group, WORKING))
    else:
        curves = OpenSketches.of_groups(group)
    ordinals = curves.quantiles(np.zeros(len(asked), np.int64), asked)
    return as_python(ordinals, values.type, result)
