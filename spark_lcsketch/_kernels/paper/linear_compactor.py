"""The paper's sketch: KLL levels whose top t are replaced by a linear compactor.

The *linear compactor* is a curve of at most t * k knots. What leaves the top level is added to it,
and when it has too many knots, half of them are dropped. With t = 0 there is none, and the sketch
is plain KLL. A group with t="auto" whose cells were refused is treated as t = 0.
"""

import math

import numpy as np

from spark_lcsketch._kernels.codec.curve_codec import write_plain
from spark_lcsketch._kernels.codec.level_codec import Levels, write_levels
from spark_lcsketch._kernels.curve.rank_function import add, measure_error, staircase
from spark_lcsketch._kernels.data.header import AUTO, FLOAT, NO_CURVE, PLAIN_KNOTS
from spark_lcsketch._kernels.data.measured_error import flatten_tails, rounded_up
from spark_lcsketch._kernels.data.ordinals import NO_GRID
from spark_lcsketch._kernels.data.sorting import accumulate
from spark_lcsketch._kernels.data.tuples import (
    Contents,
    Curve,
    Groups,
    Rows,
    Sketches,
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

from .kll_levels import add_variance, compact_level, grow, insert_all, new_levels, read_as_items
from .optimal_compaction import compact_optimally

NO_BASE_SKETCH = -1


@kernel
def through_levels(groups: Groups, contents: Contents, base_sketches: Ints) -> tuple[Ints, Bytes]:
    """Make each group one sketch, and update its merged header. Return the starts and the bodies.

    `base_sketches` has for each group a part whose curve is kept as it is, or NO_BASE_SKETCH.
    Everything else goes into the levels. Only a group with t="auto" may have a base sketch.
    """
    starts, bodies, used = new_ints(len(base_sketches)), new_bytes(0), 0
    for group in range(len(base_sketches)):
        header, base_sketch = groups.merged_headers[group], base_sketches[group]
        t = 0 if header["t"] == AUTO else widen(header["t"])
        seed = _seed_of(header, groups.derived_seeds[group])
        levels = new_levels(widen(header["k"]), seed, header["count"])

        part_items, part_weights, compactor = _take_in_parts(
            levels, groups, contents, group, base_sketch, t
        )
        row_items, row_weights = _take_in_rows(levels, groups, group)
        compactor, error_of_parts = _feed(levels, part_items, part_weights, compactor, t)
        compactor, error_of_rows = _feed(levels, row_items, row_weights, compactor, t)

        curve_section = _write_curve(header, groups.parts, base_sketch, compactor)
        level_section = write_levels(levels)
        header["curve_bytes"], header["level_bytes"] = len(curve_section), len(level_section)
        if len(compactor.knots):
            added_error = (error_of_parts + error_of_rows) / header["count"]
            header["error"] = rounded_up(header["error"] + added_error)
        _add_random_error(header, levels)

        starts[group] = used
        bodies = appended(bodies, used, curve_section)
        used += len(curve_section)
        bodies = appended(bodies, used, level_section)
        used += len(level_section)
    return starts, bodies[:used]


@inner
def _seed_of(header: Record, derived_seed: int) -> int:
    """Return a seed that depends on the data too, so that other data gets other random choices."""
    seed = scramble(scramble(header["seed"]) ^ derived_seed)
    seed = scramble(scramble(seed ^ bits_of(header["count"])) ^ header["minimum"])
    return scramble(seed ^ header["maximum"])


@allocating
def _take_in_parts(
    levels: Levels, groups: Groups, contents: Contents, group: int, base_sketch: int, t: int
) -> tuple[Ints, Floats, Curve]:
    """Return a group's parts as weighted items and one linear compactor.

    With t = 0 the parts' curves become items too, except that of the part `base_sketch`. The top of
    `levels` is raised to the highest top of any part.
    """
    is_float = groups.merged_headers[group]["kind"] >= FLOAT
    items = contents.items
    compactor = new_curve(0, NO_GRID if is_float else 1)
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
        elif len(curve.knots) and part != base_sketch:
            is_exact = groups.parts.headers[part]["error"] == 0
            ordinals, weights = read_as_items(levels, curve, is_float, is_staircase=is_exact)
            taken = append_rows(taken, 0, ordinals, weights)
    size = taken.offsets[1]
    return taken.ordinals[:size], taken.weights[:size], compactor


@allocating
def _take_in_rows(levels: Levels, groups: Groups, group: int) -> tuple[Ints, Floats]:
    """Return a group's rows as items of one weight, and raise the top to that weight.

    Weighted rows must be sorted. Rows without weights are items as they are.
    """
    is_float = groups.merged_headers[group]["kind"] >= FLOAT
    start, end = groups.rows.offsets[group], groups.rows.offsets[group + 1]
    ordinals, weights = groups.rows.ordinals[start:end], groups.rows.weights[start:end]
    if len(weights):
        points, weight_up_to = accumulate(ordinals, weights)
        steps = staircase(points, weight_up_to, NO_GRID if is_float else 1, 0.0)
        ordinals, weights = read_as_items(levels, steps, is_float, is_staircase=True)
    if len(ordinals):
        height = exponent_of(weights[0]) if len(weights) else 0
        levels.top[0] = max_int(levels.top[0], height)
    return ordinals, weights


@allocating
def _feed(
    levels: Levels, ordinals: Ints, weights: Floats, compactor: Curve, t: int
) -> tuple[Curve, float]:
    """Stream items through the levels into the linear compactor.

    Return the new linear compactor, and the error that it took on, as a weight.
    """
    k = levels.capacities[0]
    inserted, error = 0, 0.0
    while True:
        while len(compactor.knots) > t * k:
            halved = compact_optimally(compactor, len(compactor.knots) // 2)
            error += (
                measure_error(compactor, halved, levels.total_weight).largest * levels.total_weight
            )
            compactor = halved
        inserted = insert_all(levels, ordinals, weights, inserted)
        is_top_full = levels.sizes[0] >= k
        if not is_top_full and inserted == len(ordinals):
            return compactor, error

        # The linear compactor replaces t levels. It is full when it weighs as much as the highest
        # of those would when full.
        survivor_weight = power_of_two(levels.top[0] + 1)
        compactor_weight = compactor.ranks[-1] if len(compactor.ranks) else 0.0
        is_compactor_full = t == 0 or compactor_weight / survivor_weight >= k * power_of_two(t - 1)
        if is_top_full and not is_compactor_full:
            compactor = _drain_top(levels, compactor, survivor_weight)
            error += survivor_weight
        else:  # Both are full, or the next item is too heavy for the top.
            grow(levels)


@allocating
def _drain_top(levels: Levels, compactor: Curve, survivor_weight: float) -> Curve:
    """Compact the top level into the linear compactor. No rank moves by a survivor's weight."""
    survivors = new_ints(levels.stride)
    survivors = survivors[: compact_level(levels, 0, survivors)]
    no_weights = compactor.ranks[:0]
    points, weight_up_to = accumulate(survivors, no_weights)
    for i in range(len(points)):
        weight_up_to[i] *= survivor_weight
    arrivals = staircase(points, weight_up_to, compactor.grid, survivor_weight)
    # A ramp up to each item raises ranks by half an item on average. This removes that bias.
    for i in range(len(arrivals.ranks) - 1):
        arrivals.ranks[i] -= survivor_weight / 2
    return add(compactor, arrivals)


@allocating
def _write_curve(header: Record, parts: Sketches, base_sketch: int, compactor: Curve) -> Bytes:
    """Return the base sketch's curve, or the linear compactor, or nothing, and set the layout."""
    if base_sketch != NO_BASE_SKETCH:
        base_header, start = parts.headers[base_sketch], parts.starts[base_sketch]
        header["layout"], header["unit"] = base_header["layout"], base_header["unit"]
        return parts.data[start : start + base_header["curve_bytes"]]
    if len(compactor.knots):
        header["layout"] = PLAIN_KNOTS
        return write_plain(compactor.knots, compactor.ranks)
    header["layout"] = NO_CURVE
    return new_bytes(0)


@inner
def _add_random_error(header: Record, levels: Levels) -> None:
    """Add the levels' variance to `sigma`. With levels, no tail or edge has a narrower bound."""
    if levels.sample_weight[0] > 0.0:  # The sampler's last item is a random choice too.
        add_variance(levels, levels.sample_weight[0] / 2)
    sigma = np.float64(header["sigma"])
    header["sigma"] = rounded_up(math.sqrt(sigma * sigma + levels.variance[0]))
    flatten_tails(header)
    header["edge_error"] = header["error"]
