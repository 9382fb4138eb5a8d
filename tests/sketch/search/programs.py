"""A random program, run on a few sketches and on the rows that each should stand for."""

import copy
from dataclasses import dataclass, field, replace
from unittest import mock

import numpy as np
import pytest

from benchmarks.datasets import UNEVEN_WEIGHTS
from spark_lcsketch import LCSketch
from spark_lcsketch._core.build import sketch_groups
from spark_lcsketch._core.merge import group_parts
from spark_lcsketch._core.scaling import scale_and_store
from spark_lcsketch._core.storage.format import from_blobs, to_blobs
from spark_lcsketch._kernels.data.header import STORED
from spark_lcsketch._local import state
from tests.golden.cases import CASES, FOLDER
from tests.histograms import has_band
from tests.sketch.fuzz import resealed
from tests.support import has_cells, reloaded, sketch_of

from .columns import FAMILIES, SHAPES, WEIGHTS, draw_doubles, pick
from .imports import draw_histogram, draw_kll
from .limits import limited

_MOST_ROWS = 60_000


@dataclass
class Tracked:
    sketch: LCSketch
    k: int
    t: int | str
    values: np.ndarray | None = None
    weights: np.ndarray = field(default_factory=lambda: np.empty(0))
    must_be_exact: bool = True
    has_moments: bool = True
    unknown: frozenset = frozenset()  # of min, max and stddev, which a histogram may not have
    rounded: bool = False  # whether integers have become doubles
    rounded_weights: bool = False  # whether a factor may have rounded sums of whole weights
    most_measured: float = 0.0  # what docs/internals/error-bound.md allows of measured error

    def add_rows(self, values, weights):
        self.most_measured = max(self.most_measured, 4 / self.k if self.t == "auto" else np.inf)
        if self.values is not None:
            self.rounded |= values.dtype != self.values.dtype
            values = np.concatenate([self.values, values])
        self.values, self.weights = values, np.concatenate([self.weights, weights])
        self.must_be_exact &= self.t == "auto" and len(np.unique(values)) <= self.k

    def add(self, other):
        if other.values is not None:
            self.k = min(self.k, other.k)
            self.t = "auto" if "auto" in (self.t, other.t) else max(self.t, other.t)
            self.must_be_exact &= other.must_be_exact
            self.has_moments &= other.has_moments
            self.unknown |= other.unknown
            self.rounded |= other.rounded
            self.rounded_weights |= other.rounded_weights
            self.most_measured = max(self.most_measured, other.most_measured)
            self.add_rows(other.values, other.weights)


def downgraded(blob):
    """The same sketch in format 1, which has neither moments nor a bound for the tails."""
    assert not has_cells(blob), "format 1 has no cells"
    body = blob[96:] if blob[11] & 128 else blob[60:]
    return resealed(blob[:4] + b"\1" + blob[5:11] + bytes([blob[11] & 127]) + blob[12:60] + body)


class Program:
    """Each step takes one of the sketches, and returns what is to stand in its place."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.family = pick(rng, FAMILIES)
        self.shapes = [pick(rng, SHAPES) for _ in range(rng.integers(1, 3))]
        self.weighings = [pick(rng, WEIGHTS[:1] * 4 + WEIGHTS) for _ in range(2)]
        self.ks = [pick(rng, [8, 9, 20, 50, 200, 1000]) for _ in range(rng.integers(1, 3))]
        self.ts = pick(rng, [["auto"]] * 6 + [[0], [1], [2], ["auto", "auto", 0, 3]])
        # Short chunks reach the early merges that real streams reach after millions of rows.
        self.chunk_rows = pick(rng, [state.CHUNK_ROWS] * 2 + [300, 2000])
        self.pool = [self.start() for _ in range(3)]

    def start(self, _=None):
        k, t = pick(self.rng, self.ks), pick(self.rng, self.ts)
        return Tracked(LCSketch(k, t, int(self.rng.integers(100))), k, t)

    def update(self, tracked, sizes=(1, 5, 40, 300, 2000, 12_000)):
        rng, rows = self.rng, int(self.rng.integers(pick(self.rng, sizes))) + 1
        column, values = self.family.make(rng, draw_doubles(rng, pick(rng, self.shapes), rows))
        weights = pick(rng, self.weighings)(rng, rows)
        if rows < 40 and isinstance(column, np.ndarray):
            for row, value in enumerate(column):
                tracked.sketch.update(value, None if weights is None else weights[row])
        else:
            tracked.sketch.update(column, weights)
        tracked.add_rows(values, np.ones(rows) if weights is None else weights)
        return tracked

    def merge(self, tracked):
        other = pick(self.rng, self.pool)  # which may be this one
        if len(tracked.weights) + len(other.weights) <= _MOST_ROWS:
            tracked.sketch.merge(other.sketch)
            tracked.add(replace(other))
        return tracked

    def roll_up(self, tracked):
        count, sizes = pick(self.rng, [(2, (5, 500)), (10, (5, 500)), (70, (5, 500)), (6, (6000,))])
        parts = [self.update(self.start(), sizes) for _ in range(count)]
        total = replace(parts[0], sketch=LCSketch.merge_all(t.sketch for t in [*parts, tracked]))
        for part in [*parts[1:], tracked]:
            total.add(part)
        return total

    def roll_up_to_an_error(self, tracked):
        """As merge_sketches does with max_error."""
        parts, max_error = [tracked, pick(self.rng, self.pool)], pick(self.rng, [1e-2, 1e-3, 1e-4])
        if any(t.values is None or t.t != "auto" or len(t.values) > _MOST_ROWS for t in parts):
            return tracked
        stored, derived_seeds = (
            from_blobs([t.sketch.to_bytes() for t in parts]),
            np.zeros(1, np.int64),
        )
        groups = group_parts(stored, np.zeros(2, np.int64), derived_seeds, max_error=max_error)
        merged = sketch_groups(groups, STORED, max_error)
        total = replace(tracked, sketch=LCSketch.from_bytes(to_blobs(merged)[0]))
        total.add(parts[1])
        if all(t.sketch.bound_is_certain and t.sketch.error_bound < max_error / 2 for t in parts):
            assert total.sketch.bound_is_certain, "max_error makes no random choice"
            assert total.sketch.error_bound <= max_error, f"max_error is met: {total.sketch}"
        assert merged.headers["k"][0] >= total.k, "max_error never lowers k"
        # The 4/k limit does not apply here. A job fails if it misses max_error.
        total.most_measured = max(total.most_measured, total.sketch.error_bound)
        return replace(total, k=int(merged.headers["k"][0]), must_be_exact=False)

    def scale(self, tracked):
        factors = [0.9, 0.5, 1 / 3, 1.0, 2.0, 100.0, 1e-40, 1e40]
        return self._scaled(tracked, pick(self.rng, factors))

    def _scaled(self, tracked, factor):
        """By the method, or as lc_scale does."""
        with np.errstate(over="ignore"):
            weights = tracked.weights * factor
        if not 1e-290 < weights.min(initial=1) <= weights.max(initial=1) < 1e290:
            return tracked
        if self.rng.random() < 0.5:
            sketch = tracked.sketch.scaled(factor)
        else:
            stored = scale_and_store(from_blobs([tracked.sketch.to_bytes()]), np.array([factor]))
            sketch = LCSketch.from_bytes(to_blobs(stored)[0])
        rounds = tracked.rounded_weights or factor % 1 > 0 or (tracked.weights % 1).any()
        return replace(tracked, sketch=sketch, weights=weights, rounded_weights=rounds)

    def fade(self, tracked):
        for _ in range(pick(self.rng, [3, 12])):
            tracked = self.store(self.update(self.scale(tracked), (40, 500)))
        return tracked

    def fade_days(self, tracked):
        """As the manual's recipe does: each day is scaled once, and all are merged in one step."""
        days, decay = [tracked], pick(self.rng, [0.5, 0.1, 1e-3])
        for age in range(pick(self.rng, [8, 55])):
            days.append(self._scaled(self.update(self.start(), (300,)), decay**age))
        total = replace(days[1], sketch=LCSketch.merge_all(day.sketch for day in days))
        for day in [tracked, *days[2:]]:
            total.add(day)
        return total

    def keep_running_total(self, tracked):
        for _ in range(pick(self.rng, [5, 40])):
            tracked = self.store(self.update(tracked, (40,)))
        return tracked

    def keep_weighted_total(self, tracked):
        """Smooth parts with uneven weights must keep a total of the default size certain."""
        if not self.family.takes_doubles:
            return tracked
        rng, total = self.rng, Tracked(LCSketch(), 200, "auto")
        weigh, rows = pick(rng, list(UNEVEN_WEIGHTS.values())), pick(rng, [300, 1000, 3000])
        for _ in range(15):
            values, weights = rng.lognormal(3, 1, rows), weigh(rng, rows)
            total.sketch = LCSketch.merge_all([total.sketch, sketch_of(values, weights)])
            total.add_rows(values, weights)
        assert total.sketch.bound_is_certain, f"uneven weights: {total.sketch}"
        return total

    def store(self, tracked):
        return replace(tracked, sketch=reloaded(tracked.sketch))

    def copy(self, _):
        other = pick(self.rng, self.pool)
        return replace(other, sketch=copy.copy(other.sketch))

    def downgrade(self, tracked):
        if has_cells(tracked.sketch.to_bytes()) or has_band(tracked.sketch.to_bytes()):
            return tracked
        sketch = LCSketch.from_bytes(downgraded(tracked.sketch.to_bytes()))
        return replace(tracked, sketch=sketch, has_moments=not sketch.error_bound)

    def open_golden(self, _):
        name, version = pick(self.rng, self.family.golden), pick(self.rng, [1, 2])
        column, weights, t, _ = CASES[name]
        sketch = LCSketch.from_bytes((FOLDER / f"v{version}/{name}.lcsk").read_bytes())
        tracked = Tracked(sketch, 24, t, has_moments=version > 1 or not sketch.error_bound)
        tracked.add_rows(
            self.family.read(column), np.ones(len(column)) if weights is None else weights
        )
        return tracked

    def merge_golden(self, tracked):
        """An old sketch and a new one, which share no edges, stored as one."""
        old = self.open_golden(tracked)
        tracked.sketch.merge(old.sketch)
        tracked.add(old)
        return self.store(tracked)

    def _draw_doubles(self):
        rows = int(self.rng.integers(pick(self.rng, [1, 5, 300, 5000]))) + 1
        return draw_doubles(self.rng, pick(self.rng, self.shapes), rows)

    def open_histogram(self, tracked):
        if not self.family.takes_doubles:
            return tracked
        values, k = self._draw_doubles(), pick(self.rng, self.ks)
        weights = pick(self.rng, self.weighings)(self.rng, len(values))
        weights = np.ones(len(values)) if weights is None else weights
        sketch, given = draw_histogram(self.rng, values, weights, k)
        made = Tracked(sketch, k, "auto", must_be_exact=False, most_measured=np.inf)
        made.add_rows(values, weights)
        unknown = frozenset({"min", "max", "stddev"} - set(given))
        return replace(made, has_moments="sum" in given, unknown=unknown)

    def merge_histograms(self, tracked):
        if not self.family.takes_doubles:
            return tracked
        parts = [self.open_histogram(tracked) for _ in range(pick(self.rng, [1, 3, 30]))]
        total = replace(parts[0], sketch=LCSketch.merge_all(t.sketch for t in [*parts, tracked]))
        for part in [*parts[1:], tracked]:
            total.add(part)
        return total

    def merge_kll(self, tracked):
        if not self.family.takes_doubles:
            return tracked
        k = pick(self.rng, self.ks)
        sketch, values = draw_kll(self.rng, self._draw_doubles(), k)
        made = Tracked(sketch, k, "auto", must_be_exact=False, has_moments=sketch.mean is not None)
        made.add_rows(values, np.ones(len(values)))
        tracked.sketch.merge(sketch)
        tracked.add(made)
        return tracked

    def fail_to_update(self, tracked):
        before, column = tracked.sketch.to_bytes(), self.family.make(self.rng, np.arange(400.0))[0]
        with pytest.raises(ValueError, match="weight"):
            tracked.sketch.update(column, [1.0] * 398 + pick(self.rng, [[1, -1], [1e300, 1e300]]))
        assert tracked.sketch.to_bytes() == before
        return tracked


_STEPS = ["update"] * 6 + ["merge"] * 6 + ["store"] * 4 + ["start", "copy", "fail_to_update"]
_STEPS += ["roll_up", "roll_up_to_an_error", "keep_running_total", "downgrade", "open_golden"]
_STEPS += ["scale"] * 3 + ["fade", "fade_days", "merge_golden", "keep_weighted_total"]
_STEPS += ["open_histogram", "merge_histograms", "merge_histograms", "merge_kll"]


def run_program(seed, judge):
    done = []
    try:
        program = Program(seed)
        rng, pool = program.rng, program.pool
        with mock.patch.object(state, "CHUNK_ROWS", program.chunk_rows):
            pool[:] = map(program.update, pool)
            for _ in range(rng.integers(3, 16)):
                step, place = pick(rng, _STEPS), rng.integers(len(pool))
                done.append(f"{step} {place}")
                with limited():
                    pool[place] = getattr(program, step)(pool[place])
                    judge.check(pool[place], program.family)
    except Exception as error:
        raise AssertionError(f"seed {seed}, after {', '.join(done)}: {error!r}") from error
