"""Decide whether a group keeps its cells, or goes through KLL levels instead.

Each compaction adds measured error, and a sketch that is merged and stored again and again could
add it without limit. Usually its exact edges prevent that. Where they do not, as when its parts
share no edges, the cells are *refused*. KLL levels then take the new weight. Their errors are
random and so mostly cancel, where measured errors add, but the bound is no longer certain.

Cells are accepted or refused by the first of these rules that applies. "Error" is the sketch's
whole measured error with the new cells.

1. The compaction added no error: accepted.
2. No part has random error, and the error is within 0.5/k: accepted.
3. No part has random error, no more than 2/k lies between two exact edges, not counting single
   values, and the error is within 4/k: accepted. Such a bound hardly grows with further merges,
   and KLL levels would lose those edges.
4. The compaction takes the error across 2/k, from at most that to more: refused. So is one that
   takes it across 4/k, which matters for a sketch that rule 3 has let past 2/k.
5. The group has a base sketch, and the compaction adds more than 1/k of the weight that is not in
   the base sketch: refused. This is a large total that would be compacted anew for a few rows.
6. Otherwise: accepted.

The *base sketch* is the part with the heaviest curve that has stored size already. After a refusal
that curve is kept as it is, at no cost in error, and all else becomes KLL items. Those items are
offered to the cells again at each later merge, and are taken in as soon as these rules allow. The
random error stays in the header, so the bound never becomes certain again.

Measured error therefore stays within 4/k: a mean of the parts' errors is within it if each is, and
no rule accepts cells that cross it. docs/internals/error-bound.md has the details.
"""

import numpy as np

from spark_lcsketch._core.storage.contents import read_contents
from spark_lcsketch._kernels.codec.frame import budget_bytes_used
from spark_lcsketch._kernels.data.header import AUTO, STORED
from spark_lcsketch._kernels.paper.linear_compactor import NO_BASE_SKETCH
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records

from .sketches import NO_INTS, Groups, spans_of, take_headers

# The budgets are errors times k. These two are the worst case that the docs promise. The first is
# 1% at k=200, which is about the error of the KLL levels that would replace the cells.
_MAIN_BUDGET = 2.0
_BUDGET_BESIDE_HEAVY_VALUES = 4.0
# The next two ration the error below the main budget. Take a total of k=25 whose first part
# shares no edges with 700 later ones. Its bound is uncertain from merge 250, and ends at 0.026.
# With either budget doubled, it stays certain, and ends at 0.027. Half of the first changes
# nothing. With half of the second, the bound is uncertain from merge 111, and ends at 0.084.
_FREE_BUDGET = 0.5
_BUDGET_OF_NEW_WEIGHT = 1.0


def find_over_budget(groups: Groups, compacted: Records, edge_bounds: Floats) -> tuple[Ints, Ints]:
    """Return the groups whose cells are refused, and the base sketch of each among its parts.

    `groups` has the headers from before the compaction, and `compacted` those from after it.
    `edge_bounds` is from `encode_curves`.
    """
    before = groups.merged_headers
    k = before["k"].astype(np.float64)
    error_after: Floats = compacted["error"] * k
    if error_after.max() <= _FREE_BUDGET and not before["sigma"].any():  # the usual case, quickly
        return NO_INTS, NO_INTS
    error_before: Floats = before["error"] * k
    added_error = error_after - error_before

    # Rules 1 to 3.
    is_small = error_after <= _FREE_BUDGET
    has_close_edges = edge_bounds * k <= _MAIN_BUDGET
    is_held_by_edges = has_close_edges & (error_after <= _BUDGET_BESIDE_HEAVY_VALUES)
    is_free = (before["sigma"] == 0) & (is_small | is_held_by_edges)
    doubtful = np.flatnonzero((added_error > 0) & ~is_free)
    if not len(doubtful):
        return NO_INTS, NO_INTS

    # Rule 4. A part made with a loose max_error may be above a budget already. KLL levels would not
    # mend that, so only crossing a budget counts.
    crosses_budget = np.zeros(len(k), bool)
    for budget in (_MAIN_BUDGET, _BUDGET_BESIDE_HEAVY_VALUES):
        crosses_budget |= (error_before <= budget) & (error_after > budget)

    # Rule 5.
    base_sketches, base_weights = _find_base_sketches(groups, doubtful)
    new_share = 1 - base_weights / before["count"][doubtful]
    has_base_sketch = base_sketches != NO_BASE_SKETCH
    costs_too_much = has_base_sketch & (added_error[doubtful] > _BUDGET_OF_NEW_WEIGHT * new_share)

    is_refused = crosses_budget[doubtful] | costs_too_much
    return doubtful[is_refused], base_sketches[is_refused]


def _find_base_sketches(groups: Groups, which: Ints) -> tuple[Ints, Floats]:
    """Return the base sketch of each of the groups `which`, and the weight of its curve.

    A base sketch is counted from its group's first part, and is NO_BASE_SKETCH if there is none.
    """
    parts, offsets = spans_of(groups.part_offsets, which)
    owners = np.repeat(np.arange(len(which)), np.diff(offsets))  # each part's place in `which`
    headers = take_headers(groups.parts.headers, parts)
    byte_budgets = STORED * groups.merged_headers["k"][which].astype(np.int64)
    has_curve = (headers["t"] == AUTO) & (headers["curve_bytes"] > 0)
    is_candidate = has_curve & (budget_bytes_used(headers) <= byte_budgets[owners])
    parts, owners = parts[is_candidate], owners[is_candidate]

    curves = read_contents(groups.parts.take(parts)).curves
    weights = curves.ranks[curves.offsets[1:] - 1]
    heaviest_first = np.lexsort((-weights, owners))
    found, firsts = np.unique(owners[heaviest_first], return_index=True)
    heaviest = heaviest_first[firsts]

    base_sketches = np.full(len(which), NO_BASE_SKETCH)
    base_sketches[found] = parts[heaviest] - groups.part_offsets[which[found]]
    base_weights = np.zeros(len(which))
    base_weights[found] = weights[heaviest]
    return base_sketches, base_weights
