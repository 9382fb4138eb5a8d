"""Answers from curves. Question i goes to the curve `asked[i]`, which has some weight."""

import numpy as np

from spark_lcsketch._kernels.data.header import FLOAT, INT, UINT
from spark_lcsketch._kernels.data.keys import (
    OFF_GRID,
    finite_value_of,
    key_at,
    point_below,
    value_of,
)
from spark_lcsketch._kernels.paper.linear_compactor import point_reaching, rank_at
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records, new_floats, new_ints
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import greater, least, lesser, most
from spark_lcsketch._kernels.runtime.subroutines import inner

from .data.tuples import Curve, CurveList, curve_at
from .paper.linear_compactor import knot_reaching
from .runtime.arrays import Record
from .runtime.machine import widen

_TIE = 2.0**-40  # ranks as close as this may differ by rounding alone


@inner
def _settle_tie(ranks: Floats, p: float, count: float) -> float:
    """The weight that an exact quantile must reach, p * count, but for the rounding of weights.

    Where that is all but a step's top, and both are multiples of the lightest step, the
    multiples decide. So equal weights give the answers of no weights.
    """
    wanted = p * count
    top = ranks[knot_reaching(ranks, wanted * (1.0 - _TIE))]
    if top > wanted * (1.0 + _TIE):
        return float(wanted)
    lightest = ranks[0]
    for i in range(1, len(ranks)):
        lightest = (
            lesser(lightest, ranks[i] - ranks[i - 1]) if ranks[i] > ranks[i - 1] else lightest
        )
    rows, reached = np.rint(count / lightest), np.rint(top / lightest)
    is_whole = lightest == np.floor(lightest) and count <= 2.0**53
    if is_whole or not (rows < 2.0**30 and abs(top / count - reached / rows) <= _TIE):
        return float(wanted)
    return float(top if p * rows <= reached else top + lightest / 2)


@kernel
def quantiles(headers: Records, curves: CurveList, asked: Ints, probabilities: Floats) -> Ints:
    """The smallest key whose rank is at least p * count."""
    keys = new_ints(len(asked))
    for i in range(len(asked)):
        header, curve, p = headers[asked[i]], curve_at(curves, asked[i]), probabilities[i]
        if p <= 0.0 or p >= 1.0 or p * header["count"] > curve.ranks[-1]:
            keys[i] = header["minimum"] if p <= 0.0 else header["maximum"]
            continue
        is_exact = header["error"] == 0 and header["sigma"] == 0
        point = point_reaching(
            curve, _settle_tie(curve.ranks, p, header["count"]) if is_exact else p * header["count"]
        )
        key = key_at(point, curve.grid, header["kind"] >= FLOAT)
        keys[i] = least(most(key, header["minimum"]), header["maximum"])
    return keys


@inner
def _weight_up_to(header: Record, curves: CurveList, i: int, key: int) -> float:
    if key < header["minimum"] or key >= header["maximum"]:
        return 0.0 if key < header["minimum"] else float(header["count"])
    start, end, grid = curves.offsets[i], curves.offsets[i + 1], curves.grids[i]
    curve = Curve(curves.knots[start:end], curves.ranks[start:end], grid)  # counts no references
    return lesser(rank_at(curve, point_below(key, grid, header["kind"] >= FLOAT)), header["count"])


@kernel
def weights_up_to(headers: Records, curves: CurveList, asked: Ints, keys: Ints) -> Floats:
    weights = new_floats(len(asked))
    for i in range(len(asked)):
        weights[i] = _weight_up_to(headers[asked[i]], curves, asked[i], keys[i])
    return weights


@inner
def _number_at(point: int, grid: int, kind: int, finite: bool) -> float:
    key = key_at(point, grid, kind >= FLOAT)
    if kind >= FLOAT:
        return finite_value_of(key) if finite else value_of(key)
    return float(key) if kind != UINT else float(key >> 32) * 2.0**32 + 2.0**63 + (key & 0xFFFFFFFF)


@kernel
def trimmed_means(
    headers: Records, curves: CurveList, asked: Ints, lows: Floats, highs: Floats
) -> Floats:
    """The mean of the quantile function between two probabilities, in the keys' unit."""
    knots, ranks, offsets, grids = curves
    means = new_floats(len(asked))
    for i in range(len(asked)):
        curve = asked[i]
        kind, grid = widen(headers[curve]["kind"]), grids[curve]
        if kind == UINT and headers[curve]["precision"] < 64:
            kind = INT  # only uint64's keys are shifted
        start, end = offsets[curve], offsets[curve + 1]
        total, mean = ranks[end - 1], 0.0
        for knot in range(start, end):
            below, above = ranks[knot - 1] / total if knot > start else 0.0, ranks[knot] / total
            first, last = greater(below, lows[i]), lesser(above, highs[i])
            if last <= first:
                continue
            value = _number_at(knots[knot], grid, kind, False)
            if knot > start and knots[knot] - 1 > knots[knot - 1]:
                # A ramp's weight lies on the points after its first knot.
                opening = _number_at(knots[knot - 1] + 1, grid, kind, True)
                along = ((first + last) / 2 - below) / (above - below)
                value = opening * (1.0 - along) + _number_at(knots[knot], grid, kind, True) * along
            mean += value * ((last - first) / (highs[i] - lows[i]))
        lowest = _number_at(headers[curve]["minimum"], OFF_GRID, kind, False)
        highest = _number_at(headers[curve]["maximum"], OFF_GRID, kind, False)
        means[i] = lesser(greater(mean, lowest), highest)
    return means
