"""Turn each group's parts and rows into one sketch: by the short cut, or through KLL levels."""

from collections.abc import Iterable

import numpy as np

from spark_lcsketch._core.histograms.band_sums import find_banded, store_bands, sum_with_bands
from spark_lcsketch._core.storage.contents import read_contents
from spark_lcsketch._kernels.cells.encoding import encode_curves
from spark_lcsketch._kernels.codec.frame import FRAME_BYTES, budget_bytes_used, stored_sizes
from spark_lcsketch._kernels.data.header import AUTO, STORED, WORKING
from spark_lcsketch._kernels.data.sorting import sort_groups
from spark_lcsketch._kernels.paper.linear_compactor import through_levels
from spark_lcsketch._kernels.runtime.arrays import Ints, Records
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

# Splitting stops when the cells fill this share of their room. A part that will be merged again
# adds little to the final error, so its first try will usually do; see `make bench-table`.
_FULL_ENOUGH = {STORED: 0.975, WORKING: 0.8}
# In haste, such a part gets a byte for so many rows, if that is more than a stored sketch has.
# Cells take time, and this keeps it near that of sorting the rows; see `make bench-spark`.
_ROWS_PER_BYTE = 10

# Some groups and their sketches, step by step. A later sketch of a group replaces an earlier one.
_Made = Iterable[tuple[Ints, Sketches]]


def sketch_groups(
    groups: Groups, bytes_per_k: int, max_error: float | None = None, fast: bool = False
) -> Sketches:
    """Make one sketch for each group.

    With `max_error` no coin is tossed, and a sketch takes the bytes that it needs. If that error
    cannot be had, it gets the best bound that can; the caller must check it.
    """
    return _gather(groups.merged_headers, _sketch_by_kind(groups, bytes_per_k, max_error, fast))


def _gather(merged_headers: Records, made: _Made) -> Sketches:
    made = list(made)
    if len(made) == 1 and len(made[0][0]) == len(merged_headers):
        return made[0][1]
    headers = take_headers(merged_headers, np.arange(len(merged_headers)))
    starts, bodies, used = np.zeros(len(headers), np.int64), [NO_SKETCHES.data], 0
    for which, sketches in made:
        put_headers(headers, which, sketches.headers)
        starts[which], used = sketches.starts + used, used + len(sketches.data)
        bodies.append(sketches.data)
    return Sketches(headers, starts, np.concatenate(bodies))


def _sketch_by_kind(groups: Groups, bytes_per_k: int, max_error: float | None, fast: bool) -> _Made:
    """Send each group its way: unchanged, to a band, through levels, or by the short cut."""
    merged_headers, parts, part_offsets, rows, _ = groups
    pending = merged_headers["count"] > 0
    row_counts = rows.offsets[1:] - rows.offsets[:-1]
    part_bytes = np.zeros(len(pending), np.int64)
    if parts.size:
        part_bytes = np.diff(offsets_of(parts.body_lengths)[part_offsets])
        unchanged = _find_unchanged(groups, bytes_per_k)
        if len(unchanged) and not (max_error and bytes_per_k == STORED):
            pending[unchanged] = False
            yield unchanged, parts.take(part_offsets[unchanged])
        banded = np.flatnonzero(pending & find_banded(groups))
        pending[banded] = False
        for first, last in split_into_chunks(row_counts[banded], part_bytes[banded]):
            some = take_groups(groups, banded[first:last])
            _, bands = sum_with_bands(some, max_error)
            yield (
                banded[first:last],
                store_bands(some.merged_headers, bands, bytes_per_k, max_error),
            )
    is_auto = merged_headers["t"] == AUTO
    for kind in ((pending & is_auto).nonzero()[0], (pending & ~is_auto).nonzero()[0]):
        for first, last in split_into_chunks(row_counts[kind], part_bytes[kind]):
            which = kind[first:last]
            some = take_groups(groups, which)
            if not is_auto[which[0]]:
                yield which, _pass_through_levels(some, np.full(len(which), -1))
                continue
            steps = (
                _meet_max_error(some, bytes_per_k, max_error)
                if max_error
                else _take_short_cut(some, bytes_per_k, fast)
            )
            yield from ((which[places], sketches) for places, sketches in steps)


def _find_unchanged(groups: Groups, bytes_per_k: int) -> Ints:
    """Find the groups that are just one part, which already has the right size and settings."""
    merged_headers, parts, part_offsets, rows, _ = groups
    lone = np.flatnonzero((np.diff(part_offsets) == 1) & (np.diff(rows.offsets) == 0))
    only, wanted = (
        take_headers(parts.headers, part_offsets[lone]),
        take_headers(merged_headers, lone),
    )
    small = (budget_bytes_used(only) <= bytes_per_k * only["k"].astype(np.int64)) | (
        only["t"] != AUTO
    )
    return np.asarray(lone[small & (only["k"] == wanted["k"]) & (only["t"] == wanted["t"])])


def _take_short_cut(groups: Groups, bytes_per_k: int, fast: bool) -> _Made:
    """Sum each group. Store the sum without loss, or else as cells, or else use KLL levels."""
    every, are_cumulative_counts = np.arange(len(groups.merged_headers)), not groups.parts.size
    summed = take_groups(groups, every)
    merged_headers, k = summed.merged_headers, summed.merged_headers["k"].astype(np.int64)
    curves, rooms = sum_curves(summed, as_cumulative_counts=are_cumulative_counts), bytes_per_k * k
    for_cells, full_enough = rooms, _FULL_ENOUGH[bytes_per_k]
    if fast:
        for_cells = np.clip(np.diff(groups.rows.offsets) // _ROWS_PER_BYTE, STORED * k, rooms)
    starts, data, edge_bounds = encode_curves(
        merged_headers,
        curves,
        are_cumulative_counts,
        rooms,
        for_cells,
        full_enough,
        for_cells,
        np.zeros(len(k)),
    )
    keep_moments(groups, merged_headers)
    yield every, Sketches(merged_headers, starts, data)
    refused, base_sketches = find_over_budget(groups, merged_headers, edge_bounds)
    if len(refused):
        yield refused, _pass_through_levels(take_groups(groups, refused), base_sketches)


def _meet_max_error(groups: Groups, bytes_per_k: int, max_error: float) -> _Made:
    """Split cells until the error is met, or store the sum without loss if that is no larger.

    If neither fits the room of the largest k, the cells fill that room.
    """
    every, is_last = np.arange(len(groups.merged_headers)), bytes_per_k == STORED
    merged_headers, usual = (
        groups.merged_headers,
        bytes_per_k * groups.merged_headers["k"].astype(np.int64),
    )
    are_cumulative_counts, largest = not groups.parts.size, np.full(len(every), bytes_per_k * MAX_K)
    curves = sum_curves(groups, max_error, as_cumulative_counts=are_cumulative_counts)
    budgets = budgets_left(merged_headers, max_error, LAST_SHARE if is_last else EARLY_SHARE)

    def store(lossless_rooms: Ints, rooms: Ints, cares: Ints) -> Sketches:
        headers, full = take_headers(merged_headers, every), _FULL_ENOUGH[STORED]
        starts, data, _ = encode_curves(
            headers,
            curves,
            are_cumulative_counts,
            lossless_rooms,
            rooms,
            full,
            cares,
            budgets.clip(0),
        )
        return Sketches(headers, starts, data)

    none = np.zeros_like(usual)
    cells = store(none, largest, np.full_like(usual, STORED * MIN_K) if is_last else usual // 2)
    if is_last:  # Now that their size is known, give the cells the care that goes with it.
        cells = store(none, largest, np.maximum(budget_bytes_used(cells.headers), STORED * MIN_K))
    sizes = np.maximum(budget_bytes_used(cells.headers), 0 if is_last else usual)
    packed = store(np.where(cells.headers["error"] > max_error, largest, sizes), none, none)
    lossless = np.flatnonzero(packed.headers["curve_bytes"])

    sketches = _gather(merged_headers, [(every, cells), (lossless, packed.take(lossless))])
    keep_moments(groups, sketches.headers)
    if is_last:
        needed = -((FRAME_BYTES - stored_sizes(sketches)) // STORED)
        sketches.headers["k"] = np.maximum(merged_headers["k"], needed)
    yield every, sketches


def _pass_through_levels(groups: Groups, base_sketches: Ints) -> Sketches:
    """Run the paper's algorithm. Each of `base_sketches` counts from its group's first part."""
    if len(groups.rows.weights):
        sort_groups(groups.rows)
    base_sketches = np.where(base_sketches < 0, -1, base_sketches + groups.part_offsets[:-1])
    bodies = through_levels(groups, read_contents(groups.parts), base_sketches)
    keep_moments(groups, groups.merged_headers)
    return Sketches(groups.merged_headers, *bodies)
