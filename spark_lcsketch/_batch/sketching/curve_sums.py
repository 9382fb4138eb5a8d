"""The sum of each group's parts and rows: first its header, then its curve."""

import numpy as np

from spark_lcsketch._batch.arrays.sketches import NO_SKETCHES
from spark_lcsketch._batch.storage.contents import read_contents
from spark_lcsketch._kernels.data.ordinals import ANY_GRID
from spark_lcsketch._kernels.data.sorting import sort_groups
from spark_lcsketch._kernels.data.totals import total_headers
from spark_lcsketch._kernels.data.tuples import Curves, Groups, Rows, Sketches, are_exact
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records
from spark_lcsketch._kernels.shortcut.row_curves import curves_of_rows
from spark_lcsketch._kernels.shortcut.summation import (
    Addends,
    add_curves,
    exact_parts_as_rows,
    off_grid_parts_as_rows,
)
from spark_lcsketch._values.options import MOST_SUMMED_WEIGHT, check_total_weight

# Under a max_error, each step takes a share of what is left, so no depth of merges exhausts it.
# `make bench-sizes` measures what that costs in bytes.
EARLY_SHARE = 1 / 16
LAST_SHARE = 0.98


def make_groups(
    totals: Records,
    parts: Sketches = NO_SKETCHES,
    part_offsets: Ints | None = None,
    rows: Rows | None = None,
    *,
    independent: bool = False,
) -> Groups:
    """Fill in `totals`, which come with each group's type and settings. No part may be empty."""
    nothing = Rows.none(len(totals))
    part_offsets = nothing.offsets if part_offsets is None else part_offsets
    groups = Groups(totals, parts, part_offsets, rows or nothing, nothing.offsets[1:])
    total_headers(groups, independent)
    check_total_weight(totals["count"], MOST_SUMMED_WEIGHT)
    return groups


def budgets_left(totals: Records, max_error: float | None, share: float) -> Floats:
    """Return a share of the error that each group may still take on."""
    return ((max_error or np.inf) - totals["error"].astype(np.float64)) * share


def sum_curves(
    groups: Groups, max_error: float | None = None, *, as_tallies: bool = False
) -> Curves:
    """Return each group's curve. Rows are sorted in place, and any error is added to the totals.

    `as_tallies` is for groups without parts, and leaves each curve as the tally of its rows.
    """
    totals, rows = groups.totals, groups.rows
    sort_groups(rows)
    if groups.parts.size:
        curves = _sum_with_parts(groups, budgets_left(totals, max_error, EARLY_SHARE / 3))
    else:
        curves = curves_of_rows(totals, rows, np.full(len(totals), ANY_GRID), as_tallies)
    if groups.parts.size or len(rows.weights):  # Count as the ranks did, which may have rounded.
        exact = are_exact(totals) & (totals["count"] > 0)
        totals["count"][exact] = curves.ranks[curves.offsets[1:][exact] - 1]
    return curves


def _sum_with_parts(groups: Groups, budgets: Floats) -> Curves:
    totals, parts, part_offsets, own, _ = groups
    errors = parts.headers["error"].astype(np.float64)
    addends = Addends(read_contents(parts, part_offsets), errors, part_offsets)
    if not len(own.weights):
        own = own._replace(weights=np.ones(len(own.ordinals)))
    rows, grids = exact_parts_as_rows(totals, addends, own)
    curves = addends.contents.curves
    inexact = (errors > 0) & (np.diff(curves.offsets) > 0)
    if (inexact & (curves.grids != np.repeat(grids, np.diff(part_offsets)))).any():
        rows = off_grid_parts_as_rows(totals, addends, parts.headers["count"], rows, grids, budgets)
    if (rows.weights == 1).all():
        rows = rows._replace(weights=rows.weights[:0])
    sort_groups(rows)
    of_rows = curves_of_rows(totals, rows, grids, False)
    return add_curves(totals, of_rows, addends) if inexact.any() else of_rows
