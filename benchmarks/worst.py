"""Inputs that are bad for a linear fit: known ones, and a random search among self-similar ones."""

import numpy as np
from tqdm import tqdm

from .contenders import Kll, Ours, Truth, from_parts, sized, streamed
from .datasets import HOSTILE, ORDERS
from .harness import options, print_table

OURS = Ours()


def worst_order(values: np.ndarray, parts: int) -> tuple[object, ...]:
    ascending, rng = np.sort(values), np.random.default_rng(0)
    truth, kll = Truth(ascending), sized(Kll, len(values))
    streams = {"as made": values} | {name: order(ascending, rng) for name, order in ORDERS.items()}
    blobs = {name: [streamed(c, [stream]) for c in (OURS, kll)] for name, stream in streams.items()}
    blobs["merged"] = [from_parts(c, streams["random"], parts) for c in (OURS, kll)]
    errors = {name: truth.errors(OURS, ours).largest for name, (ours, _) in blobs.items()}
    order = max(errors, key=errors.__getitem__)
    ours, theirs = blobs[order]
    return order, errors[order], OURS.load(ours).error_bound, truth.errors(kll, theirs).largest


def clusters(rows: int, branches: int, shrink: int) -> np.ndarray:
    """Each cluster is `branches` uneven ones, `shrink` times narrower than their spacing."""
    rng, values, width = np.random.default_rng(branches), np.zeros(rows), 1.0
    while width > 1e-15:
        values += width * rng.choice(rng.random(branches), rows)
        width /= branches * shrink
    return values


def repeated_among_others(rng: np.random.Generator, rows: int) -> np.ndarray:
    """Lognormal values, of which three in ten are one of 200."""
    repeated = rng.choice(rng.lognormal(3, 1, 200), rows)
    return np.where(rng.random(rows) < 0.3, repeated, rng.lognormal(3, 1, rows))


def search(rows: int, tries: int) -> tuple[int, int]:
    rng = np.random.default_rng(0)
    shapes = (
        np.exp(rng.uniform(np.log([2, 2]), np.log([3000, 1e9]), (tries, 2))).astype(int).tolist()
    )
    bounds = [
        OURS.load(streamed(OURS, [clusters(rows, *shape)])).error_bound
        for shape in tqdm(shapes, desc="search", leave=False)
    ]
    return tuple(shapes[int(np.argmax(bounds))])


def one_huge_weight(rows: int) -> tuple[object, ...]:
    values, weights, sketch = np.random.default_rng(0).normal(size=rows), np.ones(rows), OURS.new()
    weights[rows // 2] = rows
    sketch.update(values, weights)
    order = np.argsort(values)
    errors = np.abs(sketch.rank(values[order]) - np.cumsum(weights[order]) / weights.sum())
    return (
        "one row with half of the weight",
        "as made",
        float(errors.max()),
        sketch.error_bound,
        "no weights",
    )


def main() -> None:
    chosen = options(__doc__, rows=(1_000_000, 10_000), parts=(300, 5), tries=(200, 3))
    rng = np.random.default_rng(0)
    inputs = {name: make(rng, chosen.rows) for name, make in HOSTILE.items()}
    inputs["200 repeated values among others"] = repeated_among_others(rng, chosen.rows)
    branches, shrink = search(chosen.rows // 10, chosen.tries)
    inputs[f"worst found: {branches} clusters in each, {shrink:,} times narrower"] = clusters(
        chosen.rows, branches, shrink
    )
    rows = [
        (name, *worst_order(values, chosen.parts))
        for name, values in tqdm(inputs.items(), leave=False)
    ]
    print_table(
        ["input", "our worst order", "largest error", "bound", "KLL there"],
        [*rows, one_huge_weight(chosen.rows)],
    )


if __name__ == "__main__":
    main()
