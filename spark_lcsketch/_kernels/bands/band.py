"""A *band* is a curve with the lowest and the highest rank that each of its knots can have.

A histogram knows the ranks at its edges, and nothing of those between. One figure for all errors
would be its heaviest bucket, so it keeps a band instead. Bands add as curves do, and any knots of a
band make a band. So no merge or store needs an argument of its own for the bounds.
"""

from typing import NamedTuple

from spark_lcsketch._kernels.data.ordinals import INFINITY
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Floats,
    Ints,
    appended,
    new_bytes,
    new_floats,
    new_ints,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

BEFORE_ALL = -INFINITY - 1  # the point before every double

# A knot's role. It may be an edge that a histogram listed, or an edge of an exponential one's
# bucket of zeros. That one's other edges need no mark, because their points give them away.
PLAIN, LISTED_EDGE, ZERO_EDGE = range(3)


class Band(NamedTuple):
    """The weight up to each of `knots`, which are rising ordinals of doubles.

    It is from `lower` to `upper`, and estimated as `ranks`. None of the three ever falls. Between
    two knots it is from the first one's `lower` to the second one's `upper`, and estimated by a
    line. All three are 0 at the first knot, and the whole weight at the last.
    """

    knots: Ints
    lower: Floats
    ranks: Floats
    upper: Floats
    roles: Bytes


class Bands(NamedTuple):
    """Band i has the knots from `offsets[i]` to `offsets[i + 1]`. It may have none."""

    joined: Band
    offsets: Ints


@allocating
def new_band(size: int) -> Band:
    return Band(
        new_ints(size), new_floats(size), new_floats(size), new_floats(size), new_bytes(size)
    )


@allocating
def cut_band(band: Band, start: int, end: int) -> Band:
    knots, lower, ranks, upper, roles = band
    return Band(
        knots[start:end], lower[start:end], ranks[start:end], upper[start:end], roles[start:end]
    )


@inner
def add_knot(
    band: Band, size: int, point: int, weights: tuple[float, float, float], role: int
) -> int:
    """Add a knot after the first `size`, and return the new size.

    A point that is not beyond the last knot gives that knot its weights instead.
    """
    if size == 0 or point > band.knots[size - 1]:
        band.knots[size], band.roles[size], size = point, PLAIN, size + 1
    at = size - 1
    band.lower[at], band.ranks[at], band.upper[at] = weights
    if role != PLAIN and point == band.knots[at]:
        band.roles[at] = role
    return size


@inner
def is_blank(band: Band) -> bool:
    """Return whether a band has no estimate, because it knows nothing but its count."""
    return bool(len(band.knots) == 2 and band.knots[0] == BEFORE_ALL and band.knots[1] == INFINITY)


@inner
def weights_of(band: Band, i: int) -> tuple[float, float, float]:
    return band.lower[i], band.ranks[i], band.upper[i]


@allocating
def new_bands(size: int) -> Bands:
    offsets = new_ints(size + 1)
    offsets[0] = 0
    return Bands(new_band(0), offsets)


@allocating
def band_at(bands: Bands, i: int) -> Band:
    return cut_band(bands.joined, bands.offsets[i], bands.offsets[i + 1])


@allocating
def append_band(bands: Bands, i: int, band: Band) -> Bands:
    """Make `band` number i, after the i that are there. The arrays may have spare capacity."""
    (knots, lower, ranks, upper, roles), used = bands.joined, bands.offsets[i]
    bands.offsets[i + 1] = used + len(band.knots)
    joined = Band(
        appended(knots, used, band.knots),
        appended(lower, used, band.lower),
        appended(ranks, used, band.ranks),
        appended(upper, used, band.upper),
        appended(roles, used, band.roles),
    )
    return Bands(joined, bands.offsets)
