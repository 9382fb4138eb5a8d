"""Tails, long streams, running totals, and how often a stated bound is exceeded."""

from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

from .contenders import Kll, Ours, Truth, from_parts, merged, streamed
from .datasets import GENERATED
from .harness import options, print_table

OURS = Ours()


def tails(rows: int, parts: int) -> Iterator[tuple[object, ...]]:
    asked = np.array([1e-4, 0.999, 0.9999])
    for name in tqdm(("normal", "Pareto, shape 1.1"), desc="tails", leave=False):
        values = GENERATED[name](np.random.default_rng(0), rows)
        truth = Truth(np.sort(values))
        for how, blob in (
            ("streamed", streamed(OURS, [values])),
            ("merged", from_parts(OURS, values, parts)),
        ):
            errors = truth.quantile_errors(asked, OURS.load(blob).quantile(asked))
            yield name, how, *(f"{share:.1%}" for share in errors / np.minimum(asked, 1 - asked))


def long_stream(chunk_rows: int, chunks: int) -> tuple[object, ...]:
    rng, sketch = np.random.default_rng(0), OURS.new()
    asked = np.sort(rng.normal(size=100_000))
    below = np.zeros(len(asked))
    for _ in tqdm(range(chunks), desc="long stream", leave=False):
        chunk = rng.normal(size=chunk_rows)
        sketch.update(chunk)
        below += np.searchsorted(np.sort(chunk), asked, "right")
    sketch = OURS.load(sketch.to_bytes())
    return (
        chunk_rows * chunks,
        float(np.abs(sketch.rank(asked) - below / sketch.count).max()),
        sketch.error_bound,
    )


def running_total(steps: int, rows: int) -> tuple[object, ...]:
    """Load, merge and store at each step, while the mean drifts by three standard deviations."""
    rng = np.random.default_rng(0)
    pieces = [rng.normal(3 * step / steps, size=rows) for step in range(steps)]
    truth, results = Truth(np.sort(np.concatenate(pieces))), []
    for contender in (Kll(), OURS):
        total, largest = streamed(contender, []), 0
        for piece in tqdm(pieces, desc="running total", leave=False):
            total = merged(contender, [total, streamed(contender, [piece])])
            largest = max(largest, len(total))
        results += [truth.errors(contender, total).largest, largest]
    return rows, *results, OURS.load(total).error_bound


def coverage(t: int, seeds: int) -> tuple[object, ...]:
    values = np.random.default_rng(0).normal(size=100_000)
    truth, shares = Truth(np.sort(values), 1000), []
    for seed in tqdm(range(seeds), desc="coverage", leave=False):
        sketch = OURS.load(streamed(Ours(200, t, seed), [values]))
        shares.append(np.abs(sketch.rank(truth.values) - truth.ranks) / sketch.error_bound)
    return t, np.size(shares), int((np.array(shares) > 1).sum()), f"{np.max(shares):.2f}"


def main() -> None:
    chosen = options(
        __doc__,
        rows=(4_000_000, 20_000),
        parts=(1000, 10),
        chunks=(50, 2),
        steps=(10_000, 20),
        seeds=(200, 2),
    )
    print_table(
        ["input", "how", "p0.01", "p99.9", "p99.99"], list(tails(chosen.rows, chosen.parts))
    )
    print_table(
        ["rows", "largest error", "bound"],
        [long_stream(chosen.rows, n) for n in (1, chosen.chunks)],
    )
    print_table(
        [
            "rows a step",
            "KLL's error",
            "KLL's most bytes",
            "our error",
            "our most bytes",
            "our bound",
        ],
        [running_total(chosen.steps, rows) for rows in (10, 1000)],
    )
    print_table(
        ["t", "queries", "over the bound", "largest error / bound"],
        [coverage(t, chosen.seeds) for t in (0, 2)],
    )


if __name__ == "__main__":
    main()
