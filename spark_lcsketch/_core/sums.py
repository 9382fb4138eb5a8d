"""The sum of each group's parts and rows: first its header, then its curve."""

import numpy as np

from spark_lcsketch._core.storage.contents import read_contents
from spark_lcsketch._kernels.curve.rows import curves_of_rows
from spark_lcsketch._kernels.curve.summation import (
    Addends,
    add_curves,
    exact_parts_as_rows,
    off_grid_parts_as_rows,
)
from spark_lcsketch._kernels.data.merged_headers import merge_headers
from spark_lcsketch._kernels.data.ordinals import ANY_GRID
from spark_lcsketch._kernels.data.sorting import sort_groups
from spark_lcsketch._kernels.data.tuples import Curves, Groups, Rows, Sketches, are_exact
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records
from spark_lcsketch._values.options import MOST_SUMMED_WEIGHT, check_total_weight

from .sketches import NO_SKETCHES

# Under a max_error, each step takes a share of what is left, so no depth of merges exhausts it.
# `make bench-sizes` measures what that costs in bytes.
EARLY_SHARE = 1 / 16
LAST_SHARE = 0.98


def make_groups(
    merged_headers: Records,
    parts: Sketches = NO_SKETCHES,
    part_offsets: Ints | None = None,
    rows: Rows | None = None,
    *,
    independent: bool = False,
) -> Groups:
    """Fill in `merged_headers`, which come with each group's type and settings.

    No part may be empty.
    """
    nothing = Rows.none(len(merged_headers))
    part_offsets = nothing.offsets if part_offsets is None else part_offsets
    groups = Groups(merged_headers, parts, part_offsets, rows or nothing, nothing.offsets[1:])
    merge_headers(groups, independent)
    check_total_weight(merged_headers["count"], MOST_SUMMED_WEIGHT)
    return groups


def budgets_left(merged_headers: Records, max_error: float | None, share: float) -> Floats:
    """Return a share of the error that each group may still take on."""
    return ((max_error or np.inf) - merged_headers["error"].astype(np.float64)) * share


def sum_curves(
    groups: Groups, max_error: float | None = None, *, as_cumulative_counts: bool = False
) -> Curves:
    """Return each group's curve. Rows are sorted in place, and any error is added to the totals.

    `as_cumulative_counts` is for groups without parts; see _kernels/curve/rows.py.
    """
    merged_headers, rows = groups.merged_headers, groups.rows
    sort_groups(rows)
    if groups.parts.size:
        curves = _sum_with_parts(groups, budgets_left(merged_headers, max_error, EARLY_SHARE / 3))
    else:
        curves = curves_of_rows(
            merged_headers, rows, np.full(len(merged_headers), ANY_GRID), as_cumulative_counts
        )
    if groups.parts.size or len(rows.weights):  # Count as the ranks did, which may have rounded.
        exact = are_exact(merged_headers) & (merged_headers["count"] > 0)
        merged_headers["count"][exact] = curves.ranks[curves.offsets[1:][exact] - 1]
    return curves


def _sum_with_parts(groups: Groups, budgets: Floats) -> Curves:
    merged_headers, parts, part_offsets, own, _ = groups
    errors = parts.headers["error"].astype(np.float64)
    addends = Addends(read_contents(parts, part_offsets), errors, part_offsets)
    if not len(own.weights):
        own = own._replace(weights=np.ones(len(own.ordinals)))
    rows, grids = exact_parts_as_rows(merged_headers, addends, own)
    curves = addends.contents.curves
    inexact = (errors > 0) & (np.diff(curves.offsets) > 0)
    if (inexact & (curves.grids != np.repeat(grids, np.diff(part_offsets)))).any():
        rows = off_grid_parts_as_rows(
            merged_headers, addends, parts.headers["count"], rows, grids, budgets
        )
    if (rows.weights == 1).all():
        rows = rows._replace(weights=rows.weights[:0])
    sort_groups(rows)
    of_rows = curves_of_rows(merged_headers, rows, grids, False)
    return add_curves(merged_headers, of_rows, addends) if inexact.any() else of_rows
