"""LCSketch.update, and storing the sketch, beside datasketches' KLL on the same values."""

import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import datasketches
import numpy as np

from spark_lcsketch import LCSketch

from .contenders import Kll, Ours, Truth, streamed
from .datasets import ORDERS
from .harness import alternate, options, print_table, ratio

ERROR_COLUMNS = ["KLL's error", "our error"]


def rank_errors(values: np.ndarray, runs: dict[Any, Callable[[], Any]]) -> list[float]:
    """The largest rank errors of what the timed runs make, to show that they did the work."""
    truth = Truth(np.sort(values), points=1000)
    contenders = {"KLL": Kll(), "auto": Ours()}
    return [truth.errors(contender, runs[name]()).largest for name, contender in contenders.items()]


def compare(values: np.ndarray, rounds: int) -> list[object]:
    def store_kll() -> bytes:
        sketch = datasketches.kll_doubles_sketch(200)
        sketch.update(values)
        return sketch.serialize()

    runs = {"KLL": store_kll, **{t: partial(streamed, Ours(t=t), [values]) for t in ("auto", 2)}}
    seconds = alternate(runs, rounds, "update")
    nanos = [f"{statistics.median(each) / len(values) * 1e9:.1f}" for each in seconds.values()]
    ratios = [ratio(seconds[t], seconds["KLL"]) for t in ("auto", 2)]
    return [*nanos, *ratios, *rank_errors(values, runs)]


def compare_one_at_a_time(values: list[float], rounds: int) -> list[object]:
    def feed(sketch: Any, count: str) -> Any:
        for start in range(0, len(values), 100):
            for value in values[start : start + 100]:
                sketch.update(value)
            getattr(sketch, count)
        return sketch

    runs = {
        "KLL": lambda: feed(datasketches.kll_doubles_sketch(200), "n"),
        "auto": lambda: feed(LCSketch(), "count"),
    }
    seconds = alternate(runs, rounds, "one at a time")
    nanos = [f"{statistics.median(each) / len(values) * 1e9:.0f}" for each in seconds.values()]
    stored = {"KLL": runs["KLL"]().serialize, "auto": runs["auto"]().to_bytes}
    return [*nanos, ratio(seconds["auto"], seconds["KLL"]), *rank_errors(np.array(values), stored)]


def compare_stored(size: int, rounds: int) -> list[object]:
    """A new sketch for each of many groups of `size` values, updated once and stored."""
    groups = np.random.default_rng(size).lognormal(size=(50, size))

    def store_klls() -> bytes:
        for values in groups:
            sketch = datasketches.kll_doubles_sketch(200)
            sketch.update(values)
            blob = sketch.serialize()
        return blob

    def store_ours() -> bytes:
        for values in groups:
            blob = streamed(Ours(), [values])
        return blob

    runs = {"KLL": store_klls, "auto": store_ours}
    seconds = alternate(runs, rounds, "store")
    micros = [f"{statistics.median(each) / len(groups) * 1e6:.0f}" for each in seconds.values()]
    return [size, *micros, ratio(seconds["auto"], seconds["KLL"]), *rank_errors(groups[-1], runs)]


def main() -> None:
    chosen = options(__doc__, rows=(20_000_000, 10_000), rounds=(9, 1))
    rng = np.random.default_rng(0)
    ascending = np.sort(rng.normal(size=chosen.rows))
    compare(ascending, 1)  # loads the kernels
    rows = [
        ["double", name, *compare(order(ascending, rng), chosen.rounds)]
        for name, order in ORDERS.items()
    ]
    rows.append(["int64", "random", *compare(rng.integers(0, 2**62, chosen.rows), chosen.rounds)])
    print_table(
        [
            "type",
            "order",
            "KLL, ns",
            "default, ns",
            "t=2, ns",
            "default: times as long",
            "t=2: times as long",
            *ERROR_COLUMNS,
        ],
        rows,
    )
    print_table(
        ["values in a sketch", "KLL, µs", "default, µs", "default: times as long", *ERROR_COLUMNS],
        [compare_stored(size, chosen.rounds) for size in (1000, 5000, 20_000, 50_000)],
    )
    singles = rng.normal(size=chosen.rows // 10).tolist()
    print_table(
        ["calls", "KLL, ns", "default, ns", "default: times as long", *ERROR_COLUMNS],
        [["one float each, and `count` every 100", *compare_one_at_a_time(singles, chosen.rounds)]],
    )


if __name__ == "__main__":
    main()
