"""Spend a curve's bytes: on widths first, and then on deviations, until the budget is full.

At k=200 the cells have 3,152 bytes. Of those, 280 are always kept for deviations. In the first
attempt, widths may take up to 88% of the whole, and usually need less. Deviations get all that is
left, and share it with tails and gaps, whose claims are limited to 20% and 35% of the other 2,872.

The passes only estimate what each split costs, because the codec's bits depend on a cell's
neighbours. So the cells are written, and then splits are undone or added until the size is right.
"""

from typing import NamedTuple

from spark_lcsketch._kernels.codec.cell_codec import write_cells
from spark_lcsketch._kernels.codec.curve_codec import is_too_varied
from spark_lcsketch._kernels.data.header import STORED, UINT
from spark_lcsketch._kernels.data.ordinals import MAGNITUDE
from spark_lcsketch._kernels.runtime.arrays import Bytes, Record
from spark_lcsketch._kernels.runtime.machine import max_float, max_int, min_float, widen
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .cell_list import CellList, estimated_bits, in_order, set_written_bits, undo_splits
from .deviations import DeviationRule, split_for_deviations
from .gaps import find_borders
from .units import HALF_A_UNIT
from .widths import SHARE_FOR_WIDTHS, choose_rule, split_for_widths

# The attempts that compaction.py can make, in order. Each leaves more bytes for deviations.
EVERYTHING = 0  # Widths, gaps and tails get their full shares.
PROMISE_ONLY = 1  # Gaps and tails get little, and cells of few rows are not made narrower.
RANKS_ONLY = 2  # Widths get little too, so the promise on values is given up.
# "Little" is this share of the bytes. On 200 repeated values among others, double makes the bound
# 20% wider, and half makes it 6% narrower.
_REDUCED_SHARE = 0.15

# These bytes are never for widths, gaps or tails, so that a small k keeps its bound. With half, the
# bound at k=25 is 14% wider. With double, a sketch of k=25 has no bytes for those at all.
_BYTES_FOR_RANKS = 280
# The share of their bytes that urgent tails may take. Half or double makes no clear difference.
_SHARE_FOR_TAILS = 0.2
_SMALLEST_K = 8
_SMALLEST_BUDGET = 80  # that of the smallest k

# A line cannot follow single rows, so a deviation of one row is not worth a split.
_ONE_ROW = 1.0 + 1e-9
# With more knots than bytes, neither is a little more. One row takes 12% more splits for bounds 2%
# narrower on average, and three rows double the bounds in the tails.
_ABOUT_A_ROW = 1.5
_NEXT_TO_NOTHING = 1e-6  # Any number above the rounding of doubles, and far below a row, would do.

# So many further rounds of splits may follow the first, to fill the budget. With none, bounds are
# 2% wider on average, and some twice as wide. One does nearly as well, and six do no better.
_MOST_TOP_UPS = 3

# An *estimate ratio* is the bits that splits were estimated to take, over those that they do take.
# A ratio that is too low undoes too few splits, and the cells must be written again. One that is
# too high undoes too many, which a later round has to redo. The next three only steer that.
# Half or double of the first or last, or a growth of 1 or 2.2, makes no clear difference.
_RATIO_OF_WIDTHS = 0.7  # a cautious guess, for the first pass
_RATIO_GROWTH = 1.1  # after each write that is still too long
_BYTES_PER_EXTRA_BIT = 16  # Undo 1/128 of the budget more than the excess.


class Goal(NamedTuple):
    """What one curve's cells should meet; see `encoding.Target`. Sizes are of the cells alone."""

    byte_budget: int
    tuning_budget: int
    allowed_error: float  # 0, except under a max_error
    fill: float


@inner
def tuning_k(header: Record, goal: Goal) -> int:
    """Return the k by which to judge the cells. Under a max_error, it follows from their size."""
    if goal.allowed_error:
        return max_int(goal.tuning_budget // STORED, _SMALLEST_K)
    return widen(header["k"])


@allocating
def spend_bytes(
    header: Record, cells: CellList, goal: Goal, attempt: int, heaviest_step: float
) -> tuple[Bytes, bool]:
    """Run both passes. Return the cells' bytes, and whether a later attempt could do better.

    It could if deviations ran out of bytes, and other needs had some to give up.
    """
    spare_bytes = max_int(goal.tuning_budget - _BYTES_FOR_RANKS, 0)
    reduced_bytes = int(_REDUCED_SHARE * spare_bytes)
    for_widths = reduced_bytes if attempt == RANKS_ONLY else spare_bytes
    for_gaps_and_tails = spare_bytes if attempt == EVERYTHING else reduced_bytes

    width_rule = choose_rule(
        cells,
        _point_of_zero(header, cells.curve.grid),
        heaviest_step,
        goal.tuning_budget,
        favours_few_rows=attempt != PROMISE_ONLY,
    )
    width_budget = min_float(SHARE_FOR_WIDTHS * goal.tuning_budget, for_widths)
    split_for_widths(cells, width_rule, goal.tuning_budget, int(8 * width_budget))
    # Past half of the budget, a low estimate could hide that widths took too much. Checking from a
    # quarter on takes 27% more writes, for bounds 1% narrower.
    if estimated_bits(cells) > 8 * goal.tuning_budget // 2:
        _write_within(cells, max_int(int(width_budget), _SMALLEST_BUDGET), _RATIO_OF_WIDTHS)

    k = tuning_k(header, goal)
    deviation_rule = DeviationRule(
        per_byte=1.0 / goal.tuning_budget,
        least_priority=goal.allowed_error,
        least_deviation=_least_deviation(header, cells, goal),
        urgent_bit_limit=estimated_bits(cells) + int(_SHARE_FOR_TAILS * 8 * for_gaps_and_tails),
        heaviest_step=heaviest_step * cells.per_unit,
        borders=find_borders(cells.curve, cells.is_cumulative_counts, k, for_gaps_and_tails),
    )
    body, ran_out = _fill_budget(cells, deviation_rule, goal)
    return body, ran_out and for_gaps_and_tails > 0


@inner
def _point_of_zero(header: Record, grid: int) -> int:
    """Return the point of the value 0. Only a uint64 is shifted to make its ordinal."""
    is_uint64 = header["kind"] == UINT and header["precision"] == 64
    return (-MAGNITUDE - 1) // grid if is_uint64 else 0


@inner
def _least_deviation(header: Record, cells: CellList, goal: Goal) -> float:
    """Return the units by which a cell may deviate without being split for it."""
    if not cells.unit_is_row:
        return HALF_A_UNIT
    rows = _ONE_ROW if len(cells.curve.knots) < goal.tuning_budget else _ABOUT_A_ROW
    if goal.allowed_error:
        return max_float(min_float(rows, goal.allowed_error * cells.total_weight), HALF_A_UNIT)
    if header["error"] == 0 and not is_too_varied(cells.curve, goal.tuning_budget):
        return _NEXT_TO_NOTHING  # The budget may hold every value, as it does after `scaled`.
    return rows


@allocating
def _fill_budget(cells: CellList, rule: DeviationRule, goal: Goal) -> tuple[Bytes, bool]:
    """Split for deviations until the budget is full. Return the bytes, and whether they ran out."""
    # Aim halfway between full enough and too long, since a round can miss either way.
    aim_in_bits = int(8 * goal.byte_budget * (1.0 + goal.fill) / 2)
    estimate_ratio, top_ups = 1.0, 0
    while True:
        bits_before = estimated_bits(cells)
        bit_limit = bits_before + int(estimate_ratio * (aim_in_bits - bits_before))
        ran_out = split_for_deviations(cells, rule, bit_limit)
        estimate = estimated_bits(cells)
        body = _write(cells)
        if top_ups == 0:
            estimate_ratio = min_float(estimate / (8 * len(body)), 1.0)
        if len(body) > goal.byte_budget:
            undo_splits(cells, int(estimate_ratio * (8 * len(body) - aim_in_bits)))
            body = _write_within(cells, goal.byte_budget, estimate_ratio)
            ran_out = True
        is_full = len(body) >= goal.fill * goal.byte_budget
        if is_full or not ran_out or top_ups == _MOST_TOP_UPS:
            return body, ran_out
        top_ups += 1


@allocating
def _write_within(cells: CellList, byte_budget: int, estimate_ratio: float) -> Bytes:
    """Write the cells, after undoing splits until they fit. The first two cells always do."""
    while True:
        body = _write(cells)
        if len(body) <= byte_budget:
            return body
        excess_bits = 8 * (len(body) - byte_budget) + byte_budget // _BYTES_PER_EXTRA_BIT
        if not undo_splits(cells, int(estimate_ratio * excess_bits) + 1):
            return body
        estimate_ratio *= _RATIO_GROWTH


@allocating
def _write(cells: CellList) -> Bytes:
    """Write the cells, and replace the estimate of their bits by the true number."""
    body = write_cells(in_order(cells))
    set_written_bits(cells, 8 * len(body))
    return body
