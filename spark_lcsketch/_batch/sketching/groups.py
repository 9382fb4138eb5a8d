"""Turn each group's parts and rows into one sketch: by the short cut, or through KLL levels."""

from collections.abc import Iterable

import numpy as np

from spark_lcsketch._batch.arrays.sketches import (
    NO_SKETCHES,
    Groups,
    Sketches,
    cut_by_load,
    offsets_of,
    put_headers,
    take_groups,
    take_headers,
)
from spark_lcsketch._batch.storage.contents import BYTES_AT_ONCE, read_contents
from spark_lcsketch._kernels.codec.frame import FRAME_BYTES, rooms_taken, stored_sizes
from spark_lcsketch._kernels.data.header import AUTO, STORED, WORKING
from spark_lcsketch._kernels.data.sorting import sort_groups
from spark_lcsketch._kernels.paper.linear_compactor import through_levels
from spark_lcsketch._kernels.runtime.arrays import Ints, Records
from spark_lcsketch._kernels.shortcut.storing import store_curves
from spark_lcsketch._values.options import MAX_K, MIN_K

from .band_sums import find_banded, store_bands, sum_with_bands
from .budget import find_overspent
from .curve_sums import EARLY_SHARE, LAST_SHARE, budgets_left, sum_curves
from .moments import keep_moments

# Splitting stops when the cells fill this share of their room. A part that will be merged again
# adds little to the final error, so its first try will usually do; see `make bench-table`.
_FULL_ENOUGH = {STORED: 0.975, WORKING: 0.8}
# In haste, such a part gets a byte for so many rows, if that is more than a stored sketch has.
# Cells take time, and this keeps it near that of sorting the rows; see `make bench-spark`.
_ROWS_PER_BYTE = 10

# Some groups and their sketches, step by step. A later sketch of a group replaces an earlier one.
_Made = Iterable[tuple[Ints, Sketches]]


def sketch_groups(
    groups: Groups, bytes_per_k: int, max_error: float | None = None, in_haste: bool = False
) -> Sketches:
    """Make one sketch for each group.

    With `max_error` no coin is tossed, and a sketch takes the bytes that it needs. If that error
    cannot be had, it gets the best bound that can; the caller must check it.
    """
    return _gather(groups.totals, _sketch_by_kind(groups, bytes_per_k, max_error, in_haste))


def _gather(totals: Records, made: _Made) -> Sketches:
    made = list(made)
    if len(made) == 1 and len(made[0][0]) == len(totals):
        return made[0][1]
    headers = take_headers(totals, np.arange(len(totals)))
    starts, bodies, used = np.zeros(len(headers), np.int64), [NO_SKETCHES.data], 0
    for which, sketches in made:
        put_headers(headers, which, sketches.headers)
        starts[which], used = sketches.starts + used, used + len(sketches.data)
        bodies.append(sketches.data)
    return Sketches(headers, starts, np.concatenate(bodies))


def _sketch_by_kind(
    groups: Groups, bytes_per_k: int, max_error: float | None, in_haste: bool
) -> _Made:
    """Send each group its way: unchanged, to a band, through levels, or by the short cut."""
    totals, parts, part_offsets, rows, _ = groups
    pending, loads = totals["count"] > 0, rows.offsets[1:] - rows.offsets[:-1]
    if parts.size:
        loads += np.diff(offsets_of(parts.body_lengths)[part_offsets])
        unchanged = _find_unchanged(groups, bytes_per_k)
        if len(unchanged) and not (max_error and bytes_per_k == STORED):
            pending[unchanged] = False
            yield unchanged, parts.take(part_offsets[unchanged])
        banded = np.flatnonzero(pending & find_banded(groups))
        pending[banded] = False
        for first, last in cut_by_load(loads[banded], BYTES_AT_ONCE):
            some = take_groups(groups, banded[first:last])
            _, bands = sum_with_bands(some, max_error)
            yield banded[first:last], store_bands(some.totals, bands, bytes_per_k, max_error)
    is_auto = totals["t"] == AUTO
    for kind in ((pending & is_auto).nonzero()[0], (pending & ~is_auto).nonzero()[0]):
        for first, last in cut_by_load(loads[kind], BYTES_AT_ONCE):
            which = kind[first:last]
            some = take_groups(groups, which)
            if not is_auto[which[0]]:
                yield which, _pass_through_levels(some, np.full(len(which), -1))
                continue
            steps = (
                _meet_max_error(some, bytes_per_k, max_error)
                if max_error
                else _take_short_cut(some, bytes_per_k, in_haste)
            )
            yield from ((which[places], sketches) for places, sketches in steps)


def _find_unchanged(groups: Groups, bytes_per_k: int) -> Ints:
    """Find the groups that are just one part, which already has the right size and settings."""
    totals, parts, part_offsets, rows, _ = groups
    lone = np.flatnonzero((np.diff(part_offsets) == 1) & (np.diff(rows.offsets) == 0))
    only, wanted = take_headers(parts.headers, part_offsets[lone]), take_headers(totals, lone)
    small = (rooms_taken(only) <= bytes_per_k * only["k"].astype(np.int64)) | (only["t"] != AUTO)
    return np.asarray(lone[small & (only["k"] == wanted["k"]) & (only["t"] == wanted["t"])])


def _take_short_cut(groups: Groups, bytes_per_k: int, in_haste: bool) -> _Made:
    """Sum each group. Store the sum without loss, or else as cells, or else use KLL levels."""
    every, are_tallies = np.arange(len(groups.totals)), not groups.parts.size
    summed = take_groups(groups, every)
    totals, k = summed.totals, summed.totals["k"].astype(np.int64)
    curves, rooms = sum_curves(summed, as_tallies=are_tallies), bytes_per_k * k
    for_cells, full_enough = rooms, _FULL_ENOUGH[bytes_per_k]
    if in_haste:
        for_cells = np.clip(np.diff(groups.rows.offsets) // _ROWS_PER_BYTE, STORED * k, rooms)
    starts, data, edge_bounds = store_curves(
        totals, curves, are_tallies, rooms, for_cells, full_enough, for_cells, np.zeros(len(k))
    )
    keep_moments(groups, totals)
    yield every, Sketches(totals, starts, data)
    refused, anchors = find_overspent(groups, totals, edge_bounds)
    if len(refused):
        yield refused, _pass_through_levels(take_groups(groups, refused), anchors)


def _meet_max_error(groups: Groups, bytes_per_k: int, max_error: float) -> _Made:
    """Split cells until the error is met, or store the sum without loss if that is no larger.

    If neither fits the room of the largest k, the cells fill that room.
    """
    every, is_last = np.arange(len(groups.totals)), bytes_per_k == STORED
    totals, usual = groups.totals, bytes_per_k * groups.totals["k"].astype(np.int64)
    are_tallies, largest = not groups.parts.size, np.full(len(every), bytes_per_k * MAX_K)
    curves = sum_curves(groups, max_error, as_tallies=are_tallies)
    budgets = budgets_left(totals, max_error, LAST_SHARE if is_last else EARLY_SHARE)

    def store(lossless_rooms: Ints, rooms: Ints, cares: Ints) -> Sketches:
        headers, full = take_headers(totals, every), _FULL_ENOUGH[STORED]
        starts, data, _ = store_curves(
            headers, curves, are_tallies, lossless_rooms, rooms, full, cares, budgets.clip(0)
        )
        return Sketches(headers, starts, data)

    none = np.zeros_like(usual)
    cells = store(none, largest, np.full_like(usual, STORED * MIN_K) if is_last else usual // 2)
    if is_last:  # Now that their size is known, give the cells the care that goes with it.
        cells = store(none, largest, np.maximum(rooms_taken(cells.headers), STORED * MIN_K))
    sizes = np.maximum(rooms_taken(cells.headers), 0 if is_last else usual)
    packed = store(np.where(cells.headers["error"] > max_error, largest, sizes), none, none)
    lossless = np.flatnonzero(packed.headers["curve_bytes"])

    sketches = _gather(totals, [(every, cells), (lossless, packed.take(lossless))])
    keep_moments(groups, sketches.headers)
    if is_last:
        needed = -((FRAME_BYTES - stored_sizes(sketches)) // STORED)
        sketches.headers["k"] = np.maximum(totals["k"], needed)
    yield every, sketches


def _pass_through_levels(groups: Groups, anchors: Ints) -> Sketches:
    """Run the paper's algorithm. Each of `anchors` counts from its group's first part."""
    if len(groups.rows.weights):
        sort_groups(groups.rows)
    anchors = np.where(anchors < 0, -1, anchors + groups.part_offsets[:-1])
    bodies = through_levels(groups, read_contents(groups.parts), anchors)
    keep_moments(groups, groups.totals)
    return Sketches(groups.totals, *bodies)
