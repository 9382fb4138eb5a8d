"""Compact a curve into cells: split the worst cell, again and again, until the bytes are spent.

The worst is first the widest, and then the one from whose line the curve strays furthest. Each
split takes a place in a history of bounded size, so every loop ends, whatever the weights are. The
arithmetic rounds alike on every machine.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.codec.cell_codec import write_cells
from spark_lcsketch._kernels.codec.curve_codec import is_too_varied
from spark_lcsketch._kernels.data.header import CELLS, STORED, UINT
from spark_lcsketch._kernels.data.measured_error import (
    ROUNDING,
    FitError,
    add_edge_error,
    add_error,
    limit_error,
)
from spark_lcsketch._kernels.data.ordinals import MAGNITUDE
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import Bytes, Record, new_bytes
from spark_lcsketch._kernels.runtime.machine import max_float, max_int, min_float, min_int, widen
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .cell_list import CellList, bits_of_list, correct_bits, in_order, new_cell_list, take_back
from .deviations import FOR_TAILS, Needs, split_for_strays
from .gaps import find_borders
from .measuring import measure_cells, measure_stretches
from .units import choose_unit, heaviest_step
from .widths import FOR_WIDTH, choose_rule, split_for_width

# A line cannot follow single rows, so a stray of one row is not worth a split. Where the rows would
# fill the room, the last half of a row would take over a third of `make bench-update`'s time.
_ONE_ROW, _ABOUT_A_ROW = 1.0 + 1e-9, 1.5
_HALF_A_UNIT = 0.5  # Rounding alone can make such a stray.
# Narrow cells, gaps and tails take bytes that crooked data needs for its ranks. So if the error is
# above either of these, the compaction is tried again, and gives up more each time.
_STARVED, _STARVED_TIMES_K = 5e-4, 0.1
_FULL, _PROMISE_ONLY, _RANKS_ONLY = range(3)
_FRUGAL_SHARE = 0.15  # of the bytes, for what a try gives up; `make bench-worst` measures it
# A later try must cut the error by a factor. Giving up the promised widths takes a larger one, as
# no merge can bring their edges back. Hundreds of repeated values gain 9 to 35 times by it. Uneven
# weights gain about 2 times and seldom 5, but one such part would spoil a total of thousands.
_LEAST_GAIN, _LEAST_GAIN_OVER_THE_PROMISE = 1.5, 8.0
_AFFORDABLE = 1.5  # Over k, an error so near the budget of 2/k that any gain comes first.
_USUAL_FOR_WEIGHTS = 0.3  # Over k. Below this error, a third try only adds a third to their time.
# A later try rounds weights more coarsely, until that has cost 1% of the tail at p99.99.
_MUCH_ROUNDING = 1e-6
_FOR_RANKS = 280  # bytes that are not for widths, gaps or tails, so that a small k keeps its bound
_LEAST_ROOM = 80  # that of the smallest k
_TOP_UPS = 3  # further rounds of splits, to fill the room; see `make bench-table`
_MOST_CELLS = 2**24 - 2  # that the codec can count


class Goal(NamedTuple):
    room: int  # in bytes
    full_enough: float  # the share of the room with which to be content
    care: int  # the room by which to judge widths, gaps and tails
    error: float  # splitting stops once the error is within this share of the count


@allocating
def _write_within(cells: CellList, room: int, trust: float) -> Bytes:
    """Write the cells, after taking back splits until they fit. The first two cells always do.

    `trust` is the bits that a split is estimated to take, over those that it does take.
    """
    while True:
        body = write_cells(in_order(cells))
        correct_bits(cells, 8 * len(body))
        excess = int(trust * (8 * (len(body) - room) + room // 16)) + 1
        if len(body) <= room or not take_back(cells, excess):
            return body
        trust *= 1.1


@allocating
def _fill(cells: CellList, needs: Needs, goal: Goal) -> tuple[Bytes, bool]:
    """Split for strays until the room is full. Return the bytes, and whether more would help.

    Splitting goes by an estimate of the bits, so a try can fall short of the room or pass it.
    """
    aim, trust, top_ups = int(4 * goal.room * (1.0 + goal.full_enough)), 1.0, 0
    while True:
        before = bits_of_list(cells)
        wants_more = split_for_strays(cells, needs, before + int(trust * (aim - before)))
        estimate, body = bits_of_list(cells), write_cells(in_order(cells))
        correct_bits(cells, 8 * len(body))
        trust = min_float(estimate / (8 * len(body)), 1.0) if top_ups == 0 else trust
        if len(body) > goal.room:
            take_back(cells, int(trust * (8 * len(body) - aim)))
            body, wants_more = _write_within(cells, goal.room, trust), True
        if len(body) >= goal.full_enough * goal.room or not wants_more or top_ups == _TOP_UPS:
            return body, wants_more
        top_ups += 1


@inner
def _least_stray(curve: Curve, is_exact: bool, goal: Goal, rows: float) -> float:
    """Return the rows by which a cell may stray without being split."""
    if is_exact and not goal.error and not is_too_varied(curve, goal.care):
        return 1e-6  # The room may hold every value, as it does after `scaled`.
    least = _ONE_ROW if len(curve.knots) < goal.care else _ABOUT_A_ROW
    return max_float(min_float(least, goal.error * rows), _HALF_A_UNIT) if goal.error else least


@allocating
def _split_cells(
    total: Record, cells: CellList, goal: Goal, attempt: int, counts_rows: bool, heaviest: float
) -> tuple[Bytes, bool]:
    """Split for widths and then for strays. Return the bytes, and whether the ranks lack some."""
    curve, care = cells.curve, goal.care
    spare = max_int(care - _FOR_RANKS, 0)
    for_gaps_and_tails = spare if attempt == _FULL else int(_FRUGAL_SHARE * spare)
    for_width = min_float(FOR_WIDTH * care, for_gaps_and_tails if attempt == _RANKS_ONLY else spare)

    is_uint64 = total["kind"] == UINT and total["precision"] == 64
    zero = (-MAGNITUDE - 1) // curve.grid if is_uint64 else 0
    rule = choose_rule(cells, zero, care, counts_rows, heaviest, attempt != _PROMISE_ONLY)
    split_for_width(cells, rule, care, int(8 * for_width))
    if bits_of_list(cells) > 4 * care:  # An estimate could hide that it took too much.
        _write_within(cells, max_int(int(for_width), _LEAST_ROOM), 0.7)

    least_stray = _HALF_A_UNIT
    if counts_rows:
        least_stray = _least_stray(curve, total["error"] == 0, goal, cells.units)
    borders = find_borders(
        curve, cells.is_cumulative_counts, _k_of(total, goal), for_gaps_and_tails
    )
    urgent_until = bits_of_list(cells) + int(FOR_TAILS * 8 * for_gaps_and_tails)
    heaviest *= cells.per_unit
    needs = Needs(1.0 / care, goal.error, least_stray, urgent_until, heaviest, borders)
    body, wants_more = _fill(cells, needs, goal)
    return body, wants_more and for_gaps_and_tails > 0


@inner
def _k_of(total: Record, goal: Goal) -> int:
    """Return the k by which to judge the cells. Under a max_error, it follows from their size."""
    return max_int(goal.care // STORED, 8) if goal.error else widen(total["k"])


@inner
def _rounding_of(curve: Curve, unit: float, counts_rows: bool, count: float) -> float:
    """Return the share of the count by which rounding to the unit can move a rank."""
    if counts_rows and unit == np.floor(unit) and curve.ranks[-1] <= 2.0**53:
        return 0.0
    return ROUNDING + (2.0 * ROUNDING if counts_rows else unit / 2 / count)


@allocating
def compact(
    total: Record, curve: Curve, is_cumulative_counts: bool, goal: Goal
) -> tuple[Bytes, float]:
    """Return the cells' bytes, and the largest share that is spread between two exact edges.

    The total gets the cells' layout, unit and error.
    """
    count, k, heaviest = (
        total["count"],
        _k_of(total, goal),
        heaviest_step(curve, is_cumulative_counts),
    )
    capacity = min_int(min_int(2 * goal.room, 32 * len(curve.knots) + 2**14), _MOST_CELLS)
    beyond_edges = (total["error"] * 1.0 - total["edge_error"]) * count
    body, best = new_bytes(0), FitError(np.inf, 0.0, 0.0, 0.0)
    rounding = error = spread = 0.0
    for attempt in (_FULL, _PROMISE_ONLY, _RANKS_ONLY):
        can_spare_bits = attempt == _FULL or total["edge_error"] > _MUCH_ROUNDING
        unit, counts_rows = choose_unit(
            curve, heaviest, total["error"] * count, goal.error * count, goal.care, can_spare_bits
        )
        gain = _LEAST_GAIN
        if attempt == _RANKS_ONLY and best.largest < _AFFORDABLE / k:
            # Heavy rows fade in a running total, if it keeps the edges that bound it.
            if not counts_rows and (beyond_edges > 0.0 or best.largest < _USUAL_FOR_WEIGHTS / k):
                break
            gain = _LEAST_GAIN_OVER_THE_PROMISE
        cells = new_cell_list(curve, is_cumulative_counts, unit, capacity)
        tried, lacks_bytes = _split_cells(total, cells, goal, attempt, counts_rows, heaviest)
        its_rounding = _rounding_of(curve, unit, counts_rows, count)
        fit_error = measure_cells(cells, unit / count, max_float(its_rounding, ROUNDING))
        if fit_error.largest * gain < best.largest:
            body, best, rounding, total["unit"] = tried, fit_error, its_rounding, unit
            error, spread = measure_stretches(cells, beyond_edges / unit)
        if not (lacks_bytes and fit_error.largest > min_float(_STARVED, _STARVED_TIMES_K / k)):
            break

    total["layout"], total["curve_bytes"] = CELLS, len(body)
    add_error(total, best)
    add_edge_error(total, rounding)
    limit_error(total, error * (total["unit"] / count))
    return body, spread * (total["unit"] / count)
