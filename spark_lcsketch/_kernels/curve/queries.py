"""Answer questions from curves.

Question i goes to the curve `sketch_index[i]`, which is not empty.
"""

import numpy as np

from spark_lcsketch._kernels.data.header import FLOAT, INT, UINT
from spark_lcsketch._kernels.data.ordinals import (
    NO_GRID,
    finite_value_of,
    ordinal_at,
    point_below,
    value_of,
)
from spark_lcsketch._kernels.data.tuples import Curve, Curves, curve_at
from spark_lcsketch._kernels.runtime.arrays import (
    Floats,
    Ints,
    Record,
    Records,
    new_floats,
    new_ints,
)
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import max_float, max_int, min_float, min_int, widen
from spark_lcsketch._kernels.runtime.subroutines import inlined, inner

from .rank_function import knot_reaching, point_reaching, rank_at

_TIE = 2.0**-40  # Ranks as close as this may differ by rounding alone.
_ROUNDING_OF_A_ROW = 2.0**-51  # the most by which adding one row's weight can move a share


@inner
def _settle_tie(ranks: Floats, p: float, count: float) -> float:
    """Return the weight that an exact quantile must reach: p * count, unless rounding decides it.

    With equal weights such as 0.1, p * count can fall just beside the rank of a step by rounding
    alone. Then we count rows instead, so that equal weights give the same answers as none.
    """
    wanted = p * count
    step_rank = ranks[knot_reaching(ranks, wanted * (1.0 - _TIE))]
    if step_rank > wanted * (1.0 + _TIE):
        return float(wanted)
    lightest = ranks[0]
    for i in range(1, len(ranks)):
        lightest = (
            min_float(lightest, ranks[i] - ranks[i - 1]) if ranks[i] > ranks[i - 1] else lightest
        )
    rows, reached = np.rint(count / lightest), np.rint(step_rank / lightest)
    is_whole = lightest == np.floor(lightest) and count <= 2.0**53
    slack = min_float(_TIE, rows * _ROUNDING_OF_A_ROW)
    if is_whole or not (rows < 2.0**30 and abs(step_rank / count - reached / rows) <= slack):
        return float(wanted)
    return float(step_rank if p * rows <= reached else step_rank + lightest / 2)


@kernel
def quantiles(headers: Records, curves: Curves, sketch_index: Ints, probabilities: Floats) -> Ints:
    """Return the smallest ordinal whose rank is at least p * count."""
    ordinals = new_ints(len(sketch_index))
    for i in range(len(sketch_index)):
        header = headers[sketch_index[i]]
        curve = curve_at(curves, sketch_index[i])
        p = probabilities[i]
        if p <= 0.0 or p >= 1.0 or p * header["count"] > curve.ranks[-1]:
            ordinals[i] = header["minimum"] if p <= 0.0 else header["maximum"]
            continue
        is_exact = header["error"] == 0 and header["sigma"] == 0
        point = point_reaching(
            curve, _settle_tie(curve.ranks, p, header["count"]) if is_exact else p * header["count"]
        )
        ordinal = ordinal_at(point, curve.grid, header["kind"] >= FLOAT)
        ordinals[i] = min_int(max_int(ordinal, header["minimum"]), header["maximum"])
    return ordinals


@inlined
def _weight_up_to(header: Record, curves: Curves, i: int, ordinal: int) -> float:
    if ordinal < header["minimum"] or ordinal >= header["maximum"]:
        return 0.0 if ordinal < header["minimum"] else float(header["count"])
    # This is `curve_at`, without the cost of counting references for every question.
    start, end, grid = curves.offsets[i], curves.offsets[i + 1], curves.grids[i]
    curve = Curve(curves.knots[start:end], curves.ranks[start:end], curves.exact[start:end], grid)
    return min_float(
        rank_at(curve, point_below(ordinal, grid, header["kind"] >= FLOAT)), header["count"]
    )


@kernel
def weights_up_to(headers: Records, curves: Curves, sketch_index: Ints, ordinals: Ints) -> Floats:
    weights = new_floats(len(sketch_index))
    for i in range(len(sketch_index)):
        weights[i] = _weight_up_to(headers[sketch_index[i]], curves, sketch_index[i], ordinals[i])
    return weights


@inner
def _number_at(point: int, grid: int, kind: int, finite: bool) -> float:
    ordinal = ordinal_at(point, grid, kind >= FLOAT)
    if kind >= FLOAT:
        return finite_value_of(ordinal) if finite else value_of(ordinal)
    return (
        float(ordinal)
        if kind != UINT
        else float(ordinal >> 32) * 2.0**32 + 2.0**63 + (ordinal & 0xFFFFFFFF)
    )


@kernel
def trimmed_means(
    headers: Records, curves: Curves, sketch_index: Ints, lows: Floats, highs: Floats
) -> Floats:
    """Return the mean of the quantiles between two probabilities, in the ordinals' unit."""
    knots, ranks, _, offsets, grids = curves
    means = new_floats(len(sketch_index))
    for i in range(len(sketch_index)):
        curve = sketch_index[i]
        kind, grid = widen(headers[curve]["kind"]), grids[curve]
        if kind == UINT and headers[curve]["precision"] < 64:
            kind = INT  # Only the ordinals of uint64 are shifted.
        start, end = offsets[curve], offsets[curve + 1]
        lowest = _number_at(headers[curve]["minimum"], NO_GRID, kind, False)
        highest = _number_at(headers[curve]["maximum"], NO_GRID, kind, False)
        # Count from the end that is nearer to 0, so that a large common part does not round.
        origin = min_float(max_float(0.0, lowest), highest)
        origin = origin if abs(origin) < np.inf else 0.0
        weight = ranks[end - 1]
        mean = 0.0
        for knot in range(start, end):
            below, above = ranks[knot - 1] / weight if knot > start else 0.0, ranks[knot] / weight
            first, last = max_float(below, lows[i]), min_float(above, highs[i])
            if last <= first:
                continue
            value = _number_at(knots[knot], grid, kind, False)
            if knot > start and knots[knot] - 1 > knots[knot - 1]:
                # A ramp's weight lies on the points after its first knot.
                opening = _number_at(knots[knot - 1] + 1, grid, kind, True)
                along = ((first + last) / 2 - below) / (above - below)
                value = opening * (1.0 - along) + _number_at(knots[knot], grid, kind, True) * along
            mean += (value - origin) * ((last - first) / (highs[i] - lows[i]))
        means[i] = min_float(max_float(origin + mean, lowest), highest)
    return means
