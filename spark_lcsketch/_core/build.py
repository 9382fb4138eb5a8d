"""Turn each group's rows and parts into one sketch.

Every update and every merge ends here, though not at once: `LCSketch` and Spark's tasks let rows
and parts wait until they are many, or until the sketch is stored or asked something.

A *part* is a sketch that goes into a merge. A group takes the first of these routes that applies:

1. It is one part, of the right size and settings already. That part is the result.
2. One of its parts came from a histogram. The group becomes a band; see histograms/.
3. Its `t` is a number. The group goes through the paper's KLL levels; see _kernels/paper/.
4. There is a `max_error`. The group gets as many cells as that error needs, and never KLL levels.
5. Otherwise it takes the default route, which has three steps:
   a. sums.py sorts the rows and adds the parts' rank functions to theirs, which gives one curve.
      A sum is off by no more than the weighted mean of its parts' errors, and rows have none.
   b. _kernels/cells/ makes the curve fit a byte budget. A small, exact curve is kept whole. Any
      other, such as a sum of parts that are cells, becomes cells.
      A cell such as "the values 8 to 15 weigh 4" takes the rank to rise evenly across it. If those
      rows are 8, 9, 10 and 14, the rank at 10 is then 1.5 too low. The largest such error is
      measured and added to the header, so the bound is certain.
   c. error_budget.py refuses the cells if they add too much error, which is rare. They are then
      dropped, and the group goes through KLL levels, beside the curve of its heaviest stored part.
      Levels make random choices, so from then on the bound holds only 99% of the time.

The byte budget is `bytes_per_k * k`. `bytes_per_k` is STORED for a finished sketch, which makes
3,200 bytes at k=200. It is WORKING, four times that, for a part that will be merged again.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from spark_lcsketch._core.histograms.band_sums import find_banded, store_bands, sum_with_bands
from spark_lcsketch._core.storage.checks import check_bodies
from spark_lcsketch._core.storage.contents import read_contents
from spark_lcsketch._kernels.cells.encoding import Target, encode_curves
from spark_lcsketch._kernels.codec.frame import FRAME_BYTES, budget_bytes_used, stored_sizes
from spark_lcsketch._kernels.data.header import AUTO, CELLS, STORED, WORKING
from spark_lcsketch._kernels.data.sorting import sort_groups
from spark_lcsketch._kernels.data.tuples import Curves
from spark_lcsketch._kernels.paper.linear_compactor import NO_BASE_SKETCH, through_levels
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.options import MAX_K, MIN_K

from .error_budget import find_over_budget
from .memory import split_into_chunks
from .moments import keep_moments
from .sketches import (
    NO_SKETCHES,
    Groups,
    Sketches,
    offsets_of,
    put_headers,
    take_groups,
    take_headers,
)
from .sums import EARLY_SHARE, LAST_SHARE, budgets_left, sum_curves
from .threads import map_chunks

# Splitting stops when the cells fill this share of their budget. For a stored sketch, 0.99 makes
# bounds 2% narrower for 19% more writes of the cells, and 0.95 saves 6% of the writes. A working
# part adds little to the final error: 0.975 writes it twice, for a final bound 8% narrower, and
# 0.6 makes that bound 5% wider.
_FILL = {STORED: 0.975, WORKING: 0.8}
# With `fast`, a working part gets a byte for so many rows, which keeps the time for its cells near
# that of sorting the rows. With 5, it takes 2.3 times the splits, for a final bound 27% narrower.
# With 20, it takes half of the splits, for a final bound 39% wider.
_ROWS_PER_BYTE = 10

# The places of some groups, and their sketches. A later batch's sketch replaces an earlier one's.
_Batch = tuple[Ints, Sketches]


def sketch_groups(
    groups: Groups, bytes_per_k: int, max_error: float | None = None, fast: bool = False
) -> Sketches:
    """Make one sketch for each group.

    With `max_error`, no random choice is made, and a sketch takes the bytes that it needs. If that
    error cannot be had, it gets the best bound that can; the caller must check it. `fast` gives
    a group of few rows fewer cells than its budget allows, to save time.
    """
    return _gather(groups.merged_headers, _route_groups(groups, bytes_per_k, max_error, fast))


def _gather(merged_headers: Records, batches: Iterable[_Batch]) -> Sketches:
    """Put the batches' sketches in the order of the groups. A group in none stays empty."""
    batches = list(batches)
    if len(batches) == 1:
        which, sketches = batches[0]
        if len(which) == len(merged_headers):
            return sketches
    headers = _copy_of(merged_headers)
    starts = np.zeros(len(headers), np.int64)
    bodies, used = [NO_SKETCHES.data], 0
    for which, sketches in batches:
        put_headers(headers, which, sketches.headers)
        starts[which] = sketches.starts + used
        bodies.append(sketches.data)
        used += len(sketches.data)
    return Sketches(headers, starts, np.concatenate(bodies))


def _copy_of(headers: Records) -> Records:
    return take_headers(headers, np.arange(len(headers)))


def _route_groups(
    groups: Groups, bytes_per_k: int, max_error: float | None, fast: bool
) -> Iterator[_Batch]:
    """Send each group that is not empty down its route."""
    merged_headers, parts, part_offsets, _, _ = groups
    pending = merged_headers["count"] > 0

    def send(takes_route: Mask, route: Callable[[Groups], Sketches]) -> list[_Batch]:
        which = (pending & takes_route).nonzero()[0]
        if not len(which):  # Most routes have no group, and a small call should not pay for them.
            return []
        pending[which] = False
        return map_chunks(
            lambda some: (some, route(take_groups(groups, some))), _cut_into_chunks(groups, which)
        )

    if parts.size:
        unchanged = _find_unchanged(groups, bytes_per_k)
        # A finished sketch under a max_error is always made anew, since that error sets its size.
        if len(unchanged) and not (max_error and bytes_per_k == STORED):
            pending[unchanged] = False
            lone = parts.take(part_offsets[unchanged])
            # No step will read these, and the check of their cells may have waited for one.
            check_bodies(lone, np.flatnonzero(lone.headers["layout"] == CELLS))
            yield unchanged, lone
        yield from send(find_banded(groups), lambda some: _make_bands(some, bytes_per_k, max_error))

    yield from send(merged_headers["t"] != AUTO, _pass_through_levels)
    if max_error:
        yield from send(pending, lambda some: _meet_max_error(some, bytes_per_k, max_error))
    else:
        yield from send(pending, lambda some: _take_default_route(some, bytes_per_k, fast))


def _cut_into_chunks(groups: Groups, which: Ints) -> list[Ints]:
    """Cut the groups `which` into chunks that each fit in memory."""
    if len(which) == 1:
        return [which]
    part_bytes = np.diff(offsets_of(groups.parts.body_lengths)[groups.part_offsets])
    cuts = split_into_chunks(np.diff(groups.rows.offsets)[which], part_bytes[which])
    return [which[first:last] for first, last in cuts]


def _make_bands(groups: Groups, bytes_per_k: int, max_error: float | None) -> Sketches:
    _, bands = sum_with_bands(groups, max_error)
    return store_bands(groups.merged_headers, bands, bytes_per_k, max_error)


def _take_default_route(groups: Groups, bytes_per_k: int, fast: bool) -> Sketches:
    sketches, edge_bounds = _fit_byte_budget(groups, bytes_per_k, fast)
    refused, base_sketches = find_over_budget(groups, sketches.headers, edge_bounds)
    if not len(refused):
        return sketches
    with_levels = _pass_through_levels(take_groups(groups, refused), base_sketches)
    return _gather(sketches.headers, [(np.arange(sketches.size), sketches), (refused, with_levels)])


def _find_unchanged(groups: Groups, bytes_per_k: int) -> Ints:
    """Find the groups that are just one part, which already has the right size and settings."""
    merged_headers, parts, part_offsets, rows, _ = groups
    lone = np.flatnonzero((np.diff(part_offsets) == 1) & (np.diff(rows.offsets) == 0))
    given = take_headers(parts.headers, part_offsets[lone])
    wanted = take_headers(merged_headers, lone)
    fits_budget = budget_bytes_used(given) <= _byte_budgets(given, bytes_per_k)
    has_no_budget = given["t"] != AUTO
    has_settings = (given["k"] == wanted["k"]) & (given["t"] == wanted["t"])
    return np.asarray(lone[(fits_budget | has_no_budget) & has_settings])


def _byte_budgets(headers: Records, bytes_per_k: int) -> Ints:
    budgets: Ints = bytes_per_k * headers["k"].astype(np.int64)
    return budgets


def _fit_byte_budget(groups: Groups, bytes_per_k: int, fast: bool) -> tuple[Sketches, Floats]:
    """Sum each group, and encode the sum within its budget. Also return the edge bounds.

    The groups' own headers stay as they are, in case the result is refused.
    """
    headers = _copy_of(groups.merged_headers)
    are_cumulative_counts = not groups.parts.size  # Rows alone need no staircase yet.
    curves = sum_curves(
        groups._replace(merged_headers=headers), as_cumulative_counts=are_cumulative_counts
    )
    cell_bytes = byte_budgets = _byte_budgets(headers, bytes_per_k)
    if fast:
        for_rows = np.diff(groups.rows.offsets) // _ROWS_PER_BYTE
        cell_bytes = np.clip(for_rows, _byte_budgets(headers, STORED), byte_budgets)
    target = Target(
        lossless_bytes=byte_budgets,
        cell_bytes=cell_bytes,
        tuning_bytes=cell_bytes,
        allowed_errors=np.zeros(len(headers)),
        fill=_FILL[bytes_per_k],
    )
    starts, data, edge_bounds = encode_curves(headers, curves, are_cumulative_counts, target)
    keep_moments(groups, headers)
    return Sketches(headers, starts, data), edge_bounds


def _pass_through_levels(groups: Groups, base_sketches: Ints | int = NO_BASE_SKETCH) -> Sketches:
    """Run the paper's algorithm. Each of `base_sketches` counts from its group's first part."""
    if len(groups.rows.weights):
        sort_groups(groups.rows)
    among_all_parts = np.where(
        base_sketches == NO_BASE_SKETCH, NO_BASE_SKETCH, base_sketches + groups.part_offsets[:-1]
    )
    starts, data = through_levels(groups, read_contents(groups.parts), among_all_parts)
    keep_moments(groups, groups.merged_headers)
    return Sketches(groups.merged_headers, starts, data)


class _Sums(NamedTuple):
    """The groups' curves, to be encoded in several ways."""

    headers: Records
    curves: Curves
    are_cumulative_counts: bool

    def encode(self, target: Target) -> Sketches:
        headers = _copy_of(self.headers)
        starts, data, _ = encode_curves(headers, self.curves, self.are_cumulative_counts, target)
        return Sketches(headers, starts, data)


def _meet_max_error(groups: Groups, bytes_per_k: int, max_error: float) -> Sketches:
    """Split cells until the error is met, or keep the sum without loss if that is no larger.

    Each step may use only a share of the error that is left, so no depth of merges exhausts it.
    """
    headers = groups.merged_headers
    are_cumulative_counts = not groups.parts.size  # Rows alone need no staircase yet.
    curves = sum_curves(groups, max_error, as_cumulative_counts=are_cumulative_counts)
    sums = _Sums(headers, curves, are_cumulative_counts)
    largest_budgets = np.full(len(headers), bytes_per_k * MAX_K)

    is_finished = bytes_per_k == STORED
    if is_finished:
        # The cells' size is not known until they are made, so they are made twice: tuned for the
        # smallest sketch, and then for the size that this gave.
        allowed_errors = budgets_left(headers, max_error, LAST_SHARE)
        smallest_budgets = np.full(len(headers), STORED * MIN_K)
        trial = _cells_within(sums, allowed_errors, largest_budgets, smallest_budgets)
        trial_bytes = np.maximum(budget_bytes_used(trial.headers), smallest_budgets)
        cells = _cells_within(sums, allowed_errors, largest_budgets, trial_bytes)
        lossless_bytes = budget_bytes_used(cells.headers)
    else:
        # A working part may also stay whole if it fits its usual budget, which adds no error.
        allowed_errors = budgets_left(headers, max_error, EARLY_SHARE)
        usual_budgets = _byte_budgets(headers, bytes_per_k)
        cells = _cells_within(sums, allowed_errors, largest_budgets, usual_budgets // 2)
        lossless_bytes = np.maximum(budget_bytes_used(cells.headers), usual_budgets)

    missed = cells.headers["error"] > max_error  # Then a whole curve of any size is better.
    sketches = _prefer_lossless(sums, cells, np.where(missed, largest_budgets, lossless_bytes))
    keep_moments(groups, sketches.headers)
    if is_finished:
        sketches.headers["k"] = np.maximum(headers["k"], _least_k_for_size(sketches))
    return sketches


def _cells_within(
    sums: _Sums, allowed_errors: Floats, cell_bytes: Ints, tuning_bytes: Ints
) -> Sketches:
    """Split until each error is met. Cells that cannot meet theirs fill `cell_bytes`."""
    target = Target(
        lossless_bytes=np.zeros_like(cell_bytes),
        cell_bytes=cell_bytes,
        tuning_bytes=tuning_bytes,
        allowed_errors=allowed_errors.clip(0),
        fill=_FILL[STORED],
    )
    return sums.encode(target)


def _prefer_lossless(sums: _Sums, cells: Sketches, lossless_bytes: Ints) -> Sketches:
    """Replace a group's cells by its whole curve, where that fits `lossless_bytes`."""
    whole = sums.encode(Target.without_loss(lossless_bytes))
    fitting = np.flatnonzero(whole.headers["curve_bytes"])
    return _gather(sums.headers, [(np.arange(cells.size), cells), (fitting, whole.take(fitting))])


def _least_k_for_size(sketches: Sketches) -> Ints:
    """Return the least k whose byte budget holds each sketch, so that it counts as stored."""
    least_k: Ints = (stored_sizes(sketches) - FRAME_BYTES + STORED - 1) // STORED
    return least_k
