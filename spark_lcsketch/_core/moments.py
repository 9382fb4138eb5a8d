"""Means and standard deviations. An inexact sketch keeps them; an exact one has its rows."""

from fractions import Fraction

import numpy as np

from spark_lcsketch._core.storage.contents import read_contents
from spark_lcsketch._kernels.bands.band import Bands
from spark_lcsketch._kernels.data.header import AUTO, DATE, FLOAT, UNKNOWN
from spark_lcsketch._kernels.data.moments import measure_rows, merge_moments
from spark_lcsketch._kernels.data.ordinals import INFINITY
from spark_lcsketch._kernels.data.tuples import (
    OPAQUE_HEADER,
    Contents,
    Curves,
    Groups,
    Rows,
    are_exact,
    have_bands,
)
from spark_lcsketch._kernels.merging.summation import Addends, exact_parts_as_rows
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records
from spark_lcsketch._values.conversion import Mask, convert_ordinals, doubles_of, floats_of
from spark_lcsketch._values.types import ValueType

from .sketches import offsets_of, put_headers, split_by_type, take_groups, take_headers, type_of

_ROUNDING_OF_WEIGHTS = 1e-12  # of the count, as after scaling by 0.1 and then by 10


def keep_moments(groups: Groups, headers: Records) -> None:
    """Give the inexact ones among `headers`, one for each group, the moments of that group."""
    which = (~are_exact(headers) & _are_numbers(headers)).nonzero()[0]
    if not len(which):
        return None
    if not groups.parts.size:
        return measure_rows(headers, groups.rows, which, False)
    merged_headers, parts, offsets, rows, _ = take_groups(groups, which)
    members = take_headers(parts.headers, np.arange(parts.size))
    exact = np.flatnonzero(are_exact(members))
    if len(exact):
        some = parts.take(exact)
        put_headers(members, exact, _measure_exact(some.headers, read_contents(some)))
    if len(rows.ordinals):
        of_rows = take_headers(merged_headers, np.arange(len(which)))
        measure_rows(of_rows, rows, np.arange(len(which)), True)
        members = np.insert(
            members.view(OPAQUE_HEADER), offsets[:-1], of_rows.view(OPAQUE_HEADER)
        ).view(members.dtype)
        offsets = offsets + np.arange(len(offsets))
    merged_headers["stddev"] = UNKNOWN
    merge_moments(merged_headers, members, offsets)
    if len(rows.ordinals):  # A merge rounds, and a group's bytes must not depend on other groups.
        alone = np.diff(offsets) == 1
        put_headers(merged_headers, alone, take_headers(of_rows, alone))
    return copy_moments(headers, which, merged_headers)


def copy_moments(headers: Records, which: Ints | slice, source: Records) -> None:
    for name in ("centre", "offset", "stddev"):
        headers[name][which] = source[name]


def _are_numbers(headers: Records) -> Mask:
    numbers: Mask = (headers["kind"] < DATE) | (headers["kind"] >= FLOAT)
    return numbers


def _measure_exact(headers: Records, contents: Contents) -> Records:
    """Return a copy of the headers, in which those of exact sketches have their moments."""
    exact, places = are_exact(headers), np.arange(len(headers) + 1)
    measured = take_headers(headers, places[:-1])
    if exact.any():
        rows, _ = exact_parts_as_rows(
            measured, Addends(contents, np.where(exact, 0.0, 1.0), places), Rows.none(len(exact))
        )
        measure_rows(measured, rows, np.flatnonzero(exact), False)
    return measured


def read_moments(headers: Records, contents: Contents) -> tuple[Floats, Floats, Mask]:
    """Return each sketch's mean, its population's standard deviation, and if they are known."""
    headers = _measure_exact(headers, contents)
    known = (headers["stddev"] != UNKNOWN) & (headers["count"] > 0) & _are_numbers(headers)
    means, stddevs = np.zeros(len(headers)), np.zeros(len(headers))
    for sketch_type, where in split_by_type(headers):
        where = where[known[where]]
        centres, offsets = headers["centre"][where], headers["offset"][where]
        unit = 1.0 if sketch_type.has_float_ordinals else 10.0**sketch_type.scale
        stddevs[where] = headers["stddev"][where] / unit
        if not sketch_type.has_float_ordinals:
            means[where] = doubles_of(centres, sketch_type) + offsets / unit
            continue
        has_rows = ~have_bands(headers)[where]  # A band's mean is finite; its edges may not be.
        below = has_rows & (headers["minimum"][where] == -INFINITY)
        above = has_rows & (headers["maximum"][where] == INFINITY)
        with np.errstate(over="ignore", invalid="ignore"):
            finite = floats_of(centres) + offsets
        means[where] = np.select([below & above, below, above], [np.nan, -np.inf, np.inf], finite)
        stddevs[where[below | above]] = np.nan
    return means, stddevs, known


def may_count_rows(headers: Records, curves: Curves, bands: Bands | None) -> Mask:
    """Mark the sketches in which nothing shows that a weight was not a whole number of rows."""
    counts = headers["count"]
    slack = _ROUNDING_OF_WEIGHTS * counts
    may: Mask = np.abs(counts - np.rint(counts)) <= slack
    may &= (np.rint(counts) > 1) | (headers["minimum"] == headers["maximum"])
    if bands is not None:
        band = bands.joined
        may &= _are_whole(band.lower, band.lower == band.upper, bands.offsets, slack)
    # Only the marks of a curve that no random choice has touched say how well its ranks are known.
    has_marks = (headers["sigma"] == 0) & ((headers["t"] == AUTO) | (headers["error"] == 0))
    has_marks &= ~have_bands(headers)  # A band's curve is just an estimate.
    slack = np.where(has_marks, slack + headers["edge_error"] * counts, np.inf)
    return may & _are_whole(curves.ranks, curves.exact != 0, curves.offsets, slack)


def _are_whole(ranks: Floats, is_exact: Mask, offsets: Ints, slack: Floats) -> Mask:
    """Mark the sketches whose exact ranks are all whole numbers, each within its own slack."""
    ranks, is_exact = ranks[: offsets[-1]], is_exact[: offsets[-1]]  # without spare capacity
    is_fraction = is_exact & (np.abs(ranks - np.rint(ranks)) > slack.repeat(np.diff(offsets)))
    are_whole: Mask = np.diff(offsets_of(is_fraction)[offsets]) == 0
    return are_whole


def convert_moments(old: np.void, new: np.void) -> None:
    """Carry the moments of an inexact sketch over to its header in another type."""
    source, target = type_of(old), type_of(new)
    if old["stddev"] == UNKNOWN:
        new["centre"], new["offset"], new["stddev"] = 0, 0, UNKNOWN
        return
    new["centre"] = convert_ordinals(np.array([old["centre"]]), source, target)[0]
    unit = 1 if target.has_float_ordinals else 10**target.scale
    growth = Fraction(unit, 10**source.scale)
    moved = (_value_of(int(old["centre"]), source) - _value_of(int(new["centre"]), target)) * unit
    new["offset"] = float(old["offset"]) * growth + moved
    new["stddev"] = float(old["stddev"]) * growth


def _value_of(ordinal: int, sketch_type: ValueType) -> Fraction:
    if sketch_type.has_float_ordinals:
        return Fraction(float(floats_of(np.array([ordinal]))[0]))
    return Fraction(ordinal + 2**63 * sketch_type.is_uint64, 10**sketch_type.scale)
