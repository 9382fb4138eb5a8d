"""Find *gaps*: stretches without weight that are so wide that no cell should reach into them.

A cell that does costs a row or two in rank, but gives quantiles that are nowhere near a value.
A stretch is a gap if it is wider than 1/k of the whole range, or twice as wide as the
*neighbourhood* on either side of it: the nearest 0.4/k of the weight, and eight rows at least.
"""

from typing import NamedTuple

from spark_lcsketch._kernels.curve.rank_function import knot_reaching
from spark_lcsketch._kernels.data.ordinals import displacement, distance, scale_for
from spark_lcsketch._kernels.data.sorting import sort_rows
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import (
    bit_length,
    bits_of,
    max_float,
    max_int,
    min_float,
    min_int,
    minus,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

_NEIGHBOURHOOD, _FEWEST_ROWS, _WIDER = 0.4, 8.0, 2.0
# Gaps may take this share of the room, and the widest take the smaller one whatever it costs.
# `make bench-table` measures that cost: about 5% more error in ranks.
_FOR_GAPS, _FOR_WIDEST_GAPS = 0.35, 0.05
_BITS_OF_A_BORDER = 16  # about what it costs, beside its distance from the other border


class Borders(NamedTuple):
    """The points, in order, after which a gap begins or ends.

    `shares` fall from 1 to 0 with the gap's place among the widest, and are 2 for the very widest.
    """

    points: Ints
    shares: Floats


@inner
def _span_to(
    curve: Curve, is_cumulative_counts: bool, origin: int, rank: float, scale: float
) -> float:
    """Return the distance from the knot `origin` to where the curve reaches `rank`."""
    knots, ranks = curve.knots, curve.ranks
    at = knot_reaching(ranks, rank)
    span = displacement(knots[origin], knots[at], scale)
    if at and not is_cumulative_counts and ranks[at] > rank:
        beyond = (ranks[at] - rank) / (ranks[at] - ranks[at - 1])
        span -= beyond * distance(knots[at - 1], knots[at], scale)
    return abs(span)


@inner
def _lightest_step(curve: Curve, is_cumulative_counts: bool) -> float:
    """Estimate one row's weight from the steps near both ends, where a sketch keeps single rows."""
    knots, ranks = curve.knots, curve.ranks
    lightest, size = ranks[0], len(knots)
    for turn in range(2, 2 * min_int(size, 64)):
        i = turn // 2 if turn % 2 else size - turn // 2
        rise = ranks[i] - ranks[i - 1]
        if rise > 0.0 and (is_cumulative_counts or knots[i] - 1 == knots[i - 1]):
            lightest = min_float(lightest, rise)
    return float(lightest)


@allocating
def _find_gaps(curve: Curve, is_cumulative_counts: bool, k: int) -> Floats:
    """Return the knots at which gaps open, the widest first, as the doubles that a sort moves.

    `is_cumulative_counts` says that the knots are the distinct values of rows, with no weight
    between them.
    """
    knots, ranks, _, grid = curve
    last, scale = len(knots) - 1, scale_for(knots[0], knots[-1], grid)
    wide = distance(knots[0], knots[last], scale) / k
    near = max_float(
        _NEIGHBOURHOOD / k * ranks[last], _FEWEST_ROWS * _lightest_step(curve, is_cumulative_counts)
    )
    gaps, widths, size = new_floats(last), new_ints(last), 0
    # Most knots are ruled out in runs, which as a rule weigh under half of a neighbourhood.
    run = max_int(4, last // (6 * k))
    for start in range(0, last, run):
        # No neighbourhood within this run is narrower than the runs beside it, if they are lighter.
        end = min_int(start + run, last)
        before, after = max_int(start - run, 0), min_int(end + run, last)
        bar = min_float(
            distance(knots[before], knots[start], scale), distance(knots[end], knots[after], scale)
        )
        heavy = max_float(ranks[start] - ranks[before], ranks[after] - ranks[end]) >= near
        bar = 0.0 if heavy else min_float(_WIDER * bar, wide)
        for i in range(start, end if distance(knots[start], knots[end], scale) > bar else start):
            width = distance(knots[i], knots[i + 1], scale)
            if (
                width <= bar
                or knots[i] + 1 == knots[i + 1]
                or not (is_cumulative_counts or ranks[i] == ranks[i + 1])
            ):
                continue
            left = _span_to(curve, is_cumulative_counts, i, ranks[i] - near, scale)
            right = _span_to(curve, is_cumulative_counts, i + 1, ranks[i] + near, scale)
            if width > min_float(_WIDER * min_float(left, right), wide):
                gaps[size], widths[size] = i, -bits_of(width)
                size += 1
    sort_rows(widths[:size], gaps[:size])
    return gaps[:size]


@allocating
def find_borders(curve: Curve, is_cumulative_counts: bool, k: int, room: int) -> Borders:
    """Return the borders of as many gaps as a curve of `room` bytes can afford."""
    knots, gaps = curve.knots, _find_gaps(curve, is_cumulative_counts, k) if room else new_floats(0)
    points, shares = new_ints(2 * len(gaps)), new_floats(2 * len(gaps))
    size, spent = 0, 0.0
    while size < len(points) and spent < _FOR_GAPS:
        opens = int(gaps[size >> 1])
        points[size], points[size + 1] = knots[opens], knots[opens + 1] - is_cumulative_counts
        shares[size] = shares[size + 1] = 2.0 if spent < _FOR_WIDEST_GAPS else 1.0 - spent
        bits = bit_length(minus(knots[opens + 1], knots[opens])) + _BITS_OF_A_BORDER
        size, spent = size + 2, spent + bits / (4 * room)
    sort_rows(points[:size], shares[:size])
    return Borders(points[:size], shares[:size])
