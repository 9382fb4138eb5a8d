"""The steps of comparing two curves. Question i goes to the curve `sketch_index[i]`."""

from spark_lcsketch._kernels.data.header import FLOAT
from spark_lcsketch._kernels.data.ordinals import NO_GRID, ordinal_at, point_below
from spark_lcsketch._kernels.data.tuples import Curves
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records, new_floats, new_ints
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import max_int, min_float, min_int, minus, unsigned
from spark_lcsketch._kernels.runtime.subroutines import inner


@inner
def _count_pieces(width: int, share: float, grid: int, lightest_step: float) -> int:
    if share <= 0.0:
        return 0
    return width if grid != NO_GRID and share >= lightest_step * unsigned(width) else 1


@kernel
def cut_into_pieces(
    headers: Records, curves: Curves, sketch_index: Ints, lightest_step: float
) -> tuple[Ints, Ints, Ints, Floats]:
    """Cut each curve into pieces whose weight lies evenly from a first ordinal to a last.

    A ramp on a grid is really a staircase. It becomes a piece for each step, if those weigh at
    least `lightest_step` of the whole. Return where each curve's pieces start, their first and last
    ordinals, and the share of the weight up to each one's end.
    """
    knots, ranks, offsets, grids = curves.knots, curves.ranks, curves.offsets, curves.grids
    starts = new_ints(len(sketch_index) + 1)
    starts[0] = size = 0
    for i in range(len(sketch_index)):
        start, end = offsets[sketch_index[i]], offsets[sketch_index[i] + 1]
        grid = grids[sketch_index[i]]
        size += 1
        for knot in range(start + 1, end):
            share = (ranks[knot] - ranks[knot - 1]) / ranks[end - 1]
            size += _count_pieces(minus(knots[knot], knots[knot - 1]), share, grid, lightest_step)
        starts[i + 1] = size

    firsts, lasts, shares = new_ints(size), new_ints(size), new_floats(size)
    for i in range(len(sketch_index)):
        start, end = offsets[sketch_index[i]], offsets[sketch_index[i] + 1]
        grid = grids[sketch_index[i]]
        header = headers[sketch_index[i]]
        weight = ranks[end - 1]
        at = starts[i]
        firsts[at], lasts[at], shares[at] = knots[start], knots[start], ranks[start] / weight
        for knot in range(start + 1, end):
            low, share = knots[knot - 1], (ranks[knot] - ranks[knot - 1]) / weight
            pieces = _count_pieces(minus(knots[knot], low), share, grid, lightest_step)
            for step in range(1, pieces + 1):
                at += 1
                firsts[at], lasts[at] = low + step, low + step if step < pieces else knots[knot]
                shares[at] = ranks[knot] / weight - share * (pieces - step) / pieces
        is_float, lowest, highest = header["kind"] >= FLOAT, header["minimum"], header["maximum"]
        for at in range(starts[i], starts[i + 1]):
            firsts[at] = min_int(max_int(ordinal_at(firsts[at], grid, is_float), lowest), highest)
            lasts[at] = min_int(max_int(ordinal_at(lasts[at], grid, is_float), lowest), highest)
    return starts, firsts, lasts, shares


@kernel
def find_neighbours(headers: Records, grids: Ints, sketch_index: Ints, ordinals: Ints) -> Ints:
    """Return, for each ordinal, the grid point at or below it and the two beside that point.

    None is outside the curve's minimum and maximum.
    """
    found = new_ints(3 * len(ordinals))
    for i in range(len(ordinals)):
        header, grid = headers[sketch_index[i]], grids[sketch_index[i]]
        is_float, lowest, highest = header["kind"] >= FLOAT, header["minimum"], header["maximum"]
        point = point_below(min_int(max_int(ordinals[i], lowest), highest), grid, is_float)
        first, last = point_below(lowest, grid, is_float), point_below(highest, grid, is_float)
        ordinal = ordinal_at(point - 1 if point > first else point, grid, is_float)
        found[3 * i] = max_int(ordinal, lowest)
        found[3 * i + 1] = max_int(ordinal_at(point, grid, is_float), lowest)
        found[3 * i + 2] = ordinal_at(point + 1, grid, is_float) if point < last else highest
    return found


@inner
def _quarter_value(firsts: Floats, lasts: Floats, piece: int, along: float) -> float:
    """Return a quarter of the value at a place in a piece. Quarters subtract without overflow."""
    first, last = firsts[piece] / 4, lasts[piece] / 4
    if first == last:
        return float(first)
    # As in the rank function, a ramp to an infinity ends at the largest double.
    first, last = -min_float(-first, 2.0**1022), min_float(last, 2.0**1022)
    return first + (last - first) * along


@inner
def _mean_distance(opening: float, closing: float) -> float:
    """Return the mean absolute value of a straight line from `opening` to `closing`."""
    a, b = abs(opening), abs(closing)
    if (opening < 0.0) == (closing < 0.0):
        return a / 2 + b / 2
    return (a * (a / (a + b)) + b * (b / (a + b))) / 2


@kernel
def areas_between(
    starts: Ints, firsts: Floats, lasts: Floats, shares: Floats, pairs: int
) -> Floats:
    """Return the area between the quantile functions of curves i and `pairs + i`, as pieces."""
    areas = new_floats(pairs)
    for i in range(pairs):
        a, b = starts[i], starts[pairs + i]
        area = done = below_a = below_b = 0.0
        while a < starts[i + 1] and b < starts[pairs + i + 1]:
            until = min_float(shares[a], shares[b])
            if until > done:
                width_a, width_b = shares[a] - below_a, shares[b] - below_b
                from_a = _quarter_value(firsts, lasts, a, (done - below_a) / width_a)
                from_b = _quarter_value(firsts, lasts, b, (done - below_b) / width_b)
                to_a = _quarter_value(firsts, lasts, a, (until - below_a) / width_a)
                to_b = _quarter_value(firsts, lasts, b, (until - below_b) / width_b)
                if from_a != from_b or to_a != to_b:  # Equal infinities are no distance apart.
                    area += _mean_distance(from_a - from_b, to_a - to_b) * (until - done)
                done = until
            if shares[a] <= until:
                below_a, a = shares[a], a + 1
            if shares[b] <= until:
                below_b, b = shares[b], b + 1
        areas[i] = 4 * area
    return areas
