"""Compact a curve into cells: split the worst cell, again and again, until the bytes are spent.

The worst is first the widest, and then the one from whose line the curve strays furthest. Each
split takes a place in a history of bounded size, so every loop ends, whatever the weights are. The
arithmetic rounds alike on every machine.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.codec.cell_codec import UPPER_EDGE, write_cells
from spark_lcsketch._kernels.data.header import CELLS, STORED, UINT
from spark_lcsketch._kernels.data.measured_error import (
    ROUNDING,
    FitError,
    add_edge_error,
    add_error,
    widen_error,
)
from spark_lcsketch._kernels.data.ordinals import MAGNITUDE
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import Bytes, Record, new_bytes
from spark_lcsketch._kernels.runtime.machine import max_float, max_int, min_float, min_int, widen
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .cell_list import (
    ALL_THE_WAY,
    BOTH_EDGES,
    NONE,
    CellList,
    bits_of_list,
    correct_bits,
    in_order,
    measure_stray,
    new_cell_list,
    take_back,
)
from .gaps import find_borders
from .packing import is_too_varied
from .strays import FOR_TAILS, Needs, split_for_strays
from .units import choose_unit, heaviest_step
from .widths import FOR_WIDTH, split_for_width

# A line cannot follow single rows, so a stray of one row is not worth a split. Where the rows would
# fill the room, the last half of a row would take over a third of `make bench-update`'s time.
_ONE_ROW, _ABOUT_A_ROW = 1.0 + 1e-9, 1.5
_HALF_A_UNIT = 0.5  # Rounding alone can make such a stray.
# An error above either of these may be too much to pay for narrow cells. Then comes a second try,
# with only this share of the bytes for widths, gaps and tails. It is taken if it halves the error.
# `make bench-worst` measures this on its repeated values, and `make bench-sizes` the next two.
_STARVED, _STARVED_TIMES_K, _SECOND_TRY = 5e-4, 0.1, 0.15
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
def _measure(cells: CellList, share: float, least: float) -> tuple[FitError, float]:
    """Return the cells' error, and the most weight between two exact edges.

    Both are shares of the count. A unit is `share` of it, and rounding has cost `least`.
    """
    fit_error, exact_rank, between = FitError(least, least, 0.0, 0.0), cells.cells[0]["below"], 0
    i = 0 if cells.cells[0]["shift"] < ALL_THE_WAY else NONE
    while i != NONE:
        cell = cells.cells[np.uint64(i)]
        tail = min_int(cell["below"], cells.units - cell["above"])
        fit_error = widen_error(fit_error, measure_stray(cells, cell) * share, tail * share)
        if cell["top"] - 1 != cell["foot"] or cell["exact_edges"] != BOTH_EDGES:
            between = max_int(between, cell["above"] - exact_rank)
        exact_rank = cell["above"] if cell["exact_edges"] & UPPER_EDGE else exact_rank
        i = widen(cell["after"])
    return fit_error, float(between * share)


@inner
def _least_stray(curve: Curve, is_exact: bool, goal: Goal, rows: float) -> float:
    """Return the rows by which a cell may stray without being split."""
    if is_exact and not goal.error and not is_too_varied(curve, goal.care):
        return 1e-6  # The room may hold every value, as it does after `scaled`.
    least = _ONE_ROW if len(curve.knots) < goal.care else _ABOUT_A_ROW
    return max_float(min_float(least, goal.error * rows), _HALF_A_UNIT) if goal.error else least


@allocating
def compact(total: Record, curve: Curve, is_tally: bool, goal: Goal) -> tuple[Bytes, float]:
    """Return the cells' bytes, and the largest share of the weight between two exact edges.

    The total gets the cells' layout, unit and error.
    """
    count, care = total["count"], goal.care
    heaviest = heaviest_step(curve, is_tally)
    unit, counts_rows = choose_unit(
        curve, heaviest, total["error"] * count, goal.error * count, care
    )
    is_whole = counts_rows and unit == np.floor(unit) and curve.ranks[-1] <= 2.0**53
    rounding = 0.0 if is_whole else ROUNDING + (2.0 * ROUNDING if counts_rows else unit / 2 / count)
    least_stray = _HALF_A_UNIT
    if counts_rows:
        least_stray = _least_stray(curve, total["error"] == 0, goal, count / unit)

    k = max_int(care // STORED, 8) if goal.error else widen(total["k"])
    is_uint64 = total["kind"] == UINT and total["precision"] == 64
    zero = (-MAGNITUDE - 1) // curve.grid if is_uint64 else 0
    capacity = min_int(min_int(2 * goal.room, 32 * len(curve.knots) + 2**14), _MOST_CELLS)
    body, fit_error, between = new_bytes(0), FitError(np.inf, 0.0, 0.0, 0.0), 0.0
    for share in (1.0, _SECOND_TRY):
        spare = int(share * max_int(care - _FOR_RANKS, 0))
        for_width = min_float(FOR_WIDTH * care, spare)
        borders = find_borders(curve, is_tally, k, spare)
        cells = new_cell_list(curve, is_tally, unit, capacity)
        split_for_width(cells, zero, care, int(8 * for_width), counts_rows)
        if bits_of_list(cells) > 4 * care:  # An estimate could hide that it took too much.
            _write_within(cells, max_int(int(for_width), _LEAST_ROOM), 0.7)
        urgent_until = bits_of_list(cells) + int(FOR_TAILS * 8 * spare)
        needs = Needs(1.0 / care, goal.error, least_stray, urgent_until, heaviest / unit, borders)
        tried, wants_more = _fill(cells, needs, goal)
        its_error, its_between = _measure(cells, unit / count, max_float(rounding, ROUNDING))
        if its_error.largest < fit_error.largest / 2:
            body, fit_error, between = tried, its_error, its_between
        is_starved = wants_more and its_error.largest > min_float(_STARVED, _STARVED_TIMES_K / k)
        if not (is_starved and spare):
            break

    total["layout"], total["curve_bytes"], total["unit"] = CELLS, len(body), unit
    add_error(total, fit_error)
    add_edge_error(total, rounding)
    return body, between
