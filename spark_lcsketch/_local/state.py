"""The working state of one sketch: rows that wait for a full chunk, and parts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from spark_lcsketch._core.build import sketch_groups
from spark_lcsketch._core.merge import Limit, limit_parts, mix_hashes
from spark_lcsketch._core.retyping import convert_sketch
from spark_lcsketch._core.scaling import scale_parts
from spark_lcsketch._core.sketches import (
    NO_INTS,
    NO_SKETCHES,
    Rows,
    empty_headers,
    know_extremes,
    settings_of,
    type_of,
)
from spark_lcsketch._core.storage.format import from_blobs, to_blobs
from spark_lcsketch._core.sums import make_groups
from spark_lcsketch._kernels.data.header import AUTO, STORED, WORKING
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import convert_ordinals
from spark_lcsketch._values.inputs import drop_skipped_rows, read_values
from spark_lcsketch._values.options import Settings, check_total_weight
from spark_lcsketch._values.types import UNTYPED, OrdinalRange, ValueType, common_type

# Chunks have a fixed length, so the bytes do not depend on how rows of one type were split into
# updates. A chunk's ordinals take 4 MB. For 4M values, a quarter of this length takes 1.8 times the
# time for 1.6 times the bound. Four times the length takes 2.6 times the time for 0.65 of it.
CHUNK_ROWS = 2**19
# Enough for about 24 parts of working size, or 96 stored ones. More would slow each query.
_PART_BYTES_PER_K = 1536

Run = tuple[Ints, Floats | None]  # ordinals and weights; no weights means all 1

# A run of this many rows is not copied again until its chunk is full. With 64, small updates take a
# tenth longer, and a larger one gains nothing.
_SMALL_RUN = 4096


class Waiting(NamedTuple):
    """The rows that wait for a full chunk, in runs. States share them, so none is ever changed."""

    runs: tuple[Run, ...]
    rows: int
    extremes: tuple[int, ...]  # the smallest and the largest ordinal, if there is any

    def with_rows(self, ordinals: Ints, weights: Floats | None) -> "Waiting":
        ends = (*self.extremes, *range_of(ordinals))
        # Small runs join those of like size, so runs stay few and a row is seldom copied.
        kept, size = len(self.runs), len(ordinals)
        while kept and len(self.runs[kept - 1][0]) < min(2 * size, _SMALL_RUN):
            kept -= 1
            size += len(self.runs[kept][0])
        joining = self.runs[kept:]
        last = _join([*joining, (ordinals, weights)]) if joining else (ordinals, weights)
        return Waiting((*self.runs[:kept], last), self.rows + len(ordinals), (min(ends), max(ends)))

    def copy_rows(self, *more: Run) -> Run:
        """Join these rows and `more` in fresh arrays, which kernels may sort in place."""
        return _join([*self.runs, *more])


NOTHING_WAITING = Waiting((), 0, ())


def range_of(ordinals: Ints) -> tuple[int, int]:
    return int(ordinals.min()), int(ordinals.max())


def _join(runs: Sequence[Run]) -> Run:
    ordinals = np.concatenate([NO_INTS, *(ordinals for ordinals, _ in runs)])
    if all(weights is None or (weights == 1).all() for _, weights in runs):
        return ordinals, None
    return ordinals, np.concatenate([np.ones(len(o)) if w is None else w for o, w in runs])


@dataclass(frozen=True)
class State:
    """Everything that one sketch holds. It is immutable, so a call that fails changes nothing.

    With t="auto", each chunk of rows becomes a part, and `limit_parts` keeps those few. With a
    whole t, each chunk is fed into one part, which is the paper's sketch.
    """

    settings: Settings
    type: ValueType = UNTYPED
    weight: float = 0.0
    whole: bool = True  # whether every weight so far was a whole number
    waiting: Waiting = NOTHING_WAITING
    parts: tuple[bytes, ...] = ()
    steps: int = 0  # counts the merges and chunks so far, so that each makes other random choices

    @classmethod
    def from_bytes(cls, blob: bytes) -> "State":
        header = from_blobs([blob]).headers[0]
        return cls(
            settings_of(header),
            type_of(header),
            float(header["count"]),
            float(header["count"]).is_integer(),
            parts=(blob,) if header["count"] else (),
        )

    def to_bytes(self) -> bytes:
        return self._sketch(self.parts, *self.waiting.copy_rows(), STORED)

    def ordinal_range(self) -> tuple[int, int]:
        """Return the smallest and the largest ordinal. The state must not be empty."""
        ends = [*self.waiting.extremes]
        if self.parts:
            headers = from_blobs(self.parts, trusted=True).headers
            ends += headers["minimum"].tolist() + headers["maximum"].tolist()
        return min(ends), max(ends)

    def knows_extreme(self, end: int) -> bool:
        """Whether the minimum (0) or the maximum (1) is known. A histogram may not have had it."""
        if not self.parts:
            return bool(self.weight)
        return bool(know_extremes(from_blobs(self.parts, trusted=True).headers)[end].all())

    def sums_exactly(self, more: int = 0) -> bool:
        """Whether `weight`, with so much more, would be the same in any order of adding."""
        return self.whole and self.weight + more < 2**53

    def with_column(self, column: Any, weights: Floats | None) -> "State":
        """Add a caller's values, of any type."""
        state = self
        # A chunk at a time, so that ordinals stay in the CPU's cache and memory stays small.
        for start in range(0, max(len(column), 1), CHUNK_ROWS):
            span = slice(start, start + CHUNK_ROWS)
            read = read_values(column[span])
            rows = drop_skipped_rows(read, None if weights is None else weights[span].copy())
            state = state.with_rows(read.type, *rows)
        return state

    def with_rows(self, value_type: ValueType, ordinals: Ints, weights: Floats | None) -> "State":
        """Add rows that have been checked. The state keeps the arrays."""
        if not len(ordinals):
            return self
        with np.errstate(over="ignore"):
            weight = float(len(ordinals) if weights is None else weights.sum())
        whole = weights is None or bool((weights == np.rint(weights)).all())
        state = self._widened(value_type, weight, whole, lambda: range_of(ordinals))
        return state._appended(convert_ordinals(ordinals, value_type, state.type), weights)

    def with_state(self, other: "State") -> "State":
        """Merge another state into this one."""
        if not other.weight:
            return self
        mine, theirs = self.settings, other.settings
        state = self._widened(other.type, other.weight, other.whole, other.ordinal_range)
        state = replace(
            state, settings=Settings(min(mine.k, theirs.k), max(mine.t, theirs.t), mine.seed)
        )
        other = other._with_type(state.type)
        return state._with_parts(other.parts)._appended(*other.waiting.copy_rows())

    def scaled(self, factor: float) -> "State":
        """Multiply every weight. The result is one part, which is compacted only when stored."""
        if not self.weight or factor == 1:
            return self
        total = self._sketch(self.parts, *self.waiting.copy_rows(), WORKING)
        part = scale_parts(from_blobs([total], trusted=True), np.array([factor]))
        return replace(
            self,
            weight=float(part.headers["count"][0]),
            whole=self.whole and factor.is_integer(),
            waiting=NOTHING_WAITING,
            parts=tuple(to_blobs(part)),
            steps=self.steps + 1,
        )

    def _widened(
        self, value_type: ValueType, weight: float, whole: bool, ordinal_range: OrdinalRange
    ) -> "State":
        """Count more weight, and change to a type that holds both these values and the new ones."""
        check_total_weight(np.array([self.weight + weight]))
        if not self.weight:
            return replace(self, type=value_type, weight=weight, whole=whole)
        target = common_type({self.type: self.ordinal_range, value_type: ordinal_range})
        return replace(
            self._with_type(target), weight=self.weight + weight, whole=self.whole and whole
        )

    def _with_type(self, target: ValueType) -> "State":
        if target == self.type:
            return self
        opened = (from_blobs([part], trusted=True) for part in self.parts)
        parts = tuple(to_blobs(convert_sketch(part, target))[0] for part in opened)
        ordinals, weights = self.waiting.copy_rows()
        state = replace(self, type=target, parts=parts, waiting=NOTHING_WAITING)
        return state._appended(convert_ordinals(ordinals, self.type, target), weights)

    def _appended(self, ordinals: Ints, weights: Floats | None) -> "State":
        """Let rows wait, and sketch each chunk that fills. No other state may have these arrays."""
        state, start = self, 0
        while start < len(ordinals):
            waiting = state.waiting
            span = slice(start, start + CHUNK_ROWS - waiting.rows)
            rows = ordinals[span], None if weights is None else weights[span]
            start += len(rows[0])
            if waiting.rows + len(rows[0]) < CHUNK_ROWS:
                state = replace(state, waiting=waiting.with_rows(*rows))
            elif waiting.rows or weights is not None:
                state = state._flushed(*waiting.copy_rows(rows))
            else:  # a whole chunk without weights needs no copy
                state = state._flushed(*rows)
        return state

    def _flushed(self, ordinals: Ints, weights: Floats | None) -> "State":
        """Sketch one full chunk, which includes all the rows that were waiting."""
        state = replace(self, waiting=NOTHING_WAITING, steps=self.steps + 1)
        if self.settings.t == AUTO:
            return state._with_parts((self._sketch((), ordinals, weights, WORKING),))
        return replace(state, parts=(self._sketch(self.parts, ordinals, weights, WORKING),))

    def _with_parts(self, more: tuple[bytes, ...]) -> "State":
        """Add parts, and merge some if they then take too many bytes."""
        parts, limit = self.parts + more, Limit(bytes=_PART_BYTES_PER_K * self.settings.k)
        if not limit.is_passed(len(parts), sum(map(len, parts))):
            return replace(self, parts=parts)
        opened, group_ids = from_blobs(parts, trusted=True), np.zeros(len(parts), np.int64)
        fewer, _ = limit_parts(opened, group_ids, mix_hashes(self.steps, -1), limit)
        return replace(self, parts=tuple(to_blobs(fewer)), steps=self.steps + 1)

    def _sketch(
        self, blobs: tuple[bytes, ...], ordinals: Ints, weights: Floats | None, bytes_per_k: int
    ) -> bytes:
        """Make one sketch of parts and rows. `bytes_per_k` is STORED or WORKING."""
        groups = make_groups(
            empty_headers(1, self.type, self.settings),
            from_blobs(blobs, trusted=True) if blobs else NO_SKETCHES,
            np.array([0, len(blobs)]),
            Rows.of_one_group(ordinals, weights),
        )
        combined = sketch_groups(
            groups._replace(derived_seeds=mix_hashes(self.steps, 0)), bytes_per_k
        )
        combined.headers["seed"] = self.settings.seed
        return to_blobs(combined)[0]
