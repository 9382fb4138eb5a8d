"""The aggregates. Each takes one whole group: its values may be any array, and the rest is Arrow.

Results do not depend on the order of rows, except through the rounding of fractional weights
and the random choices that a number for t makes.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.build import sketch_groups
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._core.sketches import Groups, Rows, empty_headers
from spark_lcsketch._core.storage.format import to_blobs
from spark_lcsketch._core.sums import make_groups
from spark_lcsketch._kernels.data.header import AUTO, STORED, WORKING
from spark_lcsketch._values.inputs import Values, drop_skipped_rows, read_weights
from spark_lcsketch._values.options import Settings, check_probabilities
from spark_lcsketch._values.types import ValueType

from .advice import read_raw_values
from .building import merge_stored
from .constants import constant, constant_settings
from .results import as_python
from .runner import Context

# An exact curve takes four times its rows' memory, so a larger group is compacted first.
_MOST_EXACT_ROWS = 2**20


def quantile(context: Context, x: Any, p: Any, **options: Any) -> Any:
    probabilities = check_probabilities(constant(p, "p"))
    if probabilities.ndim:
        raise TypeError("p must be one probability; for an array of them, use lc_approx_quantiles")
    answers = _quantiles(
        context.result_type, x, probabilities.reshape(1), constant_settings(**options)
    )
    return None if answers is None else answers[0]


def quantiles(context: Context, x: Any, ps: Any, **options: Any) -> list[Any] | None:
    probabilities = check_probabilities(constant(ps, "ps"))
    if not probabilities.ndim:
        raise TypeError("ps must be an array of probabilities; for one, use lc_approx_quantile")
    return _quantiles(context.result_type, x, probabilities, constant_settings(**options))


def sketch(_: Context, x: Any, w: Any = None, **options: Any) -> bytes | None:
    group = _make_group(_read(x), w, constant_settings(**options))
    return to_blobs(sketch_groups(group, STORED))[0] if len(group.rows.ordinals) else None


def merged(_: Context, sketch: pa.Array) -> bytes | None:
    """Merge a group's stored sketches."""
    blob: bytes | None = merge_stored(sketch, np.zeros(len(sketch), np.int64), 1)[0].as_py()
    return blob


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
    result: ValueType, x: Any, probabilities: np.ndarray, settings: Settings
) -> list[Any] | None:
    """Answer straight from the rows, without the error of a stored sketch."""
    values = _read(x)
    group = _make_group(values, None, settings)
    if not len(group.rows.ordinals):
        return None
    if len(group.rows.ordinals) > _MOST_EXACT_ROWS and settings.t == AUTO:
        opened = OpenSketches.of_sketches(sketch_groups(group, WORKING))
    else:
        opened = OpenSketches.of_groups(group)
    ordinals = opened.quantiles(np.zeros(len(probabilities), np.int64), probabilities)
    return as_python(ordinals, values.type, result)
