"""How a header accounts for measured error. docs/error-bound.md has the argument.

Everything is a share of the count. Where a curve's rank is r, its *tail* is min(r, 1 - r), and
the rank is off by at most the least of

    error,   tail_floor + tail_slope * tail,   tail_floor + tail_root * sqrt(tail).

At a knot that is marked as exact, it is off by at most `edge_error`.
"""

import math
from typing import NamedTuple

from spark_lcsketch._kernels.runtime.arrays import Record
from spark_lcsketch._kernels.runtime.machine import max_float, min_float
from spark_lcsketch._kernels.runtime.subroutines import inner

# Added to a share that could underflow, so that an inexact sketch never claims to be exact.
TRACE = 1e-100
ROUNDING = 2.0**-48  # This covers the rounding of the sums and interpolations behind one step.
_STEEPEST = 4.0  # A slope above this says nothing, and would grow without limit.


class FitError(NamedTuple):
    """How far a new curve is from the one that it replaces, by the new curve's tails."""

    largest: float
    floor: float
    slope: float
    root: float


@inner
def rounded_up(share: float) -> float:
    """Return a little more than `share`, so that the header's float32 is not below it."""
    return max_float(share * (1.0 + 2.0**-23), 1e-37) if share > 0.0 else 0.0


@inner
def widen_error(fit_error: FitError, error: float, tail: float) -> FitError:
    """Widen `fit_error` to cover an error at a place with that tail."""
    largest, floor, slope, root = fit_error
    if tail <= ROUNDING:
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
    header["tail_floor"], header["tail_slope"], header["tail_root"] = header["error"], 0.0, 0.0


@inner
def add_error(header: Record, fit_error: FitError) -> None:
    """Add a compaction's error to a header.

    The old bound was in terms of the old curve's tails, which are at most the new ones plus the
    new error. `carried` and `growth` allow for that.
    """
    slope, root, growth = header["tail_slope"], header["tail_root"], 1.0 + fit_error.slope
    carried = max_float(slope * fit_error.floor, root * math.sqrt(fit_error.floor))
    header["error"] = rounded_up(header["error"] + fit_error.largest + TRACE)
    header["tail_floor"] = rounded_up(header["tail_floor"] + fit_error.floor + carried)
    header["tail_slope"] = rounded_up(fit_error.slope + slope * growth)
    header["tail_root"] = rounded_up(fit_error.root + root * math.sqrt(growth))
    if not (header["tail_slope"] <= _STEEPEST and header["tail_floor"] < header["error"]):
        flatten_tails(header)


@inner
def add_edge_error(header: Record, share: float) -> None:
    """Allow for exact knots that are off by this much more. `error` must include it already."""
    if share > 0.0:
        header["edge_error"] = min_float(rounded_up(header["edge_error"] + share), header["error"])


@inner
def limit_error(header: Record, between: float) -> None:
    """Lower the error, given that no more than the share `between` lies between two exact knots.

    Each merge adds to the error, but not to this limit. So it keeps a running total certain.
    """
    limit = rounded_up(header["edge_error"] + between + ROUNDING)
    header["error"] = min_float(header["error"], limit)
