"""Answer questions from bands.

Question i goes to `sketch_index[i]`, and is skipped if that sketch has no band. Bounds also allow
for `random_errors`: for each sketch, the share by which its random choices can move a rank.
"""

from spark_lcsketch._kernels.curve.rank_function import all_exact, knot_beyond, knot_reaching
from spark_lcsketch._kernels.data.header import NO_MAXIMUM, NO_MINIMUM
from spark_lcsketch._kernels.data.ordinals import NO_GRID, finite_value_of, ordinal_of
from spark_lcsketch._kernels.data.tuples import Curve, Curves, append_curve, curve_at, new_curves
from spark_lcsketch._kernels.runtime.arrays import Bytes, Floats, Ints, Record, Records, new_bytes
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import max_float, max_int, min_float, min_int
from spark_lcsketch._kernels.runtime.subroutines import inner

from .band import LISTED_EDGE, PLAIN, ZERO_EDGE, Band, Bands, band_at, is_blank
from .power_edges import is_power_edge

_ANY_WEIGHT = 5e-324


@kernel
def with_estimates(curves: Curves, bands: Bands) -> Curves:
    """Return the curves, with each band's estimate in the place of its own."""
    joined = new_curves(len(curves.grids), curves.offsets[-1] + bands.offsets[-1])
    for i in range(len(curves.grids)):
        curve, (knots, _, ranks, _, _) = curve_at(curves, i), band_at(bands, i)
        if len(knots):
            start, end = knot_reaching(ranks, _ANY_WEIGHT) - 1, knot_reaching(ranks, ranks[-1]) + 1
            if knots[start] + 1 == knots[start + 1]:  # A curve has no knot before its first step.
                start += 1
            curve = Curve(knots[start:end], ranks[start:end], all_exact(end - start), NO_GRID)
        joined = append_curve(joined, i, curve)
    return joined


@kernel
def find_blank(bands: Bands) -> Bytes:
    """Mark the bands that have no estimate."""
    blank = new_bytes(len(bands.offsets) - 1)
    for i in range(len(blank)):
        blank[i] = is_blank(band_at(bands, i))
    return blank


@inner
def _is_before_edge(band: Band, i: int) -> bool:
    """Return whether knot i stands for the edge after it, which belongs to the next bucket."""
    point, role = band.knots[i], band.roles[i]
    return bool(point < 0 and (role == ZERO_EDGE or (role == PLAIN and is_power_edge(point))))


@inner
def _is_at_edge(band: Band, i: int) -> bool:
    is_edge = band.roles[i] != PLAIN or is_power_edge(band.knots[i])
    return bool(is_edge and not _is_before_edge(band, i))


@inner
def _within(header: Record, ordinal: int) -> int:
    return min_int(max_int(ordinal, header["minimum"]), header["maximum"])


@inner
def _is_known_extreme(header: Record, p: float) -> bool:
    unknown = header["layout"] & (NO_MINIMUM if p <= 0.0 else NO_MAXIMUM)
    return not (0.0 < p < 1.0 or unknown)


@inner
def _interpolate_quantile(band: Band, wanted: float) -> int:
    knots, lower, ranks, _, roles = band
    at = knot_reaching(ranks, wanted)
    before, after = knots[at - 1], knots[at]
    if before + 1 == after:  # The weight of an open bucket lies just after its edge.
        return int(before if roles[at - 1] == LISTED_EDGE and lower[at] == lower[at - 1] else after)
    along = (wanted - ranks[at - 1]) / (ranks[at] - ranks[at - 1])
    low, high = finite_value_of(before), finite_value_of(after)
    half = (high / 2 - low / 2) * along  # The whole width may be too large for a double.
    value = low + 2 * half if half < 1e300 else low + half + half
    earliest = before + (not _is_at_edge(band, at - 1))
    return int(after) if along >= 1.0 else min_int(max_int(ordinal_of(value), earliest), after)


@kernel
def estimate_in_bands(
    headers: Records, bands: Bands, sketch_index: Ints, probabilities: Floats, ordinals: Ints
) -> None:
    """Write quantiles into `ordinals`. Those that are known extremes must be there already."""
    for i in range(len(sketch_index)):
        header = headers[sketch_index[i]]
        band = band_at(bands, sketch_index[i])
        p = probabilities[i]
        if len(band.knots) and not _is_known_extreme(header, p):
            wanted = max_float(p * header["count"], _ANY_WEIGHT)
            ordinals[i] = _within(header, _interpolate_quantile(band, wanted))


@kernel
def bound_quantiles_in_bands(
    headers: Records,
    bands: Bands,
    random_errors: Floats,
    sketch_index: Ints,
    probabilities: Floats,
    bounds: tuple[Ints, Ints],
) -> None:
    """Write bounds on quantiles. Those that are known extremes must be there already."""
    for i in range(len(sketch_index)):
        header = headers[sketch_index[i]]
        band = band_at(bands, sketch_index[i])
        p = probabilities[i]
        if len(band.knots) == 0 or _is_known_extreme(header, p):
            continue
        low, high = p - random_errors[sketch_index[i]], p + random_errors[sketch_index[i]]
        after = knot_reaching(band.upper, max_float(low * header["count"], _ANY_WEIGHT))
        is_step = band.knots[after - 1] + 1 == band.knots[after]
        is_known = is_step and band.lower[after] > band.lower[after - 1]
        lower = band.knots[after - 1] + (is_known or not _is_at_edge(band, after - 1))
        at = knot_reaching(band.lower, max_float(high * header["count"], _ANY_WEIGHT))
        is_known = band.knots[at - 1] + 1 == band.knots[at] and at == after
        upper = band.knots[at] + (_is_before_edge(band, at) and not is_known)
        bounds[0][i] = _within(header, lower) if low > 0.0 else header["minimum"]
        bounds[1][i] = _within(header, upper) if high < 1.0 else header["maximum"]


@kernel
def bound_ranks_in_bands(
    headers: Records,
    bands: Bands,
    random_errors: Floats,
    sketch_index: Ints,
    ordinals: Ints,
    bounds: tuple[Floats, Floats],
) -> None:
    """Write bounds on the ranks of ordinals, as shares of the count."""
    for i in range(len(sketch_index)):
        header = headers[sketch_index[i]]
        knots, lower, _, upper, _ = band_at(bands, sketch_index[i])
        if len(knots) == 0:
            continue
        beyond = knot_beyond(knots, ordinals[i])
        count = header["count"]
        slack = random_errors[sketch_index[i]]
        if header["minimum"] <= ordinals[i] < header["maximum"]:
            before = max_int(beyond - 1, 0)
            after = min_int(beyond - (knots[before] == ordinals[i]), len(knots) - 1)
            bounds[0][i] = max_float(lower[before] / count - slack, 0.0)
            bounds[1][i] = min_float(upper[after] / count + slack, 1.0)
        else:
            bounds[0][i] = bounds[1][i] = ordinals[i] >= header["maximum"]
