"""Distances between sketches. Pair i is `index_a[i]` and `index_b[i]`, and neither is empty."""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np

from spark_lcsketch._core.memory import split_into_chunks
from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._kernels.curve.comparing import areas_between, cut_into_pieces, find_neighbours
from spark_lcsketch._kernels.data.header import FLOAT
from spark_lcsketch._kernels.data.ordinals import NO_GRID
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.arguments import Argument, Role
from spark_lcsketch._values.casts import are_exact_in
from spark_lcsketch._values.conversion import doubles_of, ordinals_at_or_below, same_ordinals
from spark_lcsketch._values.options import whole_number
from spark_lcsketch._values.types import FLOAT64, ValueType

from .open_sketches import OpenSketches

MAX_BINS = 1000
_LEAST_BIN_SHARE = 1e-4  # an empty bin would make the index infinite
_ROUNDING = 1e-9  # shares as close as this, in proportion, are taken as equal

# On a grid, a ramp is a staircase. Steps lighter than this share of the weight are smoothed, so
# that a curve has at most 65,536. That moves a rank by less than a stored sketch's usual error.
_LIGHTEST_STEP = 2.0**-16
NO_STEPS = 2.0  # no step is this heavy, so all are smoothed


class _Side(NamedTuple):
    """The first or the second sketches of some pairs, all of one type."""

    sketches: OpenSketches
    sketch_index: Ints
    type: ValueType

    def ranks(self, pairs: Ints, ordinals: Ints, source: ValueType) -> Floats:
        floors = ordinals_at_or_below(ordinals, source, self.type)
        return self.sketches.shares_up_to(self.sketch_index[pairs], *floors)

    def ranks_below(self, pairs: Ints, ordinals: Ints, source: ValueType) -> Floats:
        """Return the share of the weight that is strictly below each value."""
        floors, below_all = ordinals_at_or_below(ordinals, source, self.type)
        is_value = are_exact_in(ordinals, source, self.type)
        below_all |= is_value & (floors == self.type.ordinal_range[0])
        return self.sketches.shares_up_to(self.sketch_index[pairs], floors - is_value, below_all)

    def pieces(self, lightest_step: float) -> tuple[Ints, Ints, Ints, Floats]:
        return cut_into_pieces(
            self.sketches.headers, self.sketches.curves, self.sketch_index, lightest_step
        )

    def neighbours(self, pairs: Ints, ordinals: Ints, source: ValueType) -> tuple[Ints, Ints]:
        ordinals, sketches = ordinals_at_or_below(ordinals, source, self.type)[0], self.sketches
        found = find_neighbours(
            sketches.headers, sketches.grids, self.sketch_index[pairs], ordinals
        )
        return pairs.repeat(3), found


def check_bins(bins: Any) -> int:
    return whole_number("bins", bins, 2, MAX_BINS)


def _check_all_bins(name: str, bins: Floats) -> None:
    for each in np.unique(bins).tolist():
        check_bins(int(each) if each.is_integer() else each)


Bins = Annotated[Floats, Argument("", Role.NUMBER, check=_check_all_bins)]


def ks_distances(
    sketches_a: OpenSketches, index_a: Ints, sketches_b: OpenSketches, index_b: Ints
) -> Floats:
    """Find the largest difference between each pair's rank functions."""
    distances = np.zeros(len(index_a))
    for where, a, b in _split_pairs(sketches_a, index_a, sketches_b, index_b):
        for side, other in ((a, b), (b, a)):
            for pairs, ordinals, source in _find_candidates(side, other):
                gaps = np.abs(a.ranks(pairs, ordinals, source) - b.ranks(pairs, ordinals, source))
                opens = np.flatnonzero(np.diff(pairs, prepend=-1))
                places = where[pairs[opens]]
                distances[places] = np.maximum(distances[places], np.maximum.reduceat(gaps, opens))
    return distances


def _find_candidates(side: _Side, other: _Side) -> Iterator[tuple[Ints, Ints, ValueType]]:
    """Find where the ranks can differ most: at and beside the knots of `side`, for each pair."""
    every, headers = np.arange(len(side.sketch_index)), side.sketches.headers
    starts, firsts, lasts, _ = side.pieces(NO_STEPS)
    pairs = every.repeat(np.diff(starts))
    yield every, headers["maximum"][side.sketch_index], side.type
    yield pairs, lasts, side.type
    grids_differ = (
        side.sketches.grids[side.sketch_index] != other.sketches.grids[other.sketch_index]
    )
    if same_ordinals(side.type, other.type):
        yield pairs, np.maximum(firsts, side.type.ordinal_range[0] + 1) - 1, side.type
    else:
        grids_differ[:] = True
    if not grids_differ.any():
        return

    # On a grid, ranks rise in steps. If one grid divides the other, the largest difference is at
    # the first or last step between two knots. If not, it can be at any step.
    mixed = grids_differ[pairs]
    for ends in (firsts, lasts):
        near = other.neighbours(pairs[mixed], ends[mixed], side.type)
        yield *near, other.type
        yield *side.neighbours(*near, other.type), side.type
    starts, _, steps, _ = side._replace(sketch_index=side.sketch_index[grids_differ]).pieces(
        _LIGHTEST_STEP
    )
    pairs = every[grids_differ].repeat(np.diff(starts))
    yield pairs, steps, side.type
    yield *other.neighbours(pairs, steps, side.type), other.type


def wasserstein_distances(
    sketches_a: OpenSketches, index_a: Ints, sketches_b: OpenSketches, index_b: Ints
) -> Floats:
    """Measure the area between each pair's rank functions, in the values' own units."""
    distances = np.zeros(len(index_a))
    for where, a, b in _split_pairs(sketches_a, index_a, sketches_b, index_b):
        starts_a, *ends_a, shares_a = a.pieces(_LIGHTEST_STEP)
        starts_b, *ends_b, shares_b = b.pieces(_LIGHTEST_STEP)
        origins = None
        if same_ordinals(a.type, b.type) and not a.type.has_float_ordinals:
            origins = np.minimum(ends_a[0][starts_a[:-1]], ends_b[0][starts_b[:-1]])
        firsts, lasts = (
            np.concatenate([_place(of_a, a, starts_a, origins), _place(of_b, b, starts_b, origins)])
            for of_a, of_b in zip(ends_a, ends_b, strict=True)
        )
        starts = np.concatenate([starts_a[:-1], starts_a[-1] + starts_b])
        shares = np.concatenate([shares_a, shares_b])
        distances[where] = areas_between(starts, firsts, lasts, shares, len(where))
    return distances


def _place(ordinals: Any, side: _Side, starts: Ints, origins: Ints | None) -> Floats:
    """Convert to doubles. Integers count from their pair's origin, so large ones stay apart."""
    if origins is None:
        return doubles_of(ordinals, side.type)
    offsets = (ordinals - origins.repeat(np.diff(starts))).view(np.uint64)
    return np.asarray(offsets / 10.0**side.type.scale)


def psis(
    sketches_a: OpenSketches, index_a: Ints, sketches_b: OpenSketches, index_b: Ints, bins: Ints
) -> Floats:
    """Compute the population stability index of each b, in bins cut at its a's quantiles.

    Each bin is cut again just below its upper edge if that is a heavily repeated value, which would
    otherwise hide a move down from it. Any other second cut, like a tied edge, makes a bin that is
    empty on both sides, and adds nothing.
    """
    indices = np.zeros(len(index_a))
    for where, a, b in _split_pairs(sketches_a, index_a, sketches_b, index_b, bins):
        sizes = bins[where]
        starts, pairs = offsets_of(sizes), np.arange(len(where)).repeat(sizes)
        probabilities = (np.arange(1, len(pairs) + 1) - starts[pairs]) / sizes[pairs]
        edges = a.sketches.quantiles(a.sketch_index[pairs], probabilities)
        heavy = _find_heavy_edges(a, pairs, edges, sizes[pairs])
        expected, actual = (_bin_shares(s, pairs, edges, a.type, heavy) for s in (a, b))
        terms = (actual - expected) * np.log(actual / expected)
        indices[where] = np.bincount(pairs.repeat(2), terms)
    return indices


def _find_heavy_edges(a: _Side, pairs: Ints, edges: Ints, bins: Ints) -> Ints:
    """Find the edges whose value holds more than a bin's share. Of tied edges, give the first."""
    shares = a.ranks(pairs, edges, a.type) - a.ranks_below(pairs, edges, a.type)
    is_first = np.append(True, (pairs[1:] != pairs[:-1]) | (edges[1:] != edges[:-1]))
    # Among fewer rows than bins, every row has such a share, even if no value is repeated.
    counts = a.sketches.headers["count"][a.sketch_index]
    is_one_row = is_first & (np.abs(shares * counts[pairs] - 1) < _ROUNDING)
    has_no_ties = (np.bincount(pairs, is_one_row) == counts) & (counts > 1)
    return np.flatnonzero(is_first & (shares * bins > 1 + _ROUNDING) & ~has_no_ties[pairs])


def _bin_shares(side: _Side, pairs: Ints, edges: Ints, source: ValueType, heavy: Ints) -> Floats:
    """Give two shares for each edge: up to its second cut, and from there to the edge."""
    firsts = np.flatnonzero(np.diff(pairs, prepend=-1))
    ranks = side.ranks(pairs, edges, source)
    ranks[firsts - 1] = 1.0  # each pair's last bin is open
    ranks = ranks.repeat(2)
    ranks[2 * heavy] = side.ranks_below(pairs[heavy], edges[heavy], source)
    shares = np.diff(ranks, prepend=0.0)
    shares[2 * firsts] = ranks[2 * firsts]
    return np.maximum(shares, _LEAST_BIN_SHARE)


def _split_pairs(
    sketches_a: OpenSketches,
    index_a: Ints,
    sketches_b: OpenSketches,
    index_b: Ints,
    points: Ints | None = None,
) -> Iterator[tuple[Ints, _Side, _Side]]:
    """Split the pairs into chunks of bounded memory. Each pair is compared at so many `points`."""
    type_a, type_b = sketches_a.value_type(index_a), sketches_b.value_type(index_b)
    if not type_a.compares_with(type_b):
        raise TypeError(
            f"cannot compare a sketch of {type_a} with one of {type_b}; "
            "cast the values to one type before sketching them"
        )
    # Between its values, a curve of float32 has the ordinals of doubles.
    type_a, type_b = (FLOAT64 if each.kind == FLOAT else each for each in (type_a, type_b))
    if points is None:
        points = _count_points(sketches_a)[index_a] + _count_points(sketches_b)[index_b]
    for first, last in split_into_chunks(rows=points):
        where = np.arange(first, last)
        a, b = _Side(sketches_a, index_a[where], type_a), _Side(sketches_b, index_b[where], type_b)
        yield where, a, b


def _count_points(sketches: OpenSketches) -> Ints:
    """Give an upper limit on the points at which each curve is compared."""
    knots = np.diff(sketches.offsets)
    gridded = np.flatnonzero((knots > 0) & (sketches.grids != NO_GRID))
    spans = (
        sketches.knots[sketches.offsets[gridded + 1] - 1]
        - sketches.knots[sketches.offsets[gridded]]
    )
    knots[gridded] += np.minimum(spans.view(np.uint64), 1 / _LIGHTEST_STEP).astype(np.int64)
    return knots
