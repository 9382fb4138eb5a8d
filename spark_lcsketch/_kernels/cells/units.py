"""Choose the *unit* of a curve that goes into cells. Each cell weighs a whole number of units."""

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

# Weights without a common unit are rounded to 2^-23 of their sum, which is 1/800 of the tail at
# p99.99. Each further bit costs a bit in every cell. A merge takes three more if it can spare them,
# because its rounding adds up in a running total.
_UNITS_FOR_ROWS, _UNITS_FOR_MERGES = 2.0**23, 2.0**26
_MOST_UNITS = 2.0**44
_CONVINCING = 16  # So many exact rises do not share a unit by chance.
# Few cells gain little from exact weights, which would take most of their bits. So the units are at
# most the room to the fourth power over this: 10,000 at k=10, and six billion by default.
# `make bench-spark` measures this in its roll-ups at k=10.
_PER_UNIT = 2.0**14
_LIGHTEST = 1e-307  # One over this is still a double.


@inner
def heaviest_step(curve: Curve, is_cumulative_counts: bool) -> float:
    """Return the weight of the heaviest value between the minimum and the maximum."""
    knots, ranks, heaviest = curve.knots, curve.ranks, 0
    for i in range(len(knots) - 2):
        is_step = is_cumulative_counts | (knots[i + 1] - 1 == knots[i])
        heaviest = max_bits(heaviest, (ranks[i + 1] - ranks[i]) * is_step)
    return double_of(heaviest)


@inner
def _divides(curve: Curve, unit: float) -> bool:
    """Return whether every exact rank is a multiple of `unit`, but for rounding."""
    ranks, per_unit, furthest = curve.ranks, 1.0 / unit, 0
    for i in range(len(ranks)):
        units = ranks[i] * per_unit
        furthest = max_bits(furthest, abs(np.rint(units) - units) * (curve.exact[i] != 0))
    return bool(double_of(furthest) <= ROUNDING * ranks[-1] * per_unit)


@inner
def choose_unit(
    curve: Curve, heaviest: float, error: float, budget: float, room: int, can_spare_bits: bool
) -> tuple[float, bool]:
    """Return the unit, and whether it is a row: if all weigh a multiple of the lightest, or of 1.

    `heaviest` is from `heaviest_step`, `error` the curve's own, and `budget` what may be added to
    it, or 0. All are weights.
    """
    knots, ranks, exact, _ = curve
    total, least, known = ranks[-1], bits_of(ranks[0] if ranks[0] else np.inf), 0
    for i in range(len(knots) - 1):
        rise = ranks[i + 1] - ranks[i]
        is_known = (rise > 0.0) & (exact[i + 1] != 0) & (exact[i] != 0)
        least, known = min_int(least, bits_of(rise if is_known else np.inf)), known + is_known
    lightest = double_of(least)  # It was kept as bits for the reason that `max_bits` gives.
    # A few exact ranks can be multiples of a large unit by chance.
    most = 2.0 * error if error and known < _CONVINCING else total
    most = min_float(most, budget) if error and budget else most  # Inexact ranks will be rounded.
    affordable = _MOST_UNITS if budget else min_float((room * 1.0) ** 4 / _PER_UNIT, _MOST_UNITS)
    rows = np.rint(total / lightest)
    if _LIGHTEST <= lightest <= most and rows <= affordable and _divides(curve, total / rows):
        return total / rows, True
    if most >= 1.0 and total <= min_float(_UNITS_FOR_MERGES, affordable) and _divides(curve, 1.0):
        return 1.0, True
    # One heavy value is left out of the sum, so that it does not drown all the others.
    rest = total - max_float(max_float(heaviest, ranks[0]), total - ranks[len(ranks) - 2])
    units = _UNITS_FOR_MERGES if error and can_spare_bits else _UNITS_FOR_ROWS
    wanted = rest / min_float(units, affordable)
    wanted = min_float(wanted, budget / 4) if budget else wanted
    return total / min_float(np.ceil(total / max_float(wanted, _LIGHTEST)), _MOST_UNITS), False
