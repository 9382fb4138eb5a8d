"""Prometheus' rules: which scrapes are refused, how one is mended, and what it has gained.

A *sample* is a row with one limit's count. A *scrape* is the samples of one histogram at one time.
Scrapes come sorted by `series` and `time`. Each has a list of `samples`, sorted by their fields.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.histograms.checks import places_in
from spark_lcsketch._core.histograms.explicit import (
    ROUNDING_OF_A_COUNT,
    add_up_equal_limits,
    without_rounding,
)
from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask, not_null
from spark_lcsketch._values.options import MIN_TOTAL_WEIGHT, Settings

from .columns import doubles_of, equals_row_before, in_chunks, keep_elements, lengths_of, owners_of
from .explicit_points import ExplicitPoints
from .intervals import MOST_COUNTED, NO_TIME, Figures, Intervals

# `limit` is `le` as a number. `unreadable` has the text of a value that is no number.
SAMPLE = ("limit", "le", "value", "unreadable")

# Buckets that are read one by one while values arrive, or that `increase` extrapolates, differ by
# a value or a few percent. Counts of single buckets fall by most of the largest, towards +Inf.
_SMALL_FALL = 0.1

_NO_INFINITY = "it has no sample for le=+Inf, so its count is not known; keep that bucket's rows"
_ON_A_STREAM = ". On a stream, all samples of one series and time must be in one micro-batch"


@dataclass(frozen=True)
class Rules:
    settings: Settings
    has_increases: bool
    is_stream: bool


def read_scrapes(
    batches: Iterable[pa.RecordBatch], rules: Rules
) -> Iterator[tuple[pa.Table, pa.Table]]:
    """Yield some scrapes, and a table with the interval of each."""
    earlier: list[pa.Table] = []  # the last good scrape, which is all that the next one needs
    for fresh in in_chunks(batches, ["samples"]):
        scrapes = pa.concat_tables([*earlier, fresh])
        intervals = Intervals(len(scrapes))
        points = _read_good_scrapes(scrapes, intervals, rules)
        good = np.flatnonzero(intervals.is_good)
        if rules.has_increases:
            _count(intervals, good, points, rules)
        else:
            _count_increases(
                scrapes.select(["series", "time"]).take(good), good, points, intervals, rules
            )
        yield fresh, intervals.to_arrow().slice(len(earlier))
        earlier = [scrapes.slice(i, 1) for i in good[-1:].tolist()]


def _read_good_scrapes(scrapes: pa.Table, intervals: Intervals, rules: Rules) -> ExplicitPoints:
    """Refuse the scrapes that contradict themselves, and return the others, mended."""
    intervals.refuse(np.asarray(scrapes["time"]) == NO_TIME, "its time is NULL, or is no time")
    samples = pa.table(pc.list_flatten(scrapes["samples"]).flatten(), SAMPLE)
    offsets = offsets_of(lengths_of(scrapes["samples"]))
    limits, counts = (Spans(doubles_of(samples[name]), offsets) for name in ("limit", "value"))
    is_repeat = equals_row_before(samples, ["le"]) & (places_in(limits) > 0)
    _check(samples, limits, counts, is_repeat, intervals, rules)

    good = np.flatnonzero(intervals.is_good)
    limits, counts = (keep_elements(each, ~is_repeat).take(good) for each in (limits, counts))
    points = ExplicitPoints(*add_up_equal_limits(limits, counts))
    points = points.with_counts(without_rounding(points.up_to.data, places_in(points.up_to)))
    mended, falls = _take_running_maximum(points)
    intervals.refuse(
        good[~_is_small(falls, mended.totals)],
        "its counts fall as le rises, but each must include those of the smaller limits; if each "
        "counts only its own bucket, take their running sum",
    )
    return mended.take(np.flatnonzero(intervals.is_good[good]))


def _check(
    samples: pa.Table,
    limits: Spans,
    counts: Spans,
    is_repeat: Mask,
    intervals: Intervals,
    rules: Rules,
) -> None:
    owners = owners_of(limits)

    def refuse(wrong: Mask, problem: str, *columns: str) -> None:
        """Refuse the scrapes of some samples. `problem` has a {} for each of their `columns`."""
        culprits = dict(zip(owners[wrong].tolist(), np.flatnonzero(wrong).tolist(), strict=True))
        intervals.refuse(
            owners[wrong],
            lambda i: problem.format(*(samples[n][culprits[i]].as_py() for n in columns)),
        )

    refuse(
        not_null(samples["unreadable"].combine_chunks()),
        "the value {!r} is no number",
        "unreadable",
    )
    refuse(~(limits.data > -np.inf), "le={!r} is no bucket's limit", "le")
    refuse(
        ~((counts.data >= 0) & (counts.data <= MOST_COUNTED)),
        f"le={{!r}} has the value {{}}, but a count is from 0 to {MOST_COUNTED:,}",
        "le",
        "value",
    )
    refuse(
        is_repeat & (counts.data != np.roll(counts.data, 1)),
        "le={!r} has two different values, as it does if several series have lost the label that "
        "tells them apart; keep every label, such as instance",
        "le",
    )
    no_infinity = limits.data[limits.offsets[1:] - 1] != np.inf
    intervals.refuse(no_infinity, _NO_INFINITY + (_ON_A_STREAM if rules.is_stream else ""))


def _count_increases(
    scrapes: pa.Table, good: Ints, points: ExplicitPoints, intervals: Intervals, rules: Rules
) -> None:
    """Subtract from each of the `good` scrapes the one before it. A series' first is a baseline."""
    later = np.flatnonzero(equals_row_before(scrapes, ["series"]))
    intervals.starts[good[later]] = np.asarray(scrapes["time"])[later - 1]
    newer, older = points.take(later), points.take(later - 1)
    increases = newer.minus(older)
    owners = owners_of(increases.up_to)

    # A process resets all of its buckets at once. One that falls shows it, and so does a bucket
    # that has lost many values, even if the counts up to each limit have all grown back.
    mended, falls = _take_running_maximum(increases)
    is_reset = ~_is_small(falls, older.totals)
    is_reset[owners[increases.up_to.data < -ROUNDING_OF_A_COUNT * newer.totals[owners]]] = True
    reset, others = np.flatnonzero(is_reset), np.flatnonzero(~is_reset)
    _count(intervals, good[later[reset]], newer.take(reset), rules)

    # Mending must not raise the count, or the next interval would count those values again.
    capped = np.minimum(mended.up_to.data, increases.totals[owners]).clip(0)
    _count(intervals, good[later[others]], mended.with_counts(capped).take(others), rules)


def _take_running_maximum(points: ExplicitPoints) -> tuple[ExplicitPoints, Floats]:
    """Return counts that never fall from one limit to the next, and each point's largest change."""
    up_to, falls = points.up_to.data.copy(), np.zeros(len(points.up_to.sizes))
    for i in np.unique(owners_of(points.up_to)[points.bucket_counts < 0]).tolist():
        span = slice(*points.up_to.offsets[i : i + 2])
        up_to[span] = np.maximum.accumulate(up_to[span])
        falls[i] = (up_to[span] - points.up_to.data[span]).max()
    return points.with_counts(up_to), falls


def _is_small(falls: Floats, totals: Floats) -> Mask:
    is_small: Mask = falls <= np.maximum(_SMALL_FALL * totals, 1)
    return is_small


def _count(intervals: Intervals, scrapes: Ints, points: ExplicitPoints, rules: Rules) -> None:
    intervals.counts[scrapes] = points.totals
    filled = np.flatnonzero(points.totals >= MIN_TOTAL_WEIGHT)
    sketches = points.take(filled).to_sketches(Figures.unknown(len(filled)), rules.settings)
    intervals.set_sketches(scrapes[filled], sketches)
