"""The paper's sketch: KLL levels whose top t are replaced by a linear compactor.

With t="auto", a group comes here only when another compaction would pass its budget for error.
"""

import math

import numpy as np

from spark_lcsketch._kernels.codec.curve_codec import write_plain
from spark_lcsketch._kernels.codec.level_codec import Levels, write_levels
from spark_lcsketch._kernels.curve.rank_function import add, measure_error, staircase
from spark_lcsketch._kernels.data.header import AUTO, FLOAT, NO_CURVE, PLAIN_KNOTS
from spark_lcsketch._kernels.data.measured_error import flatten_tails, rounded_up
from spark_lcsketch._kernels.data.ordinals import OFF_GRID
from spark_lcsketch._kernels.data.sorting import accumulate
from spark_lcsketch._kernels.data.tuples import (
    Contents,
    Curve,
    Groups,
    Rows,
    append_rows,
    curve_at,
    new_curve,
)
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Floats,
    Ints,
    Record,
    appended,
    new_bytes,
    new_floats,
    new_ints,
)
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import (
    bits_of,
    exponent_of,
    max_int,
    power_of_two,
    scramble,
    widen,
)
from spark_lcsketch._kernels.runtime.subroutines import allocating, inner

from .kll_levels import compact_level, count_coin, grow, new_levels, pour, read_as_items
from .optimal_compaction import compact_optimally


@allocating
def _drain_top(levels: Levels, compactor: Curve) -> Curve:
    """Compact the top level into the linear compactor. No rank moves by a whole item's weight."""
    weight, survivors = power_of_two(levels.top[0] + 1), new_ints(levels.stride)
    survivors = survivors[: compact_level(levels, 0, survivors)]
    points, weight_up_to = accumulate(survivors, compactor.ranks[:0])
    for i in range(len(points)):
        weight_up_to[i] *= weight
    arrivals = staircase(points, weight_up_to, compactor.grid, weight)
    # A ramp up to each item raises ranks by half an item on average. This removes that bias.
    for i in range(len(arrivals.ranks) - 1):
        arrivals.ranks[i] -= weight / 2
    return add(compactor, arrivals)


@allocating
def _feed(
    levels: Levels, ordinals: Ints, weights: Floats, compactor: Curve, t: int
) -> tuple[Curve, float]:
    """Stream items through the levels into a linear compactor that holds t * k knots.

    Return that compactor and the error that it added. The levels grow by one when the compactor
    weighs as much as the highest of the t levels that it replaces would weigh when full.
    """
    k = levels.capacities[0]
    done, error = 0, 0.0
    while True:
        while len(compactor.knots) > t * k:
            halved = compact_optimally(compactor, len(compactor.knots) // 2)
            error += measure_error(compactor, halved, levels.total).largest * levels.total
            compactor = halved
        done = pour(levels, ordinals, weights, done)
        weight, ranks = power_of_two(levels.top[0] + 1), compactor.ranks
        if levels.sizes[0] < k and done == len(ordinals):
            return compactor, error
        is_heavy = len(ranks) > 0 and ranks[-1] / weight >= k * power_of_two(t - 1)
        if levels.sizes[0] < k or t == 0 or is_heavy:
            grow(levels)
        else:
            compactor, error = _drain_top(levels, compactor), error + weight


@inner
def _seed_of(total: Record, derived_seed: int) -> int:
    """Return a seed that depends on the data too, so that sketches of other data share no coins."""
    seed = scramble(scramble(total["seed"]) ^ derived_seed)
    seed = scramble(scramble(seed ^ bits_of(total["count"])) ^ total["minimum"])
    return scramble(seed ^ total["maximum"])


@allocating
def _take_in_parts(
    levels: Levels, groups: Groups, contents: Contents, group: int, anchor: int, t: int
) -> tuple[Ints, Floats, Curve]:
    """Return a group's parts as items and one linear compactor, and raise the top to theirs.

    With t = 0 their curves become items too, except the curve of the part `anchor`.
    """
    is_float, items = groups.merged_headers[group]["kind"] >= FLOAT, contents.items
    compactor = new_curve(0, OFF_GRID if is_float else 1)
    taken = Rows(new_ints(0), new_floats(0), new_ints(2))
    taken.offsets[1] = 0
    for part in range(groups.part_offsets[group], groups.part_offsets[group + 1]):
        start, end = items.offsets[part], items.offsets[part + 1]
        if end > start:
            taken = append_rows(taken, 0, items.ordinals[start:end], items.weights[start:end])
            levels.top[0] = max_int(levels.top[0], contents.tops[part])
        curve = curve_at(contents.curves, part)
        if len(curve.knots) and t:
            compactor = add(compactor, curve)
        elif len(curve.knots) and part != anchor:
            is_staircase = groups.parts.headers[part]["error"] == 0
            ordinals, weights = read_as_items(levels, curve, is_float, is_staircase)
            taken = append_rows(taken, 0, ordinals, weights)
    return taken.ordinals[: taken.offsets[1]], taken.weights[: taken.offsets[1]], compactor


@allocating
def _take_in_rows(levels: Levels, groups: Groups, group: int) -> tuple[Ints, Floats]:
    """Return a group's rows as items of one weight, and raise the top to that weight.

    Weighted rows must be sorted.
    """
    rows, is_float = groups.rows, groups.merged_headers[group]["kind"] >= FLOAT
    start, end = rows.offsets[group], rows.offsets[group + 1]
    ordinals, weights = rows.ordinals[start:end], rows.weights[start:end]
    if len(weights):
        points, weight_up_to = accumulate(ordinals, weights)
        steps = staircase(points, weight_up_to, OFF_GRID if is_float else 1, 0.0)
        ordinals, weights = read_as_items(levels, steps, is_float, len(weights) > 0)
    if len(ordinals):
        levels.top[0] = max_int(levels.top[0], exponent_of(weights[0]) if len(weights) else 0)
    return ordinals, weights


@kernel
def through_levels(groups: Groups, contents: Contents, base_sketches: Ints) -> tuple[Ints, Bytes]:
    """Make each group one sketch, and update its total. Return the starts and the bodies.

    With t="auto", the curve of the part `base_sketches[group]` is kept as it is, unless that is -1.
    Everything else goes into the levels.
    """
    starts, bodies, used = new_ints(len(base_sketches)), new_bytes(0), 0
    for group in range(len(base_sketches)):
        total, anchor, parts = groups.merged_headers[group], base_sketches[group], groups.parts
        t = 0 if total["t"] == AUTO else widen(total["t"])
        levels = new_levels(
            widen(total["k"]), _seed_of(total, groups.derived_seeds[group]), total["count"]
        )
        items, item_weights, compactor = _take_in_parts(levels, groups, contents, group, anchor, t)
        ordinals, weights = _take_in_rows(levels, groups, group)
        compactor, error = _feed(levels, items, item_weights, compactor, t)
        compactor, more_error = _feed(levels, ordinals, weights, compactor, t)
        if levels.sample_weight[0] > 0.0:
            count_coin(levels, levels.sample_weight[0] / 2)
        sigma = np.float64(total["sigma"])
        total["sigma"] = rounded_up(math.sqrt(sigma * sigma + levels.variance[0]))

        curve, total["layout"] = parts.data[:0], NO_CURVE
        if anchor >= 0:
            curve = parts.data[parts.starts[anchor] :][: parts.headers[anchor]["curve_bytes"]]
            total["layout"] = parts.headers[anchor]["layout"]
            total["unit"] = parts.headers[anchor]["unit"]
        elif len(compactor.knots):
            curve, total["layout"] = write_plain(compactor.knots, compactor.ranks), PLAIN_KNOTS
            total["error"] = rounded_up(total["error"] + (error + more_error) / total["count"])
        flatten_tails(total)
        total["edge_error"] = total["error"]
        section = write_levels(levels)
        total["curve_bytes"], total["level_bytes"] = len(curve), len(section)
        bodies = appended(appended(bodies, used, curve), used + len(curve), section)
        starts[group] = used
        used += len(curve) + len(section)
    return starts, bodies[:used]
