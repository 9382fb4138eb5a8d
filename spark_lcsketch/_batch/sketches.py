"""Many sketches, or many groups of rows, as the few arrays that kernels take."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spark_lcsketch._kernels.data.header import HEADER, MAGIC, VERSION
from spark_lcsketch._kernels.runtime.arrays import Bytes, Floats, Ints, Records
from spark_lcsketch._values.options import Settings
from spark_lcsketch._values.types import ValueType

NO_INTS: Ints = np.empty(0, np.int64)
NO_FLOATS: Floats = np.empty(0, np.float64)
_OPAQUE = np.dtype((np.void, HEADER.itemsize))  # numpy copies records field by field


class Sketches(NamedTuple):
    """Sketches: their headers, and where in `data` the body of each starts."""

    headers: Records
    starts: Ints
    data: Bytes

    @property
    def size(self) -> int:
        return len(self.headers)

    @property
    def body_lengths(self) -> Ints:
        lengths: Ints = self.headers["curve_bytes"].astype(np.int64) + self.headers["level_bytes"]
        return lengths

    def take(self, which: Any) -> "Sketches":
        return Sketches(take_headers(self.headers, which), self.starts[which], self.data)


NO_SKETCHES = Sketches(np.empty(0, HEADER), NO_INTS, np.empty(0, np.uint8))


class Rows(NamedTuple):
    """Group g has the rows from `offsets[g]` to `offsets[g + 1]`. No weights means all 1."""

    keys: Ints
    weights: Floats
    offsets: Ints

    @classmethod
    def of_one_group(cls, keys: Ints, weights: Floats | None) -> "Rows":
        return cls(keys, NO_FLOATS if weights is None else weights, np.array([0, len(keys)]))


class Groups(NamedTuple):
    """What is to become one sketch for each group. `totals` has the headers of the sums."""

    totals: Records
    parts: Sketches
    part_offsets: Ints
    rows: Rows


def take_headers(headers: Records, which: Any) -> Records:
    taken: Records = headers.view(_OPAQUE)[which].view(HEADER)
    return taken


def concatenate_sketches(batches: Sequence[Sketches]) -> Sketches:
    shifts = offsets_of([len(batch.data) for batch in batches])
    return Sketches(
        np.concatenate([batch.headers.view(_OPAQUE) for batch in batches]).view(HEADER),
        np.concatenate(
            [batch.starts + shift for batch, shift in zip(batches, shifts, strict=False)]
        ),
        np.concatenate([batch.data for batch in batches]),
    )


def offsets_of(sizes: Any) -> Ints:
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def run_starts(ascending: Ints) -> Ints:
    """Where each run of equal numbers, none of them negative, begins."""
    return np.flatnonzero(np.diff(ascending, prepend=-1))


def empty_headers(size: int, value_type: ValueType, settings: Settings) -> Records:
    return np.frombuffer(bytearray(_empty_header(value_type, settings) * size), HEADER)


@functools.lru_cache
def _empty_header(value_type: ValueType, settings: Settings) -> bytes:
    identity = (int.from_bytes(MAGIC, "little"), VERSION)
    described = (value_type.kind, value_type.precision, value_type.scale, settings.k, settings.t)
    return np.array(
        (*identity, *described, 0, 0, 0, settings.seed, 0, 0, 0, 0, 0), HEADER
    ).tobytes()


def type_of(header: Any) -> ValueType:
    return ValueType(int(header["kind"]), int(header["precision"]), int(header["scale"]))


def settings_of(header: Any) -> Settings:
    return Settings(int(header["k"]), int(header["t"]), int(header["seed"]))


def type_codes(headers: Records) -> Ints:
    """Equal where the value types are."""
    kinds = headers["kind"].astype(np.int64)
    codes: Ints = (kinds * 256 + headers["precision"]) * 256 + headers["scale"]
    return codes


def split_by_type(headers: Records) -> list[tuple[ValueType, Ints]]:
    """Each value type among the headers, with the positions that have it."""
    codes = type_codes(headers)
    positions = [np.flatnonzero(codes == code) for code in np.unique(codes)]
    return [(type_of(headers[where[0]]), where) for where in positions]
