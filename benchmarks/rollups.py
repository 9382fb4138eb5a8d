"""What a roll-up of stored parts keeps: the error of one pass, narrow tails, and the moments."""

from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

from spark_lcsketch import LCSketch

from .contenders import Ours, Truth, from_parts, streamed
from .harness import options, print_table

OURS = Ours()
TAILS = np.array([1e-4, 0.999, 0.9999, 0.99999])
SHAPES = (
    lambda rng, n: rng.lognormal(size=n),
    lambda rng, n: rng.pareto(1.1, n),
    lambda rng, n: 1e9 + rng.normal(size=n),
)


def measure(values: np.ndarray, parts: int) -> Iterator[float]:
    truth = Truth(np.sort(values))
    one, rolled = map(OURS.load, (streamed(OURS, [values]), from_parts(OURS, values, parts)))
    one_pass, errors = (sketch.rank(truth.values) - truth.ranks for sketch in (one, rolled))
    largest = max(np.abs(one_pass).max(), 1 / len(values))
    yield np.abs(errors).max() / largest
    yield abs(errors.mean()) / largest
    yield max(tail_margin(sketch, truth) for sketch in (one, rolled))
    exact = values.astype(np.longdouble)
    mean, stddev = exact.mean(), exact.std(ddof=1)
    yield max(abs(sketch.mean - mean) / max(abs(mean), stddev) for sketch in (one, rolled))
    yield max(abs(sketch.stddev / stddev - 1) for sketch in (one, rolled))


def tail_margin(sketch: LCSketch, truth: Truth) -> float:
    """How far an end of quantile_bounds is from p, less two rows, as a share of the tail."""
    lower, upper = sketch.quantile_bounds(TAILS)
    exact = np.quantile(truth.ascending, TAILS, method="inverted_cdf")
    assert ((lower <= exact) & (exact <= upper)).all()
    away = np.maximum(*(truth.quantile_errors(TAILS, end) for end in (lower, upper)))
    return float(np.max((away - 2 / sketch.count) / np.minimum(TAILS, 1 - TAILS)))


def main() -> None:
    chosen = options(__doc__, parts=(500, 10), sizes=(9, 2), seeds=(2, 1))
    sizes, table = (300, 500, 700, 900, 1200, 2000, 4000, 8000, 20_000)[: chosen.sizes], []
    for size in tqdm(sizes, leave=False):
        runs = [
            list(
                measure(shape(np.random.default_rng([seed, i]), size * chosen.parts), chosen.parts)
            )
            for i, shape in enumerate(SHAPES)
            for seed in range(chosen.seeds)
        ]
        worst, drift, tail, mean, stddev = np.max(runs, axis=0).astype(float)
        typical = np.median(runs, axis=0)[0]
        table.append(
            (
                size,
                f"{typical:.2f}",
                f"{worst:.2f}",
                f"{drift:.2f}",
                f"{max(tail, 0):.0%}",
                mean,
                stddev,
            )
        )
    print_table(
        [
            "rows in a part",
            "error, typical",
            "error, worst",
            "drift",
            "tail bounds",
            "mean",
            "stddev",
        ],
        table,
    )


if __name__ == "__main__":
    main()
