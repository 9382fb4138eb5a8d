"""Bytes against error: by k, by the size of a group, by max_error, and at KLL's equal error."""

from collections.abc import Callable, Iterator

import numpy as np
from tqdm import tqdm

from .contenders import Kll, Ours, Truth, from_parts, sized, stored_within, streamed
from .datasets import GENERATED, REAL
from .harness import options, print_table

LARGEST_K = 65_535
GROUP_SIZES = (500, 2000, 10_000, 100_000, 1_000_000)


def smallest_k(is_enough: Callable[[int], bool]) -> int:
    """To within 3%, by bisection; the largest k if none is enough."""
    short, enough = 7, LARGEST_K
    while enough > max(short + 1, 1.03 * short):
        k = max(round((short * enough) ** 0.5), short + 1)
        short, enough = (short, k) if is_enough(k) else (k, enough)
    return enough


def by_k(values: np.ndarray, parts: int) -> Iterator[tuple[object, ...]]:
    truth = Truth(np.sort(values))
    for ours in map(Ours, (25, 50, 200, 800, 3200)):
        blobs = streamed(ours, [values]), from_parts(ours, values, parts)
        figures = [(ours.load(b).error_bound, truth.errors(ours, b).largest) for b in blobs]
        yield ours.k, len(blobs[0]), *figures[0], *figures[1]


def by_group_size(rows: int, groups: int) -> tuple[object, ...]:
    """The largest rank error of lognormal groups, as geometric means, beside a KLL of 3,264 bytes.

    An exact sketch counts as off by one row.
    """
    rng, found = np.random.default_rng(rows), []
    for _ in range(groups):
        values = rng.lognormal(size=rows)
        truth, rivals = Truth(np.sort(values)), (Ours(), sized(Kll, rows))
        blobs = [streamed(each, [values]) for each in rivals]
        errors = [max(each.largest, 1 / rows) for each in map(truth.errors, rivals, blobs)]
        found.append([*errors, *map(len, blobs)])
    ours, theirs, *sizes = np.exp(np.log(found).mean(axis=0)).tolist()
    return rows, ours, theirs, f"{theirs / ours:.1f}", *map(round, sizes)


def kll_for_our_error(values: np.ndarray) -> tuple[object, ...]:
    truth, ours = Truth(np.sort(values)), streamed(Ours(), [values])
    error = truth.errors(Ours(), ours).largest
    k = smallest_k(lambda k: truth.errors(Kll(k), streamed(Kll(k), [values])).largest <= error)
    theirs = streamed(Kll(k), [values])
    return error, len(ours), k, truth.errors(Kll(k), theirs).largest, len(theirs)


def against_smallest_k(values: np.ndarray, max_error: float) -> tuple[float, float]:
    """The stated bound over max_error, and the bytes over those of the least k that states it."""
    blob = stored_within(values, max_error, parts=4)
    k = smallest_k(lambda k: Ours().load(streamed(Ours(k), [values])).error_bound <= max_error)
    return Ours().load(blob).error_bound / max_error, len(blob) / len(streamed(Ours(k), [values]))


def main() -> None:
    chosen = options(
        __doc__, rows=(1_000_000, 5000), parts=(100, 4), inputs=(13, 1), groups=(20, 2)
    )
    rng = np.random.default_rng(0)
    latencies = rng.lognormal(size=chosen.rows)
    print_table(
        ["k", "bytes", "bound", "largest error", "rolled up: bound", "largest error"],
        by_k(latencies, chosen.parts),
    )
    print_table(
        ["rows", "our error", "KLL's error", "times ours", "our bytes", "KLL's bytes"],
        [by_group_size(rows, chosen.groups) for rows in GROUP_SIZES if rows <= chosen.rows],
    )
    print_table(
        ["our error", "our bytes", "KLL's k", "its error", "its bytes"],
        [kll_for_our_error(latencies)],
    )

    names = [*GENERATED, *REAL][: chosen.inputs]
    inputs = [GENERATED[n](rng, chosen.rows) if n in GENERATED else REAL[n]() for n in names]
    table = []
    for max_error in tqdm((1e-2, 1e-3, 1e-4, 2e-5), leave=False):
        bounds, sizes = np.array([against_smallest_k(values, max_error) for values in inputs]).T
        table.append(
            (
                max_error,
                f"{bounds.max():.2f}",
                f"{np.median(sizes):.2f}",
                f"{sizes.max():.2f} ({names[sizes.argmax()]})",
            )
        )
    print_table(["max_error", "largest bound over it", "bytes, typical", "bytes, worst"], table)


if __name__ == "__main__":
    main()
