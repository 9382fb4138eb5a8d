"""OpenTelemetry's rules: which points count whole, which are subtracted, and which are refused.

A *run* is the cumulative points of a series that have one start. Points come sorted by `SERIES`
and `ORDER`, so a run stands together, even where two processes took turns in a series.
Their columns are those of _spark/metrics/point_columns.py. Times are nanoseconds, and 0 is none.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.sketches import run_starts
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import Mask, not_null
from spark_lcsketch._values.options import Settings

from .columns import doubles_of, equals_row_before, in_chunks, lists_of, owners_of, totals_of
from .explicit_points import ExplicitPoints
from .exponential_points import ExponentialPoints
from .intervals import MOST_COUNTED, Figures, Intervals

DELTA, CUMULATIVE = 1, 2
SERIES = ("metric", "unit", "resource", "scope", "attributes", "is_exponential", "temporality")
# `digest` is a hash of all that a point says, so one that was delivered twice follows itself.
ORDER = ("start", "time", "count", "digest")

_SECOND = 10**9
# An SDK reads its clock and then collects. A series that begins between starts after its time.
_LATEST_START = _SECOND

_Points = ExplicitPoints | ExponentialPoints
_ON_A_STREAM = (
    "it is cumulative, and a stream cannot subtract the point before it; export deltas, as the "
    "collector's cumulativetodelta processor does, or read the table as a batch"
)
_TWO_WRITERS = (
    "its series has two different cumulative points of one start and time, so two producers write "
    "to it; give each its own attribute, such as service.instance.id"
)


@dataclass(frozen=True)
class Rules:
    settings: Settings
    max_span: int  # in nanoseconds
    is_stream: bool


def read_points(
    batches: Iterable[pa.RecordBatch], rules: Rules
) -> Iterator[tuple[pa.Table, pa.Table]]:
    """Yield some points, without repeats, and a table with the interval of each."""
    # Between chunks, only a few rows of the last series of each kind are kept.
    earlier: dict[bool, list[pa.Table]] = {False: [], True: []}
    for chunk in _without_repeats(in_chunks(batches, ["counts", "negative_counts"])):
        is_exponential = np.asarray(chunk["is_exponential"], np.bool_)
        for kind in np.unique(is_exponential).tolist():
            fresh = chunk.filter(is_exponential == kind)
            rows = pa.concat_tables([*earlier[kind], fresh])
            intervals, needed = _find_intervals(
                rows, ExponentialPoints if kind else ExplicitPoints, rules
            )
            earlier[kind] = [rows.take(needed)]
            yield fresh, intervals.to_arrow().slice(len(rows) - len(fresh))


def _without_repeats(chunks: Iterable[pa.Table]) -> Iterator[pa.Table]:
    last: list[pa.Table] = []
    for chunk in chunks:
        rows = pa.concat_tables([*last, chunk])
        is_repeat = equals_row_before(rows, [*SERIES, "start", "time", "digest"])
        yield chunk.filter(~is_repeat[len(last) :])
        last = [chunk[-1:]]


def _find_intervals(rows: pa.Table, kind: type[_Points], rules: Rules) -> tuple[Intervals, Ints]:
    """Return each row's interval, and the rows that later points of the last series depend on."""
    intervals = Intervals(len(rows))
    _check(rows, intervals, rules)
    kind.check(rows, intervals)
    starts, times = np.asarray(rows["start"]), np.asarray(rows["time"])
    intervals.starts[starts > 0] = np.minimum(starts, times)[starts > 0]
    # A bad point is passed over, so the next good one has the values of both intervals.
    good = np.flatnonzero(intervals.is_good)
    if not len(good):
        return intervals, good

    rows, starts, times = rows.take(good), starts[good], times[good]
    points = kind.of_rows(rows)
    figures = Figures(*(doubles_of(rows[name]) for name in Figures._fields))
    is_cumulative = np.asarray(rows["temporality"]) == CUMULATIVE
    continues_series = equals_row_before(rows, SERIES)
    continues_run = is_cumulative & continues_series & (starts == np.roll(starts, 1))
    series = np.cumsum(~continues_series) - 1
    first_times = np.minimum.reduceat(times, run_starts(series))[series]

    # The later points of a run
    later = np.flatnonzero(continues_run)
    older = points.take(later - 1)
    gains, has_fallen = points.take(later).since(older)  # type: ignore[arg-type]
    is_reset = np.zeros(len(rows), np.bool_)
    is_reset[later] = has_fallen
    intervals.starts[good[later]] = times[later - 1]
    intervals.refuse(good[_find_second_writers(times, continues_run, is_reset)], _TWO_WRITERS)

    # After a point without values there is nothing to subtract, and its figures mean nothing.
    counts_whole = ~is_cumulative | _began_in_view(starts, times, first_times, rules)
    counts_whole[later] = has_fallen | (older.totals == 0)

    def count(which: Ints, histograms: _Points, their_figures: Figures, chosen: Mask) -> None:
        chosen, totals = chosen & intervals.is_good[good[which]], histograms.totals
        intervals.counts[good[which[chosen]]] = totals[chosen]
        filled = np.flatnonzero(chosen & (totals > 0))
        sketches = histograms.take(filled).to_sketches(their_figures.take(filled), rules.settings)
        intervals.set_sketches(good[which[filled]], sketches)

    count(np.arange(len(rows)), points, figures, counts_whole)
    count(later, gains, figures.take(later).minus(figures.take(later - 1)), ~counts_whole[later])

    earliest = np.flatnonzero((series == series[-1]) & (times == first_times))[0]
    return intervals, np.union1d(good[earliest], good[-2:])


def _began_in_view(starts: Ints, times: Ints, first_times: Ints, rules: Rules) -> Mask:
    """Mark the points whose run began lately, or after their series' first time in the table.

    Any other run began before the table does. One that starts at its time began at an unknown one.
    """
    is_in_view = (times - starts <= rules.max_span) | (starts >= first_times)
    began: Mask = is_in_view & (starts > 0) & (starts != times)
    return began


def _find_second_writers(times: Ints, continues_run: Mask, is_reset: Mask) -> Mask:
    """Mark the points that show two producers in one run, whose differences would mean nothing.

    One producer gives two points of one time only where a table cuts times to seconds, as
    ClickHouse's can. And then no count falls between the two, or just after them.
    """
    is_tied = continues_run & (times == np.roll(times, 1))
    wrong: Mask = (is_tied & (times % _SECOND != 0)) | (is_reset & (is_tied | np.roll(is_tied, 1)))
    return wrong


def _check(rows: pa.Table, intervals: Intervals, rules: Rules) -> None:
    """Refuse the points whose times, temporality or counts cannot be right."""
    unreadable = rows["unreadable"]
    intervals.refuse(not_null(unreadable.combine_chunks()), lambda i: unreadable[i].as_py())

    temporality = np.asarray(rows["temporality"])
    intervals.refuse(
        ~np.isin(temporality, [DELTA, CUMULATIVE]),
        "its aggregation temporality is neither 1 for delta nor 2 for cumulative",
    )
    intervals.refuse((temporality == CUMULATIVE) & rules.is_stream, _ON_A_STREAM)
    starts, times = np.asarray(rows["start"]), np.asarray(rows["time"])
    intervals.refuse(times <= 0, "it has no time")
    intervals.refuse(starts - _LATEST_START > times, "it starts after its time")

    counts, in_buckets = doubles_of(rows["count"]), doubles_of(rows["zero_count"])
    no_count = f"one of its counts is no whole number from 0 to {MOST_COUNTED:,}"
    intervals.refuse(~_is_a_count(counts) | ~_is_a_count(in_buckets), no_count)
    has_buckets = in_buckets > 0
    for buckets in (lists_of(rows["counts"]), lists_of(rows["negative_counts"])):
        intervals.refuse(owners_of(buckets)[~_is_a_count(buckets.data)], no_count)
        with np.errstate(invalid="ignore", over="ignore"):
            in_buckets = in_buckets + totals_of(buckets)
        has_buckets |= buckets.sizes > 0
    intervals.refuse(
        has_buckets & (in_buckets != counts),
        lambda i: f"its count is {counts[i]:,.0f}, but its buckets add up to {in_buckets[i]:,.0f}",
    )


def _is_a_count(numbers: Floats) -> Mask:
    is_count: Mask = (numbers >= 0) & (numbers <= MOST_COUNTED) & (numbers == np.floor(numbers))
    return is_count
