"""The working state of one sketch: rows that wait for a full chunk, and tiers of parts."""

from dataclasses import dataclass, replace

import numpy as np

from ._batch.compaction import compact_groups, make_groups
from ._batch.format import from_blobs, to_blobs
from ._batch.merging import convert_sketch, merge_to_working_size, mix_salts
from ._batch.sketches import NO_INTS, Rows, empty_headers, settings_of, type_of
from ._kernels.data.header import AUTO, STORED, WORKING
from ._kernels.runtime.arrays import Floats, Ints
from ._values.keys import convert_keys
from ._values.options import Settings, check_total_weight
from ._values.types import UNTYPED, KeyRange, ValueType, common_type

# Chunks have a fixed length, so the bytes do not depend on how rows were split into updates.
CHUNK_ROWS = 2**19
_TIER_PARTS = 16


@dataclass(frozen=True)
class _Waiting:
    """Rows as a linked list, newest first, that states can share."""

    keys: Ints
    weights: Floats | None
    earlier: "_Waiting | None"
    rows: int
    links: int


@dataclass(frozen=True)
class Stream:
    """Immutable, so that a call that fails leaves a sketch as it was.

    With t="auto", a full tier becomes one part of the next, so a row is fitted only once for
    each 16-fold growth. With a whole t, each chunk streams into one part, the paper's sketch.
    """

    settings: Settings
    type: ValueType = UNTYPED
    weight: float = 0.0
    waiting: _Waiting | None = None
    tiers: tuple[tuple[bytes, ...], ...] = ()
    steps: int = 0  # salts the coins

    @classmethod
    def from_bytes(cls, blob: bytes) -> "Stream":
        header = from_blobs([blob]).headers[0]
        return cls(
            settings_of(header),
            type_of(header),
            float(header["count"]),
            tiers=((blob,),) if header["count"] else (),
        )

    def to_bytes(self) -> bytes:
        return self._compact(self._parts(), *self._waiting_rows(), STORED)

    def key_range(self) -> tuple[int, int]:
        """There is some weight."""
        keys, headers = self._waiting_rows()[0], from_blobs(self._parts(), trusted=True).headers
        return _range_of(np.concatenate([keys, headers["minimum"], headers["maximum"]]))

    def with_rows(self, value_type: ValueType, keys: Ints, weights: Floats | None) -> "Stream":
        if not len(keys):
            return self
        with np.errstate(over="ignore"):
            weight = float(len(keys) if weights is None else weights.sum())
        stream = self._widened(value_type, weight, lambda: _range_of(keys))
        return stream._appended(convert_keys(keys, value_type, stream.type), weights)

    def with_stream(self, other: "Stream") -> "Stream":
        if not other.weight:
            return self
        mine, theirs = self.settings, other.settings
        stream = self._widened(other.type, other.weight, other.key_range)
        stream = replace(
            stream, settings=Settings(min(mine.k, theirs.k), max(mine.t, theirs.t), mine.seed)
        )
        other = other._with_type(stream.type)
        for height, tier in enumerate(other.tiers):
            stream = stream._with_parts(height, tier)
        return stream._appended(*other._waiting_rows())

    def _parts(self) -> list[bytes]:
        return [part for tier in reversed(self.tiers) for part in tier]

    def _widened(self, value_type: ValueType, weight: float, key_range: KeyRange) -> "Stream":
        """Account for more weight, of a type that may not be this one."""
        check_total_weight(np.array([self.weight + weight]))
        if not self.weight:
            return replace(self, type=value_type, weight=weight)
        target = common_type({self.type: self.key_range, value_type: key_range})
        return replace(self._with_type(target), weight=self.weight + weight)

    def _with_type(self, target: ValueType) -> "Stream":
        if target == self.type:
            return self
        tiers = tuple(
            tuple(
                to_blobs(convert_sketch(from_blobs([part], trusted=True), target))[0]
                for part in tier
            )
            for tier in self.tiers
        )
        keys, weights = self._waiting_rows()
        stream = replace(self, type=target, tiers=tiers, waiting=None)
        return stream._appended(convert_keys(keys, self.type, target), weights)

    def _appended(self, keys: Ints, weights: Floats | None) -> "Stream":
        stream, start = self, 0
        while start < len(keys):
            earlier = stream.waiting
            rows, links = (earlier.rows, earlier.links) if earlier else (0, 0)
            piece = slice(start, start + CHUNK_ROWS - rows)
            piece_keys, piece_weights = keys[piece], None if weights is None else weights[piece]
            start, rows = start + len(piece_keys), rows + len(piece_keys)
            stream = replace(
                stream, waiting=_Waiting(piece_keys, piece_weights, earlier, rows, links + 1)
            )
            if rows == CHUNK_ROWS:
                alone = earlier is None and weights is None  # then no other state has these rows
                stream = stream._flushed(*(piece_keys, None) if alone else stream._waiting_rows())
            elif links >= 64 or len(keys) > 4096:  # many links, or a view of a large array
                stream = replace(stream, waiting=_Waiting(*stream._waiting_rows(), None, rows, 1))
        return stream

    def _waiting_rows(self) -> tuple[Ints, Floats | None]:
        """Fresh arrays, which kernels may sort in place."""
        pieces: list[_Waiting] = []
        piece = self.waiting
        while piece:
            pieces.insert(0, piece)
            piece = piece.earlier
        keys = np.concatenate([NO_INTS, *(piece.keys for piece in pieces)])
        if all(piece.weights is None or (piece.weights == 1).all() for piece in pieces):
            return keys, None
        ones = (np.ones(len(p.keys)) if p.weights is None else p.weights for p in pieces)
        return keys, np.concatenate(list(ones))

    def _flushed(self, keys: Ints, weights: Floats | None) -> "Stream":
        stream = replace(self, waiting=None, steps=self.steps + 1)
        if self.settings.t == AUTO:
            return stream._with_parts(0, (self._compact([], keys, weights, WORKING),))
        return replace(stream, tiers=((self._compact(self._parts(), keys, weights, WORKING),),))

    def _with_parts(self, height: int, parts: tuple[bytes, ...]) -> "Stream":
        tiers = [*self.tiers, *[()] * (height + 1 - len(self.tiers))]
        tiers[height] += parts
        if len(tiers[height]) < _TIER_PARTS:
            return replace(self, tiers=tuple(tiers))
        full, tiers[height] = from_blobs(tiers[height], trusted=True), ()
        merged, _ = merge_to_working_size(
            full, np.zeros(full.size, np.int64), mix_salts(self.steps, -1)
        )
        stream = replace(self, tiers=tuple(tiers), steps=self.steps + 1)
        return stream._with_parts(height + 1, tuple(to_blobs(merged)))

    def _compact(self, blobs: list[bytes], keys: Ints, weights: Floats | None, room: int) -> bytes:
        groups = make_groups(
            empty_headers(1, self.type, self.settings),
            from_blobs(blobs, trusted=True),
            np.array([0, len(blobs)]),
            Rows.of_one_group(keys, weights),
        )
        combined = compact_groups(groups, room, mix_salts(self.steps, 0))
        combined.headers["seed"] = self.settings.seed
        return to_blobs(combined)[0]


def _range_of(keys: Ints) -> tuple[int, int]:
    return int(keys.min()), int(keys.max())
