"""How a header accounts for *measured* error: all that is not due to random choices.

A step that changes a curve measures how far it moved the ranks, and adds that to the header. The
sum is certain to hold. Random choices in KLL levels are counted apart, in `sigma`.

Every figure is a share of the count. Where a curve's rank is r, its *tail* is min(r, 1 - r), and
the rank is off by at most the least of

    error,   tail_floor + tail_slope * tail,   tail_floor + tail_root * sqrt(tail).

The last two make the bound narrower in the tails. At a knot that is marked as exact, the rank is
off by at most `edge_error`. That is 0 unless weights were rounded to a unit, or an inexact curve
was turned into rows, which moves its whole error there. Nothing ever lowers it but new weight.

Why a running total's error stops growing
-----------------------------------------
Each compaction adds to `error`, so 10,000 merges could add 10,000 times as much. But true ranks
never fall. Between two exact knots, the true rank and the curve's both lie between those knots'
ranks, so they differ by no more than the weight between the two. `limit_error` lowers `error` to
that weight plus `edge_error`. A knot of a sum is exact if it is exact in every part, and
cells/widths.py gives all parts of like data such shared edges, about 0.3% of the weight apart.

docs/internals/error-bound.md has the proofs.
"""

import math
from typing import NamedTuple

from spark_lcsketch._kernels.runtime.arrays import Record
from spark_lcsketch._kernels.runtime.machine import max_float, min_float
from spark_lcsketch._kernels.runtime.subroutines import inner

# Added to a share that could underflow, so that an inexact sketch never claims to be exact.
TRACE = 1e-100
# This allows for the sums and interpolations behind one step: 32 roundings of a double.
ROUNDING = 2.0**-48
# A slope would grow without limit through many merges. From 1 on, it lets a rank be off by its
# whole tail, and so says little. The limit is arbitrary above that.
_STEEPEST_SLOPE = 4.0
_FLOAT32_STEP = 2.0**-23  # the largest relative distance between two normal float32s
_SMALL_FLOAT32 = 1e-37  # Not far below this, float32 loses digits.


class FitError(NamedTuple):
    """How far a new curve is from the one that it replaces.

    The fields are as the header's `error`, `tail_floor`, `tail_slope` and `tail_root`, with the
    tails of the new curve.
    """

    largest: float
    floor: float
    slope: float
    root: float


@inner
def rounded_up(share: float) -> float:
    """Return a little more than `share`, so that the header's float32 is not below it."""
    return max_float(share * (1.0 + _FLOAT32_STEP), _SMALL_FLOAT32) if share > 0.0 else 0.0


@inner
def widen_error(fit_error: FitError, error: float, tail: float) -> FitError:
    """Widen all three bounds of `fit_error` to cover an error at a place with that tail."""
    largest, floor, slope, root = fit_error
    if tail <= ROUNDING:  # At the very ends, only the floor can cover an error.
        floor = max_float(floor, error + ROUNDING)
    elif error > floor:
        if error > slope * tail:
            slope = error / tail
        if error * error > root * root * tail:
            root = error / math.sqrt(tail)
    return FitError(max_float(largest, error + ROUNDING), floor, slope, root)


@inner
def flatten_tails(header: Record) -> None:
    """Give up the narrower bound in the tails, and state `error` everywhere."""
    header["tail_floor"] = header["error"]
    header["tail_slope"] = header["tail_root"] = 0.0


@inner
def add_error(header: Record, fit_error: FitError) -> None:
    """Add a compaction's error to a header.

    The old bound is in terms of the old curve's tails. An old tail is at most the new tail plus the
    new error there, which is `tail * tail_growth + fit_error.floor`. Putting that into the old
    bound restates it in terms of the new tails, and then the two bounds add.
    """
    old_slope, old_root = header["tail_slope"], header["tail_root"]
    tail_growth = 1.0 + fit_error.slope
    added_floor = max_float(old_slope * fit_error.floor, old_root * math.sqrt(fit_error.floor))
    header["error"] = rounded_up(header["error"] + fit_error.largest + TRACE)
    header["tail_floor"] = rounded_up(header["tail_floor"] + fit_error.floor + added_floor)
    header["tail_slope"] = rounded_up(fit_error.slope + old_slope * tail_growth)
    header["tail_root"] = rounded_up(fit_error.root + old_root * math.sqrt(tail_growth))
    is_useful = header["tail_slope"] <= _STEEPEST_SLOPE and header["tail_floor"] < header["error"]
    if not is_useful:
        flatten_tails(header)


@inner
def add_edge_error(header: Record, share: float) -> None:
    """Allow for exact knots that are off by this much more. `error` must include it already."""
    if share > 0.0:
        header["edge_error"] = min_float(rounded_up(header["edge_error"] + share), header["error"])


@inner
def limit_error(header: Record, between: float) -> None:
    """Lower `error`, given that no rank is off by more than `between` beyond the edge error.

    The most weight between two exact knots is such a limit. Each merge adds to `error`, but not to
    that weight, so a running total keeps a small and certain bound.
    """
    limit = rounded_up(header["edge_error"] + between + ROUNDING)
    header["error"] = min_float(header["error"], limit)
