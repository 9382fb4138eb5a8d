"""Choose which knots a band keeps, when it has too many to store.

First come the edges that all of its histograms share, the coarsest first, so that the ranks there
stay exact. Then come the knots without which the band would be widest.
"""

import math

from spark_lcsketch._kernels.curve.rank_function import interpolate
from spark_lcsketch._kernels.data.ordinals import NO_GRID, SMALLEST_NORMAL
from spark_lcsketch._kernels.data.sorting import sort_rows
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, new_floats, new_ints
from spark_lcsketch._kernels.runtime.machine import (
    bit_length,
    bits_of,
    max_int,
    min_float,
    min_int,
    minus,
    trailing_zeros,
    unsigned,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .band import PLAIN, ZERO_EDGE, Band, add_knot, cut_band, new_band, weights_of
from .power_edges import PER_OCTAVE, is_power_edge, power_edge, power_edge_below

_OCTAVE = 2.0**52  # in ordinals
# Doubling a value is as far as passing this share of the weight. It is arbitrary: a larger share
# keeps more knots where values lie far apart, and a smaller one more where the weight is.
_OCTAVE_AS_WEIGHT = 0.25
# A knot's tier counts before its cost. Those of shared power edges are below these.
_LISTED, _COSTLIEST = 32, 33


@inner
def _find_shared_zeros(band: Band) -> int:
    """Return how many zero bits end the numbers of those power edges that are all exact.

    Those inside a bucket of zeros do not count, because no histogram has them.
    """
    (knots, lower, _, upper, roles), zeros, threshold = band, 0, SMALLEST_NORMAL
    for i in range(len(knots)):
        threshold = max_int(threshold, knots[i]) if roles[i] == ZERO_EDGE else threshold
    for i in range(1, len(knots)):
        if lower[i - 1] < upper[i] and (knots[i - 1] < ~threshold or knots[i] > threshold):
            before = power_edge_below(knots[i - 1])
            last = power_edge_below(knots[i] - (lower[i] == upper[i]))
            zeros = max_int(zeros, bit_length(before ^ last))
    return zeros


@inner
def _add_shared_edges(band: Band, zeros: int, to: Band) -> int:
    """Copy a band, with knots for shared edges in its empty stretches. Return the size.

    A stretch gets the first and the last edge of each scale. If `to` is empty, this only counts.
    """
    (knots, lower, _, upper, roles), size = band, 0
    for i in range(len(knots)):
        if i and lower[i - 1] == upper[i] and zeros < _LISTED:
            edge = (power_edge_below(knots[i - 1]) >> zeros) + 1 << zeros
            last = power_edge_below(knots[i] - 1) >> zeros << zeros
            while edge <= last:
                if abs(edge) >= PER_OCTAVE and len(to.knots):
                    add_knot(to, size, power_edge(edge), weights_of(band, i), PLAIN)
                size += abs(edge) >= PER_OCTAVE
                edge += 1 << min_int(trailing_zeros(edge), bit_length((last - edge) >> 1))
        if len(to.knots):
            add_knot(to, size, knots[i], weights_of(band, i), roles[i])
        size += 1
    return size


@inner
def _cost(band: Band, a: int, i: int, b: int) -> float:
    """Return the area that the band and its estimate lose without knot i, between a and b.

    A share of the weight counts more in the tails, by the root of the tail.
    """
    knots, lower, ranks, upper, _ = band
    weight = upper[-1]
    unit = weight * math.sqrt(min_float(upper[b], weight - lower[a]) / weight + 1e-12)
    per_ordinal = _OCTAVE_AS_WEIGHT / _OCTAVE
    left = (ranks[i] - ranks[a]) / unit + unsigned(minus(knots[i], knots[a])) * per_ordinal
    right = (ranks[b] - ranks[i]) / unit + unsigned(minus(knots[b], knots[i])) * per_ordinal
    bend = abs(ranks[i] - interpolate(knots[a], knots[b], ranks[a], ranks[b], knots[i], NO_GRID))
    return float(
        ((lower[i] - lower[a] + bend) * right + (upper[b] - upper[i] + bend) * left) / unit
    )


@allocating
def _find_costs(band: Band) -> Floats:
    """Drop the cheapest inner knot again and again, and return what each one cost.

    Dropping a knot only makes its neighbours dearer. So any knot that is cheaper than both of its
    own can go first, which needs no queue.
    """
    last = len(band.knots) - 1
    costs, before, after = new_floats(last + 1), new_ints(last + 1), new_ints(last + 1)
    for i in range(last + 1):
        costs[i], before[i], after[i] = math.inf, i - 1, i + 1
    i = 1
    while i < last:
        a, b = before[i], after[i]
        costs[i] = _cost(band, a, i, b)
        if b < last and _cost(band, i, b, after[b]) < costs[i]:
            i = b
        else:
            after[a], before[b] = b, a
            i = b if a == 0 else a if before[a] == 0 else before[a]
    return costs


@allocating
def _find_places(keys: Ints) -> Ints:
    """Return each key's place in an order from the largest down."""
    negated, order, places = new_ints(len(keys)), new_floats(len(keys)), new_ints(len(keys))
    for i in range(len(keys)):
        negated[i], order[i] = -keys[i], i
    sort_rows(negated, order)
    for place in range(len(keys)):
        places[int(order[place])] = place
    return places


@allocating
def rank_knots(band: Band, costliest: int) -> tuple[Band, Ints]:
    """Return the band with knots for all shared edges, and each knot's place in the order to keep.

    The `costliest` knots, which begin with the two ends, come before the shared edges.
    """
    zeros = _find_shared_zeros(band)
    whole = new_band(_add_shared_edges(band, zeros, new_band(0)))
    _add_shared_edges(band, zeros, whole)
    (knots, lower, _, upper, roles), costs = whole, _find_costs(whole)
    keys = new_ints(len(knots))
    for i in range(len(knots)):
        keys[i] = bits_of(costs[i]) >> 11
    places = _find_places(keys)
    for i in range(len(knots)):
        level = trailing_zeros(power_edge_below(knots[i]))
        tier = 1 + level if level >= zeros and is_power_edge(knots[i]) else 0
        tier = (tier if roles[i] == PLAIN else _LISTED) * (lower[i] == upper[i])
        keys[i] += (_COSTLIEST if places[i] < costliest else tier) << 52
    return whole, _find_places(keys)


@allocating
def thinned(band: Band, places: Ints, kept: int) -> Band:
    """Return the knots whose places are below `kept`; or all, if there are no places.

    One that lies inside an empty stretch says nothing, and is left out unless it has a role.
    """
    to, size = new_band(min_int(kept, len(band.knots))), 0
    for i in range(len(band.knots)):
        if len(places) == 0 or places[i] < kept:
            size -= size > 1 and to.lower[size - 2] == band.upper[i] and to.roles[size - 1] == PLAIN
            size = add_knot(to, size, band.knots[i], weights_of(band, i), band.roles[i])
    return cut_band(to, 0, size)
