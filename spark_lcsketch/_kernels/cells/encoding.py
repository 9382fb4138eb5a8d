"""Encode each group's curve: whole, as a list of its knots, or else as cells.

A list of knots loses no rank, so it is taken if it fits the byte budget. But it cannot mark single
knots as exact. So a curve that has exact edges, as a sum of cells has, becomes cells at any size.
"""

from typing import NamedTuple

import numpy as np

from spark_lcsketch._kernels.codec.curve_codec import is_too_varied, write_packed, write_plain
from spark_lcsketch._kernels.codec.frame import CELL_EXTENSION_BYTES, EXTENSION_BYTES
from spark_lcsketch._kernels.curve.rank_function import staircase
from spark_lcsketch._kernels.data.header import FLOAT, KNOTS_PER_K, PACKED, PLAIN_STEPS
from spark_lcsketch._kernels.data.ordinals import ordinal_at
from spark_lcsketch._kernels.data.tuples import Curve, Curves, curve_at
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Floats,
    Ints,
    Record,
    Records,
    appended,
    new_bytes,
    new_floats,
    new_ints,
)
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import exponent_of, lowest_bit, max_int, min_int
from spark_lcsketch._kernels.runtime.subroutines import allocating

from .compaction import compact
from .spending import Goal

_LARGEST_EXPONENT, _MANTISSA_BITS = 1023, 52  # of a double
# A plain step is an ordinal and a rank, in 16 bytes. It stands for at most two knots.
_LEAST_PLAIN_BYTES_PER_KNOT = 8


class Target(NamedTuple):
    """What to make of each group's curve. Each array has an entry for each group.

    The sizes count the curve and the header's extension.
    """

    lossless_bytes: Ints  # A curve that fits so many bytes is kept whole. With 0, none is.
    cell_bytes: Ints  # Any other becomes cells of at most so many bytes. With 0, it is left out.
    # The size for which the cells' widths, gaps and tails are tuned. It is `cell_bytes`, except
    # under a max_error, where that is only a limit and the cells end up far smaller.
    tuning_bytes: Ints
    allowed_errors: Floats  # Splitting stops within this share of the count. With 0, it goes on.
    fill: float  # Cells that take this share of `cell_bytes` are not split further.

    @classmethod
    def without_loss(cls, lossless_bytes: Ints) -> "Target":
        """Keep the curves that fit whole, and leave out the others."""
        zeros = np.zeros_like(lossless_bytes)
        return cls(
            lossless_bytes=lossless_bytes,
            cell_bytes=zeros,
            tuning_bytes=zeros,
            allowed_errors=np.zeros(len(zeros)),
            fill=0.0,
        )


@kernel
def encode_curves(
    merged_headers: Records, curves: Curves, are_cumulative_counts: bool, target: Target
) -> tuple[Ints, Bytes, Floats]:
    """Encode each curve, and put its layout, its size and any added error into its header.

    Return where each body starts, the bodies, and each curve's *edge bound*: the share of the count
    by which its exact edges alone bound a rank, if single values are not counted. That is 1 for a
    curve that is not cells. A curve that `target` leaves out gets `curve_bytes` of 0.
    """
    starts, edge_bounds = new_ints(len(merged_headers)), new_floats(len(merged_headers))
    bodies, used = new_bytes(0), 0
    for group in range(len(merged_headers)):
        header, curve = merged_headers[group], curve_at(curves, group)
        body = _encode_without_loss(
            header, curve, are_cumulative_counts, target.lossless_bytes[group]
        )
        edge_bounds[group] = 1.0
        if len(body) == 0 and target.cell_bytes[group]:
            goal = Goal(
                byte_budget=target.cell_bytes[group] - CELL_EXTENSION_BYTES,
                tuning_budget=target.tuning_bytes[group] - CELL_EXTENSION_BYTES,
                allowed_error=target.allowed_errors[group],
                fill=target.fill,
            )
            body, edge_bounds[group] = compact(header, curve, are_cumulative_counts, goal)
        header["curve_bytes"] = len(body)
        starts[group] = used
        bodies = appended(bodies, used, body)
        used += len(body)
    return starts, bodies[:used], edge_bounds


@allocating
def _encode_without_loss(
    header: Record, curve: Curve, is_cumulative_counts: bool, byte_budget: int
) -> Bytes:
    """Return every knot of the curve as bytes and set the layout, or return no bytes."""
    if header["error"] or header["sigma"]:  # Only an inexact sketch has an extended header.
        byte_budget -= EXTENSION_BYTES
    # The format limits the knots by k. Under a max_error, k is raised to fit the bytes afterwards.
    most_knots = max_int(KNOTS_PER_K * header["k"], 2 * byte_budget)
    # A list of knots cannot mark some as exact, so it would lose what exact edges know.
    has_exact_edges = header["edge_error"] < header["error"]
    if byte_budget <= 0 or has_exact_edges or len(curve.knots) > most_knots:
        return new_bytes(0)
    if is_cumulative_counts:
        if is_too_varied(curve, byte_budget):  # This spares most large groups the staircase.
            return new_bytes(0)
        curve = staircase(curve.knots, curve.ranks, curve.grid, 0.0)
        if len(curve.knots) > most_knots:
            return new_bytes(0)

    header["layout"] = PACKED
    body = _write_packed(curve, byte_budget)
    may_fit_plain = len(curve.knots) <= byte_budget // _LEAST_PLAIN_BYTES_PER_KNOT
    if not 0 < len(body) <= byte_budget and header["error"] == 0 and may_fit_plain:
        header["layout"] = PLAIN_STEPS
        body = _write_plain_steps(curve, is_float=header["kind"] >= FLOAT)
    return body if len(body) <= byte_budget else new_bytes(0)


@allocating
def _write_packed(curve: Curve, byte_budget: int) -> Bytes:
    """Pack the ranks as multiples of a power of two. Return no bytes if those are too large."""
    ranks = curve.ranks
    exponent = _LARGEST_EXPONENT
    for i in range(len(ranks)):
        if ranks[i] > 0.0:
            exponent = min_int(exponent, lowest_bit(ranks[i]))
    if exponent_of(ranks[-1]) - exponent > _MANTISSA_BITS:
        return new_bytes(0)
    return write_packed(curve, exponent, byte_budget)


@allocating
def _write_plain_steps(curve: Curve, is_float: bool) -> Bytes:
    """Write an exact curve as plain pairs of ordinal and rank, which hold any weights."""
    knots, ranks, _, grid = curve
    ordinals, weight_up_to = new_ints(len(knots)), new_floats(len(knots))
    size = 0
    for i in range(len(knots)):
        if i == 0 or ranks[i] > ranks[i - 1]:
            ordinals[size] = ordinal_at(knots[i], grid, is_float)
            weight_up_to[size] = ranks[i]
            size += 1
    return write_plain(ordinals[:size], weight_up_to[:size])
