"""Find *gaps*: stretches without weight that are so wide that no cell should reach into them.

Say that requests take either under 100 ms or about 30 s. A cell that spans both is off by only a
row or two in rank, but it gives quantiles such as 15 s, which are nowhere near any value. So
deviations.py splits such a cell until its edges are the gap's *borders*.

A stretch is a gap if it is wider than 1/k of the whole range, or twice as wide as the
*neighbourhood* on either side of it: the nearest 0.4/k of the weight, and eight rows at least.
"""

from typing import NamedTuple

from spark_lcsketch._kernels.curve.rank_function import knot_reaching
from spark_lcsketch._kernels.data.ordinals import displacement, distance, scale_for
from spark_lcsketch._kernels.data.sorting import sort_rows
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, new_floats, new_ints, with_capacity
from spark_lcsketch._kernels.runtime.machine import (
    bit_length,
    bits_of,
    max_float,
    max_int,
    min_float,
    min_int,
    minus,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

from .cell_list import is_step

# These three define a gap, as docs/internals/algorithm.md states it. Lower values take the chance
# spaces between rows for gaps: a sketch of 2,000 rows grows by 20% to 45% with 4 rows, and by 15%
# with a factor of 1. Halving the neighbourhood, or doubling any of them, makes no clear difference.
_NEIGHBOURHOOD_TIMES_K = 0.4
_FEWEST_NEIGHBOURS = 8.0
_TIMES_WIDER = 2.0

# The share of their budget that gaps may take. Of the 260 nights in a year of office hours, this
# keeps 94 empty. Half keeps 46 and halves the bound, and double keeps no more.
_SHARE_FOR_GAPS = 0.35
# The widest gaps take this share whatever it costs in rank. Half or double changes little.
_SHARE_FOR_WIDEST_GAPS = 0.05
# About what a border costs, beside its distance from the other border. 32 keeps 68 of those nights,
# and 8 keeps no more than this.
_BITS_OF_A_BORDER = 16

# Knots are ruled out in runs, only for speed. There are so many runs for each unit of k that a run
# usually weighs under half of a neighbourhood. Half or double of either finds nearly the same gaps.
_RUNS_PER_K = 6
_SHORTEST_RUN = 4
_KNOTS_NEAR_AN_END = 64  # in which to look for a single row; half or double changes little

AMONG_THE_WIDEST = 2.0  # an importance above that of any other gap


class Borders(NamedTuple):
    """The points, in order, after which a gap begins or ends.

    A border's importance is AMONG_THE_WIDEST, or else below 1, and lower for a narrower gap.
    """

    points: Ints
    importances: Floats


@allocating
def find_borders(curve: Curve, is_cumulative_counts: bool, k: int, byte_budget: int) -> Borders:
    """Return the borders of the widest gaps, as many as their share of `byte_budget` pays for."""
    knots = curve.knots
    gaps = _find_gaps(curve, is_cumulative_counts, k) if byte_budget else new_floats(0)
    points, importances = new_ints(2 * len(gaps)), new_floats(2 * len(gaps))
    size, share_spent = 0, 0.0
    while size < len(points) and share_spent < _SHARE_FOR_GAPS:
        knot = int(gaps[size // 2])
        points[size] = knots[knot]
        # In cumulative counts the next knot is a row, so the gap ends one point before it.
        points[size + 1] = knots[knot + 1] - 1 if is_cumulative_counts else knots[knot + 1]
        is_widest = share_spent < _SHARE_FOR_WIDEST_GAPS
        importance = AMONG_THE_WIDEST if is_widest else 1.0 - share_spent
        importances[size] = importances[size + 1] = importance
        size += 2
        bits_of_border = bit_length(minus(knots[knot + 1], knots[knot])) + _BITS_OF_A_BORDER
        share_spent += 2 * bits_of_border / (8 * byte_budget)
    sort_rows(points[:size], importances[:size])
    return Borders(points[:size], importances[:size])


@allocating
def _find_gaps(curve: Curve, is_cumulative_counts: bool, k: int) -> Floats:
    """Return the knots after which a gap begins, the widest gap first.

    They are doubles because `sort_rows` moves doubles along with its keys.
    """
    knots, ranks, _, grid = curve
    last = len(knots) - 1
    scale = scale_for(knots[0], knots[last], grid)
    always_gap = distance(knots[0], knots[last], scale) / k  # Any wider stretch is a gap.
    neighbourhood = max_float(
        _NEIGHBOURHOOD_TIMES_K / k * ranks[last],
        _FEWEST_NEIGHBOURS * _weight_of_a_row(curve, is_cumulative_counts),
    )
    gaps, sort_keys, size = new_floats(0), new_ints(0), 0
    run = max_int(_SHORTEST_RUN, last // (_RUNS_PER_K * k))
    for start in range(0, last, run):
        end = min_int(start + run, last)
        least_neighbourhood = _least_neighbourhood(curve, start, end, run, neighbourhood, scale)
        never_gap = min_float(_TIMES_WIDER * least_neighbourhood, always_gap)
        if distance(knots[start], knots[end], scale) <= never_gap:
            continue
        for i in range(start, end):
            width = distance(knots[i], knots[i + 1], scale)
            if width <= never_gap or not _is_empty_after(curve, is_cumulative_counts, i):
                continue
            left = _width_to(curve, is_cumulative_counts, i, ranks[i] - neighbourhood, scale)
            right = _width_to(curve, is_cumulative_counts, i + 1, ranks[i] + neighbourhood, scale)
            if width > min_float(_TIMES_WIDER * min_float(left, right), always_gap):
                gaps = with_capacity(gaps, size, size + 1)
                sort_keys = with_capacity(sort_keys, size, size + 1)
                gaps[size] = i
                sort_keys[size] = -bits_of(width)  # Positive doubles order as their bits do.
                size += 1
    sort_rows(sort_keys[:size], gaps[:size])
    return gaps[:size]


@inlined
def _least_neighbourhood(
    curve: Curve, start: int, end: int, run: int, neighbourhood: float, scale: float
) -> float:
    """Return a width that every neighbourhood in the run of knots from `start` to `end` has.

    If the runs on both sides are lighter than a neighbourhood, it is at least as wide as one of
    them. Otherwise nothing is known, and this is 0.
    """
    knots, ranks = curve.knots, curve.ranks
    before, after = max_int(start - run, 0), min_int(end + run, len(knots) - 1)
    if max_float(ranks[start] - ranks[before], ranks[after] - ranks[end]) >= neighbourhood:
        return 0.0
    return min_float(
        distance(knots[before], knots[start], scale), distance(knots[end], knots[after], scale)
    )


@inlined
def _is_empty_after(curve: Curve, is_cumulative_counts: bool, knot: int) -> bool:
    """Return whether there are points between a knot and the next, and no weight on them."""
    has_points = curve.knots[knot] + 1 != curve.knots[knot + 1]
    return bool(has_points and (is_cumulative_counts or curve.ranks[knot] == curve.ranks[knot + 1]))


@inner
def _width_to(
    curve: Curve, is_cumulative_counts: bool, knot: int, rank: float, scale: float
) -> float:
    """Return the distance from a knot to where the curve reaches `rank`."""
    knots, ranks = curve.knots, curve.ranks
    reached = knot_reaching(ranks, rank)
    width = displacement(knots[knot], knots[reached], scale)
    if reached and not is_cumulative_counts and ranks[reached] > rank:
        overshoot = (ranks[reached] - rank) / (ranks[reached] - ranks[reached - 1])
        width -= overshoot * distance(knots[reached - 1], knots[reached], scale)
    return abs(width)


@inner
def _weight_of_a_row(curve: Curve, is_cumulative_counts: bool) -> float:
    """Return the lightest step near either end, which is where even a sketch has single rows."""
    knots, ranks = curve.knots, curve.ranks
    lightest = ranks[0]
    for offset in range(1, min_int(len(knots), _KNOTS_NEAR_AN_END)):
        for i in (offset, len(knots) - offset):
            rise = ranks[i] - ranks[i - 1]
            if rise > 0.0 and is_step(knots, i, is_cumulative_counts):
                lightest = min_float(lightest, rise)
    return float(lightest)
