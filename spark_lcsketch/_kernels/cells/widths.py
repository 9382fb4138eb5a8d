"""The first pass: split the cells that are too wide or too full, the worst first.

A quantile can lie anywhere in its cell. So if no cell spans more than 1% of its values, as from
1,000 to 1,010, each quantile is known to within about 0.5%. That is the *promise* on values.

The rule looks at where a cell lies, and hardly at the rows in it. So sketches of like data get the
same edges from this pass, and the ranks at those edges stay exact when the sketches are merged.

Cells are split for three reasons:

- They are wider than the promise allows.
- They are too full. The weight between two exact edges is what bounds a running total's error.
- As *extras*, while bytes last: they are in the lower ranks, where nothing is promised, or they
  have so few rows that a line says little about where those are.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.curve.rank_function import knot_reaching
from spark_lcsketch._kernels.data.ordinals import NARROWEST, displacement, distance
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Record, new_floats
from spark_lcsketch._kernels.runtime.machine import (
    exponent_of,
    max_float,
    max_int,
    min_float,
    min_int,
    minus,
    pick,
    unsigned,
    widen,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

from .cell_list import (
    LOWEST_PRIORITY,
    NONE,
    CellList,
    can_split,
    dequeue,
    enqueue,
    is_step,
    new_queue,
    size_of,
    weight_of,
)
from .splitting import split

# Over the tuning budget, this is the share of its values that a cell may span: 1% at k=200. Double
# makes promises 60% wider. Half makes them 36% narrower, but bounds 6% wider, and some twice.
_WIDEST_TIMES_BYTES = 31.5
# A cell of fewer rows than this is narrower, by the root of how many times fewer: 0.2% for one row.
# Half makes promises 15% wider. Double makes them 15% narrower, for 5% more splits.
_MANY_ROWS = 25.0
# Over the tuning budget, this is the share of the rows that a cell may hold: 0.3% at k=200. A
# running total stays certain with up to 1%, and the rest allows for chance, since the coarsest of
# its parts decides. Half makes the bound on 200 repeated values six times wider. Double
# makes no clear difference.
_FULLEST_TIMES_BYTES = 10.0
# A full cell that is so many times narrower than the promise holds a cluster, and is left alone.
# Half or double makes no clear difference.
_NARROWEST_WHEN_FULL = 8.0
# Beyond this share of the weight from either end, cells may be wider. It is a fifth of the tail at
# p99.99, where the promise ends. Half or double makes no clear difference.
_FAR_TAIL = 2e-5
# The promise is from p50 on, and cells from this rank on count as promised. The margin is for parts
# whose medians differ. On like parts, half or double makes no clear difference.
_PROMISED_FROM = 0.4
# Relative width means nothing near zero, so no cell is judged more strictly than one at the nearer
# of these two quantiles. For values across 600 orders of magnitude, 0.05 or 0.95 makes the bound
# 2.6 times wider. With 0.2, a running total's bounds in the tails are twice as wide.
_LOW_QUANTILE, _HIGH_QUANTILE = 0.1, 0.9

# No value counts as more than this share of the weight. Each round of capping shrinks one that
# stands out 100 times. Half or double of either makes no clear difference.
_HEAVIEST_VALUE = 0.01
_CAPPING_ROUNDS = 10

# A cell is judged again after so many halvings, because narrowing can bring it to much smaller
# values. Half or double gives the same bounds and promises.
_MAX_HALVINGS = 6
# A cell that needs no more halvings than this is split only at exact edges, since an inexact edge
# would not narrow its bounds. A far wider one is split anyway, for the sake of its estimates. With
# 0 or 2, weighted running totals have bounds about 20% or 8% wider. With no limit, they are alike.
_MAX_HALVINGS_AT_EXACT_EDGES = 4

# A cell's priority is the square of how many times too wide it is. A promised cell's is doubled so
# many times more, so that it goes first. With 3 doublings, the bound on values from 1e-100 to 1e100
# is five times wider.
_PROMISED_DOUBLINGS = 7
# At this priority a promised cell is 16 times too wide, and the promise looks hopeless. With 11,
# which is 4 times too wide, a running total with one heavy row has a promise of 0.8%, not 0.5%.
_HOPELESS_DOUBLINGS = 15

# The pass ends when the cells take this share of the tuning budget. With half, the promise on
# lognormal values with a sigma of 2 goes from 0.25% to 0.47%. More changes nothing.
SHARE_FOR_WIDTHS = 0.88
# Extras end sooner. With half, promises are 13% wider on average. With 0.88, a lognormal with a
# sigma of 3 gets half the promise and a 10% wider bound, and the others hardly change.
_SHARE_FOR_EXTRAS = 0.68
# The pass gives up here if the worst cell is still hopeless. With double, the bound on values from
# 1e-100 to 1e100 is four times wider. Half makes no clear difference.
_SHARE_WHILE_HOPELESS = 0.4


class WidthRule(NamedTuple):
    """What makes a cell too wide or too full."""

    origin: int  # A cell's width is taken as a share of its distance from this point,
    least_distance: float  # or of this distance, if that is more.
    widest: float  # the largest such share
    fullest: float  # the largest share of the rows in one cell
    many_rows: float  # see _MANY_ROWS; with 1, few rows make no cell narrower
    capped_ranks: Floats  # see `_cap_steps`


@allocating
def choose_rule(
    cells: CellList, zero: int, heaviest_step: float, tuning_budget: int, favours_few_rows: bool
) -> WidthRule:
    """Return the rule for a curve. `zero` is the point of the value 0."""
    capped_ranks = _cap_steps(cells, heaviest_step)
    origin, least_distance = _choose_origin(cells, capped_ranks, zero)
    return WidthRule(
        origin=origin,
        least_distance=max_float(least_distance, NARROWEST),
        widest=_WIDEST_TIMES_BYTES / tuning_budget,
        fullest=_FULLEST_TIMES_BYTES / tuning_budget,
        many_rows=_MANY_ROWS if favours_few_rows else 1.0,
        capped_ranks=capped_ranks,
    )


@allocating
def _cap_steps(cells: CellList, heaviest_step: float) -> Floats:
    """Return the curve's ranks as they would be if no value weighed much more than the others.

    A single row can have most of a sketch's weight. Another sketch of like data has such a row at
    another value, so that row must not move the quantiles that decide on the cells.
    """
    knots, ranks, _, _ = cells.curve
    total_weight = ranks[-1]
    heavier_end = max_float(ranks[0], total_weight - ranks[len(ranks) - 2])
    if max_float(heaviest_step, heavier_end) <= _HEAVIEST_VALUE * total_weight:
        return ranks
    capped = new_floats(len(ranks))
    for _ in range(_CAPPING_ROUNDS):  # Capping lowers the total, and with it the next round's cap.
        cap = max_float(_HEAVIEST_VALUE * total_weight, 1.0 / cells.per_unit)
        capped[0] = total_weight = min_float(ranks[0], cap)
        for i in range(1, len(ranks)):
            rise = ranks[i] - ranks[i - 1]
            if is_step(knots, i, cells.is_cumulative_counts):
                rise = min_float(rise, cap)
            total_weight += rise
            capped[i] = total_weight
        if _HEAVIEST_VALUE * total_weight > cap / 2:
            break
    return capped


@inner
def _choose_origin(cells: CellList, capped_ranks: Floats, zero: int) -> tuple[int, float]:
    """Return the point from which to measure, and the least distance to assume from it."""
    low = _quantile(cells, capped_ranks, _LOW_QUANTILE)
    high = _quantile(cells, capped_ranks, _HIGH_QUANTILE)
    spread = distance(low, high, cells.scale)
    from_zero = max_float(
        displacement(zero, low, cells.scale), displacement(high, zero, cells.scale)
    )
    if from_zero > spread > 0.0:  # as with timestamps, where 1% of a value would span them all
        return _quantile(cells, capped_ranks, 0.5), spread
    if from_zero > 0.0:
        return zero, from_zero
    return zero, spread / 2  # The values lie on both sides of zero.


@inner
def _quantile(cells: CellList, ranks: Floats, share: float) -> int:
    """Return a quantile of the weight between the two ends, which may be heavy by themselves."""
    rank = ranks[0] + share * (ranks[max_int(len(ranks) - 2, 0)] - ranks[0])
    return int(cells.curve.knots[knot_reaching(ranks, rank)])


@allocating
def split_for_widths(cells: CellList, rule: WidthRule, tuning_budget: int, bit_limit: int) -> None:
    """Split until every cell meets the rule, or the pass has used its share or `bit_limit`."""
    queue = new_queue()
    for i in range(size_of(cells)):
        _enqueue_if_too_wide(cells, rule, queue, i)
    while True:
        i, doublings = dequeue(queue, cells.records)
        share_in_bits = int(8 * tuning_budget * _share_of_budget(doublings))
        if i == NONE or not can_split(cells, min_int(share_in_bits, bit_limit)):
            return
        halvings = widen(cells.records[np.uint64(i)]["halvings"])
        exact_only = halvings <= _MAX_HALVINGS_AT_EXACT_EDGES
        new = size_of(cells)
        if split(cells, i, halvings, exact_edges_only=exact_only, stop_when_centred=False):
            _enqueue_if_too_wide(cells, rule, queue, i)
            if new < size_of(cells):
                _enqueue_if_too_wide(cells, rule, queue, new)


@inlined
def _share_of_budget(doublings: int) -> float:
    """Return the share at which the pass ends, when the worst cell's priority is 2^doublings."""
    if doublings >= _HOPELESS_DOUBLINGS:
        return _SHARE_WHILE_HOPELESS
    return SHARE_FOR_WIDTHS if doublings >= _PROMISED_DOUBLINGS else _SHARE_FOR_EXTRAS


@inlined
def _enqueue_if_too_wide(cells: CellList, rule: WidthRule, queue: Ints, i: int) -> None:
    """Enqueue cell i if it is too wide or too full, and note how many halvings it needs.

    Each *excess* here is the square of how many times too large the cell is, so 1 is just enough.
    """
    cell = cells.records[np.uint64(i)]
    lower_share = _capped_share(cells, rule, cell["lower_rank"], cell["first_knot"])
    upper_share = _capped_share(cells, rule, cell["upper_rank"], cell["end_knot"])
    share_of_rows, tail = _share_and_tail(cells, cell, lower_share, upper_share)
    times_too_wide = _times_too_wide(cells, rule, cell)
    times_too_full = min_float(share_of_rows / rule.fullest, _NARROWEST_WHEN_FULL * times_too_wide)

    full_excess = times_too_full**2
    width_excess = times_too_wide * times_too_wide * min_float(tail / _FAR_TAIL, 1.0)
    is_promised = ((width_excess > 1.0) & (upper_share > _PROMISED_FROM)) | (full_excess > 1.0)
    width_excess *= _factor_for_few_rows(cells, rule, cell)

    priority = max_float(width_excess, full_excess) * pick(is_promised, 1 << _PROMISED_DOUBLINGS, 1)
    if priority > 1.0:
        # Each halving divides the excess by four. A cell that is only too full is halved once.
        halvings = exponent_of(max_float(width_excess, 1.0)) // 2 + 1
        cell["halvings"] = min_int(halvings, _MAX_HALVINGS)
        enqueue(queue, cells.records, i, priority * LOWEST_PRIORITY)


@inlined
def _capped_share(cells: CellList, rule: WidthRule, rank: int, next_knot: int) -> float:
    """Return the share of the capped weight up to an edge, whose rank is in units."""
    knot = np.uint64(next_knot - 1)
    capped_away = cells.curve.ranks[knot] - rule.capped_ranks[knot]
    return float((rank / cells.per_unit - capped_away) / rule.capped_ranks[-1])


@inlined
def _share_and_tail(
    cells: CellList, cell: Record, lower_share: float, upper_share: float
) -> tuple[float, float]:
    """Return the share of the rows in a cell, and the share from its far edge to the nearer end.

    In cumulative counts each knot is a distinct value, however often it is repeated. The number of
    those says more about another sample of such rows than their weights do.
    """
    knots = len(cells.curve.knots)
    share_of_knots = (cell["end_knot"] - cell["first_knot"]) / knots
    tail = min_float(upper_share, 1.0 - lower_share)
    if cells.is_cumulative_counts:
        tail_in_knots = min_int(cell["end_knot"], knots - cell["first_knot"])
        return share_of_knots, max_float(tail, tail_in_knots / knots)
    return max_float(share_of_knots, upper_share - lower_share), max_float(tail, 0.0)


@inlined
def _times_too_wide(cells: CellList, rule: WidthRule, cell: Record) -> float:
    """Return a cell's width over the most that the promise allows at its values."""
    if weight_of(cell) == 0:
        return 0.0
    first, last = cell["lower"] + 1, cell["upper"]
    width = distance(first, last, cells.scale)
    with_origin = distance(min_int(rule.origin, first), max_int(rule.origin, last), cells.scale)
    from_origin = max_float(with_origin - width, rule.least_distance)
    ratio = width / (rule.widest * from_origin)
    # The maximum cuts the last cell short, which must not hide an edge that other sketches have.
    return 2 * ratio if last + 1 == cells.curve.knots[-1] else ratio


@inlined
def _factor_for_few_rows(cells: CellList, rule: WidthRule, cell: Record) -> float:
    """Return how many times fewer than `rule.many_rows` a cell's rows or points are, or 1.

    Among few points, as among few rows, an answer that is off at all is off by much of the cell.
    """
    knots = cell["end_knot"] - cell["first_knot"]
    rows = max_int(pick(cells.unit_is_row, weight_of(cell), knots), 1)
    points = unsigned(minus(cell["upper"], cell["lower"]))
    return max_float(rule.many_rows / min_float(rows, points), 1.0)
