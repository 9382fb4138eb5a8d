"""The second pass: split the cells with the largest deviations. This narrows the bound on ranks.

A cell's priority is its deviation (see measuring.py) as a share of the total weight. Three other
needs compete for the same bytes, each as if it were a deviation of some size:

- Tails. An error of ten rows matters more at p99.99 than at the median, so it counts for more.
- Gaps. A cell that reaches into one is split until it ends at the gap's border; see gaps.py.
- Heavy cells. They are split even if they are straight, since that gives more exact edges.

An error that is large for its tail, and each of the widest gaps, is *urgent*, and comes first.
"""

import math
from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.codec.cell_codec import BOTH_EDGES
from spark_lcsketch._kernels.curve.rank_function import knot_beyond
from spark_lcsketch._kernels.data.header import STORED
from spark_lcsketch._kernels.runtime.arrays import Ints, Record
from spark_lcsketch._kernels.runtime.machine import exponent_of, max_float, min_float
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

from .cell_list import (
    LOWEST_PRIORITY,
    NONE,
    CellList,
    can_split,
    dequeue,
    enqueue,
    estimated_bits,
    is_one_point,
    is_step,
    new_queue,
    prefetch_after,
    size_of,
    tail_of,
    weight_of,
)
from .gaps import AMONG_THE_WIDEST, Borders
from .measuring import measure_deviation
from .splitting import ANY_HALVINGS, isolate_value, split
from .units import HALF_A_UNIT

_URGENT = 1.0  # a priority above all others, which are held to half of it

# Within this share of either end, a deviation counts more, by the root of how many times nearer it
# is. Half makes the overall bound 2.5% narrower, but those in the tails up to 70% wider. Double
# makes the overall bound 1.5% wider.
_TAIL = 1 / 50

# The next three are divided by the tuning budget, so that a larger sketch is stricter.
# At k=200, a deviation is urgent if it is over 4% of its tail. Double makes the overall bound 1%
# narrower, but those in the tails up to 45% wider. Half makes the overall bound 2% wider.
_URGENT_SHARE_OF_TAIL_TIMES_BYTES = 120.0
# At k=200, a gap counts as a deviation of 2.5e-4, and up to twice that for a wide one. The nights
# are the gaps in a year of times in office hours, and this keeps weight out of 94 of them. Half
# keeps it out of 55, for a 40% narrower bound. Double gains no more.
_GAP_PRIORITY_TIMES_BYTES = 0.05 * STORED
# At k=200, a cell is heavy if it is expected to hold over 0.1% of the weight. Half makes bounds 6%
# wider on average, but a running total's up to 20% narrower. Double makes them 2% narrower.
_HEAVY_TIMES_BYTES = 3.2
# A heavy cell counts as a deviation of this share of its weight. Double makes bounds 1% wider on
# average, and half 2% narrower. Even with 0, running totals of up to 500 like parts keep theirs.
_HEAVY_PRIORITY = 0.1

# A repeated value is isolated only where halving would take more bits: if the cell's deviation is
# above so many units, and it has at least so many other values, and the value weighs so many times
# their mean. Half or double of any of these makes no clear difference.
_LEAST_DEVIATION_TO_ISOLATE = 2.0
_FEWEST_OTHER_VALUES = 6
_TIMES_HEAVIER = 6.0
# A step on an otherwise straight line deviates by its whole weight at an edge, and by half of it in
# the middle. So this is 2, with a margin. With 1.1, the bound on 200 repeated values among others
# is six times wider. With 4.4, nothing changes.
_MOST_WEIGHT_PER_DEVIATION = 2.2


class DeviationRule(NamedTuple):
    """What makes a cell worth splitting."""

    per_byte: float  # one over the tuning budget
    least_priority: float  # A cell with no higher priority is left alone.
    least_deviation: float  # A deviation of no more units gives no priority, unless it is urgent.
    urgent_bit_limit: int  # Once the cells take so many bits, no tail is urgent.
    heaviest_step: float  # in units
    borders: Borders


@allocating
def split_for_deviations(cells: CellList, rule: DeviationRule, bit_limit: int) -> bool:
    """Split until the cells take `bit_limit`, or none needs it. Return whether bits ran out."""
    queue = new_queue()
    for i in range(size_of(cells)):
        _enqueue_if_needed(cells, rule, queue, i)
    while can_split(cells, bit_limit):
        i, doublings = dequeue(queue, cells.records)
        if i == NONE:
            return False
        prefetch_after(cells, i)
        first_new = size_of(cells)
        _improve(cells, rule, i, is_urgent=doublings == exponent_of(_URGENT / LOWEST_PRIORITY))
        _enqueue_if_needed(cells, rule, queue, i)
        for new in range(first_new, size_of(cells)):
            _enqueue_if_needed(cells, rule, queue, new)
    return estimated_bits(cells) >= bit_limit


@inlined
def _enqueue_if_needed(cells: CellList, rule: DeviationRule, queue: Ints, i: int) -> None:
    priority = _priority(cells, rule, cells.records[np.uint64(i)])
    if priority > rule.least_priority:
        enqueue(queue, cells.records, i, priority)


@inlined
def _priority(cells: CellList, rule: DeviationRule, cell: Record) -> float:
    """Return the highest of a cell's needs, as a share of the weight, or 0 if no split helps."""
    if weight_of(cell) == 0 or is_one_point(cell):
        return 0.0
    deviation = measure_deviation(cells, cell)
    tail = tail_of(cell, cells.total_weight)
    urgent_above = max_float(_URGENT_SHARE_OF_TAIL_TIMES_BYTES * rule.per_byte * tail, HALF_A_UNIT)
    if deviation > urgent_above and estimated_bits(cells) < rule.urgent_bit_limit:
        return _URGENT

    unit_share = 1.0 / cells.total_weight
    priority = deviation * unit_share if deviation > rule.least_deviation else 0.0
    from_the_end = tail + weight_of(cell)
    if from_the_end < _TAIL * cells.total_weight:
        priority *= math.sqrt(_TAIL * cells.total_weight / from_the_end)
    priority = max_float(priority, _priority_if_heavy(rule, cell, unit_share))
    priority = min_float(priority, _URGENT / 2)
    if cell["may_border_gap"]:
        priority = max_float(priority, _priority_of_gap(rule, cell))
    return priority


@inlined
def _priority_if_heavy(rule: DeviationRule, cell: Record, unit_share: float) -> float:
    """Return the priority of a heavy cell between exact edges, or else 0."""
    expected_share = cell["expected_weight"] * unit_share
    is_heavy = expected_share > _HEAVY_TIMES_BYTES * rule.per_byte
    is_exact = cell["exact_edges"] == BOTH_EDGES
    return _HEAVY_PRIORITY * expected_share if is_heavy & is_exact else 0.0


@inner
def _priority_of_gap(rule: DeviationRule, cell: Record) -> float:
    """Return the priority of a cell that has a gap's border inside it, or else 0.

    A cell without one is marked, so that neither it nor its halves are searched again.
    """
    points, importances = rule.borders
    border = knot_beyond(points, cell["lower"])
    importance = 0.0
    while border < len(points) and points[border] < cell["upper"]:
        importance = max_float(importance, importances[border])
        border += 1
    if importance == 0.0:
        cell["may_border_gap"] = False
        return 0.0
    if importance == AMONG_THE_WIDEST:
        return _URGENT
    return _GAP_PRIORITY_TIMES_BYTES * rule.per_byte * (1.0 + importance)


@inlined
def _improve(cells: CellList, rule: DeviationRule, i: int, is_urgent: bool) -> None:
    """Isolate the value that causes a cell's deviation, if there is one. Otherwise halve it."""
    cell = cells.records[np.uint64(i)]
    # No value explains a deviation above the heaviest step, which spares most cells the search.
    if _LEAST_DEVIATION_TO_ISOLATE < cell["deviation"] <= rule.heaviest_step:
        knot = _find_value_to_isolate(cells, cell)
        if knot != NONE:
            isolate_value(cells, i, knot)
            return
    if is_urgent or cell["may_border_gap"]:  # These need an edge right beside a row.
        max_halvings, stop_when_centred = ANY_HALVINGS, False
    elif cell["deviation"] <= rule.least_deviation:  # The cell is only heavy.
        max_halvings, stop_when_centred = 1, True
    else:
        max_halvings, stop_when_centred = ANY_HALVINGS, True
    split(cells, i, max_halvings, exact_edges_only=False, stop_when_centred=stop_when_centred)


@inner
def _find_value_to_isolate(cells: CellList, cell: Record) -> int:
    """Return the knot of a value that explains a cell's deviation and stands out, or NONE."""
    knots, ranks, _, _ = cells.curve
    heaviest_rise, heaviest_knot, values = 0.0, NONE, 0
    # A curve can also rise between the cell's last knot and its upper edge.
    end = cell["end_knot"] + (0 if cells.is_cumulative_counts else 1)
    for i in range(cell["first_knot"], end):
        rise = ranks[i] - ranks[i - 1]
        is_one_value = is_step(knots, i, cells.is_cumulative_counts)
        if rise > 0.0:  # A ramp stands for many values.
            values += 1 if is_one_value else _FEWEST_OTHER_VALUES
        if is_one_value and rise > heaviest_rise and i < cell["end_knot"]:
            heaviest_rise, heaviest_knot = rise, i

    weight, deviation = heaviest_rise * cells.per_unit, cell["deviation"]
    other_values, other_weight = values - 1, weight_of(cell) - weight
    explains_deviation = deviation <= weight < _MOST_WEIGHT_PER_DEVIATION * deviation
    stands_out = weight * other_values > _TIMES_HEAVIER * other_weight
    if explains_deviation and stands_out and other_values >= _FEWEST_OTHER_VALUES:
        return heaviest_knot
    return NONE
