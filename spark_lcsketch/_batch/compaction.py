"""Turn each group's parts and rows into one sketch: by the short cut, or through KLL levels."""

from collections.abc import Iterator

import numpy as np

from spark_lcsketch._kernels.data.header import AUTO, STORED
from spark_lcsketch._kernels.data.tuples import OPAQUE_HEADER
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._kernels.shortcut.folding import fold
from spark_lcsketch._kernels.shortcut.packing import pack_without_loss
from spark_lcsketch._kernels.through_levels import through_levels

from .budget import find_overspent
from .contents import BYTES_AT_ONCE, read_contents
from .presort import sort_rows
from .sketches import (
    NO_SKETCHES,
    Groups,
    Sketches,
    cut_by_load,
    offsets_of,
    take_groups,
    take_headers,
)
from .sums import FINE_BLOCKS, WORKING_BLOCKS, sum_curves
from .sums import make_groups as make_groups

_Made = Iterator[tuple[Ints, Sketches]]  # sketches, after their groups; a later one prevails


def compact_groups(groups: Groups, bytes_per_k: int, salts: Ints) -> Sketches:
    """One sketch for each group, whose coins are drawn from its seed and its salt."""
    headers = take_headers(groups.totals, np.arange(len(groups.totals)))
    starts, bodies, used = np.zeros(len(headers), np.int64), [NO_SKETCHES.data], 0
    for which, sketches in _compact_by_kind(groups, bytes_per_k, salts):
        headers.view(OPAQUE_HEADER)[which] = sketches.headers.view(OPAQUE_HEADER)
        starts[which], used = sketches.starts + used, used + len(sketches.data)
        bodies.append(sketches.data)
    return Sketches(headers, starts, np.concatenate(bodies))


def _compact_by_kind(groups: Groups, bytes_per_k: int, salts: Ints) -> _Made:
    totals, parts, part_offsets, rows = groups
    pending, loads = totals["count"] > 0, rows.offsets[1:] - rows.offsets[:-1]
    if parts.size:
        loads += np.diff(offsets_of(parts.body_lengths)[part_offsets])
        unchanged = _find_unchanged(groups, bytes_per_k)
        if len(unchanged):
            pending[unchanged] = False
            yield unchanged, parts.take(part_offsets[unchanged])
    is_auto = totals["t"] == AUTO
    for kind in (np.flatnonzero(pending & is_auto), np.flatnonzero(pending & ~is_auto)):
        for run in cut_by_load(loads[kind], BYTES_AT_ONCE):
            which, some = kind[run], take_groups(groups, kind[run])
            if is_auto[which[0]]:
                for places, sketches in _take_short_cut(some, bytes_per_k, salts[which]):
                    yield which[places], sketches
            else:
                yield which, _pass_through_levels(some, np.full(len(which), -1), salts[which])


def _find_unchanged(groups: Groups, bytes_per_k: int) -> Ints:
    """The groups that are one part, of the right size and settings, and nothing else."""
    totals, parts, part_offsets, rows = groups
    lone = np.flatnonzero((np.diff(part_offsets) == 1) & (np.diff(rows.offsets) == 0))
    only, wanted = take_headers(parts.headers, part_offsets[lone]), take_headers(totals, lone)
    small = (only["curve_bytes"] <= bytes_per_k * only["k"].astype(np.int64)) | (only["t"] != AUTO)
    return np.asarray(lone[small & (only["k"] == wanted["k"]) & (only["t"] == wanted["t"])])


def _take_short_cut(groups: Groups, bytes_per_k: int, salts: Ints) -> _Made:
    """Sum, then pack without loss, or else fold, or else go through the levels after all."""
    every = np.arange(len(groups.totals))
    summed = take_groups(groups, every)
    totals = summed.totals
    curves = sum_curves(summed, FINE_BLOCKS if bytes_per_k == STORED else WORKING_BLOCKS)
    yield every, Sketches(totals, *pack_without_loss(totals, curves, bytes_per_k))
    too_large = np.flatnonzero(totals["curve_bytes"] == 0)
    if len(too_large):
        bodies = fold(totals, curves, too_large, bytes_per_k)
        yield too_large, Sketches(take_headers(totals, too_large), *bodies)
    refused, anchors = find_overspent(groups, totals)
    if len(refused):
        yield refused, _pass_through_levels(take_groups(groups, refused), anchors, salts[refused])


def _pass_through_levels(groups: Groups, anchors: Ints, salts: Ints) -> Sketches:
    """`anchors` count from each group's first part."""
    if len(groups.rows.weights):
        sort_rows(groups.rows)
    anchors = np.where(anchors < 0, -1, anchors + groups.part_offsets[:-1])
    return Sketches(
        groups.totals, *through_levels(groups, read_contents(groups.parts), anchors, salts)
    )
