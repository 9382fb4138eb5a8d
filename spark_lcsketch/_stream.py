"""The working state of one sketch: rows that wait for a full chunk, and tiers of parts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._batch.compaction import compact_groups, make_groups
from ._batch.format import from_blobs, to_blobs
from ._batch.merging import convert_sketch, merge_to_working_size, mix_salts
from ._batch.sketches import Rows, empty_headers, settings_of, type_of
from ._kernels.data.header import AUTO, STORED, WORKING
from ._kernels.runtime.arrays import Floats, Ints
from ._values.inputs import drop_skipped_rows, read_values
from ._values.keys import convert_keys
from ._values.options import Settings, check_total_weight
from ._values.types import UNTYPED, KeyRange, ValueType, common_type
from ._waiting import NOTHING_WAITING, Waiting, range_of

# Chunks have a fixed length, so the bytes do not depend on how rows of one type were split into
# updates.
CHUNK_ROWS = 2**19
# A tier is full with the most parts, or with the fewest once they have these bytes for each k.
_FEWEST_PARTS, _MOST_PARTS, _TIER_BYTES = 16, 256, 768


@dataclass(frozen=True)
class Stream:
    """Immutable, so that a call that fails leaves a sketch as it was.

    With t="auto", a full tier becomes one part of the next, so a row is fitted only once for
    each 16-fold growth. With a whole t, each chunk streams into one part, the paper's sketch.
    """

    settings: Settings
    type: ValueType = UNTYPED
    weight: float = 0.0
    whole: bool = True  # whether every weight so far was a whole number
    waiting: Waiting = NOTHING_WAITING
    tiers: tuple[tuple[bytes, ...], ...] = ()
    steps: int = 0  # salts the coins

    @classmethod
    def from_bytes(cls, blob: bytes) -> "Stream":
        header = from_blobs([blob]).headers[0]
        return cls(
            settings_of(header),
            type_of(header),
            float(header["count"]),
            float(header["count"]).is_integer(),
            tiers=((blob,),) if header["count"] else (),
        )

    def to_bytes(self) -> bytes:
        return self._compact(self._parts(), *self.waiting.copy_rows(), STORED)

    def key_range(self) -> tuple[int, int]:
        """There is some weight."""
        ends = [*self.waiting.extremes]
        if self.tiers:
            headers = from_blobs(self._parts(), trusted=True).headers
            ends += headers["minimum"].tolist() + headers["maximum"].tolist()
        return min(ends), max(ends)

    def sums_exactly(self, more: int = 0) -> bool:
        """Whether `weight`, with so much more, would be the same in any order of adding."""
        return self.whole and self.weight + more < 2**53

    def with_column(self, column: Any, weights: Floats | None) -> "Stream":
        stream = self
        # A chunk at a time, so that keys stay in the CPU's cache and memory stays small.
        for start in range(0, max(len(column), 1), CHUNK_ROWS):
            piece = slice(start, start + CHUNK_ROWS)
            read = read_values(column[piece])
            rows = drop_skipped_rows(read, None if weights is None else weights[piece].copy())
            stream = stream.with_rows(read.type, *rows)
        return stream

    def with_rows(self, value_type: ValueType, keys: Ints, weights: Floats | None) -> "Stream":
        if not len(keys):
            return self
        with np.errstate(over="ignore"):
            weight = float(len(keys) if weights is None else weights.sum())
        whole = weights is None or bool((weights == np.rint(weights)).all())
        stream = self._widened(value_type, weight, whole, lambda: range_of(keys))
        return stream._appended(convert_keys(keys, value_type, stream.type), weights)

    def with_stream(self, other: "Stream") -> "Stream":
        if not other.weight:
            return self
        mine, theirs = self.settings, other.settings
        stream = self._widened(other.type, other.weight, other.whole, other.key_range)
        stream = replace(
            stream, settings=Settings(min(mine.k, theirs.k), max(mine.t, theirs.t), mine.seed)
        )
        other = other._with_type(stream.type)
        for height, tier in enumerate(other.tiers):
            stream = stream._with_parts(height, tier)
        return stream._appended(*other.waiting.copy_rows())

    def _parts(self) -> list[bytes]:
        return [part for tier in reversed(self.tiers) for part in tier]

    def _widened(
        self, value_type: ValueType, weight: float, whole: bool, key_range: KeyRange
    ) -> "Stream":
        """Account for more weight, of a type that may not be this one."""
        check_total_weight(np.array([self.weight + weight]))
        if not self.weight:
            return replace(self, type=value_type, weight=weight, whole=whole)
        target = common_type({self.type: self.key_range, value_type: key_range})
        return replace(
            self._with_type(target), weight=self.weight + weight, whole=self.whole and whole
        )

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
        keys, weights = self.waiting.copy_rows()
        stream = replace(self, type=target, tiers=tiers, waiting=NOTHING_WAITING)
        return stream._appended(convert_keys(keys, self.type, target), weights)

    def _appended(self, keys: Ints, weights: Floats | None) -> "Stream":
        """No other state has these arrays."""
        stream, start = self, 0
        while start < len(keys):
            waiting = stream.waiting
            piece = slice(start, start + CHUNK_ROWS - waiting.rows)
            rows = keys[piece], None if weights is None else weights[piece]
            start += len(rows[0])
            if waiting.rows + len(rows[0]) < CHUNK_ROWS:
                stream = replace(stream, waiting=waiting.with_rows(*rows))
            elif waiting.rows or weights is not None:
                stream = stream._flushed(*waiting.copy_rows(rows))
            else:
                stream = stream._flushed(*rows)
        return stream

    def _flushed(self, keys: Ints, weights: Floats | None) -> "Stream":
        stream = replace(self, waiting=NOTHING_WAITING, steps=self.steps + 1)
        if self.settings.t == AUTO:
            return stream._with_parts(0, (self._compact([], keys, weights, WORKING),))
        return replace(stream, tiers=((self._compact(self._parts(), keys, weights, WORKING),),))

    def _with_parts(self, height: int, parts: tuple[bytes, ...]) -> "Stream":
        tiers = [*self.tiers, *[()] * (height + 1 - len(self.tiers))]
        tiers[height] += parts
        has_room = sum(map(len, tiers[height])) < _TIER_BYTES * self.settings.k
        if len(tiers[height]) < (_MOST_PARTS if has_room else _FEWEST_PARTS):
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
