"""The aggregates, each on one whole group. Their results do not depend on the order of rows.

The exceptions are the rounding of fractional weights, and the coins of a whole t.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from .._combine import combine, grouped
from .._curves import Curves
from .._format import to_blobs
from .._inputs import Values, counted_rows, read_values, read_weights
from .._kernels.layout import STORED
from .._merging import gathered
from .._options import Settings, checked_probabilities
from .._parts import Groups, Rows, empty_headers
from .._value_types import ValueType
from .results import as_python
from .stored import read_stored
from .udf_arguments import constant, constant_settings

_SALT = np.zeros(1, np.int64)


def quantile(result: ValueType, x: Any, p: Any, **options: Any) -> Any:
    asked = checked_probabilities(constant(p, "p"))
    if asked.ndim:
        raise TypeError("p must be one probability; for a list of them, use lc_approx_quantiles")
    answers = _quantiles(result, x, asked.reshape(1), constant_settings(**options))
    return None if answers is None else answers[0]


def quantiles(result: ValueType, x: Any, ps: Any, **options: Any) -> list[Any] | None:
    asked = checked_probabilities(constant(ps, "ps"))
    if not asked.ndim:
        raise TypeError("ps must be a list of probabilities; for one, use lc_approx_quantile")
    return _quantiles(result, x, asked, constant_settings(**options))


def sketch(x: Any, w: Any = None, **options: Any) -> bytes | None:
    group = _summed(read_values(x), w, constant_settings(**options))
    return _stored(group) if len(group.rows.keys) else None


def merged(sketch: Any) -> bytes | None:
    present = sketch.dropna().tolist()
    if not present:
        return None
    parts = read_stored(pa.array(sorted(present)))
    return _stored(gathered(parts, np.zeros(parts.size, np.int64), _SALT))


def _stored(group: Groups) -> bytes:
    return to_blobs(combine(group, STORED, _SALT))[0]


def _summed(values: Values, w: Any, settings: Settings) -> Groups:
    keys, weights = counted_rows(values, None if w is None else read_weights(w, len(values.keys)))
    return grouped(empty_headers(1, values.type, settings), rows=Rows.of_one_group(keys, weights))


def _quantiles(
    result: ValueType, x: Any, asked: np.ndarray, settings: Settings
) -> list[Any] | None:
    values = read_values(x)
    group = _summed(values, None, settings)
    if not len(group.rows.keys):
        return None
    keys = Curves.of_merges(group, _SALT).quantiles(np.zeros(len(asked), np.int64), asked)
    return as_python(keys, values.type, result)
