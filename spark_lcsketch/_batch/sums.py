"""The sum of each group's parts and rows: first its header, then its curve."""

import numpy as np

from spark_lcsketch._kernels.data.header import TRACE
from spark_lcsketch._kernels.data.keys import ANY_GRID
from spark_lcsketch._kernels.data.totals import total_headers
from spark_lcsketch._kernels.data.tuples import Contents, CurveList, Groups, Rows, Sketches
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records
from spark_lcsketch._kernels.shortcut.summation import (
    Addends,
    add_curves,
    loosen_exact,
    loosen_strays,
)
from spark_lcsketch._kernels.shortcut.tracing import ROWS_PER_BLOCK, trace_exactly, trace_or_thin
from spark_lcsketch._values.options import check_total_weight

from .contents import read_contents
from .presort import sort_rows
from .sketches import NO_SKETCHES, offsets_of

# How finely many rows are thinned, in blocks for each unit of k.
FINE_BLOCKS = 128
WORKING_BLOCKS = 16


def make_groups(
    totals: Records,
    parts: Sketches = NO_SKETCHES,
    part_offsets: Ints | None = None,
    rows: Rows | None = None,
    *,
    independent: bool = False,
) -> Groups:
    """Fill in `totals`, which come with each group's type and settings. No part is empty."""
    nothing = Rows.none(len(totals))
    part_offsets = nothing.offsets if part_offsets is None else part_offsets
    groups = Groups(totals, parts, part_offsets, nothing if rows is None else rows)
    total_headers(groups, independent)
    check_total_weight(totals["count"])
    return groups


def sum_curves(groups: Groups, blocks_per_k: int) -> CurveList:
    """Each group's curve. Rows are sorted in place, and any error is charged to the totals."""
    totals, errors = groups.totals, np.zeros(len(groups.totals))
    curves = _trace(totals, groups.rows, np.full(len(totals), ANY_GRID), blocks_per_k, errors)
    if groups.parts.size:
        curves = _sum_addends(totals, _addends(groups, curves, errors), blocks_per_k, errors)
    if errors.any():
        which = np.flatnonzero(errors)
        shares = totals["error"][which] + errors[which] / totals["count"][which] + TRACE
        totals["error"][which] = np.maximum(shares * (1 + 2.0**-23), 1e-37)
    exact = (totals["error"] == 0) & (totals["sigma"] == 0) & (totals["count"] > 0)
    totals["count"][exact] = curves.ranks[curves.offsets[1:][exact] - 1]  # rounded as ranks were
    return curves


def _trace(
    totals: Records, rows: Rows, grids: Ints, blocks_per_k: int, errors: Floats
) -> CurveList:
    sort_rows(rows)
    if (np.diff(rows.offsets) > ROWS_PER_BLOCK * blocks_per_k * totals["k"].astype(np.int64)).any():
        return trace_or_thin(totals, rows, grids, blocks_per_k, errors)
    return trace_exactly(totals, rows, grids)


def _addends(groups: Groups, traced: CurveList, errors: Floats) -> Addends:
    """The parts, after a curve of the group's own rows if any group has rows."""
    contents, offsets = read_contents(groups.parts), groups.part_offsets
    is_exact = (groups.parts.headers["error"] == 0).astype(np.int64)
    if not len(groups.rows.keys):
        return Addends(contents, is_exact, offsets)
    (curves, items, tops), firsts = contents, offsets[:-1]
    owners = np.repeat(np.arange(len(errors)), np.diff(traced.offsets))
    places, used = curves.offsets[firsts][owners], slice(len(owners))
    curves = CurveList(
        np.insert(curves.knots[: curves.offsets[-1]], places, traced.knots[used]),
        np.insert(curves.ranks[: curves.offsets[-1]], places, traced.ranks[used]),
        offsets_of(np.insert(np.diff(curves.offsets), firsts, np.diff(traced.offsets))),
        np.insert(curves.grids, firsts, traced.grids),
    )
    items = items._replace(offsets=np.insert(items.offsets, firsts, items.offsets[firsts]))
    return Addends(
        Contents(curves, items, np.insert(tops, firsts, 0)),
        np.insert(is_exact, firsts, errors == 0),
        offsets + np.arange(len(offsets)),
    )


def _sum_addends(totals: Records, addends: Addends, blocks_per_k: int, errors: Floats) -> CurveList:
    curves = addends.contents.curves
    rows, grids = loosen_exact(totals, addends)
    fitted = (addends.is_exact == 0) & (np.diff(curves.offsets) > 0)
    if (fitted & (curves.grids != np.repeat(grids, np.diff(addends.offsets)))).any():
        rows = loosen_strays(totals, addends, rows, grids, errors)
    if (rows.weights == 1).all():
        rows = rows._replace(weights=rows.weights[:0])
    traced = _trace(totals, rows, grids, blocks_per_k, errors)
    return add_curves(traced, addends) if fitted.any() else traced
