"""The error in value at p50 to p99.99, beside DDSketch's in the same bytes.

DDSketch gets the finest accuracy whose buckets, from the data's minimum to its maximum, fit in the
most bytes that our sketch may take. That is chosen with hindsight, and its header is not counted.
Its merges lose nothing, so its roll-ups and totals equal its one pass.

The last table is of our sketch alone, with uneven weights.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from ddsketch import DDSketch
from tqdm import tqdm

from spark_lcsketch import LCSketch

from .datasets import LATENCIES, UNEVEN_WEIGHTS, Shape
from .harness import options, print_table

PS = np.array([0.5, 0.9, 0.99, 0.999, 0.9999])
DAYS, HOURS = 30, 24
SMALL_GROUPS = (500, 2000, 10_000, 100_000)
STORED_BYTES = 3264
ROWS_OF_A_WEIGHTED_PART = 5000

# The bytes that buckets take: as the library's protobuf has them, and as tightly as varints allow.
ENCODINGS = {
    "DDSketch, 8 bytes a bucket": lambda counts: 8 * len(counts),
    "DDSketch, varint counts": lambda counts: np.ceil(np.log2(counts + 1) / 7).clip(1).sum(),
}

# A sketch's name, its bytes, and its errors and its promises as shares of the true values.
Measured = tuple[str, int, np.ndarray, np.ndarray]


def sketch_of(values: np.ndarray, weights: np.ndarray | None = None) -> LCSketch:
    sketch = LCSketch()
    sketch.update(values, weights)
    return sketch


def roll_up(values: np.ndarray) -> LCSketch:
    """Store hours, merge them into stored days, and those into a month."""
    days = (np.array_split(day, HOURS) for day in np.array_split(values, DAYS))
    return LCSketch.merge_all(LCSketch.merge_all(map(sketch_of, hours)) for hours in days)


def running_total(parts: Iterable[LCSketch]) -> LCSketch:
    """Load the total, merge a stored sketch into it, and store it, again and again."""
    total = LCSketch()
    for part in parts:
        total = LCSketch.merge_all([total, part])
    return total


def count_buckets(ascending: np.ndarray, accuracy: float) -> np.ndarray:
    """The rows in each of DDSketch's buckets, which are (gamma^(i - 1), gamma^i]."""
    gamma = (1 + accuracy) / (1 - accuracy)
    first, last = np.ceil(np.log(ascending[[0, -1]]) / np.log(gamma))
    tops = np.append(gamma ** np.arange(first, last), np.inf)
    return np.diff(np.searchsorted(ascending, tops, "right"), prepend=0)


def fit_ddsketch(ascending: np.ndarray, size: int, encode: Callable) -> tuple[DDSketch, float]:
    """Return the most accurate DDSketch within `size` bytes, and its relative accuracy."""
    for accuracy in np.geomspace(2e-4, 0.1, 1000).tolist():
        counts = count_buckets(ascending, accuracy)
        if encode(counts) <= size:
            break
    # Each bucket's rows go in as one weighted value. The sketch is the same, and it is faster.
    sketch, counts = DDSketch(accuracy), counts[counts > 0]
    for value, count in zip(ascending[np.cumsum(counts) - 1 - counts // 2], counts, strict=True):
        sketch.add(float(value), float(count))
    return sketch, accuracy


def measure(ours: dict[str, LCSketch], values: np.ndarray) -> Iterator[Measured]:
    ascending = np.sort(values)
    exact = np.quantile(ascending, PS, method="inverted_cdf")
    for name, sketch in ours.items():
        answers, (lower, upper) = sketch.quantile(PS), sketch.quantile_bounds(PS)
        assert ((lower <= exact) & (exact <= upper)).all()
        yield name, len(sketch.to_bytes()), abs(answers / exact - 1), (upper - lower) / 2 / exact

    exact = np.quantile(ascending, PS, method="lower")  # DDSketch's own rule
    for name, encode in ENCODINGS.items():
        sketch, accuracy = fit_ddsketch(ascending, STORED_BYTES, encode)
        errors = abs(np.array([sketch.get_quantile_value(p) for p in PS]) / exact - 1)
        assert (errors <= accuracy * (1 + 1e-6)).all()
        used = int(encode(count_buckets(ascending, accuracy)))
        yield name, used, errors, np.full(len(PS), accuracy)


def measure_histories(values: np.ndarray, steps: int) -> Iterator[Measured]:
    ours = {
        "ours, one pass": sketch_of(values),
        "ours, rolled up": roll_up(values),
        "ours, running total": running_total(map(sketch_of, np.array_split(values, steps))),
    }
    return measure(ours, values)


def small_groups(rows: int, sketches: int) -> Iterator[list[object]]:
    """The worst of many sketches of each shape, at any of the percentiles."""
    rng = np.random.default_rng(rows)
    groups = (shape(rng, rows) for shape in LATENCIES.values() for _ in range(sketches))
    for same in zip(*(measure({"ours": sketch_of(x)}, x) for x in groups), strict=True):
        names, sizes, errors, margins = zip(*same, strict=True)
        yield [
            rows,
            names[0],
            int(np.median(sizes)),
            *map(percent, (np.max(errors), np.max(margins))),
        ]


def measure_weighted(weigh: Shape, steps: int, seed: int) -> Iterator[list[float]]:
    """For one pass and for a running total: the bound on ranks, then the promises."""
    rng, size = np.random.default_rng(seed), (steps, ROWS_OF_A_WEIGHTED_PART)
    values, weights = LATENCIES["lognormal"](rng, size), weigh(rng, size)
    total = running_total(map(sketch_of, values, weights))
    order = np.argsort(values, axis=None)
    up_to = np.cumsum(weights.ravel()[order])
    exact = values.ravel()[order[np.searchsorted(up_to, PS * up_to[-1])]]
    for sketch in (sketch_of(values.ravel(), weights.ravel()), total):
        lower, upper = sketch.quantile_bounds(PS)
        assert sketch.bound_is_certain
        assert ((lower <= exact) & (exact <= upper)).all()
        yield [sketch.error_bound, *(upper - lower) / 2 / exact]


def uneven_weights(steps: int, seeds: int) -> Iterator[list[object]]:
    for name, weigh in tqdm(UNEVEN_WEIGHTS.items(), leave=False):
        worst = np.max([list(measure_weighted(weigh, steps, seed)) for seed in range(seeds)], 0)
        for route, (bound, *margins) in zip(("one pass", "running total"), worst, strict=True):
            yield [name, route, float(bound), *map(percent, margins)]


def percent(share: float) -> str:
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def main() -> None:
    chosen = options(
        __doc__, rows=(3_600_000, 36_000), seeds=(3, 1), steps=(1000, 10), sketches=(20, 1)
    )
    errors, margins = [], []
    for data, shape in tqdm(LATENCIES.items(), leave=False):
        rows = (shape(np.random.default_rng(seed), chosen.rows) for seed in range(chosen.seeds))
        runs = [list(measure_histories(values, chosen.steps)) for values in rows]
        for same_sketch in zip(*runs, strict=True):
            names, sizes, error, margin = zip(*same_sketch, strict=True)
            errors.append([data, names[0], max(sizes), *map(percent, np.max(error, axis=0))])
            margins.append([data, names[0], *map(percent, np.max(margin, axis=0))])
    labels = [f"p{100 * p:g}" for p in PS]
    print(f"Error in value, on {chosen.rows:,} rows; the worst of {chosen.seeds} seeds:\n")
    print_table(["data", "sketch", "bytes", *labels], errors)
    print("What each promises: half the width of quantile_bounds, or DDSketch's accuracy:\n")
    print_table(["data", "sketch", *labels], margins)
    print(f"Small groups; the worst of {chosen.sketches} of each shape, from p50 to p99.99:\n")
    print_table(
        ["rows", "sketch", "median bytes", "error", "promise"],
        [row for rows in SMALL_GROUPS for row in small_groups(rows, chosen.sketches)],
    )
    print(f"Our promise with uneven weights, on {chosen.steps:,} parts of lognormal values:\n")
    print_table(
        ["weights", "route", "error_bound", *labels], uneven_weights(chosen.steps, chosen.seeds)
    )


if __name__ == "__main__":
    main()
