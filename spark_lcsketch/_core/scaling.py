"""Multiply the weights of sketches.

A header's errors are shares of the count, and its moments are those of the population, so both
carry over. Cells and bands count in units that follow from the header. A list of knots holds
weights as multiples of powers of two, so it must be written again.
"""

import numpy as np

from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._kernels.cells.encoding import Target, encode_curves
from spark_lcsketch._kernels.data.header import AUTO, CELLS, STORED
from spark_lcsketch._kernels.data.measured_error import ROUNDING
from spark_lcsketch._kernels.data.tuples import are_exact, have_bands
from spark_lcsketch._kernels.runtime.arrays import Floats, Records
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.options import MAX_TOTAL_WEIGHT, MIN_TOTAL_WEIGHT

from .build import sketch_groups
from .memory import split_into_chunks
from .moments import copy_moments
from .retyping import rebuild_from_rows
from .sketches import Sketches, concatenate_sketches, take_headers, type_of
from .sums import make_groups

# The scaled ranks of an inexact list of knots are rounded to so many bits. More than 53 would not
# pack, and fewer than 48 would cost more than ROUNDING allows for. Any number between would do.
_RANK_BITS = 50
_ANY_SIZE = 2**31  # a byte budget that no curve reaches


def scale_and_store(sketches: Sketches, factors: Floats) -> Sketches:
    """Scale each sketch by its factor, and bring it back to stored size."""
    changed = np.flatnonzero((sketches.headers["count"] > 0) & (factors != 1))
    # The scaled sketches are put after the given ones, and `order` picks them in their place.
    batches = [sketches]
    order = np.arange(sketches.size)
    order[changed] = sketches.size + np.arange(len(changed))
    for first, last in split_into_chunks(stored_bytes=sketches.body_lengths[changed]):
        some = changed[first:last]
        parts = scale_parts(sketches.take(some), factors[some])
        merged_headers = take_headers(parts.headers, np.arange(parts.size))
        groups = make_groups(merged_headers, parts, np.arange(parts.size + 1))
        batches.append(sketch_groups(groups, STORED))
    return concatenate_sketches(batches).take(order)


def scale_parts(parts: Sketches, factors: Floats) -> Sketches:
    """Scale sketches that are not empty. The results may be too large to store as they are."""
    headers = parts.headers
    _check_total_weights(headers["count"], factors)
    is_curve = (headers["t"] == AUTO) & (headers["level_bytes"] == 0)
    has_units = is_curve & ((headers["layout"] == CELLS) | have_bands(headers))
    in_units = np.flatnonzero(has_units)
    knot_lists = np.flatnonzero(is_curve & ~has_units)
    others = np.flatnonzero(~is_curve)
    batches = [
        _scale_units(parts.take(in_units), factors[in_units]),
        _scale_knot_lists(parts.take(knot_lists), factors[knot_lists]),
        *(_scale_as_rows(parts.take([i]), factors[i]) for i in others),
    ]
    original_order = np.argsort(np.concatenate([in_units, knot_lists, others]))
    return concatenate_sketches(batches).take(original_order)


def _check_total_weights(counts: Floats, factors: Floats) -> None:
    with np.errstate(over="ignore", under="ignore"):
        totals = counts * factors
    is_outside = (totals < MIN_TOTAL_WEIGHT) | (totals > MAX_TOTAL_WEIGHT)
    if is_outside.any():
        i = is_outside.argmax()
        raise ValueError(
            f"a total weight of {counts[i]:g} times {factors[i]:g} is outside the limits of "
            f"{MIN_TOTAL_WEIGHT:g} to {MAX_TOTAL_WEIGHT:g}; use a factor nearer to 1"
        )


def _allow_for_rounding(headers: Records, which: Mask, shares: Floats | float) -> None:
    """Add a share of the count to the errors of the headers `which`, rounding up."""
    for name in ("error", "tail_floor", "edge_error"):
        errors = (headers[name] + shares)[which].astype(np.float32)
        headers[name][which] = np.nextafter(errors, np.float32(np.inf))


def _scale_units(parts: Sketches, factors: Floats) -> Sketches:
    """Scale the headers of cells and bands, in place. Their bodies stay as they are."""
    headers = parts.headers
    is_whole = (headers["unit"] % 1 == 0) & (factors % 1 == 0)
    headers["count"] *= factors
    headers["unit"] *= factors
    # A product of whole numbers is exact up to 2^53.
    rounded = (~is_whole | (headers["count"] > 2**53)) & ~have_bands(headers)
    units = np.where(rounded, headers["unit"], 1)
    _allow_for_rounding(headers, rounded, ROUNDING + np.spacing(units) / units)
    return parts


def _scale_knot_lists(parts: Sketches, factors: Floats) -> Sketches:
    """Scale sketches that are a list of knots. Every knot is kept, and so is the tails' bound."""
    opened = OpenSketches.of_sketches(parts)
    headers = opened.headers
    knot_counts = np.diff(opened.offsets)
    headers["count"] *= factors
    ranks = opened.ranks * factors.repeat(knot_counts)

    # An exact curve can be written as plain doubles. Any other must be packed, and packing
    # needs ranks that are multiples of one power of two.
    inexact = headers["error"] > 0
    units = np.ldexp(1.0, np.frexp(headers["count"])[1] - _RANK_BITS).repeat(knot_counts)
    ranks = np.where(inexact.repeat(knot_counts), np.rint(ranks / units) * units, ranks)
    _allow_for_rounding(headers, inexact, ROUNDING)

    curves = opened.curves._replace(ranks=ranks)
    are_cumulative_counts = False
    target = Target.without_loss(np.full(parts.size, _ANY_SIZE))
    starts, data, _ = encode_curves(headers, curves, are_cumulative_counts, target)
    return Sketches(headers, starts, data)


def _scale_as_rows(part: Sketches, factor: float) -> Sketches:
    """Scale one sketch that has KLL levels or a number for t: read it as rows, and sketch those."""
    old = part.headers[0]
    # The random choices must differ from those of earlier steps, so the new count seeds them.
    derived_seed = (old["count"] * factor).view(np.int64)
    scaled = rebuild_from_rows(part, type_of(old), factor, derived_seed)
    if not are_exact(part.headers)[0]:
        copy_moments(scaled.headers, slice(None), part.headers)
    return scaled
