"""Make sketches of other libraries' KLL sketches."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spark_lcsketch._batch.arrays.sketches import (
    NO_SKETCHES,
    Rows,
    Sketches,
    empty_headers,
    offsets_of,
)
from spark_lcsketch._batch.query.bounds import SIGMAS
from spark_lcsketch._batch.sketching.curve_sums import make_groups
from spark_lcsketch._batch.sketching.groups import sketch_groups
from spark_lcsketch._batch.storage.errors import UnreadableSketchError
from spark_lcsketch._batch.storage.kll_bytes import Kll, read_kll, refuse_if_of_the_other_type
from spark_lcsketch._kernels.data.header import FLOAT, INT, STORED, UNKNOWN
from spark_lcsketch._values.conversion import numpy_ordinals
from spark_lcsketch._values.options import Settings, shown
from spark_lcsketch._values.types import FLOAT64, ValueType

_TYPES = {
    "double": FLOAT64,
    "float": ValueType(FLOAT, 32),
    "bigint": ValueType(INT, 64),
    "int": ValueType(INT, 32),
}
# Under these names, a type is taken on trust, even where the items look like those of another.
_TRUSTED_TYPES = {str(each): each for each in _TYPES.values()}


def check_kll_type(value_type: Any) -> ValueType:
    if not isinstance(value_type, str) or value_type not in _TYPES | _TRUSTED_TYPES:
        raise ValueError(
            f"value_type must be 'double', 'float', 'bigint' or 'int', not {shown(value_type)}; "
            "name the type that the KLL was built from"
        )
    return (_TYPES | _TRUSTED_TYPES)[value_type]


def sketches_of_kll(blobs: Sequence[bytes], value_type: str, settings: Settings) -> Sketches:
    """Convert each KLL to a sketch of stored size. No sketch depends on the other blobs.

    Raises UnreadableSketchError, a ValueError whose `index` tells which blob is meant.
    """
    sketch_type = check_kll_type(value_type)
    dtype, klls = np.dtype(str(sketch_type)).newbyteorder("<"), []
    for index, blob in enumerate(blobs):
        try:
            klls.append(read_kll(blob, dtype))
            if value_type not in _TRUSTED_TYPES:
                refuse_if_of_the_other_type(klls[-1])
        except ValueError as fault:
            raise UnreadableSketchError(str(fault), index) from None
    return _build(klls, sketch_type, settings) if klls else NO_SKETCHES


def _build(klls: list[Kll], sketch_type: ValueType, settings: Settings) -> Sketches:
    items, weights, extremes, errors = zip(*klls, strict=True)
    rows = Rows(
        numpy_ordinals(np.concatenate(items), sketch_type)[0],
        np.concatenate(weights),
        offsets_of(list(map(len, items))),
    )
    groups = make_groups(empty_headers(len(klls), sketch_type, settings), rows=rows)
    totals, filled = groups.totals, groups.totals["count"] > 0
    ends = numpy_ordinals(np.concatenate(extremes), sketch_type)[0]
    totals["minimum"][filled], totals["maximum"][filled] = ends[::2], ends[1::2]
    # The header keeps sigma as a float32, whose rounding must not lower it.
    totals["sigma"] = np.array(errors) / SIGMAS * (1 + 2**-23)
    sketches = sketch_groups(groups, STORED)
    # The moments of a sample are not those of the rows.
    headers, sampled = sketches.headers, np.array(errors) > 0
    headers["centre"][sampled], headers["offset"][sampled] = 0, 0
    headers["stddev"][sampled] = UNKNOWN
    return sketches
