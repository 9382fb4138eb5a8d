"""Points that list their limits: OpenTelemetry's explicit histograms, and Prometheus' scrapes."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.histograms.explicit import read_cumulative
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.options import Settings

from .columns import keep_elements, lengths_of, lists_of, owners_of
from .intervals import Figures, Intervals, store


class ExplicitPoints(NamedTuple):
    """Each point's rising `limits`, which end with +Inf, and its count `up_to` each of them."""

    limits: Spans
    up_to: Spans

    @staticmethod
    def check(rows: pa.Table, intervals: Intervals) -> None:
        """Refuse OpenTelemetry's points whose bounds cannot be those of their buckets."""
        bounds, buckets = lists_of(rows["bounds"]), lengths_of(rows["counts"])
        intervals.refuse(
            (buckets > 0) & (buckets != bounds.sizes + 1),
            lambda i: (
                f"it has {buckets[i]} bucket counts for {bounds.sizes[i]} bounds, not one more"
            ),
        )
        owners = owners_of(bounds)
        falls = (owners[1:] == owners[:-1]) & (bounds.data[1:] <= bounds.data[:-1])
        intervals.refuse(owners[np.isnan(bounds.data)], "one of its bounds is NULL or NaN")
        intervals.refuse(owners[1:][falls], "its bounds do not rise")

    @classmethod
    def of_rows(cls, rows: pa.Table) -> "ExplicitPoints":
        """Read OpenTelemetry's points. One without buckets has just the limit +Inf."""
        bounds, counts = lists_of(rows["bounds"]), lists_of(rows["counts"])
        bounds = bounds.emptied(np.flatnonzero(counts.sizes == 0))
        is_inner = np.ones(len(counts.data), np.bool_)
        is_inner[counts.offsets[1:][counts.sizes > 0] - 1] = False
        # These integers may wrap around, and their differences are exact all the same.
        so_far = np.concatenate([[0], np.cumsum(counts.data.astype(np.int64))])
        up_to = (so_far[1:] - so_far[counts.offsets[:-1]].repeat(counts.sizes))[is_inner]

        is_finite = np.isfinite(bounds.data)  # An infinite bound divides no values.
        bounds = keep_elements(bounds, is_finite)
        ends, offsets = bounds.offsets[1:], bounds.offsets + np.arange(len(bounds.offsets))
        up_to = np.insert(up_to[is_finite].astype(np.float64), ends, np.asarray(rows["count"]))
        return cls(Spans(np.insert(bounds.data, ends, np.inf), offsets), Spans(up_to, offsets))

    @property
    def totals(self) -> Floats:
        return self.up_to.data[self.up_to.offsets[1:] - 1]

    def take(self, which: Ints) -> "ExplicitPoints":
        return ExplicitPoints(self.limits.take(which), self.up_to.take(which))

    def with_counts(self, up_to: Floats) -> "ExplicitPoints":
        return self._replace(up_to=self.up_to._replace(data=up_to))

    def minus(self, older: "ExplicitPoints") -> "ExplicitPoints":
        """Subtract from each point an older one, at the limits that the two share."""
        changed = self._find_changed_limits(older)
        newer, older = self._keep_shared(older, changed), older._keep_shared(self, changed)
        return newer.with_counts(newer.up_to.data - older.up_to.data)

    def since(self, older: "ExplicitPoints") -> tuple["ExplicitPoints", Mask]:
        """Return what each point has gained, and whether some bucket fell instead."""
        gains = self.minus(older)
        has_fallen = np.zeros(len(gains.up_to.sizes), np.bool_)
        has_fallen[owners_of(gains.up_to)[gains.bucket_counts < 0]] = True
        return gains, has_fallen

    @property
    def bucket_counts(self) -> Floats:
        before = np.roll(self.up_to.data, 1)
        before[self.up_to.offsets[:-1]] = 0
        counts: Floats = self.up_to.data - before
        return counts

    def to_sketches(self, figures: Figures, settings: Settings) -> pa.Array:
        return store(read_cumulative, figures, settings, limits=self.limits, counts=self.up_to)

    def _find_changed_limits(self, older: "ExplicitPoints") -> Ints:
        is_changed = self.limits.sizes != older.limits.sizes
        alike = np.flatnonzero(~is_changed)
        ours, theirs = self.limits.take(alike), older.limits.take(alike)
        is_changed[alike[owners_of(ours)[ours.data != theirs.data]]] = True
        return np.flatnonzero(is_changed)

    def _keep_shared(self, other: "ExplicitPoints", changed: Ints) -> "ExplicitPoints":
        is_shared = np.ones(len(self.limits.data), np.bool_)
        for i in changed.tolist():
            span = slice(*self.limits.offsets[i : i + 2])
            is_shared[span] = np.isin(self.limits.data[span], other.limits.cut(i, i + 1).data)
        return ExplicitPoints(*(keep_elements(each, is_shared) for each in self))
