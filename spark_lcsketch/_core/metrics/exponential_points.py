"""OpenTelemetry's exponential points. histograms/exponential.py says where their buckets lie."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.histograms.checks import places_in
from spark_lcsketch._core.histograms.exponential import SCALES, power_edges, read_exponential
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._kernels.data.ordinals import SMALLEST_NORMAL
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.options import Settings

from .columns import doubles_of, lists_of, owners_of, totals_of
from .explicit_points import ExplicitPoints
from .intervals import Figures, Intervals, store

# A producer's edge differs from ours by rounding: at scale 20, by up to 1e-7 of a bucket.
_ROUNDING_OF_AN_INDEX = 1e-6


class _Side(NamedTuple):
    """Each point's buckets of one sign: the index of the first, and their counts."""

    offset: Ints
    counts: Spans

    @classmethod
    def of_rows(cls, rows: pa.Table, prefix: str) -> "_Side":
        offset = np.asarray(rows[f"{prefix}offset"], np.int64)
        return cls(offset, lists_of(rows[f"{prefix}counts"]))

    @property
    def indices(self) -> Ints:
        indices: Ints = self.offset.repeat(self.counts.sizes) + places_in(self.counts)
        return indices

    def find_outer_buckets(self) -> tuple[Floats, Floats]:
        """Return the index of each point's first and last bucket with weight, or else NaN."""
        is_filled = self.counts.data > 0
        owners, indices = owners_of(self.counts)[is_filled], self.indices[is_filled]
        first, last = np.full((2, len(self.offset)), np.nan)
        is_first, is_last = np.diff(owners, prepend=-1) != 0, np.diff(owners, append=-1) != 0
        first[owners[is_first]], last[owners[is_last]] = indices[is_first], indices[is_last]
        return first, last

    def take(self, which: Ints) -> "_Side":
        return _Side(self.offset[which], self.counts.take(which))

    def with_counts(self, counts: Floats) -> "_Side":
        return self._replace(counts=self.counts._replace(data=counts))

    def since(self, older: "_Side", shifts: Ints) -> tuple["_Side", Mask]:
        """Subtract older buckets, whose scale was higher by `shifts`. Also tell if any fell."""
        is_filled = older.counts.data > 0
        owners, counts = owners_of(older.counts)[is_filled], older.counts.data[is_filled]
        places = (older.indices[is_filled] >> shifts[owners]) - self.offset[owners]
        is_listed = (places >= 0) & (places < self.counts.sizes[owners])
        positions = (self.counts.offsets[owners] + places)[is_listed]
        gains = self.counts.data - np.bincount(positions, counts[is_listed], len(self.counts.data))

        has_fallen = np.zeros(len(self.offset), np.bool_)
        has_fallen[owners[~is_listed]] = True
        has_fallen[owners_of(self.counts)[gains < 0]] = True
        return self.with_counts(gains), has_fallen


class ExponentialPoints(NamedTuple):
    """A point that has only a count has it all as its `zero_count`, with an infinite threshold."""

    scale: Ints
    zero_count: Floats
    zero_threshold: Floats
    positive: _Side
    negative: _Side
    is_threshold_known: Mask  # If not, `zero_threshold` is the most that it can be.

    @staticmethod
    def check(rows: pa.Table, intervals: Intervals) -> None:
        """Refuse the points that have weight where no value can lie."""
        scale, threshold = (
            np.asarray(rows["scale"]),
            doubles_of(rows["zero_threshold"].fill_null(0)),
        )
        intervals.refuse(
            (scale < SCALES[0]) | (scale > SCALES[1]),
            lambda i: f"its scale is {scale[i]}, not from {SCALES[0]} to {SCALES[1]}",
        )
        intervals.refuse(
            ~((threshold >= 0) & (threshold < np.inf)),
            lambda i: f"its zero threshold is {threshold[i]}",
        )
        for prefix in ("", "negative_"):
            first, last = _Side.of_rows(rows, prefix).find_outer_buckets()
            points = np.flatnonzero(intervals.is_good & ~np.isnan(first))
            upper_of_first = power_edges(first[points] + 1, scale[points])
            lower_of_last = power_edges(last[points], scale[points])
            intervals.refuse(
                points[
                    (upper_of_first.view(np.int64) < SMALLEST_NORMAL) | (lower_of_last == np.inf)
                ],
                "its scale and offset put a bucket beyond the range of doubles",
            )
            intervals.refuse(
                points[upper_of_first <= threshold[points]],
                lambda i: f"a bucket with values lies within its zero threshold of {threshold[i]}",
            )

    @classmethod
    def of_rows(cls, rows: pa.Table) -> "ExponentialPoints":
        threshold = doubles_of(rows["zero_threshold"])
        points = cls(
            np.asarray(rows["scale"], np.int64),
            doubles_of(rows["zero_count"]),
            threshold,
            _Side.of_rows(rows, ""),
            _Side.of_rows(rows, "negative_"),
            ~np.isnan(threshold),
        )
        if not points.is_threshold_known.all():
            points = points._with_widest_thresholds(rows)
        counts = doubles_of(rows["count"])
        has_only_a_count = points.totals < counts
        return points._replace(
            zero_count=np.where(has_only_a_count, counts, points.zero_count),
            zero_threshold=np.where(has_only_a_count, np.inf, points.zero_threshold),
        )

    @property
    def totals(self) -> Floats:
        return self.zero_count + totals_of(self.positive.counts) + totals_of(self.negative.counts)

    def take(self, which: Ints) -> "ExponentialPoints":
        return ExponentialPoints._make(each.take(which) for each in self)

    def since(self, older: "ExponentialPoints") -> tuple["ExponentialPoints", Mask]:
        """Return what each point has gained, and whether it must have been reset instead."""
        # A threshold never falls, so the newer limit on an unknown one holds for the older too.
        is_binding = older.is_threshold_known | (older.zero_threshold == np.inf)
        widest = np.maximum(self.zero_threshold, np.where(is_binding, older.zero_threshold, 0))
        differs = (self.zero_threshold != older.zero_threshold) | ~self.is_threshold_known
        changed = np.flatnonzero(differs & (widest > 0))
        widest[changed] = _next_edges(widest[changed], np.minimum(self.scale, older.scale)[changed])
        newer, older = self._fold(changed, widest), older._fold(changed, widest)

        shifts = np.maximum(older.scale - newer.scale, 0)
        positive, positive_fell = newer.positive.since(older.positive, shifts)
        negative, negative_fell = newer.negative.since(older.negative, shifts)
        zero_count = newer.zero_count - older.zero_count
        # A point of zeros alone has no true scale. The JavaScript SDK gives it 0, and later 20.
        scale_rose = (newer.scale > older.scale) & (older.totals > older.zero_count)
        gains = newer._replace(zero_count=zero_count, positive=positive, negative=negative)
        return gains, positive_fell | negative_fell | (zero_count < 0) | scale_rose

    def to_sketches(self, figures: Figures, settings: Settings) -> pa.Array:
        has_buckets = self.zero_threshold < np.inf
        with_buckets, without = np.flatnonzero(has_buckets), np.flatnonzero(~has_buckets)
        unknown = np.flatnonzero(~self.is_threshold_known & (self.zero_threshold > 0))
        points = self._fold(unknown, self.zero_threshold).take(with_buckets)
        bucketed = store(
            read_exponential,
            figures.take(with_buckets),
            settings,
            scale=points.scale.astype(np.float64),
            offset=points.positive.offset.astype(np.float64),
            counts=points.positive.counts,
            zero_count=points.zero_count,
            negative_offset=points.negative.offset.astype(np.float64),
            negative_counts=points.negative.counts,
            zero_threshold=points.zero_threshold,
        )
        one_each = np.arange(len(without) + 1)
        limits = Spans(np.full(len(without), np.inf), one_each)
        single_buckets = ExplicitPoints(limits, Spans(self.totals[without], one_each))
        others = single_buckets.to_sketches(figures.take(without), settings)
        order = np.argsort(np.concatenate([with_buckets, without]))
        return pa.concat_arrays([bucketed, others]).take(order)

    def _with_widest_thresholds(self, rows: pa.Table) -> "ExponentialPoints":
        """Put the most that a threshold can be in the place of one that is not known.

        It may lie anywhere in the first bucket with weight, which must later join the zeros. With
        no such bucket, only the extremes and the sum say how large the values are.
        """
        first = np.fmin(*(side.find_outer_buckets()[0] for side in (self.positive, self.negative)))
        figures = np.abs([doubles_of(rows[name]) for name in ("min", "max", "sum")])
        widest = np.where(np.isfinite(figures), figures, 0).max(axis=0)
        filled = np.flatnonzero(~np.isnan(first))
        widest[filled] = power_edges(first[filled] + 1, self.scale[filled])

        is_open = ~self.is_threshold_known & (self.zero_count > 0)
        thresholds = np.where(is_open, widest, np.nan_to_num(self.zero_threshold))
        return self._replace(zero_threshold=thresholds)

    def _fold(self, which: Ints, thresholds: Floats) -> "ExponentialPoints":
        """Take these thresholds. In the points `which`, the buckets below one join the zeros."""
        first_kept = np.full(len(self.scale), -np.inf)
        first_kept[which] = _first_indices_from(thresholds[which], self.scale[which])
        zero_count, sides = self.zero_count, [self.positive, self.negative]
        for i, side in enumerate(sides if len(which) else []):
            is_folded = side.indices < first_kept.repeat(side.counts.sizes)
            zero_count = zero_count + totals_of(
                side.with_counts(side.counts.data * is_folded).counts
            )
            sides[i] = side.with_counts(side.counts.data * ~is_folded)
        return self._replace(
            zero_count=zero_count, zero_threshold=thresholds, positive=sides[0], negative=sides[1]
        )


def _first_indices_from(thresholds: Floats, scales: Ints) -> Floats:
    """Return the index of the first bucket that has no value below each threshold."""
    with np.errstate(divide="ignore"):
        indices: Floats = np.ldexp(np.log2(thresholds), scales.astype(np.int32))
    return np.ceil(indices - _ROUNDING_OF_AN_INDEX)


def _next_edges(thresholds: Floats, scales: Ints) -> Floats:
    """Round thresholds up to an edge, because no count can be split at one inside a bucket."""
    edges, finite = thresholds.copy(), np.flatnonzero(thresholds < np.inf)
    indices = _first_indices_from(thresholds[finite], scales[finite])
    edges[finite] = np.maximum(thresholds[finite], power_edges(indices, scales[finite]))
    return edges
