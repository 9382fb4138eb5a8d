"""Turn each group's parts and rows into one sketch: by the short cut, or through KLL levels."""

import numpy as np

from spark_lcsketch._kernels.codec.inspection import inspect_bodies
from spark_lcsketch._kernels.data.header import AUTO, STORED
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records
from spark_lcsketch._kernels.shortcut.folding import fold
from spark_lcsketch._kernels.shortcut.summation import sum_curves, sum_headers
from spark_lcsketch._kernels.through_levels import through_levels
from spark_lcsketch._values.options import check_total_weight

from .presort import presort
from .sketches import (
    NO_FLOATS,
    NO_INTS,
    NO_SKETCHES,
    Groups,
    Rows,
    Sketches,
    offsets_of,
    take_headers,
)

# Budgets for measured error, as shares of count / k. See docs/guarantees.md.
FREE_BUDGET = 0.5
HARD_BUDGET = 2.0
THRIFTY_RATE = 1.0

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
    nothing = np.zeros(len(totals) + 1, np.int64)
    part_offsets = nothing if part_offsets is None else part_offsets
    rows = Rows(NO_INTS, NO_FLOATS, nothing) if rows is None else rows
    sum_headers(totals, parts.headers, part_offsets, *rows, independent)
    check_total_weight(totals["count"])
    return Groups(totals, parts, part_offsets, rows)


def compact_groups(groups: Groups, bytes_per_k: int, salts: Ints) -> Sketches:
    """One sketch for each group, whose coins are drawn from its seed and its salt."""
    totals, parts, part_offsets, rows = groups
    starts, bodies = np.zeros(len(totals), np.int64), [NO_SKETCHES.data]

    def place(which: Ints, body_starts: Ints, data: np.ndarray) -> None:
        starts[which] = body_starts + sum(map(len, bodies))
        bodies.append(data)

    pending = totals["count"] > 0
    unchanged = _already_combined(groups, bytes_per_k)
    if len(unchanged):
        only = parts.take(part_offsets[unchanged])
        totals[unchanged], pending[unchanged] = only.headers, False
        place(unchanged, only.starts, only.data)

    anchors = np.full(len(totals), -1)
    auto = np.flatnonzero(pending & (totals["t"] == AUTO))
    if len(auto):
        before = take_headers(totals, auto)
        blocks = FINE_BLOCKS if bytes_per_k == STORED else WORKING_BLOCKS
        presort(rows, auto)
        curves = sum_curves(totals, auto, *parts, part_offsets, *rows, blocks)
        place(auto, *fold(totals, auto, *curves, bytes_per_k))
        pending[auto] = False
        overspent, their_anchors = _overspent(groups, auto, before)
        totals[auto[overspent]] = before[overspent]
        pending[auto[overspent]], anchors[auto[overspent]] = True, their_anchors

    rest = np.flatnonzero(pending)
    if len(rest):
        place(rest, *through_levels(totals, rest, anchors, salts, *parts, part_offsets, *rows))
    return Sketches(totals, starts, np.concatenate(bodies))


def _already_combined(groups: Groups, bytes_per_k: int) -> Ints:
    """The groups that are one part, of the right size and settings, and nothing else."""
    totals, parts, part_offsets, rows = groups
    if not parts.size:
        return NO_INTS
    lone = np.flatnonzero((np.diff(part_offsets) == 1) & (np.diff(rows.offsets) == 0))
    only, wanted = take_headers(parts.headers, part_offsets[lone]), take_headers(totals, lone)
    small = (only["curve_bytes"] <= bytes_per_k * only["k"].astype(np.int64)) | (only["t"] != AUTO)
    return np.asarray(lone[small & (only["k"] == wanted["k"]) & (only["t"] == wanted["t"])])


def _overspent(groups: Groups, folded: Ints, before: Records) -> tuple[Ints, Ints]:
    """Which of the `folded` groups cannot afford that, and the part whose curve each keeps.

    Within the free budget, and before any coin, every fold is taken. After that, a fold must
    be paid for by the weight that it brings into the heaviest stored curve.
    """
    k = before["k"].astype(np.float64)
    spent: Floats = groups.totals["error"][folded] * k
    cost = spent - before["error"] * k
    doubtful = np.flatnonzero((cost > 0) & ((spent > FREE_BUDGET) | (before["sigma"] > 0)))
    if not len(doubtful):
        return NO_INTS, NO_INTS
    anchors, anchor_weights = _heaviest_stored_curves(groups, folded[doubtful])
    young = 1 - anchor_weights / before["count"][doubtful]
    paid = (anchors < 0) | (cost[doubtful] <= THRIFTY_RATE * young)
    refused = ~paid | (spent[doubtful] > HARD_BUDGET)
    return doubtful[refused], anchors[refused]


def _heaviest_stored_curves(groups: Groups, which: Ints) -> tuple[Ints, Floats]:
    """For each group, the part with the heaviest curve of stored size, or -1, and that weight."""
    totals, parts, part_offsets, _ = groups
    sizes = np.diff(part_offsets)[which]
    owners = np.repeat(np.arange(len(which)), sizes)
    members = np.arange(len(owners)) + (part_offsets[which] - offsets_of(sizes)[:-1])[owners]
    headers = take_headers(parts.headers, members)
    room = STORED * totals["k"][which].astype(np.int64)[owners]
    fits = (headers["t"] == AUTO) & (headers["curve_bytes"] > 0) & (headers["curve_bytes"] <= room)
    members, owners = members[fits], owners[fits]
    weights = inspect_bodies(*parts.take(members))[1]
    order = np.lexsort((-weights, owners))
    heaviest = order[np.unique(owners[order], return_index=True)[1]]
    anchors, anchor_weights = np.full(len(which), -1), np.zeros(len(which))
    anchors[owners[heaviest]], anchor_weights[owners[heaviest]] = (
        members[heaviest],
        weights[heaviest],
    )
    return anchors, anchor_weights
