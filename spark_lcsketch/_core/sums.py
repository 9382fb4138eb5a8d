"""Add up each group's parts and rows: first the headers, and then the curves.

`make_groups` gives each group its *merged header*, from the parts' headers alone. `sum_curves` then
reads the parts' bodies and adds them. A sum has the knots of all of its parts, so it is larger than
a sketch. build.py makes a sketch of it, and a query can ask it as it is.
"""

import numpy as np

from spark_lcsketch._core.storage.contents import read_kll_items, refuse_damaged_cells
from spark_lcsketch._kernels.curve.rows import curves_of_rows
from spark_lcsketch._kernels.data.ordinals import ANY_GRID
from spark_lcsketch._kernels.data.sorting import sort_groups
from spark_lcsketch._kernels.data.tuples import Contents, Curves, Groups, Rows, Sketches, are_exact
from spark_lcsketch._kernels.merging.merged_headers import merge_headers
from spark_lcsketch._kernels.merging.part_curves import read_and_add_cells
from spark_lcsketch._kernels.merging.summation import (
    Addends,
    add_curves,
    exact_parts_as_rows,
    other_grid_parts_as_rows,
)
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records
from spark_lcsketch._values.options import MOST_SUMMED_WEIGHT, check_total_weight

from .sketches import NO_SKETCHES

# Under a max_error, each step may add a share of the error that is still left, so that no depth of
# merges uses it all up.
# A smaller early share makes the parts of a merge larger, and a larger one the result. For a
# max_error of 2e-4, 1/64 gave parts of 8 times the bytes, and 1/4 a result of 13% more.
EARLY_SHARE = 1 / 16
# The last step takes nearly all, and leaves a margin for rounding. 0.9 costs 4% more bytes, and
# 0.999 saves 1%.
LAST_SHARE = 0.98
# Turning curves into rows may take this share, before the compaction takes its own. The 3 is
# arbitrary. With 1, a small max_error would need a third as many rows, and those would use up 6% of
# the error that is left in place of 2%.
_OTHER_GRID_SHARE = EARLY_SHARE / 3


def make_groups(
    merged_headers: Records,
    parts: Sketches = NO_SKETCHES,
    part_offsets: Ints | None = None,
    rows: Rows | None = None,
    *,
    independent: bool = False,
) -> Groups:
    """Fill in `merged_headers`, which come with each group's type and settings, and a count of 0.

    Each gets its group's count and extremes, the smallest k, the largest t, and as its error the
    mean of the parts' errors, weighted by count. The parts must be of the group's type, and none
    may be empty. `independent` says that no two parts shared a random choice.
    """
    no_rows = Rows.none(len(merged_headers))
    groups = Groups(
        merged_headers,
        parts,
        no_rows.offsets if part_offsets is None else part_offsets,
        no_rows if rows is None else rows,
        derived_seeds=no_rows.offsets[1:],  # zeros
    )
    merge_headers(groups, independent)
    check_total_weight(merged_headers["count"], MOST_SUMMED_WEIGHT)
    return groups


def budgets_left(merged_headers: Records, max_error: float | None, share: float) -> Floats:
    """Return a share of the error that each group may still take on."""
    return ((max_error or np.inf) - merged_headers["error"].astype(np.float64)) * share


def sum_curves(
    groups: Groups, max_error: float | None = None, *, as_cumulative_counts: bool = False
) -> Curves:
    """Return each group's curve. No part may be a band; see histograms/band_sums.py for those.

    The rows are sorted in place, and the merged headers get the errors of these curves.
    `as_cumulative_counts` is for groups without parts; see _kernels/curve/rows.py.
    """
    merged_headers, rows = groups.merged_headers, groups.rows
    sort_groups(rows)
    if groups.parts.size:
        curves = _sum_with_parts(groups, max_error)
    else:
        any_grids = np.full(len(merged_headers), ANY_GRID)
        curves = curves_of_rows(merged_headers, rows, any_grids, as_cumulative_counts)
    if groups.parts.size or len(rows.weights):
        # Weights added in another order can round otherwise. An exact curve must end at its count.
        exact = are_exact(merged_headers) & (merged_headers["count"] > 0)
        merged_headers["count"][exact] = curves.ranks[curves.offsets[1:][exact] - 1]
    return curves


def _sum_with_parts(groups: Groups, max_error: float | None) -> Curves:
    merged_headers, parts, part_offsets, own_rows, _ = groups

    # 1. Read the parts. Curves of cells on one grid, which are the usual parts, are added as they
    # are read. The last of those parts then has their sum as its curve, and the others no knots.
    curves, first_damaged = read_and_add_cells(parts, part_offsets)
    refuse_damaged_cells(first_damaged)
    contents = Contents(curves, *read_kll_items(parts))
    errors = parts.headers["error"].astype(np.float64)
    addends = Addends(contents, errors, part_offsets)

    # 2. Exact parts and KLL items join the group's own rows, without loss. That settles its grid.
    if not len(own_rows.weights):
        own_rows = own_rows._replace(weights=np.ones(len(own_rows.ordinals)))
    rows, grids = exact_parts_as_rows(merged_headers, addends, own_rows)

    # 3. Curves can only be added on one grid, so an inexact curve on another becomes rows too.
    # This is the only step that adds error, beyond rounding.
    is_inexact_curve = (errors > 0) & (np.diff(contents.curves.offsets) > 0)
    is_on_other_grid = contents.curves.grids != np.repeat(grids, np.diff(part_offsets))
    if (is_inexact_curve & is_on_other_grid).any():
        budgets = budgets_left(merged_headers, max_error, _OTHER_GRID_SHARE)
        counts = parts.headers["count"]
        rows = other_grid_parts_as_rows(merged_headers, addends, counts, rows, grids, budgets)

    # 4. All of a group's rows become one exact curve. Rows without weights are quicker.
    if (rows.weights == 1).all():
        rows = rows._replace(weights=rows.weights[:0])
    sort_groups(rows)
    of_rows = curves_of_rows(merged_headers, rows, grids, False)

    # 5. Add the remaining curves to that one. The sum's exact knots may prove a lower error.
    return add_curves(merged_headers, of_rows, addends) if is_inexact_curve.any() else of_rows
