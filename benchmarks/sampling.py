"""How often quantile_ci and quantile_diff hold a population's quantile, and how wide they are."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.special import ndtri
from tqdm import trange

from spark_lcsketch import LCSketch

from .harness import options, print_table

# A population is its quantile function, which gives both the truth and, of random numbers, rows.
Population = Callable[[np.ndarray], np.ndarray]

PROBABILITIES = np.array([0.5, 0.9, 0.95, 0.99, 0.999])
SIZES = (30, 300, 3000, 30_000, 1_000_000)
PARTS = 10  # of a roll-up
ROUTES = ("one sketch", "rolled up")
PARTNERS = 5  # Each sketch of one arm is compared with so many of the other, for less noise.


def lognormal(median: float, sigma: float = 1) -> Population:
    return lambda p: median * np.exp(sigma * ndtri(p))


def whole_milliseconds(median: float) -> Population:
    return lambda p: np.ceil(lognormal(median, 0.5)(p))


def two_humps(fast: float) -> Population:
    """A share `fast` of the requests takes about 20 ms, and the others about 400."""

    def quantile(p: np.ndarray) -> np.ndarray:
        within_hump = np.where(p <= fast, p / fast, (p - fast) / (1 - fast))
        return lognormal(1, 0.3)(within_hump) * np.where(p <= fast, 20, 400)

    return quantile


# In the last two, the arms' quantiles lie just beside a jump, on opposite sides of it.
ARMS = {
    "smooth": (lognormal(20), lognormal(22)),
    "tied": (whole_milliseconds(19.95), whole_milliseconds(20.05)),
    "two humps": (two_humps(0.951), two_humps(0.949)),
}
SMOOTH = {
    "lognormal": lognormal(20),
    "normal": lambda p: 100 + 10 * ndtri(p),
    "Pareto, 1.1": lambda p: (1 - p) ** (-1 / 1.1),
}


def sketch(values: np.ndarray, route: str) -> LCSketch:
    if route == "rolled up":
        return LCSketch.merge_all(
            sketch(part, "one sketch") for part in np.array_split(values, PARTS)
        )
    made = LCSketch()
    made.update(values)
    return LCSketch.from_bytes(made.to_bytes())


def holds(interval: tuple[np.ndarray, ...], truth: np.ndarray | float) -> np.ndarray:
    *_, lower, upper = interval
    return (lower <= truth) & (truth <= upper)


def measure_coverage(
    arms: tuple[Population, Population], rows: int, route: str, trials: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each probability: the share of one arm's intervals that hold, and of differences'."""
    rng = np.random.default_rng([rows, ROUTES.index(route)])
    truth_a, truth_b = (arm(PROBABILITIES) for arm in arms)
    single, difference, of_b = [], [], []
    for _ in trange(trials, desc=f"{rows:,} rows", leave=False):
        a, b = (sketch(arm(rng.random(rows)), route) for arm in arms)
        single.append(holds(a.quantile_ci(PROBABILITIES), truth_a))
        single.append(holds(b.quantile_ci(PROBABILITIES), truth_b))
        of_b = [b, *of_b[: PARTNERS - 1]]
        for each in of_b:
            difference.append(holds(a.quantile_diff(each, PROBABILITIES), truth_b - truth_a))
    return np.mean(single, axis=0), np.mean(difference, axis=0)


def bootstrap_width(a: np.ndarray, b: np.ndarray, p: float, rng: np.random.Generator) -> float:
    """The percentile bootstrap's, from 2,000 resamples of each arm."""

    def resampled_quantiles(values: np.ndarray) -> np.ndarray:
        # Of a resample's n uniform draws only the r-th matters, and that has a beta distribution.
        n, r = len(values), np.ceil(p * len(values))
        return np.sort(values)[(n * rng.beta(r, n - r + 1, 2000)).astype(int)]

    return np.ptp(np.quantile(resampled_quantiles(b) - resampled_quantiles(a), [0.025, 0.975]))


def compare_equal_arms(population: Population, route: str, trials: int) -> tuple[float, float]:
    """At p95 of 20,000 rows: the share of false alarms, and our width over the bootstrap's."""
    rng = np.random.default_rng(ROUTES.index(route))
    alarms, ours, theirs = [], [], []
    for _ in trange(trials, desc="equal arms", leave=False):
        a, b = population(rng.random((2, 20_000)))
        _, lower, upper = sketch(a, route).quantile_diff(sketch(b, route), 0.95)
        alarms.append(not lower <= 0 <= upper)
        ours.append(upper - lower)
        theirs.append(bootstrap_width(a, b, 0.95, rng))
    return np.mean(alarms), np.mean(ours) / np.mean(theirs)


def equal_arms_table(trials: int) -> Iterator[list[object]]:
    for name, route in itertools.product(SMOOTH, ROUTES):
        alarms, width = compare_equal_arms(SMOOTH[name], route, trials)
        yield [name, route, f"{alarms:.1%}", f"{width:.3f}"]


def coverage_row(trials: int, case: tuple[int, str, str]) -> list[object]:
    rows, name, route = case
    coverages = measure_coverage(ARMS[name], rows, route, trials)
    lowest = [f"{each.min():.1%} at {PROBABILITIES[each.argmin()]}" for each in coverages]
    return [name, rows, route, *lowest]


def coverage_table(most_rows: int, trials: int) -> Iterator[list[object]]:
    """Each case has its own seed, and nothing is timed, so the cases share all cores."""
    sizes = [rows for rows in SIZES if rows <= most_rows]
    with ProcessPoolExecutor() as pool:
        yield from pool.map(partial(coverage_row, trials), itertools.product(sizes, ARMS, ROUTES))


def main() -> None:
    chosen = options(__doc__, rows=(1_000_000, 3000), trials=(2000, 40))
    header = ["equal arms", "route", "false alarms", "width over the bootstrap's"]
    print_table(header, equal_arms_table(chosen.trials))
    header = ["data", "rows", "route", "quantile_ci: lowest", "quantile_diff: lowest"]
    print_table(header, coverage_table(chosen.rows, chosen.trials))


if __name__ == "__main__":
    main()
