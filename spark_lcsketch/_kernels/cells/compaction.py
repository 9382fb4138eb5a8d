"""Compact one curve into cells, and add the error of that to its header.

One attempt chooses a unit, spends the bytes, and measures the result. For smooth data that is all.
But narrow cells, gaps and tails take bytes that tight clusters or hundreds of repeated values need
for their ranks. So while the error is large, up to two more attempts give up more of those. A later
attempt is kept only if its error is clearly smaller, because an edge that one part lacks is lost to
every merge with that part.

The arithmetic rounds alike on every machine, so the same curve always gives the same bytes.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.data.header import CELLS
from spark_lcsketch._kernels.data.measured_error import (
    ROUNDING,
    FitError,
    add_edge_error,
    add_error,
    limit_error,
)
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import Bytes, Record, new_bytes
from spark_lcsketch._kernels.runtime.machine import max_float, min_float, min_int
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .cell_list import new_cell_list, order_of
from .measuring import Stretches, measure_fit, measure_stretches
from .spending import EVERYTHING, PROMISE_ONLY, RANKS_ONLY, Goal, spend_bytes, tuning_k
from .splitting import make_first_split
from .units import Unit, choose_unit, find_heaviest_step, rounding_error

# An error above either of these is worth another attempt. They are equal at k=200. Half gives up
# gaps sooner: for a year of times in office hours, the bound is 2.5 times narrower, but 80 more
# nights get weight. With double the first, the bound on 42 repeated values at k=50 is 76% wider.
_LARGE_ERROR = 5e-4
_LARGE_ERROR_TIMES_K = 0.1
# A later attempt must divide the error by this. With 1, promises are 2% wider on average, and
# bounds 1% narrower. With 3, promises are 4% narrower, and the bounds on weighted rows 55% wider.
_LEAST_GAIN = 1.5
# Giving up the promise takes more. Hundreds of repeated values gain 9 to 35 times by it. Uneven
# weights gain about 2 times and seldom 5, but one such part would spoil a total of thousands.
_LEAST_GAIN_OVER_THE_PROMISE = 8.0
# This error is so near the budget of 2/k (see _core/error_budget.py) that the usual gain will do.
# Half or double makes no difference.
_NEAR_THE_BUDGET_TIMES_K = 1.5
# Uneven weights usually have less error than this. Half takes 7% more attempts over all inputs, and
# gives the same bounds. Double changes nothing.
_USUAL_FOR_WEIGHTS_TIMES_K = 0.3
# A later attempt rounds weights more coarsely, until rounding has cost this: 1% of the tail at
# p99.99. Half or double makes no clear difference.
_MUCH_ROUNDING = 1e-6

# The records for cells and splits: enough for the budget, but not far more than the knots can use.
# With one for each byte, they run out first, and bounds are 3% wider. Double changes nothing, and
# neither does half or double of the next two.
_RECORDS_PER_BYTE = 2
_RECORDS_PER_KNOT = 32
_RECORDS_FOR_ANY_CURVE = 2**14
_MOST_CELLS = 2**24 - 2  # that the codec can count


class _Result(NamedTuple):
    """What an attempt made."""

    body: Bytes
    unit: Unit
    rounding: float  # by which exact edges have moved, as a share of the count
    fit_error: FitError
    stretches: Stretches


@allocating
def compact(
    header: Record, curve: Curve, is_cumulative_counts: bool, goal: Goal
) -> tuple[Bytes, float]:
    """Return the cells' bytes, and their edge bound; see `encode_curves`.

    The header gets the cells' layout and unit, and its errors grow by theirs.
    """
    count, k = header["count"], tuning_k(header, goal)
    heaviest_step = find_heaviest_step(curve, is_cumulative_counts)
    error_beyond_edges = (np.float64(header["error"]) - header["edge_error"]) * count
    merges_cells = error_beyond_edges > 0.0  # Rows and lists of knots have no such error.
    large_error = min_float(_LARGE_ERROR, _LARGE_ERROR_TIMES_K / k)

    no_fit = FitError(np.inf, 0.0, 0.0, 0.0)
    best = _Result(new_bytes(0), Unit(header["unit"], False), 0.0, no_fit, Stretches(0.0, 0.0))
    for attempt in (EVERYTHING, PROMISE_ONLY, RANKS_ONLY):
        unit = choose_unit(
            curve,
            heaviest_step,
            error=header["error"] * count,
            allowed_error=goal.allowed_error * count,
            tuning_budget=goal.tuning_budget,
            can_spare_bits=attempt == EVERYTHING or header["edge_error"] > _MUCH_ROUNDING,
        )
        least_gain = _least_gain(attempt, best.fit_error.largest, k, unit, merges_cells)
        if least_gain == np.inf:
            break

        cells = new_cell_list(curve, is_cumulative_counts, unit, _capacity(len(curve.knots), goal))
        make_first_split(cells)
        body, could_do_better = spend_bytes(header, cells, goal, attempt, heaviest_step)
        rounding = rounding_error(curve, unit, count)
        order = order_of(cells)
        fit_error = measure_fit(cells, order, unit.weight / count, max_float(rounding, ROUNDING))

        if fit_error.largest * least_gain < best.fit_error.largest:
            stretches = measure_stretches(cells, order, error_beyond_edges / unit.weight)
            best = _Result(body, unit, rounding, fit_error, stretches)
        if not (could_do_better and fit_error.largest > large_error):
            break
    edge_bound = _update_header(header, best)
    return best.body, edge_bound


@inner
def _least_gain(attempt: int, best_error: float, k: int, unit: Unit, merges_cells: bool) -> float:
    """Return by what an attempt must divide the best error so far, or infinity to skip it."""
    if attempt != RANKS_ONLY or best_error >= _NEAR_THE_BUDGET_TIMES_K / k:
        return _LEAST_GAIN
    # With uneven weights the error comes from heavy rows. Those fade in a running total, so long as
    # it keeps the edges that bound it.
    if not unit.is_row and (merges_cells or best_error < _USUAL_FOR_WEIGHTS_TIMES_K / k):
        return np.inf
    return _LEAST_GAIN_OVER_THE_PROMISE


@inner
def _capacity(knots: int, goal: Goal) -> int:
    for_knots = _RECORDS_PER_KNOT * knots + _RECORDS_FOR_ANY_CURVE
    return min_int(min_int(_RECORDS_PER_BYTE * goal.byte_budget, for_knots), _MOST_CELLS)


@inner
def _update_header(header: Record, result: _Result) -> float:
    """Account for the cells in the header, and return their edge bound."""
    header["layout"], header["unit"] = CELLS, result.unit.weight
    unit_share = result.unit.weight / header["count"]
    add_error(header, result.fit_error)  # Errors add up from one compaction to the next,
    add_edge_error(header, result.rounding)
    limit_error(header, result.stretches.error * unit_share)  # until the exact edges say more.
    return float(header["edge_error"] + result.stretches.spread_weight * unit_share)
