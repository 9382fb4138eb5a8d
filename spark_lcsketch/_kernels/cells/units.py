"""Choose the *unit* of weight for a curve that goes into cells.

Each cell weighs a whole number of units, because whole numbers take few bits and add exactly. The
best unit is one row, which rounds nothing. Weights without a common divisor get a tiny share of the
total as their unit, and rounding to it adds to the error, even at exact edges.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.data.measured_error import ROUNDING
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.machine import (
    bits_of,
    double_of,
    max_bits,
    max_float,
    min_float,
    min_int,
)
from spark_lcsketch._kernels.runtime.subroutines import inner

HALF_A_UNIT = 0.5  # Rounding alone can move a rank so far.

# Weights without a common divisor are rounded to 2^-23 of their sum, which is 1/800 of the tail at
# p99.99. Each further bit costs a bit in every cell. With one less, a weighted running total's
# promise goes from 1.1% to 2.9%. With one more, the bounds on weighted rows are about 10% wider.
_UNITS_FOR_ROWS = 2.0**23
# A merge takes three more bits if it can spare them, because its rounding adds up in a running
# total. Over 20 merges, one bit more or less makes no clear difference.
_UNITS_FOR_MERGES = 2.0**26
_MOST_UNITS = 2.0**44  # safely below the 2^46 that the codec takes
# A few cells gain little from exact weights, which would take most of their bits. So there are at
# most budget^4 over this many units: 10,000 at k=10, and six billion at k=200. At k=10, half of
# this divisor widens the bound by 15% to 40%, and double narrows it by up to 25%.
_BUDGET_POWER_PER_UNIT = 2.0**14
# A few exact ranks can be multiples of a large weight by chance, but not so many. Half or double
# makes no difference.
_CONVINCING_RISES = 16
# Under a max_error, rounding takes at most an eighth of the allowed error. Half or double makes no
# difference, since the unit is usually far smaller.
_UNITS_PER_ALLOWED_ERROR = 4
_LIGHTEST_UNIT = 1e-307  # One over this is still a double.


class Unit(NamedTuple):
    weight: float
    is_row: bool  # whether every exact rank is a multiple of it, so that none is rounded


@inner
def choose_unit(
    curve: Curve,
    heaviest_step: float,
    error: float,
    allowed_error: float,
    tuning_budget: int,
    can_spare_bits: bool,
) -> Unit:
    """Return the first unit that suits: the lightest row, a weight of 1, or a share of the total.

    `error` is what the curve has already, and `allowed_error` what may be added to it under a
    max_error, or else 0. Both are weights.
    """
    total_weight = curve.ranks[-1]
    most_units = _MOST_UNITS
    if not allowed_error:
        most_units = min_float(float(tuning_budget) ** 4 / _BUDGET_POWER_PER_UNIT, _MOST_UNITS)
    lightest, exact_rises = _lightest_exact_rise(curve)
    heaviest_unit = _heaviest_safe_unit(total_weight, exact_rises, error, allowed_error)

    rows = np.rint(total_weight / lightest)
    is_affordable = _LIGHTEST_UNIT <= lightest <= heaviest_unit and rows <= most_units
    if is_affordable and _divides(curve, total_weight / rows):
        return Unit(total_weight / rows, is_row=True)

    is_affordable = heaviest_unit >= 1 and total_weight <= min_float(_UNITS_FOR_MERGES, most_units)
    if is_affordable and _divides(curve, 1.0):
        return Unit(1.0, is_row=True)

    units = _UNITS_FOR_MERGES if error and can_spare_bits else _UNITS_FOR_ROWS
    weight = _share_of_total(curve, heaviest_step, min_float(units, most_units), allowed_error)
    return Unit(weight, is_row=False)


@inner
def _lightest_exact_rise(curve: Curve) -> tuple[float, int]:
    """Return the least weight between two exact neighbouring knots, and how many such there are."""
    _, ranks, exact, _ = curve
    # The minimum is kept as a double's bits, for the reason that `max_bits` gives.
    lightest = bits_of(ranks[0] if ranks[0] else np.inf)
    exact_rises = 0
    for i in range(len(ranks) - 1):  # It has no branch, so that it vectorises.
        rise = ranks[i + 1] - ranks[i]
        is_exact = (rise > 0.0) & (exact[i + 1] != 0) & (exact[i] != 0)
        lightest = min_int(lightest, bits_of(rise if is_exact else np.inf))
        exact_rises += is_exact
    return double_of(lightest), exact_rises


@inner
def _heaviest_safe_unit(
    total_weight: float, exact_rises: int, error: float, allowed_error: float
) -> float:
    """Return the most that a row may weigh, given that inexact ranks will be rounded to it."""
    if not error:
        return total_weight
    heaviest = total_weight
    if exact_rises < _CONVINCING_RISES:
        heaviest = error / HALF_A_UNIT  # Then rounding adds no more than the error so far.
    return min_float(heaviest, allowed_error) if allowed_error else heaviest


@inner
def _divides(curve: Curve, unit: float) -> bool:
    """Return whether every exact rank is a multiple of `unit`, but for the rounding of doubles."""
    ranks, per_unit = curve.ranks, 1.0 / unit
    furthest = 0
    for i in range(len(ranks)):  # It has no branch, so that it vectorises.
        units = ranks[i] * per_unit
        furthest = max_bits(furthest, abs(np.rint(units) - units) * (curve.exact[i] != 0))
    return bool(double_of(furthest) <= ROUNDING * ranks[-1] * per_unit)


@inner
def _share_of_total(
    curve: Curve, heaviest_step: float, units: float, allowed_error: float
) -> float:
    """Return a unit that divides the total weight, and makes about so many units of it.

    The heaviest value is not counted, so that it cannot round all the others to nothing.
    """
    ranks, total_weight = curve.ranks, curve.ranks[-1]
    weight_of_maximum = total_weight - ranks[len(ranks) - 2]
    heaviest = max_float(max_float(heaviest_step, ranks[0]), weight_of_maximum)
    wanted = (total_weight - heaviest) / units
    if allowed_error:
        wanted = min_float(wanted, allowed_error / _UNITS_PER_ALLOWED_ERROR)
    units_in_total = np.ceil(total_weight / max_float(wanted, _LIGHTEST_UNIT))
    return float(total_weight / min_float(units_in_total, _MOST_UNITS))


@inner
def rounding_error(curve: Curve, unit: Unit, count: float) -> float:
    """Return the share of the count by which rounding to the unit can move an exact rank."""
    if not unit.is_row:
        return ROUNDING + unit.weight / 2 / count
    if unit.weight == np.floor(unit.weight) and curve.ranks[-1] <= 2.0**53:
        return 0.0  # Doubles hold these whole numbers exactly.
    return 3 * ROUNDING  # what `_divides` lets pass, and the conversions to units and back


@inner
def find_heaviest_step(curve: Curve, is_cumulative_counts: bool) -> float:
    """Return the weight of the heaviest value between the minimum and the maximum."""
    knots, ranks = curve.knots, curve.ranks
    heaviest = 0
    for i in range(len(knots) - 2):  # It has no branch, so that it vectorises.
        is_step = is_cumulative_counts | (knots[i + 1] - 1 == knots[i])
        heaviest = max_bits(heaviest, (ranks[i + 1] - ranks[i]) * is_step)
    return double_of(heaviest)
