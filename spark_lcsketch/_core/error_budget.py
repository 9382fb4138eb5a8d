"""Decide when a compaction adds too much error, so that its group must go through KLL levels."""

import numpy as np

from spark_lcsketch._core.storage.contents import read_contents
from spark_lcsketch._kernels.codec.frame import budget_bytes_used
from spark_lcsketch._kernels.data.header import AUTO, STORED
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records

from .sketches import NO_INTS, Groups, spans_of, take_headers

# Budgets for measured error, in units of 1 / k. docs/error-bound.md gives the reasons.
_FREE_BUDGET = 0.5  # Up to this, every compaction is taken.
_HARD_BUDGET = 2.0  # Beyond this, none is,
_BUDGET_BESIDE_HEAVY_VALUES = 4.0  # unless single heavy values are all that passes it.
_BUDGET_OF_NEW_WEIGHT = 1.0  # Otherwise one may cost this for the weight that it brings in.


def find_over_budget(groups: Groups, compacted: Records, edge_bounds: Floats) -> tuple[Ints, Ints]:
    """Return the groups whose `compacted` sketch is refused, and the place of each one's anchor.

    The *anchor* is the part with the heaviest stored curve. Within the free budget, and before any
    coin, every compaction is taken. So is one whose exact edges lie within the hard budget of each
    other, not counting single values. Its bound grows little with further merges, and coins would
    lose those edges. Any other may add error only in proportion to the weight that it brings into
    the anchor.
    """
    before = groups.merged_headers
    k = before["k"].astype(np.float64)
    spent: Floats = compacted["error"] * k
    if spent.max() <= _FREE_BUDGET and not before["sigma"].any():
        return NO_INTS, NO_INTS
    cost = spent - before["error"] * k
    has_close_edges = (edge_bounds * k <= _HARD_BUDGET) & (spent <= _BUDGET_BESIDE_HEAVY_VALUES)
    is_free = (spent <= _FREE_BUDGET) | has_close_edges
    doubtful = np.flatnonzero((cost > 0) & (~is_free | (before["sigma"] > 0)))
    if not len(doubtful):
        return NO_INTS, NO_INTS
    base_sketches, anchor_weights = _find_anchors(groups, doubtful)
    new_share = 1 - anchor_weights / before["count"][doubtful]
    is_affordable = (base_sketches < 0) | (cost[doubtful] <= _BUDGET_OF_NEW_WEIGHT * new_share)
    # A sketch made with a loose max_error may come in above the budget. Coins would not mend that.
    refused = ~is_affordable
    for budget in (_HARD_BUDGET, _BUDGET_BESIDE_HEAVY_VALUES):
        refused |= ((before["error"] * k <= budget) & (spent > budget))[doubtful]
    return doubtful[refused], base_sketches[refused]


def _find_anchors(groups: Groups, which: Ints) -> tuple[Ints, Floats]:
    """Return each group's part with the heaviest curve of stored size, or -1, and its weight."""
    members, offsets = spans_of(groups.part_offsets, which)
    group_ids = np.repeat(np.arange(len(which)), np.diff(offsets))
    headers = take_headers(groups.parts.headers, members)
    room = STORED * groups.merged_headers["k"][which].astype(np.int64)[group_ids]
    fits = (
        (headers["t"] == AUTO) & (headers["curve_bytes"] > 0) & (budget_bytes_used(headers) <= room)
    )
    members, group_ids = members[fits], group_ids[fits]
    curves = read_contents(groups.parts.take(members)).curves
    weights = curves.ranks[curves.offsets[1:] - 1]
    order = np.lexsort((-weights, group_ids))
    heaviest = order[np.unique(group_ids[order], return_index=True)[1]]
    base_sketches, anchor_weights = np.full(len(which), -1), np.zeros(len(which))
    base_sketches[group_ids[heaviest]] = (
        members[heaviest] - groups.part_offsets[which[group_ids[heaviest]]]
    )
    anchor_weights[group_ids[heaviest]] = weights[heaviest]
    return base_sketches, anchor_weights
