"""Answers from curves. Question i goes to the curve `asked[i]`, which has some weight."""

from spark_lcsketch._kernels.data.header import FLOAT, INT, UINT
from spark_lcsketch._kernels.data.keys import (
    OFF_GRID,
    finite_value_of,
    key_at,
    point_below,
    value_of,
)
from spark_lcsketch._kernels.paper.linear_compactor import point_reaching, rank_at, to_rows
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records, new_floats, new_ints
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import greater, least, lesser, most
from spark_lcsketch._kernels.runtime.subroutines import inner


@kernel
def quantiles(
    headers: Records,
    knots: Ints,
    ranks: Floats,
    offsets: Ints,
    grids: Ints,
    asked: Ints,
    probabilities: Floats,
) -> Ints:
    """The smallest key whose rank is at least p * count."""
    keys = new_ints(len(asked))
    for i in range(len(asked)):
        curve, p = asked[i], probabilities[i]
        header, start, end = headers[curve], offsets[curve], offsets[curve + 1]
        if p <= 0.0 or p >= 1.0 or p * header["count"] > ranks[end - 1]:
            keys[i] = header["minimum"] if p <= 0.0 else header["maximum"]
            continue
        point = point_reaching(
            knots[start:end], ranks[start:end], grids[curve], p * header["count"]
        )
        key = key_at(point, grids[curve], header["kind"] >= FLOAT)
        keys[i] = least(most(key, header["minimum"]), header["maximum"])
    return keys


@kernel
def weights_up_to(
    headers: Records,
    knots: Ints,
    ranks: Floats,
    offsets: Ints,
    grids: Ints,
    asked: Ints,
    keys: Ints,
) -> Floats:
    weights = new_floats(len(asked))
    for i in range(len(asked)):
        curve = asked[i]
        header, start, end = headers[curve], offsets[curve], offsets[curve + 1]
        if keys[i] < header["minimum"] or keys[i] >= header["maximum"]:
            weights[i] = 0.0 if keys[i] < header["minimum"] else header["count"]
            continue
        point = point_below(keys[i], grids[curve], header["kind"] >= FLOAT)
        rank = rank_at(knots[start:end], ranks[start:end], grids[curve], point)
        weights[i] = lesser(rank, header["count"])
    return weights


@inner
def _number_at(point: int, grid: int, kind: int, finite: bool) -> float:
    key = key_at(point, grid, kind >= FLOAT)
    if kind >= FLOAT:
        return finite_value_of(key) if finite else value_of(key)
    return float(key) if kind != UINT else float(key >> 32) * 2.0**32 + 2.0**63 + (key & 0xFFFFFFFF)


@kernel
def trimmed_means(
    headers: Records,
    knots: Ints,
    ranks: Floats,
    offsets: Ints,
    grids: Ints,
    asked: Ints,
    lows: Floats,
    highs: Floats,
) -> Floats:
    """The mean of the quantile function between two probabilities, in the keys' unit."""
    means = new_floats(len(asked))
    for i in range(len(asked)):
        curve = asked[i]
        kind, grid = int(headers[curve]["kind"]), grids[curve]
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


@kernel
def rows_of(knots: Ints, ranks: Floats, grid: int, is_float: bool) -> tuple[Ints, Floats, float]:
    return to_rows(knots, ranks, grid, is_float)
