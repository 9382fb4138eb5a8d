"""Split the cells from whose line the curve strays furthest. This buys the bound on ranks.

Tails, gaps and heavy cells take turns in the same queue, each as if it strayed by some amount.
`make bench-latency` and `make bench-rollups` measure the numbers for tails and heavy cells, and
`make bench-worst` those for repeated values.
"""

import math
from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.curve.rank_function import knot_beyond
from spark_lcsketch._kernels.data.header import STORED
from spark_lcsketch._kernels.runtime.arrays import Record
from spark_lcsketch._kernels.runtime.machine import exponent_of, max_float, min_float, min_int
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

from .cell_list import (
    ALL_THE_WAY,
    BOTH_EDGES,
    NONE,
    CellList,
    bits_of_list,
    can_split,
    measure_stray,
    pin,
    size_of,
    split,
)
from .gaps import Borders
from .queues import LOWEST, dequeue, enqueue, new_queues

_URGENT = 1.0
_TAIL = 1 / 50  # Within this share of either end, a stray counts more, by the root of the tail.
FOR_TAILS = 0.2  # the most of the room that what is urgent may take

# These three are divided by the room in bytes. By default, a stray is urgent if it is over 4% of
# its tail. A gap counts as a stray of 2.5e-4. And a cell with over 0.1% of the weight counts as a
# stray of a tenth of that, because the weight between exact edges is what bounds a running total.
_TAIL_ERROR = 120.0
_GAP_ERROR = 0.05 * STORED
_HEAVIEST = 3.2
_HEFT_AS_ERROR = 0.1

# A repeated value is pinned if it strays by more units than this, among at least so many other
# values, and weighs so many times their mean. Otherwise halving takes fewer bits.
_LIGHTEST_PIN, _AMONG_OTHERS, _STANDS_OUT = 2.0, 6, 6.0


class Needs(NamedTuple):
    per_room: float
    enough: float  # Cells that need no more than this are left alone,
    least_stray: float  # and so are strays of no more than so many units.
    urgent_until: int  # in bits
    heaviest_step: float  # in units
    borders: Borders


@inner
def _need_of_gap(cells: CellList, needs: Needs, cell: Record) -> float:
    """Return the need of a cell that has weight on both sides of a gap's border, or else 0."""
    foot, top, (points, shares) = cell["foot"], cell["top"], needs.borders
    border, share = knot_beyond(points, foot), 0.0
    while border < len(points) and points[border] < top:
        border, share = border + 1, max_float(share, shares[border])
    cell["may_border_gap"] = share > 0.0
    return _URGENT if share > 1.0 else _GAP_ERROR * needs.per_room * (1.0 + share) * (share > 0.0)


@inlined
def _need(cells: CellList, needs: Needs, cell: Record) -> float:
    """Return about a cell's error as a share of the weight, or 0 if no split would help."""
    units, per_unit = cell["above"] - cell["below"], 1.0 / cells.units
    if units == 0 or cell["top"] - 1 == cell["foot"]:
        return 0.0
    stray, tail = measure_stray(cells, cell), min_int(cell["below"], cells.units - cell["above"])
    # Rounding alone can make a stray of half a unit.
    is_urgent = stray > max_float(_TAIL_ERROR * needs.per_room * tail, 0.5)
    if is_urgent and bits_of_list(cells) < needs.urgent_until:
        return _URGENT
    need, heft = stray * per_unit * (stray > needs.least_stray), cell["heft"] * per_unit
    if tail + units < _TAIL * cells.units:
        need *= math.sqrt(_TAIL * cells.units / (tail + units))
    is_heavy = (heft > _HEAVIEST * needs.per_room) & (cell["exact_edges"] == BOTH_EDGES)
    need = min_float(max_float(need, _HEFT_AS_ERROR * heft * is_heavy), _URGENT / 2)
    return max_float(need, _need_of_gap(cells, needs, cell)) if cell["may_border_gap"] else need


@inner
def _find_step(cells: CellList, cell: Record) -> int:
    """Return the knot of a step that explains a cell's stray and lies among other rows, or NONE."""
    (knots, ranks, _, _), heaviest, step, others = cells.curve, 0.0, NONE, -1
    for i in range(cell["first"], cell["end"] + (not cells.is_cumulative_counts)):
        rise, is_step = (
            ranks[i] - ranks[i - 1],
            cells.is_cumulative_counts or knots[i] - 1 == knots[i - 1],
        )
        others += (rise > 0.0) * (1 if is_step else _AMONG_OTHERS)
        if is_step and rise > heaviest and i < cell["end"]:
            heaviest, step = rise, i
    units, stray = heaviest * cells.per_unit, cell["stray"]
    stands_out = units * others > _STANDS_OUT * (cell["above"] - cell["below"] - units)
    return step if stands_out and others >= _AMONG_OTHERS and stray <= units < 2.2 * stray else NONE


@allocating
def split_for_strays(cells: CellList, needs: Needs, bits: int) -> bool:
    """Split until the list has `bits`, or needs no more. Return whether more bits would help."""
    queues, i, fresh = new_queues(), NONE, 0
    while True:
        while i != NONE or fresh < size_of(cells):
            if i == NONE:
                i, fresh = fresh, fresh + 1
            need = _need(cells, needs, cells.cells[np.uint64(i)])
            if need > needs.enough:
                enqueue(queues, cells.cells, i, need)
            i = NONE
        if not can_split(cells, bits):
            return bits_of_list(cells) >= bits
        i, doublings = dequeue(queues, cells.cells)
        if i == NONE:
            return False
        cell = cells.cells[np.uint64(i)]
        step = (
            _find_step(cells, cell)
            if _LIGHTEST_PIN < cell["stray"] <= needs.heaviest_step
            else NONE
        )
        if step != NONE:
            pin(cells, i, step)
            continue
        is_urgent = doublings == exponent_of(_URGENT / LOWEST)
        must_reach_a_point = is_urgent | (cell["may_border_gap"] != 0)
        is_one_row = cell["stray"] <= needs.least_stray  # It is only heavy.
        steps = 1 if is_one_row and not must_reach_a_point else ALL_THE_WAY
        split(cells, i, steps, False, not must_reach_a_point)
