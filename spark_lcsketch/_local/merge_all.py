"""Merge a caller's collection of sketches in one step, as the Spark functions do."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from spark_lcsketch._core.merge import merge_into_one
from spark_lcsketch._core.sketches import Sketches
from spark_lcsketch._core.storage.errors import UnreadableSketchError
from spark_lcsketch._core.storage.format import from_blobs, to_blobs
from spark_lcsketch._values.inputs import is_scalar


def merge_stored(sketches: Any, sketch_class: type[Any]) -> bytes | None:
    """Return the stored form of the merge, or None if there is no sketch.

    `sketch_class` is LCSketch, which this folder may not import.
    """
    blobs = dict(_find_blobs(sketches, sketch_class))
    if not blobs:
        return None
    try:
        return to_blobs(merge_into_one(_read(blobs, defers_cells=True)))[0]
    except UnreadableSketchError:
        _read(blobs, defers_cells=False)  # says which sketch it is
        raise


def _read(blobs: dict[int, bytes], defers_cells: bool) -> Sketches:
    try:
        return from_blobs(list(blobs.values()), defers_cells=defers_cells)
    except UnreadableSketchError as error:
        raise ValueError(f"{error}. It is at position {list(blobs)[error.index]}") from None


def _find_blobs(sketches: Any, sketch_class: type[Any]) -> Iterator[tuple[int, bytes]]:
    """Yield the position and the stored form of each sketch that is not missing."""
    is_table = isinstance(sketches, dict) or hasattr(type(sketches), "columns")
    if is_scalar(sketches) or isinstance(sketches, bytearray | memoryview) or is_table:
        raise TypeError(
            f"merge_all takes a list or one column of sketches, not {type(sketches).__name__}"
        )
    for position, element in enumerate(sketches):
        sketch = element.as_py() if isinstance(element, pa.Scalar) else element
        if isinstance(sketch, sketch_class):
            yield position, sketch.to_bytes()
        elif isinstance(sketch, bytes | bytearray | memoryview):
            yield position, bytes(sketch)
        elif sketch is not None and not _is_missing(sketch):
            raise TypeError(
                "merge_all takes sketches, their stored bytes and None, "
                f"but position {position} has {type(sketch).__name__}"
            )


def _is_missing(element: Any) -> bool:
    import pandas as pd

    return is_scalar(element) and bool(pd.isna(element))
