"""Sum each group's parts and rows into one header and one curve."""

import math

from spark_lcsketch._kernels.codec.curve_codec import read_curve
from spark_lcsketch._kernels.codec.level_codec import read_levels
from spark_lcsketch._kernels.data.header import FLOAT, NO_CURVE, rounded_up
from spark_lcsketch._kernels.data.keys import (
    ANY_GRID,
    MAGNITUDE,
    OFF_GRID,
    common_grid,
    narrowed_grid,
    point_below,
)
from spark_lcsketch._kernels.data.sorting import accumulate, sort_rows
from spark_lcsketch._kernels.paper.linear_compactor import add, staircase, to_rows
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Floats,
    Ints,
    Records,
    appended,
    copy_into,
    new_floats,
    new_ints,
)
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import least, most
from spark_lcsketch._kernels.runtime.subroutines import allocating

from .thinning import thin

_ROWS_PER_BLOCK = 6  # with fewer, thinning saves nothing
_DISTINCT_PER_K = 32  # up to this many distinct values are never thinned


@kernel
def sum_headers(
    totals: Records,
    headers: Records,
    part_offsets: Ints,
    row_keys: Ints,
    row_weights: Floats,
    row_offsets: Ints,
    independent: bool,
) -> None:
    """Add each group's parts and rows to its header in `totals`, which has a count of 0.

    The smallest k and the largest t win. Unless the parts' coins are known to be
    `independent`, their scales add, which holds however the coins are related.
    """
    for group in range(len(totals)):
        total = totals[group]
        count, minimum, maximum = 0.0, MAGNITUDE, -MAGNITUDE - 1
        keys = row_keys[row_offsets[group] : row_offsets[group + 1]]
        weights = row_weights[row_offsets[group] : row_offsets[group + 1]]
        for i in range(len(keys)):
            minimum, maximum = least(minimum, keys[i]), most(maximum, keys[i])
        for i in range(len(weights)):
            count += weights[i]
        if len(weights) == 0:
            count = float(len(keys))
        parts = headers[part_offsets[group] : part_offsets[group + 1]]
        for i in range(len(parts)):
            count += parts[i]["count"]
        error = sigma = 0.0
        for i in range(len(parts)):
            part = parts[i]
            minimum, maximum = least(minimum, part["minimum"]), most(maximum, part["maximum"])
            total["k"], total["t"] = least(total["k"], part["k"]), most(total["t"], part["t"])
            share = part["count"] / count + 1e-100  # an error never rounds away to none
            error += share * part["error"]
            scale = share * part["sigma"]
            sigma += scale * scale if independent else scale
        if count > 0.0:
            total["count"], total["minimum"], total["maximum"] = count, minimum, maximum
        exactly = len(parts) == 1 and len(keys) == 0
        total["error"] = parts[0]["error"] if exactly else rounded_up(error)
        sigma = math.sqrt(sigma) if independent else sigma
        total["sigma"] = parts[0]["sigma"] if exactly else rounded_up(sigma)
        total["layout"], total["curve_bytes"], total["level_bytes"] = NO_CURVE, 0, 0


@allocating
def _sum_pairwise(knots: Ints, ranks: Floats, ends: Ints, grid: int) -> tuple[Ints, Floats]:
    """Sum curves that lie end to end, as a balanced tree. Overwrites `ends`."""
    curves = len(ends) - 1
    while curves > 1:
        room = ends[curves] + curves
        sums, sum_ranks = new_ints(room), new_floats(room)
        used = 0
        for i in range(0, curves, 2):
            start, middle, end = ends[i], ends[i + 1], ends[least(i + 2, curves)]
            both, both_ranks = add(
                knots[start:middle],
                ranks[start:middle],
                knots[middle:end],
                ranks[middle:end],
                grid,
                1.0,
            )
            copy_into(sums, used, both)
            copy_into(sum_ranks, used, both_ranks)
            ends[i // 2] = used
            used += len(both)
        curves = (curves + 1) // 2
        ends[curves] = used
        knots, ranks = sums, sum_ranks
    return knots[: ends[curves]], ranks[: ends[curves]]


@allocating
def _curve_of_rows(
    keys: Ints, weights: Floats, grid: int, is_float: bool, k: int, blocks: int
) -> tuple[Ints, Floats, int, float]:
    """Sort rows in place: their curve, on `grid` narrowed to hold them, and its error."""
    sort_rows(keys, weights)
    points, weight_up_to = accumulate(keys, weights)
    grid = narrowed_grid(grid, points, is_float)
    if grid == ANY_GRID:
        grid = 1
    if grid != OFF_GRID and (is_float or grid != 1):
        distinct, points = points, new_ints(len(points))
        for i in range(len(points)):
            points[i] = point_below(distinct[i], grid, is_float)
    if len(points) > _DISTINCT_PER_K * k and len(keys) > _ROWS_PER_BLOCK * blocks:
        knots, ranks, error = thin(points, weight_up_to, grid, len(keys), blocks)
        return knots, ranks, grid, error
    knots, ranks = staircase(points, weight_up_to, 0.0)
    return knots, ranks, grid, 0.0


@allocating
def _sum_parts(
    headers: Records,
    starts: Ints,
    data: Bytes,
    knots: Ints,
    ranks: Floats,
    grid: int,
    error: float,
    is_float: bool,
    k: int,
    blocks: int,
) -> tuple[Ints, Floats, int, float]:
    """Add parts to a curve, which may have no knots.

    Staircases, KLL items, and curves on another grid than the common one all become rows,
    and are sorted together. The other curves are added as they are.
    """
    keys, weights, rows = new_ints(4 * k), new_floats(4 * k), 0
    curves, used, common = 0, 0, ANY_GRID
    all_knots, all_ranks = new_ints(0), new_floats(0)
    ends, grids = new_ints(len(headers) + 3), new_ints(len(headers) + 1)
    is_staircase = error == 0.0
    for part in range(-1, len(headers)):
        if part >= 0:
            header = headers[part]
            middle = starts[part] + int(header["curve_bytes"])
            if header["level_bytes"]:
                section = data[middle : middle + int(header["level_bytes"])]
                items, item_weights, _ = read_levels(section, int(header["k"]))
                keys, weights = appended(keys, rows, items), appended(weights, rows, item_weights)
                rows += len(items)
            knots, ranks, grid = read_curve(header, data[starts[part] : middle])
            is_staircase = header["error"] == 0
        if len(knots) and is_staircase:
            items, item_weights, more_error = to_rows(knots, ranks, grid, is_float)
            keys, weights = appended(keys, rows, items), appended(weights, rows, item_weights)
            rows, error = rows + len(items), error + more_error
        elif len(knots):
            all_knots, all_ranks = (
                appended(all_knots, used, knots),
                appended(all_ranks, used, ranks),
            )
            ends[curves], grids[curves], common = used, grid, common_grid(common, grid)
            curves, used = curves + 1, used + len(knots)
    ends[curves] = used

    if curves:
        common = narrowed_grid(common, keys[:rows], is_float)
    kept = used = 0
    for curve in range(curves):
        knots, ranks = (
            all_knots[ends[curve] : ends[curve + 1]],
            all_ranks[ends[curve] : ends[curve + 1]],
        )
        if grids[curve] == common:
            if used < ends[curve]:
                for i in range(len(knots)):
                    all_knots[used + i], all_ranks[used + i] = knots[i], ranks[i]
            ends[kept] = used
            kept, used = kept + 1, used + len(knots)
        else:
            items, item_weights, more_error = to_rows(knots, ranks, grids[curve], is_float)
            keys, weights = appended(keys, rows, items), appended(weights, rows, item_weights)
            rows, error = rows + len(items), error + more_error
    ends[kept] = used

    weighted = False  # small groups' rows are mostly distinct, and sort faster without weights
    for i in range(rows):
        weighted |= weights[i] != 1.0
    knots, ranks, grid, more_error = _curve_of_rows(
        keys[:rows], weights[: rows * weighted], common, is_float, k, blocks
    )
    if kept:
        summed, summed_ranks = _sum_pairwise(all_knots, all_ranks, ends[: kept + 1], grid)
        knots, ranks = add(knots, ranks, summed, summed_ranks, grid, 1.0)
    return knots, ranks, grid, error + more_error


@kernel
def sum_curves(
    totals: Records,
    groups: Ints,
    headers: Records,
    starts: Ints,
    data: Bytes,
    part_offsets: Ints,
    row_keys: Ints,
    row_weights: Floats,
    row_offsets: Ints,
    blocks_per_k: int,
) -> tuple[Ints, Floats, Ints, Ints]:
    """The curves of `groups`, end to end: knots, ranks, offsets and grids.

    Rows are sorted in place. Any error is added to the group's header in `totals`.
    """
    all_knots, all_ranks = new_ints(0), new_floats(0)
    offsets, grids = new_ints(len(groups) + 1), new_ints(len(groups))
    offsets[0] = used = 0
    for place in range(len(groups)):
        group = groups[place]
        total = totals[group]
        is_float, k = total["kind"] >= FLOAT, int(total["k"])
        start, end = row_offsets[group], row_offsets[group + 1]
        knots, ranks, grid, error = _curve_of_rows(
            row_keys[start:end], row_weights[start:end], ANY_GRID, is_float, k, blocks_per_k * k
        )
        start, end = part_offsets[group], part_offsets[group + 1]
        if end > start:
            knots, ranks, grid, error = _sum_parts(
                headers[start:end],
                starts[start:end],
                data,
                knots,
                ranks,
                grid,
                error,
                is_float,
                k,
                blocks_per_k * k,
            )
        if error > 0.0:
            total["error"] = rounded_up(total["error"] + error / total["count"] + 1e-100)
        elif len(knots) and total["error"] == 0 and total["sigma"] == 0:
            total["count"] = ranks[-1]  # the same sum, rounded as the ranks were
        grids[place], offsets[place + 1] = grid, used + len(knots)
        if len(groups) == 1:
            return knots, ranks, offsets, grids
        all_knots, all_ranks = appended(all_knots, used, knots), appended(all_ranks, used, ranks)
        used += len(knots)
    return all_knots[:used], all_ranks[:used], offsets, grids
