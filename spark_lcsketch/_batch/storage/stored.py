"""Read sketches that a user stored, and say how to find one that is damaged."""

import hashlib
from collections.abc import Callable

import pyarrow as pa

from spark_lcsketch._batch.arrays.sketches import Sketches

from .as_text import DECODE_TEXT
from .errors import UnreadableSketchError
from .format import from_binary


def read_stored(
    sketches: pa.Array,
    locate: Callable[[int], str] = lambda index: "",
    *,
    defers_cells: bool = False,
) -> Sketches:
    """Check and read a column without NULLs. `locate` words where an index came from."""
    if sketches.type not in (pa.binary(), pa.large_binary(), pa.null()):
        raise TypeError(
            f"a sketch is binary, not {sketches.type}; "
            f"build one with lc_sketch_agg or build_sketches, or, {DECODE_TEXT}"
        )
    try:
        return from_binary(sketches, defers_cells=defers_cells)
    except UnreadableSketchError as error:
        digest = hashlib.sha256(sketches[error.index].as_py()).hexdigest()
        raise ValueError(
            f"{error}. {locate(error.index)}"
            f"To find the row, filter on sha2(<the sketch column>, 256) = '{digest}'"
        ) from None
