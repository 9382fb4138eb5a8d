"""The paper's algorithm, which is also where t="auto" sends what would overspend."""

import math

import numpy as np

from spark_lcsketch._kernels.codec.curve_codec import read_curve, write_plain
from spark_lcsketch._kernels.codec.level_codec import read_levels, write_levels
from spark_lcsketch._kernels.data.header import AUTO, FLOAT, NO_CURVE, PLAIN_KNOTS, rounded_up
from spark_lcsketch._kernels.data.keys import OFF_GRID
from spark_lcsketch._kernels.data.sorting import accumulate, sort_rows
from spark_lcsketch._kernels.paper.kll_levels import (
    LOWEST_TOP,
    Levels,
    compact_level,
    count_coin,
    grow,
    new_levels,
    pour,
    read_as_items,
)
from spark_lcsketch._kernels.paper.linear_compactor import add, largest_error, staircase
from spark_lcsketch._kernels.paper.optimal_compaction import compact_optimally
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Floats,
    Ints,
    Records,
    appended,
    new_bytes,
    new_floats,
    new_ints,
)
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import (
    bits_of,
    exponent_of,
    most,
    power_of_two,
    scramble,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating


@allocating
def _feed(
    levels: Levels, keys: Ints, weights: Floats, knots: Ints, ranks: Floats, grid: int, t: int
) -> tuple[Ints, Floats, float]:
    """Stream items through the levels into a linear compactor of capacity t * k.

    Returns that compactor and the error that it added. The height grows when the compactor
    weighs as much as the highest of the t levels that it replaces would when full.
    """
    k = levels.capacities[0]
    done, error = 0, 0.0
    while True:
        while len(knots) > t * k:
            kept, kept_ranks = compact_optimally(knots, ranks, grid, len(knots) // 2)
            error += largest_error(knots, ranks, kept, kept_ranks, grid)
            knots, ranks = kept, kept_ranks
        done = pour(levels, keys, weights, done)
        if levels.sizes[0] >= k:
            weight = power_of_two(levels.top[0] + 1)
            if t == 0 or (len(ranks) and ranks[-1] / weight >= k * power_of_two(t - 1)):
                grow(levels)
                continue
            survivors = new_ints(levels.stride)
            survivors = survivors[: compact_level(levels, 0, survivors)]
            points, weight_up_to = accumulate(survivors, weights[:0])
            for i in range(len(points)):
                weight_up_to[i] *= weight
            new_knots, new_ranks = staircase(points, weight_up_to, weight)
            knots, ranks = add(knots, ranks, new_knots, new_ranks, grid, 1.0)
            error += weight  # interpolation moves a rank by less than one item
        elif done == len(keys):
            return knots, ranks, error
        else:
            grow(levels)


@kernel
def through_levels(
    totals: Records,
    groups: Ints,
    anchors: Ints,
    salts: Ints,
    headers: Records,
    starts: Ints,
    data: Bytes,
    part_offsets: Ints,
    row_keys: Ints,
    row_weights: Floats,
    row_offsets: Ints,
) -> tuple[Ints, Bytes]:
    """Combine each group's parts and rows, update its header in `totals`, and write its body.

    With t="auto" the curve of the part `anchors[group]`, if that is not -1, is kept as it is,
    and everything else goes into the levels.
    """
    body_starts, bodies, used = new_ints(len(groups)), new_bytes(0), 0
    for place in range(len(groups)):
        group = groups[place]
        total = totals[group]
        count, is_float = total["count"], total["kind"] >= FLOAT
        t = 0 if total["t"] == AUTO else int(total["t"])
        seed = scramble(scramble(total["seed"]) ^ salts[group])
        seed = scramble(scramble(seed ^ bits_of(count)) ^ total["minimum"]) ^ total["maximum"]
        levels = new_levels(int(total["k"]), scramble(seed), count)
        knots, ranks, grid = new_ints(0), new_floats(0), OFF_GRID if is_float else 1
        curve = data[:0]
        total["layout"] = NO_CURVE

        keys, weights, size, top = new_ints(0), new_floats(0), 0, LOWEST_TOP
        for part in range(part_offsets[group], part_offsets[group + 1]):
            header = headers[part]
            middle = starts[part] + int(header["curve_bytes"])
            if header["level_bytes"]:
                section = data[middle : middle + int(header["level_bytes"])]
                items, item_weights, height = read_levels(section, int(header["k"]))
                keys, weights = appended(keys, size, items), appended(weights, size, item_weights)
                size, top = size + len(items), most(top, height)
            section = data[starts[part] : middle]
            if part == anchors[group]:
                curve, total["layout"] = section, header["layout"]
            elif len(section):
                more, more_ranks, more_grid = read_curve(header, section)
                if t:
                    knots, ranks = add(knots, ranks, more, more_ranks, grid, 1.0)
                else:
                    items, item_weights = read_as_items(
                        levels, more, more_ranks, more_grid, is_float, header["error"] == 0
                    )
                    keys = appended(keys, size, items)
                    weights = appended(weights, size, item_weights)
                    size += len(items)

        rows = row_keys[row_offsets[group] : row_offsets[group + 1]]
        weighted = row_weights[row_offsets[group] : row_offsets[group + 1]]
        if len(weighted):
            sort_rows(rows, weighted)
            points, weight_up_to = accumulate(rows, weighted)
            more, more_ranks = staircase(points, weight_up_to, 0.0)
            rows, weighted = read_as_items(levels, more, more_ranks, grid, is_float, True)
        if len(rows):
            top = most(top, exponent_of(weighted[0]) if len(weighted) else 0)

        levels.top[0] = top
        knots, ranks, error = _feed(levels, keys[:size], weights[:size], knots, ranks, grid, t)
        knots, ranks, more_error = _feed(levels, rows, weighted, knots, ranks, grid, t)
        if levels.held[0] > 0.0:
            count_coin(levels, levels.held[0] / 2)
        if len(knots):
            curve, total["layout"] = write_plain(knots, ranks), PLAIN_KNOTS
            total["error"] = rounded_up(total["error"] + (error + more_error) / count)
        sigma = np.float64(total["sigma"])
        total["sigma"] = rounded_up(math.sqrt(sigma * sigma + levels.variance[0]))

        section = write_levels(levels)
        total["curve_bytes"], total["level_bytes"] = len(curve), len(section)
        bodies = appended(appended(bodies, used, curve), used + len(curve), section)
        body_starts[place] = used
        used += len(curve) + len(section)
    return body_starts, bodies[:used]
