"""Many sketches, or many groups of rows, as the few arrays that kernels take."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from spark_lcsketch._kernels.data.header import HEADER, NO_MAXIMUM, NO_MINIMUM, UNKNOWN
from spark_lcsketch._kernels.data.tuples import NO_FLOATS as NO_FLOATS
from spark_lcsketch._kernels.data.tuples import NO_INTS as NO_INTS
from spark_lcsketch._kernels.data.tuples import OPAQUE_HEADER
from spark_lcsketch._kernels.data.tuples import Groups as Groups
from spark_lcsketch._kernels.data.tuples import Rows as Rows
from spark_lcsketch._kernels.data.tuples import Sketches as Sketches
from spark_lcsketch._kernels.data.tuples import take_headers as take_headers
from spark_lcsketch._kernels.runtime.arrays import Ints, Records
from spark_lcsketch._values.conversion import Mask
from spark_lcsketch._values.options import Settings
from spark_lcsketch._values.types import ValueType

NO_SKETCHES = Sketches(np.empty(0, HEADER), NO_INTS, np.empty(0, np.uint8))


def concatenate_sketches(batches: Sequence[Sketches]) -> Sketches:
    # A batch shares the data of the one that it was taken from, so even an empty one can be large.
    batches = [batch for batch in batches if batch.size] or [NO_SKETCHES]
    shifts = offsets_of([len(batch.data) for batch in batches])
    return Sketches(
        np.concatenate([batch.headers.view(OPAQUE_HEADER) for batch in batches]).view(HEADER),
        np.concatenate([batch.starts + shifts[i] for i, batch in enumerate(batches)]),
        np.concatenate([batch.data for batch in batches]),
    )


def offsets_of(sizes: Any) -> Ints:
    """Return where spans of these sizes start when laid end to end, and then where they end."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.add.accumulate(sizes, out=offsets[1:], dtype=np.int64)
    return offsets


def run_starts(ascending: Ints) -> Ints:
    """Return where each run of equal numbers begins. None may be negative."""
    return np.flatnonzero(np.diff(ascending, prepend=-1))


def spans_of(offsets: Ints, which: Ints) -> tuple[Ints, Ints]:
    """Return the positions of all items in the spans `which`, and those spans' new offsets."""
    sizes = offsets[which + 1] - offsets[which]
    taken = offsets_of(sizes)
    return np.arange(taken[-1]) + np.repeat(offsets[which] - taken[:-1], sizes), taken


def take_groups(groups: Groups, which: Ints) -> Groups:
    """Take the groups `which`, in ascending order. Their merged headers are copies."""
    merged_headers, parts, part_offsets, (ordinals, weights, offsets), derived_seeds = groups
    if len(which) == len(merged_headers):
        return groups._replace(merged_headers=take_headers(merged_headers, which))
    members, part_offsets = spans_of(part_offsets, which)
    rows: Ints | slice
    if which[-1] - which[0] == len(which) - 1:  # the rows of neighbours need no copy
        rows = slice(offsets[which[0]], offsets[which[-1] + 1])
        offsets = offsets[which[0] : which[-1] + 2] - rows.start
    else:
        rows, offsets = spans_of(offsets, which)
    taken = Rows(ordinals[rows], weights[rows] if len(weights) else weights, offsets)
    return Groups(
        take_headers(merged_headers, which),
        parts.take(members),
        part_offsets,
        taken,
        derived_seeds[which],
    )


def put_headers(headers: Records, which: Any, given: Records) -> None:
    """Assign whole records to `headers[which]`, where numpy would go field by field."""
    headers.view(OPAQUE_HEADER)[which] = given.view(OPAQUE_HEADER)


def empty_headers(size: int, value_type: ValueType, settings: Settings) -> Records:
    """Make the headers of `size` sketches without rows."""
    return np.frombuffer(bytearray(_empty_header(value_type, settings) * size), HEADER)


@functools.lru_cache
def _empty_header(value_type: ValueType, settings: Settings) -> bytes:
    header = np.zeros((), HEADER)
    header[["kind", "precision", "scale"]] = value_type.kind, value_type.precision, value_type.scale
    header[["k", "t", "seed"]] = settings.k, settings.t, settings.seed
    header["stddev"] = UNKNOWN
    return header.tobytes()


def know_extremes(headers: Records) -> tuple[Mask, Mask]:
    """Mark the sketches that know their minimum, and those that know their maximum."""
    filled, layouts = headers["count"] > 0, headers["layout"]
    return filled & (layouts & NO_MINIMUM == 0), filled & (layouts & NO_MAXIMUM == 0)


def type_of(header: Any) -> ValueType:
    return ValueType(int(header["kind"]), int(header["precision"]), int(header["scale"]))


def settings_of(header: Any) -> Settings:
    return Settings(int(header["k"]), int(header["t"]), int(header["seed"]))


def type_codes(headers: Records) -> Ints:
    """Return a number for each header's value type, to sort or compare types by."""
    kinds = headers["kind"].astype(np.int64)
    codes: Ints = (kinds * 256 + headers["precision"]) * 256 + headers["scale"]
    return codes


def split_by_type(headers: Records) -> list[tuple[ValueType, Ints]]:
    """List each value type among the headers, with the positions that have it."""
    codes = type_codes(headers)
    positions = [np.flatnonzero(codes == code) for code in np.unique(codes)]
    return [(type_of(headers[where[0]]), where) for where in positions]
