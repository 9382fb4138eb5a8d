"""Merge groups of sketches, of any number and of any types that have a common one."""

from functools import partial

import numpy as np

from spark_lcsketch._kernels.data.header import WORKING
from spark_lcsketch._kernels.data.tuples import Curve
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._kernels.shortcut.ramps import rows_of
from spark_lcsketch._values.keys import convert_keys, same_keys
from spark_lcsketch._values.types import KeyRange, ValueType, common_type

from .compaction import compact_groups, make_groups
from .curves import Curves
from .sketches import (
    Groups,
    Rows,
    Sketches,
    concatenate_sketches,
    empty_headers,
    offsets_of,
    run_starts,
    settings_of,
    split_by_type,
    take_headers,
    type_codes,
    type_of,
)

_MOST_AT_ONCE = 64  # parts in one sum, which has the knots of them all


def mix_salts(salts: Ints | int, more: Ints | int) -> Ints:
    """Salts that differ wherever either argument does, but for chance."""
    mixed: Ints = (np.atleast_1d(salts) + np.int64(1)) * np.int64(0x2545F4914F6CDD1D)
    return (mixed ^ (mixed >> 29)) + more


def group_parts(parts: Sketches, owners: Ints, salts: Ints, *, independent: bool = False) -> Groups:
    """Make parts ready to sum. `owners` is sorted, and has each part's place in `salts`.

    A group of only empty sketches keeps the first one's header. A group of none has an
    untyped header that is not meant to be stored.
    """
    totals = np.zeros(len(salts), parts.headers.dtype)
    firsts = run_starts(owners)
    totals[owners[firsts]] = take_headers(parts.headers, firsts)
    filled = parts.headers["count"] > 0
    parts, owners = _of_one_type(parts.take(filled), owners[filled]), owners[filled]
    while len(owners) and np.bincount(owners).max() > _MOST_AT_ONCE:
        salts = mix_salts(salts, 0)
        place = np.arange(len(owners)) - np.searchsorted(owners, owners)
        opens_run = place % _MOST_AT_ONCE == 0
        run_salts = mix_salts(salts[owners[opens_run]], place[opens_run])
        parts, runs = merge_to_working_size(
            parts, np.cumsum(opens_run) - 1, run_salts, independent=independent
        )
        owners = owners[opens_run][runs]
    firsts = run_starts(owners)
    totals[owners[firsts]] = take_headers(parts.headers, firsts)
    offsets = offsets_of(np.bincount(owners, minlength=len(salts)))
    return make_groups(totals, parts, offsets, independent=independent)


def merge_to_working_size(
    parts: Sketches, owners: Ints, salts: Ints, *, independent: bool = False
) -> tuple[Sketches, Ints]:
    """Merge at working size: one or two parts for each owner that has any, and their owners.

    An inexact part that outweighs the rest of its group stays apart, so that a running total
    is not fitted again at each level of a merge.
    """
    counts = parts.headers["count"]
    dominant = (counts > 0.75 * np.bincount(owners, counts)[owners]) & (parts.headers["error"] > 0)
    slots = 2 * owners + ~dominant
    order = np.argsort(slots, kind="stable")
    slots, places = np.unique(slots[order], return_inverse=True)
    slot_salts = mix_salts(salts[slots // 2], slots % 2)
    groups = group_parts(parts.take(order), places, slot_salts, independent=independent)
    return compact_groups(groups, WORKING, slot_salts), slots // 2


def _key_ranges(parts: Sketches) -> dict[ValueType, KeyRange]:
    def key_range(where: Ints) -> tuple[int, int]:
        return int(parts.headers["minimum"][where].min()), int(
            parts.headers["maximum"][where].max()
        )

    return {each: partial(key_range, where) for each, where in split_by_type(parts.headers)}


def _of_one_type(parts: Sketches, owners: Ints) -> Sketches:
    """Bring the parts of each group to their common type."""
    codes = type_codes(parts.headers)
    mixed = np.unique(owners[1:][(owners[1:] == owners[:-1]) & (codes[1:] != codes[:-1])])
    if not len(mixed):
        return parts
    batches, order, size = [parts], np.arange(parts.size), parts.size
    for start, end in zip(
        np.searchsorted(owners, mixed), np.searchsorted(owners, mixed + 1), strict=True
    ):
        target = common_type(_key_ranges(parts.take(slice(start, end))))
        for part in range(start, end):
            if same_keys(type_of(parts.headers[part]), target):
                _relabel(parts.headers[part], target)
            else:
                batches.append(convert_sketch(parts.take([part]), target))
                order[part], size = size, size + 1
    return concatenate_sketches(batches).take(order)


def _relabel(header: np.void, target: ValueType) -> None:
    header["kind"], header["precision"], header["scale"] = (
        target.kind,
        target.precision,
        target.scale,
    )


def convert_sketch(sketch: Sketches, target: ValueType) -> Sketches:
    """One sketch in a type that `common_type` chose: read as rows, converted and built again."""
    source = type_of(sketch.headers[0])
    if same_keys(source, target):
        relabelled = sketch.take([0])
        _relabel(relabelled.headers[0], target)
        return relabelled
    curve = Curves.of_sketches(sketch)
    old = curve.headers[0]
    keys, weights, error = rows_of(
        Curve(curve.knots, curve.ranks, int(curve.grids[0])), source.has_float_keys
    )
    rows = Rows.of_one_group(convert_keys(keys, source, target), weights)
    groups = make_groups(empty_headers(1, target, settings_of(old)), rows=rows)
    new = groups.totals[0]
    new["minimum"], new["maximum"] = convert_keys(
        np.array([old["minimum"], old["maximum"]]), source, target
    )
    new["count"], new["sigma"] = old["count"], old["sigma"]
    new["error"] = (float(old["error"]) + error / old["count"]) * (1 + 2**-23)
    return compact_groups(groups, WORKING, np.array([-1]))
