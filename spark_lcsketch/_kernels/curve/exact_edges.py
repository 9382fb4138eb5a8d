"""What a curve's exact knots say of the ranks between them.

The true rank never falls. So between two exact knots it lies between their ranks, however far the
curve itself has drifted. "Exact" is to within the header's `edge_error`, which is usually 0.
"""

from spark_lcsketch._kernels.data.header import FLOAT
from spark_lcsketch._kernels.data.measured_error import limit_error
from spark_lcsketch._kernels.data.ordinals import ordinal_at, point_below
from spark_lcsketch._kernels.data.tuples import EXACT_UP_TO, Curves, curve_at
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Record, Records
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import max_float, max_int, min_float, min_int
from spark_lcsketch._kernels.runtime.subroutines import inner

from .rank_function import knot_beyond, knot_reaching


@inner
def limit_error_by_edges(header: Record, curves: Curves, i: int) -> None:
    """Lower a header's error to its edge error plus the most weight between two exact knots.

    The header is that of curve i. A stretch counts only if it has a point whose rank is not known.
    """
    knots, ranks, exact, offsets, _ = curves
    most_between = 0.0
    latest_exact = offsets[i]
    for knot in range(offsets[i] + 1, offsets[i + 1]):
        is_exact_step = exact[knot] and knots[knot] - 1 == knots[latest_exact]
        is_known = exact[knot] == EXACT_UP_TO or is_exact_step
        between = 0.0 if is_known else ranks[knot] - ranks[latest_exact]
        most_between = max_float(most_between, between)
        latest_exact = knot if exact[knot] else latest_exact
    limit_error(header, most_between / header["count"])


@inner
def _can_narrow(header: Record) -> bool:
    return bool(header["edge_error"] < header["error"] and header["sigma"] == 0)


@kernel
def narrow_rank_bounds(
    headers: Records,
    curves: Curves,
    sketch_index: Ints,
    ordinals: Ints,
    lower: Floats,
    upper: Floats,
) -> None:
    """Narrow bounds on the ranks of ordinals, which are shares of the count."""
    for i in range(len(sketch_index)):
        header = headers[sketch_index[i]]
        knots, ranks, exact, grid = curve_at(curves, sketch_index[i])
        if not _can_narrow(header):
            continue
        point = point_below(ordinals[i], grid, header["kind"] >= FLOAT)
        count, slack = header["count"], header["edge_error"]
        beyond = knot_beyond(knots, point)
        if not header["minimum"] <= ordinals[i] < header["maximum"]:
            lower[i] = upper[i] = 1.0 if ordinals[i] >= header["maximum"] else 0.0
        # Rows of next to no weight can lie outside the knots.
        if beyond == 0 or beyond == len(knots):
            continue
        # Walk outward to an exact knot on each side, for as long as one could narrow the bound.
        before = beyond - 1
        after = before if knots[before] == point else beyond
        while before and not exact[before] and ranks[before] > lower[i] * count:
            before -= 1
        while after < len(knots) - 1 and not exact[after] and ranks[after] < upper[i] * count:
            after += 1
        if exact[before]:
            lower[i] = max_float(lower[i], min_float(ranks[before] / count, 1.0) - slack)
        if exact[after]:
            upper[i] = min_float(upper[i], ranks[after] / count + slack)


@kernel
def narrow_quantile_bounds(
    headers: Records,
    curves: Curves,
    sketch_index: Ints,
    probabilities: Floats,
    lower: Ints,
    upper: Ints,
) -> None:
    """Narrow bounds on quantiles, which are ordinals."""
    for i in range(len(sketch_index)):
        header = headers[sketch_index[i]]
        knots, ranks, exact, grid = curve_at(curves, sketch_index[i])
        if not (_can_narrow(header) and 0.0 < probabilities[i] < 1.0):
            continue
        is_float = header["kind"] >= FLOAT
        wanted = probabilities[i] * header["count"]
        slack = header["edge_error"] * header["count"]
        before = knot_reaching(ranks, wanted - slack) - 1
        after = knot_reaching(ranks, wanted + slack)
        while before >= 0 and not exact[before]:
            before -= 1
        while after < len(knots) - 1 and not exact[after]:
            after += 1
        if before >= 0:
            lower[i] = max_int(lower[i], ordinal_at(knots[before] + 1, grid, is_float))
        if ranks[after] >= wanted + slack:
            upper[i] = min_int(upper[i], ordinal_at(knots[after], grid, is_float))
