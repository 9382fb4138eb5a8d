"""A quick first compaction of many sorted rows, in about one pass and without a search."""

import math

from spark_lcsketch._kernels.data.keys import distance, scale_for
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import bits_of, double_of, greater, least, lesser, most
from spark_lcsketch._kernels.runtime.subroutines import allocating

from .tolerance import allowance, relative_cap

_NOISE = 1.3  # a block of n random rows seldom strays further than this times sqrt(n)


@allocating
def thin(steps: Curve, rows: int, blocks: int) -> tuple[Curve, float]:
    """A curve with a knot for each block of points, and its largest error.

    A block is halved until it is within tolerance of a line. A light knot sits halfway up
    its own step, so that errors have no bias to add up over merges.
    """
    points, weight_up_to, grid = steps
    last = len(points) - 1
    total = weight_up_to[last]
    floor, ceiling = weight_up_to[0], weight_up_to[last - 1]
    grain = lesser(floor, total - ceiling) / total
    tolerance = _NOISE / math.sqrt(float(rows) * blocks)
    scale = scale_for(points[0], points[last], grid)
    longest = most(2, last // blocks)

    knots, ranks = new_ints(2 * len(points)), new_floats(2 * len(points))
    knots[0], ranks[0] = points[0], floor
    size, start, length, largest = 1, 0, 1, 0.0
    while start < last:
        length = least(length, last - start)
        end = start + length
        origin, base = points[start], ranks[size - 1]
        foot, top = weight_up_to[end - 1], weight_up_to[end]
        tail = lesser(weight_up_to[start] - floor, ceiling - top) / total
        allowed = total * allowance(tolerance, relative_cap(4 * blocks), tail, grain)

        light = top - foot <= allowed
        knot, rank = (points[end], foot + (top - foot) / 2) if light else (points[end] - 1, foot)
        width = distance(origin, knot, scale)
        per_point = 1.0 / width if scale == 0.0 and width > 0.0 else 0.0
        if light:  # on a grid, a step is a ramp from the point before
            rank = lesser(top, rank + (rank - base) * per_point / 2)
        rise = rank - base

        error = greater(top - rank, rank - rise * per_point - foot) if light else 0.0
        if width > 1e-290:
            inverse, back = 1.0 / width, rise * per_point
            inside, before, after = (
                points[start + 1 : end],
                weight_up_to[start:],
                weight_up_to[start + 1 :],
            )
            worst = bits_of(error)  # doubles above 0 order as their bits do, and that vectorises
            for i in range(len(inside)):
                line = base + rise * (distance(origin, inside[i], scale) * inverse)
                worst = most(worst, bits_of(greater(after[i] - line, line - back - before[i])))
            error = double_of(worst)
        elif length > 1:
            error = top - base
        if error > allowed and length > 1:
            length //= 2
            continue

        largest = greater(largest, error)
        if knot > origin:
            knots[size], ranks[size] = knot, rank
            size += 1
        if not light:
            knots[size], ranks[size] = points[end], top
            size += 1
        start, length = end, least(2 * length, longest)
    return Curve(knots[:size], ranks[:size], grid), largest + total * 2.0**-48
