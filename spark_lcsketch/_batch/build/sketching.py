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
from spark_lcsketch._kernels.codec.frame import ANNEX_BYTES, FRAME_BYTES, rooms_taken, stored_sizes
from spark_lcsketch._kernels.data.header import AUTO, STORED, WORKING
from spark_lcsketch._kernels.data.sorting import sort_groups
from spark_lcsketch._kernels.paper.linear_compactor import through_levels
from spark_lcsketch._kernels.runtime.arrays import Ints, Records
from spark_lcsketch._kernels.shortcut.fitting import fit_to_error, fit_to_size
from spark_lcsketch._kernels.shortcut.packing import pack_without_loss
from spark_lcsketch._values.options import MAX_K, MIN_K

from .budget import find_overspent
from .moments import keep_moments
from .sums import EARLY_SHARE, FINE_KNOTS, LAST_SHARE, WORKING_KNOTS, budgets_left, sum_curves

# The search for a fit stops when it fills this share of its room. A part that will be merged again
# adds little to the final error, so its first try will usually do.
_FULL_ENOUGH = {STORED: 0.97, WORKING: 0.65}

# Some groups and their sketches, step by step. A later sketch of a group replaces an earlier one.
_Made = Iterable[tuple[Ints, Sketches]]


def sketch_groups(
    groups: Groups, bytes_per_k: int, salts: Ints, max_error: float | None = None
) -> Sketches:
    """Make one sketch for each group. Any coins are drawn from the group's seed and its salt.

    With `max_error` no coin is tossed, and a sketch takes the bytes that it needs. If that error
    cannot be had, it gets the best bound that can; the caller must check it.
    """
    return _gather(groups.totals, _sketch_by_kind(groups, bytes_per_k, salts, max_error))


def _gather(totals: Records, made: _Made) -> Sketches:
    headers = take_headers(totals, np.arange(len(totals)))
    starts, bodies, used = np.zeros(len(headers), np.int64), [NO_SKETCHES.data], 0
    for which, sketches in made:
        put_headers(headers, which, sketches.headers)
        starts[which], used = sketches.starts + used, used + len(sketches.data)
        bodies.append(sketches.data)
    return Sketches(headers, starts, np.concatenate(bodies))


def _sketch_by_kind(
    groups: Groups, bytes_per_k: int, salts: Ints, max_error: float | None
) -> _Made:
    """Send each group its way: unchanged, through the paper's levels, or by the short cut."""
    totals, parts, part_offsets, rows = groups
    pending, loads = totals["count"] > 0, rows.offsets[1:] - rows.offsets[:-1]
    if parts.size:
        loads += np.diff(offsets_of(parts.body_lengths)[part_offsets])
        unchanged = _find_unchanged(groups, bytes_per_k)
        if len(unchanged) and not (max_error and bytes_per_k == STORED):
            pending[unchanged] = False
            yield unchanged, parts.take(part_offsets[unchanged])
    is_auto = totals["t"] == AUTO
    for kind in (np.flatnonzero(pending & is_auto), np.flatnonzero(pending & ~is_auto)):
        for first, last in cut_by_load(loads[kind], BYTES_AT_ONCE):
            which = kind[first:last]
            some = take_groups(groups, which)
            if not is_auto[which[0]]:
                yield which, _pass_through_levels(some, np.full(len(which), -1), salts[which])
                continue
            steps = (
                _meet_max_error(some, bytes_per_k, max_error)
                if max_error
                else _take_short_cut(some, bytes_per_k, salts[which])
            )
            yield from ((which[places], sketches) for places, sketches in steps)


def _find_unchanged(groups: Groups, bytes_per_k: int) -> Ints:
    """Find the groups that are just one part, which already has the right size and settings."""
    totals, parts, part_offsets, rows = groups
    lone = np.flatnonzero((np.diff(part_offsets) == 1) & (np.diff(rows.offsets) == 0))
    only, wanted = take_headers(parts.headers, part_offsets[lone]), take_headers(totals, lone)
    small = (rooms_taken(only) <= bytes_per_k * only["k"].astype(np.int64)) | (only["t"] != AUTO)
    return np.asarray(lone[small & (only["k"] == wanted["k"]) & (only["t"] == wanted["t"])])


def _take_short_cut(groups: Groups, bytes_per_k: int, salts: Ints) -> _Made:
    """Sum each group. Store the sum without loss, or else fit it, or else use KLL levels."""
    every = np.arange(len(groups.totals))
    summed = take_groups(groups, every)
    totals, rooms = summed.totals, bytes_per_k * summed.totals["k"].astype(np.int64)
    is_fine = bytes_per_k == STORED or groups.parts.size
    curves = sum_curves(summed, FINE_KNOTS if is_fine else WORKING_KNOTS)
    starts, data = pack_without_loss(totals, curves, rooms)
    too_large = np.flatnonzero(totals["curve_bytes"] == 0)
    if len(too_large):
        full_enough = _FULL_ENOUGH[bytes_per_k]
        more_starts, more = fit_to_size(totals, curves, too_large, rooms - ANNEX_BYTES, full_enough)
        starts[too_large], data = more_starts + len(data), np.concatenate([data, more])
    keep_moments(groups, totals)
    yield every, Sketches(totals, starts, data)
    refused, anchors = find_overspent(groups, totals)
    if len(refused):
        yield refused, _pass_through_levels(take_groups(groups, refused), anchors, salts[refused])


def _meet_max_error(groups: Groups, bytes_per_k: int, max_error: float) -> _Made:
    """Sum each group and fit it within the error, or store it without loss if that is no larger.

    If neither works, it gets the best fit in the room of the largest k.
    """
    every, is_last = np.arange(len(groups.totals)), bytes_per_k == STORED
    totals, usual = groups.totals, bytes_per_k * groups.totals["k"].astype(np.int64)
    largest = np.full(len(every), bytes_per_k * MAX_K)
    curves = sum_curves(groups, FINE_KNOTS if is_last else WORKING_KNOTS, max_error)

    fitted = take_headers(totals, every)
    budgets = budgets_left(totals, max_error, LAST_SHARE if is_last else EARLY_SHARE)
    bodies = fit_to_error(
        fitted, curves, budgets, np.full_like(usual, STORED * MIN_K) if is_last else usual
    )
    sizes = fitted["curve_bytes"].astype(np.int64) + ANNEX_BYTES
    failed = (sizes == ANNEX_BYTES) | (sizes > largest)
    rooms = np.where(failed, largest, sizes if is_last else np.maximum(sizes, usual))
    packed = Sketches(totals, *pack_without_loss(totals, curves, rooms))
    made = [(every, Sketches(fitted, *bodies))]
    lossless = np.flatnonzero(totals["curve_bytes"])
    made.append((lossless, packed.take(lossless)))
    beyond = np.flatnonzero(failed & (totals["curve_bytes"] == 0))
    if len(beyond):
        bodies = fit_to_size(
            totals, curves, beyond, largest - ANNEX_BYTES, _FULL_ENOUGH[bytes_per_k]
        )
        made.append((beyond, Sketches(take_headers(totals, beyond), *bodies)))

    sketches = _gather(totals, made)
    keep_moments(groups, sketches.headers)
    if is_last:
        needed = -((FRAME_BYTES - stored_sizes(sketches)) // STORED)
        sketches.headers["k"] = np.maximum(totals["k"], needed)
    yield every, sketches


def _pass_through_levels(groups: Groups, anchors: Ints, salts: Ints) -> Sketches:
    """Run the paper's algorithm. Each of `anchors` counts from its group's first part."""
    if len(groups.rows.weights):
        sort_groups(groups.rows)
    anchors = np.where(anchors < 0, -1, anchors + groups.part_offsets[:-1])
    bodies = through_levels(groups, read_contents(groups.parts), anchors, salts)
    keep_moments(groups, groups.totals)
    return Sketches(groups.totals, *bodies)
