"""Add bands to each other, and to curves."""

import math

from spark_lcsketch._kernels.curve.rank_function import interpolate
from spark_lcsketch._kernels.data.measured_error import ROUNDING, rounded_up
from spark_lcsketch._kernels.data.ordinals import MAGNITUDE, NO_GRID, ordinal_at
from spark_lcsketch._kernels.data.tuples import Curve, Curves, curve_at
from spark_lcsketch._kernels.runtime.arrays import Ints, Record, Records
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import max_float, max_int, min_float, min_int, widen
from spark_lcsketch._kernels.runtime.subroutines import allocating, inlined, inner

from .band import (
    PLAIN,
    Band,
    Bands,
    add_knot,
    append_band,
    band_at,
    cut_band,
    is_blank,
    new_band,
    new_bands,
    weights_of,
)


@inlined
def _weights_at(band: Band, i: int, point: int) -> tuple[float, float, float]:
    """Return the three weights at a point. Knot i is the first that is not before it."""
    knots, lower, ranks, upper, _ = band
    if i < len(knots) and knots[i] == point:
        return weights_of(band, i)
    if i == 0:
        return 0.0, 0.0, 0.0
    if i == len(knots):
        return weights_of(band, i - 1)
    rank = interpolate(knots[i - 1], knots[i], ranks[i - 1], ranks[i], point, NO_GRID)
    return lower[i - 1], rank, upper[i]


@inner
def _add_into(a: Band, b: Band, to: Band) -> int:
    i = j = size = 0
    while i < len(a.knots) or j < len(b.knots):
        in_a = a.knots[i] if i < len(a.knots) else MAGNITUDE
        in_b = b.knots[j] if j < len(b.knots) else MAGNITUDE
        point, role = min_int(in_a, in_b), PLAIN
        of_a, of_b = _weights_at(a, i, point), _weights_at(b, j, point)
        if in_a == point:
            role, i = widen(a.roles[i]), i + 1
        if in_b == point:
            role, j = max_int(role, widen(b.roles[j])), j + 1
        weights = of_a[0] + of_b[0], of_a[1] + of_b[1], of_a[2] + of_b[2]
        size = add_knot(to, size, point, weights, role)
    return size


@allocating
def _add(a: Band, b: Band) -> Band:
    to = new_band(len(a.knots) + len(b.knots))
    return cut_band(to, 0, _add_into(a, b, to))


@allocating
def _sum_pairwise(bands: Bands, first: int, end: int) -> Band:
    """Add the bands from `first` up to `end` in a balanced tree."""
    while end - first > 1:
        sums = new_bands((end - first + 1) // 2)
        for i in range(first, end, 2):
            band = band_at(bands, i)
            band = _add(band, band_at(bands, i + 1)) if i + 1 < end else band
            sums = append_band(sums, (i - first) // 2, band)
        bands, first, end = sums, 0, len(sums.offsets) - 1
    return band_at(bands, first)


@inner
def _margin_at(header: Record, rank: float, is_exact: bool) -> float:
    """Return how far off a curve's knot can be, but for random choices; see measured_error.py."""
    margin, tail = header["error"] * 1.0, max_float(min_float(rank, header["count"] - rank), 0.0)
    if header["sigma"] == 0:
        tail /= header["count"]
        growth = min_float(header["tail_slope"] * tail, header["tail_root"] * math.sqrt(tail))
        margin = min_float(margin, header["tail_floor"] + growth)
        margin = min_float(margin, header["edge_error"]) if is_exact else margin
    return float(margin * header["count"])


@inner
def tighten(band: Band) -> None:
    """Make the three weights rise. A true rank never falls, so its bounds hold for others too."""
    _, lower, ranks, upper, _ = band
    for i in range(len(upper) - 2, -1, -1):
        upper[i] = min_float(upper[i], upper[i + 1])
    for i in range(1, len(upper)):
        lower[i] = min_float(max_float(lower[i], lower[i - 1]), upper[i])
        ranks[i] = min_float(max_float(max_float(ranks[i], ranks[i - 1]), lower[i]), upper[i])


@allocating
def _band_of_curve(header: Record, curve: Curve) -> Band:
    """Return the band of a curve of doubles."""
    (knots, ranks, exact, grid), count = curve, header["count"]
    band = new_band(2 * len(knots) + 2)
    size = add_knot(band, 0, header["minimum"] - 1, (0.0, 0.0, 0.0), PLAIN)
    for i in range(len(knots)):
        point, margin = ordinal_at(knots[i], grid, True), _margin_at(header, ranks[i], exact[i] > 0)
        if i and knots[i] - 1 == knots[i - 1]:  # On a grid, no value lies between these.
            size = add_knot(band, size, point - 1, weights_of(band, size - 1), PLAIN)
        size = add_knot(band, size, point, (ranks[i] - margin, ranks[i], ranks[i] + margin), PLAIN)
    band = cut_band(band, 0, add_knot(band, size, header["maximum"], (count, count, count), PLAIN))
    tighten(band)
    return band


@inner
def measure_band(header: Record, band: Band) -> None:
    """Set a header's count and error from its band."""
    (knots, lower, ranks, upper, _), most = band, 0.0
    for i in range(1, len(knots)):
        before = i - (knots[i] - 1 > knots[i - 1])
        most = max_float(most, max_float(ranks[i] - lower[before], upper[i] - ranks[before]))
    header["count"], header["error"] = upper[-1], rounded_up(most / upper[-1] + ROUNDING)
    header["edge_error"] = header["tail_floor"] = header["error"]
    header["tail_slope"] = header["tail_root"] = 0.0


@allocating
def _drop_blank_estimates(parts: Bands, first: int, end: int) -> bool:
    """Leave the weight of blank bands out of their estimates. Return whether there were any."""
    found = False
    for i in range(first, end):
        band = band_at(parts, i)
        if is_blank(band):
            band.ranks[1], found = 0.0, True
    return found


@inner
def _spread_blank_weight(band: Band) -> None:
    """Estimate that the weight of blank parts lies as that of the others does."""
    known, weight = band.ranks[-1], band.upper[-1]
    for i in range(len(band.knots) if known > 0.0 else 0):
        band.ranks[i] = min_float(band.ranks[i] / known * weight, band.upper[i])
    band.ranks[-1] = weight


@kernel
def add_bands(
    merged_headers: Records, parts: Bands, offsets: Ints, headers: Records, curves: Curves
) -> Bands:
    """Add each group's bands and its one curve, which has its entry in `headers`.

    A group without bands gets none. The others' merged headers get their count and error.
    """
    sums = new_bands(len(merged_headers))
    for group in range(len(merged_headers)):
        band = new_band(0)
        if offsets[group] < offsets[group + 1]:
            has_blanks = _drop_blank_estimates(parts, offsets[group], offsets[group + 1])
            band = _sum_pairwise(parts, offsets[group], offsets[group + 1])
            if headers[group]["count"] > 0.0:
                band = _add(band, _band_of_curve(headers[group], curve_at(curves, group)))
            if has_blanks:
                _spread_blank_weight(band)
            measure_band(merged_headers[group], band)
        sums = append_band(sums, group, band)
    return sums
