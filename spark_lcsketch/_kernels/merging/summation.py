"""Sum each group's parts into one curve. _core/sums.py calls these kernels in their order here.

Exact parts and KLL items become rows, because sorting rows is faster than adding curves. Curves on
another grid than their group's become rows too. The other curves are added as they are.
"""

from typing import NamedTuple

from spark_lcsketch._kernels.curve.exact_edges import limit_error_by_edges
from spark_lcsketch._kernels.curve.rank_function import add_into
from spark_lcsketch._kernels.curve.rows import HEAVIEST_ROW, to_rows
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

# A small max_error asks for lighter rows than HEAVIEST_ROW, but gets none lighter than this share
# of their curve. One curve is then four million rows, or 64 MB, and gains an error of 2.4e-7.
# Halving the share halves that error and doubles that memory. The balance is arbitrary.
_LIGHTEST_ROW = HEAVIEST_ROW / 128


class Addends(NamedTuple):
    """What is to be summed: group g has the contents from `offsets[g]` to `offsets[g + 1]`."""

    contents: Contents
    errors: Floats  # Of each part. Where it is 0, the curve is a staircase.
    offsets: Ints


@kernel
def exact_parts_as_rows(merged_headers: Records, addends: Addends, own: Rows) -> tuple[Rows, Ints]:
    """Return each group's `own` rows, its KLL items and its exact curves, all as rows.

    Also return each group's grid: the coarsest that holds those rows and the grids of its inexact
    curves, or ANY_GRID if it has no such curve. The rows in `own` must have weights.
    """
    (curves, items, _), errors, offsets = addends
    capacity = curves.offsets[-1] // 2 + len(errors) + len(own.ordinals)  # A step has two knots.
    rows = Rows(new_ints(capacity), new_floats(capacity), new_ints(len(offsets)))
    rows.offsets[0] = 0
    grids = new_ints(len(merged_headers))
    for group in range(len(merged_headers)):
        is_float = merged_headers[group]["kind"] >= FLOAT
        grid = ANY_GRID
        rows.offsets[group + 1] = rows.offsets[group]
        start, end = own.offsets[group], own.offsets[group + 1]
        rows = append_rows(rows, group, own.ordinals[start:end], own.weights[start:end])
        for part in range(offsets[group], offsets[group + 1]):
            start, end = items.offsets[part], items.offsets[part + 1]
            if start < end:
                rows = append_rows(rows, group, items.ordinals[start:end], items.weights[start:end])
            if errors[part] == 0.0:
                ordinals, weights = _rows_of_staircase(curve_at(curves, part), is_float)
                rows = append_rows(rows, group, ordinals, weights)
            elif curves.offsets[part + 1] > curves.offsets[part]:
                grid = common_grid(grid, curves.grids[part])
        taken = rows.ordinals[rows.offsets[group] : rows.offsets[group + 1]]
        grids[group] = grid if grid == ANY_GRID else narrowed_grid(grid, taken, is_float)
    used = rows.offsets[-1]
    return Rows(rows.ordinals[:used], rows.weights[:used], rows.offsets), grids


@allocating
def _rows_of_staircase(curve: Curve, is_float: bool) -> tuple[Ints, Floats]:
    """Return a row for each knot at which the rank rises."""
    knots, ranks, _, grid = curve
    ordinals, weights = new_ints(len(knots)), new_floats(len(knots))
    size = 0
    rank_before = 0.0
    for i in range(len(knots)):
        ordinals[size] = ordinal_at(knots[i], grid, is_float)
        weights[size] = ranks[i] - rank_before
        size += 1 if ranks[i] > rank_before else 0
        rank_before = ranks[i]
    return ordinals[:size], weights[:size]


@kernel
def other_grid_parts_as_rows(
    merged_headers: Records,
    addends: Addends,
    counts: Floats,
    earlier: Rows,
    grids: Ints,
    error_budgets: Floats,
) -> Rows:
    """Return the `earlier` rows, followed by rows for the curves whose grid is not their group's.

    Rows follow a ramp only to within one row's weight. That error is added to the merged headers,
    and the rows are made light enough to keep it near `error_budgets`. `counts` are the parts'.
    """
    (curves, _, _), errors, offsets = addends
    rows = Rows(new_ints(0), new_floats(0), new_ints(len(offsets)))
    rows.offsets[0] = 0
    for group in range(len(merged_headers)):
        merged = merged_headers[group]
        start, end = earlier.offsets[group], earlier.offsets[group + 1]
        rows.offsets[group + 1] = rows.offsets[group]
        rows = append_rows(rows, group, earlier.ordinals[start:end], earlier.weights[start:end])

        heaviest = max_float(min_float(HEAVIEST_ROW, error_budgets[group]), _LIGHTEST_ROW)
        new_error = 0.0  # as a share of the merged count
        old_error = 0.0  # that which the converted curves had already, as a weight
        for part in range(offsets[group], offsets[group + 1]):
            curve = curve_at(curves, part)
            if errors[part] == 0.0 or curve.grid == grids[group]:
                continue
            old_error += errors[part] * counts[part]
            if len(curve.knots):  # It has none if it was added to another part's curve.
                ordinals, weights, error = to_rows(curve, merged["kind"] >= FLOAT, heaviest)
                rows = append_rows(rows, group, ordinals, weights)
                new_error += error / merged["count"]
        if new_error > 0.0:
            add_error(merged, FitError(new_error, new_error, 0.0, 0.0))
        # Rows count as exact everywhere, so the exact knots take on these curves' whole errors.
        add_edge_error(merged, new_error + old_error / merged["count"])
    used = rows.offsets[-1]
    return Rows(rows.ordinals[:used], rows.weights[:used], rows.offsets)


@kernel
def add_curves(merged_headers: Records, of_rows: Curves, addends: Addends) -> Curves:
    """Return each group's curve in `of_rows`, plus those of its parts that did not become rows.

    A merged header's error is lowered if the exact knots of the sum prove a smaller one.
    """
    (curves, _, _), errors, offsets = addends
    parts = len(errors)
    capacity = curves.offsets[-1] + parts
    scratch = new_curves(parts, capacity), new_curves(parts, capacity)
    sums = new_curves(len(of_rows.grids), of_rows.offsets[-1] + capacity + parts)
    members = new_ints(parts)
    for group in range(len(of_rows.grids)):
        own = curve_at(of_rows, group)
        size = 0
        for part in range(offsets[group], offsets[group + 1]):
            has_knots = curves.offsets[part + 1] > curves.offsets[part]
            if has_knots and errors[part] > 0.0 and curves.grids[part] == own.grid:
                members[size] = part
                size += 1
        of_parts = _sum_pairwise(curves, members[:size], scratch) if size else first_knots(own, 0)
        _append_sum(sums, group, own, of_parts)
        if size:
            limit_error_by_edges(merged_headers[group], sums, group)
    return sums


@allocating
def _sum_pairwise(curves: Curves, members: Ints, scratch: tuple[Curves, Curves]) -> Curve:
    """Add some curves in a balanced tree, whose levels go to the two of `scratch` in turn."""
    level, next_level = scratch
    size = len(members)
    while size > 1:
        for pair in range((size + 1) // 2):
            first = curve_at(curves, members[2 * pair])
            second = first_knots(first, 0)
            if 2 * pair + 1 < size:
                second = curve_at(curves, members[2 * pair + 1])
            _append_sum(level, pair, first, second)
            members[pair] = pair
        curves = level
        level, next_level = next_level, level
        size = (size + 1) // 2
    return curve_at(curves, members[0])


@allocating
def _append_sum(sums: Curves, i: int, first: Curve, second: Curve) -> None:
    """Make the sum of two curves number i of `sums`, which must have the capacity."""
    used = sums.offsets[i]
    unused = Curve(sums.knots[used:], sums.ranks[used:], sums.exact[used:], first.grid)
    sums.offsets[i + 1] = used + add_into(first, second, unused)
    sums.grids[i] = first.grid
