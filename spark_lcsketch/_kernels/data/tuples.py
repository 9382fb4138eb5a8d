"""The named tuples of arrays that kernels take and return."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Floats,
    Ints,
    Records,
    appended,
    new_bytes,
    new_floats,
    new_ints,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating

from .header import BAND, HEADER, SHAPE

NO_INTS: Ints = np.empty(0, np.int64)
NO_FLOATS: Floats = np.empty(0, np.float64)
OPAQUE_HEADER = np.dtype((np.void, HEADER.itemsize))  # numpy copies records field by field

# A knot's *mark* is 0, or says that its rank is exact, or that all ranks since the knot before are
# exact too. As bits, the last includes the second, so `a & b` is what two marks both say.
EXACT_AT, EXACT_UP_TO = 1, 3


class Curve(NamedTuple):
    """A rank function: strictly increasing `knots` on the axis of `grid`, and the `ranks` there.

    Ranks never decrease. The function is 0 before the first knot, linear between knots, and
    constant after the last. A repeated value is a step: two knots at neighbouring points.
    `exact` has each knot's mark; see curve/exact_edges.py.

    Where a flag named `..._cumulative_counts` is set, this tuple holds the distinct values of some
    rows in place of a curve, and nothing rises between its knots; see curve/rows.py.
    """

    knots: Ints
    ranks: Floats
    exact: Bytes
    grid: int


class Curves(NamedTuple):
    """Curves end to end: curve i has the knots from `offsets[i]` to `offsets[i + 1]`."""

    knots: Ints
    ranks: Floats
    exact: Bytes
    offsets: Ints
    grids: Ints


class Rows(NamedTuple):
    """Group g has the rows from `offsets[g]` to `offsets[g + 1]`. No weights means all 1."""

    ordinals: Ints
    weights: Floats
    offsets: Ints

    @classmethod
    def of_one_group(cls, ordinals: Ints, weights: Floats | None) -> "Rows":
        return cls(
            ordinals, NO_FLOATS if weights is None else weights, np.array([0, len(ordinals)])
        )

    @classmethod
    def none(cls, groups: int) -> "Rows":
        return cls(NO_INTS, NO_FLOATS, np.zeros(groups + 1, np.int64))


class Sketches(NamedTuple):
    """Many sketches: their headers, and where in `data` the body of each starts."""

    headers: Records
    starts: Ints
    data: Bytes

    @property
    def size(self) -> int:
        return len(self.headers)

    @property
    def body_lengths(self) -> Ints:
        lengths: Ints = self.headers["curve_bytes"].astype(np.int64) + self.headers["level_bytes"]
        return lengths

    def take(self, which: Any) -> "Sketches":
        return Sketches(take_headers(self.headers, which), self.starts[which], self.data)


class Contents(NamedTuple):
    """Sketches' bodies, read: for each a curve, its KLL items, and its top level's height."""

    curves: Curves
    items: Rows
    tops: Ints


class Groups(NamedTuple):
    """The parts and rows of many groups, each of which is to become one sketch.

    Group g has the parts from `part_offsets[g]` to `part_offsets[g + 1]`. Its *merged header* is
    that of the sum of its parts and rows; see merging/merged_headers.py.

    A group's random choices are drawn from its header's seed and its *derived seed*. Steps whose
    choices must be independent have different derived seeds; for any other, 0 will do.
    """

    merged_headers: Records
    parts: Sketches
    part_offsets: Ints
    rows: Rows
    derived_seeds: Ints


def are_exact(headers: Records) -> NDArray[np.bool_]:
    exact: NDArray[np.bool_] = (headers["error"] == 0) & (headers["sigma"] == 0)
    return exact


def have_bands(headers: Records) -> NDArray[np.bool_]:
    banded: NDArray[np.bool_] = headers["layout"] & SHAPE == BAND
    return banded


def take_headers(headers: Records, which: Any) -> Records:
    if isinstance(which, np.ndarray) and which.dtype.kind == "i":
        return headers.take(which)
    taken: Records = headers.view(OPAQUE_HEADER)[which].view(HEADER)
    return taken


@allocating
def new_curve(knots: int, grid: int) -> Curve:
    return Curve(new_ints(knots), new_floats(knots), new_bytes(knots), grid)


@allocating
def first_knots(curve: Curve, size: int) -> Curve:
    return Curve(curve.knots[:size], curve.ranks[:size], curve.exact[:size], curve.grid)


@allocating
def curve_at(curves: Curves, i: int) -> Curve:
    start, end = curves.offsets[i], curves.offsets[i + 1]
    knots, ranks, exact, _, grids = curves
    return Curve(knots[start:end], ranks[start:end], exact[start:end], grids[i])


@allocating
def new_curves(curves: int, knots: int) -> Curves:
    """Return an empty list for so many curves, with a first guess of their knots."""
    offsets = new_ints(curves + 1)
    offsets[0] = 0
    return Curves(new_ints(knots), new_floats(knots), new_bytes(knots), offsets, new_ints(curves))


@allocating
def append_curve(curves: Curves, i: int, curve: Curve) -> Curves:
    """Make `curve` number i, after the i that are there. The arrays may have spare capacity."""
    used = curves.offsets[i]
    curves.offsets[i + 1], curves.grids[i] = used + len(curve.knots), curve.grid
    if len(curves.grids) == 1:  # A list of one curve needs no copy.
        return Curves(curve.knots, curve.ranks, curve.exact, curves.offsets, curves.grids)
    knots = appended(curves.knots, used, curve.knots)
    ranks = appended(curves.ranks, used, curve.ranks)
    exact = appended(curves.exact, used, curve.exact)
    return Curves(knots, ranks, exact, curves.offsets, curves.grids)


@allocating
def append_rows(rows: Rows, group: int, ordinals: Ints, weights: Floats) -> Rows:
    """Add rows to `group`, which is the last so far. The arrays may have spare capacity."""
    used = rows.offsets[group + 1]
    rows.offsets[group + 1] += len(ordinals)
    return Rows(
        appended(rows.ordinals, used, ordinals), appended(rows.weights, used, weights), rows.offsets
    )
