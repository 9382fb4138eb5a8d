"""Sum each group's parts into one curve.

Exact parts and KLL items become rows, because sorting rows is faster than adding curves. Curves on
another grid than their group's become rows too. The other curves are added as they are.
"""

from typing import NamedTuple

from spark_lcsketch._kernels.data.header import FLOAT
from spark_lcsketch._kernels.data.measured_error import FitError, add_edge_error, add_error
from spark_lcsketch._kernels.data.ordinals import ANY_GRID, common_grid, narrowed_grid, ordinal_at
from spark_lcsketch._kernels.data.tuples import (
    Contents,
    Curve,
    Curves,
    Rows,
    append_rows,
    curve_at,
    first_knots,
    new_curves,
)
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records, new_floats, new_ints
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import max_float, min_float
from spark_lcsketch._kernels.runtime.subroutines import allocating

from .exact_edges import limit_error_by_edges
from .rank_function import add_into
from .rows import HEAVIEST_STEP, to_rows


class Addends(NamedTuple):
    """What is to be summed: group g has the contents from `offsets[g]` to `offsets[g + 1]`."""

    contents: Contents
    errors: Floats  # Of each part. Where it is 0, the curve is a staircase.
    offsets: Ints


@allocating
def _steps_of(curve: Curve, is_float: bool) -> tuple[Ints, Floats]:
    """Return the rows of a staircase."""
    knots, ranks, _, grid = curve
    ordinals, weights, size, reached = new_ints(len(knots)), new_floats(len(knots)), 0, 0.0
    for i in range(len(knots)):
        ordinals[size], weights[size] = ordinal_at(knots[i], grid, is_float), ranks[i] - reached
        size, reached = size + (ranks[i] > reached), ranks[i]
    return ordinals[:size], weights[:size]


@kernel
def exact_parts_as_rows(merged_headers: Records, addends: Addends, own: Rows) -> tuple[Rows, Ints]:
    """Return each group's `own` rows, its KLL items and its exact curves, and the grid of its sum.

    The rows in `own` must have weights.
    """
    (curves, items, _), errors, offsets = addends
    room = curves.offsets[-1] // 2 + len(errors) + len(own.ordinals)
    rows = Rows(new_ints(room), new_floats(room), new_ints(len(offsets)))
    rows.offsets[0], grids = 0, new_ints(len(merged_headers))
    for group in range(len(merged_headers)):
        is_float, grid = merged_headers[group]["kind"] >= FLOAT, ANY_GRID
        rows.offsets[group + 1] = rows.offsets[group]
        start, end = own.offsets[group], own.offsets[group + 1]
        rows = append_rows(rows, group, own.ordinals[start:end], own.weights[start:end])
        for part in range(offsets[group], offsets[group + 1]):
            start, end = items.offsets[part], items.offsets[part + 1]
            rows = append_rows(rows, group, items.ordinals[start:end], items.weights[start:end])
            if errors[part] == 0.0:
                ordinals, weights = _steps_of(curve_at(curves, part), is_float)
                rows = append_rows(rows, group, ordinals, weights)
            elif curves.offsets[part + 1] > curves.offsets[part]:
                grid = common_grid(grid, curves.grids[part])
        taken = rows.ordinals[rows.offsets[group] : rows.offsets[group + 1]]
        grids[group] = grid if grid == ANY_GRID else narrowed_grid(grid, taken, is_float)
    used = rows.offsets[-1]
    return Rows(rows.ordinals[:used], rows.weights[:used], rows.offsets), grids


@kernel
def off_grid_parts_as_rows(
    merged_headers: Records,
    addends: Addends,
    counts: Floats,
    earlier: Rows,
    grids: Ints,
    budgets: Floats,
) -> Rows:
    """Return `earlier` rows, followed by rows for the curves that are off their group's grid.

    That costs a little error, which is added to the totals and kept within their `budgets`.
    """
    (curves, _, _), errors, offsets = addends
    rows = Rows(new_ints(0), new_floats(0), new_ints(len(offsets)))
    rows.offsets[0] = 0
    for group in range(len(merged_headers)):
        start, end = earlier.offsets[group], earlier.offsets[group + 1]
        rows.offsets[group + 1] = rows.offsets[group]
        rows = append_rows(rows, group, earlier.ordinals[start:end], earlier.weights[start:end])
        total, share, own_errors = merged_headers[group], 0.0, 0.0
        heaviest = max_float(min_float(HEAVIEST_STEP, budgets[group]), HEAVIEST_STEP / 128)
        for part in range(offsets[group], offsets[group + 1]):
            curve = curve_at(curves, part)
            is_off_grid = errors[part] > 0.0 and curve.grid != grids[group]
            own_errors += errors[part] * counts[part] * is_off_grid
            if is_off_grid and len(curve.knots):
                ordinals, weights, error = to_rows(curve, total["kind"] >= FLOAT, heaviest)
                rows = append_rows(rows, group, ordinals, weights)
                share += error / total["count"]
        if share > 0.0:
            add_error(total, FitError(share, share, 0.0, 0.0))
        # Rows count as exact everywhere, so the exact knots take on these curves' whole errors.
        add_edge_error(total, share + own_errors / total["count"])
    used = rows.offsets[-1]
    return Rows(rows.ordinals[:used], rows.weights[:used], rows.offsets)


@allocating
def _room_from(curves: Curves, used: int) -> Curve:
    return Curve(curves.knots[used:], curves.ranks[used:], curves.exact[used:], 0)


@allocating
def _sum_pairwise(curves: Curves, members: Ints, spare: Curves, other: Curves) -> Curve:
    """Add some curves in a balanced tree. Its levels are written to `spare` and `other` in turn."""
    size = len(members)
    while size > 1:
        for pair in range((size + 1) // 2):
            first, used = curve_at(curves, members[2 * pair]), spare.offsets[pair]
            second = first_knots(first, 0)
            if 2 * pair + 1 < size:
                second = curve_at(curves, members[2 * pair + 1])
            added = add_into(first, second, _room_from(spare, used))
            spare.offsets[pair + 1], spare.grids[pair] = used + added, first.grid
            members[pair] = pair
        curves, spare, other, size = spare, other, spare, (size + 1) // 2
    return curve_at(curves, members[0])


@kernel
def add_curves(merged_headers: Records, of_rows: Curves, addends: Addends) -> Curves:
    """Return each group's curve in `of_rows`, plus those of its parts that did not become rows."""
    (curves, _, _), errors, offsets = addends
    parts, members = len(errors), new_ints(len(errors))
    room = curves.offsets[-1] + parts
    spare, other = new_curves(parts, room), new_curves(parts, room)
    sums = new_curves(len(of_rows.grids), of_rows.offsets[-1] + room + parts)
    for group in range(len(of_rows.grids)):
        own, size, used = curve_at(of_rows, group), 0, sums.offsets[group]
        for part in range(offsets[group], offsets[group + 1]):
            members[size] = part
            filled = curves.offsets[part + 1] > curves.offsets[part]
            size += filled and errors[part] > 0.0 and curves.grids[part] == own.grid
        rest = first_knots(own, 0)
        if size:
            rest = _sum_pairwise(curves, members[:size], spare, other)
        added = add_into(own, rest, _room_from(sums, used))
        sums.offsets[group + 1], sums.grids[group] = used + added, own.grid
        if size:
            limit_error_by_edges(merged_headers[group], sums, group)
    return sums
