"""The paper's study: space against average L1 rank error, with envelopes and error-ratio hulls."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from tqdm import tqdm

from .contenders import Kll, Ours, TDigest, Truth, streamed
from .datasets import ORDERS, REAL, read_sosd
from .harness import options, print_table

SKETCHES = {
    "KLL": Kll,
    "t-digest": TDigest,
    **{f"t={t}": lambda k, t=t: Ours(k, t) for t in (0, 1, 2, 3, "auto")},
}
UNITS = {"bytes": "stored bytes", "items": "items held"}
COLOURS = dict(zip(SKETCHES, ["black", "C1", "C7", "C9", "C2", "C4", "C3"], strict=True))


def inputs(files: list[Path], rows: int) -> Iterator[tuple[str, np.ndarray]]:
    """Sorted values. Of a SOSD file, every n-th value, so that `rows` are held at most."""
    for path in files:
        step = -(-sum(map(len, read_sosd(path))) // rows)
        yield (
            path.name,
            np.sort(np.concatenate([chunk[::step].copy() for chunk in read_sosd(path)])),
        )
    if not files:
        yield "books stand-in: lognormal", np.sort(np.random.default_rng(0).lognormal(0, 0.5, rows))
        for name, column in (("osm_cellid", "city Morton code"), ("wiki_ts", "flight timestamp")):
            yield f"{name} stand-in: {column}", np.sort(REAL[column]()[:rows])


def measure(files: list[Path], rows: int, seeds: int, sizes: int) -> pd.DataFrame:
    records, ks = [], np.geomspace(16, 1024, sizes).round().astype(int).tolist()
    for name, ascending in inputs(files, rows):
        truth = Truth(ascending, 5000)
        for order, seed in tqdm(
            list(itertools.product(ORDERS, range(seeds))), desc=name, leave=False
        ):
            values = ORDERS[order](ascending, np.random.default_rng(seed))
            for (sketch, make), k in itertools.product(SKETCHES.items(), ks):
                contender = make(k)
                if isinstance(contender, Ours):
                    contender = Ours(k, contender.t, seed)
                blob = streamed(contender, [values])
                error = max(truth.errors(contender, blob).average, 0.5 / len(values))
                records.append((name, order, sketch, k, len(blob), contender.items(blob), error))
    return pd.DataFrame(
        records, columns=["input", "order", "sketch", "k", "bytes", "items", "error"]
    )


def envelope(runs: pd.DataFrame, unit: str, space: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper frontier over seeds at each size; NaN outside the sizes that were run."""
    by_k = runs.groupby("k").agg(size=(unit, "mean"), low=("error", "min"), high=("error", "max"))
    by_k = np.log(by_k.sort_values("size"))
    low, high = (
        np.exp(np.interp(np.log(space), by_k["size"], by_k[side], np.nan, np.nan))
        for side in ("low", "high")
    )
    return low, high


def panels(results: pd.DataFrame, unit: str, label: str) -> Iterator[tuple[plt.Axes, pd.DataFrame]]:
    count = results["input"].nunique()
    figure, axes = plt.subplots(
        count,
        4,
        figsize=(13, 2.9 * count + 0.6),
        sharex=True,
        sharey=True,
        squeeze=False,
        layout="constrained",
    )
    for ax, ((name, order), runs) in zip(
        axes.flat, results.groupby(["input", "order"], sort=False), strict=True
    ):
        ax.set(xscale="log", yscale="log")
        ax.set_title(f"{name}\n{order}", fontsize=9)
        yield ax, runs
    figure.supxlabel(UNITS[unit])
    figure.supylabel(label)
    figure.legend(*axes.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=7)


def report(results: pd.DataFrame, unit: str, folder: Path) -> None:
    space = np.geomspace(results[unit].min(), results[unit].max(), 200)

    for ax, runs in panels(results, unit, "average L1 rank error"):
        for sketch, own in runs.groupby("sketch", sort=False):
            low, high = envelope(own, unit, space)
            ax.plot(own[unit], own["error"], ".", color=COLOURS[sketch], markersize=3)
            ax.plot(space, low, color=COLOURS[sketch], linewidth=1, label=sketch)
            ax.fill_between(space, low, high, color=COLOURS[sketch], alpha=0.2, linewidth=0)
    plt.savefig(folder / f"space-error-{unit}.png", dpi=90)

    hulls = []
    for ax, runs in panels(results, unit, "the peer's error over ours (above 1: ours is less)"):
        ax.axhline(1, color="black", linewidth=0.6)
        for colour, (ours, peer) in enumerate(
            itertools.product(("t=2", "t=auto"), ("KLL", "t-digest"))
        ):
            (our_low, our_high), (low, high) = (
                envelope(runs[runs["sketch"] == s], unit, space) for s in (ours, peer)
            )
            worst, best = low / our_high, high / our_low
            ax.fill_between(
                space, worst, best, color=f"C{colour}", alpha=0.5, label=f"{peer} / {ours}"
            )
            hulls.append(
                (runs["input"].iloc[0], f"{peer} / {ours}", np.nanmin(worst), np.nanmax(best))
            )
    plt.savefig(folder / f"error-ratios-{unit}.png", dpi=90)

    ranges = pd.DataFrame(hulls).groupby([0, 1], sort=False).agg({2: "min", 3: "max"})
    cells = ranges.apply(
        lambda row: f"{row[2]:.2g} to {float(f'{row[3]:.2g}'):,g}", axis=1
    ).unstack(sort=False)
    print_table([f"at equal {UNITS[unit]}", *cells.columns], cells.itertuples())


def drift(rows: int, k: int, seeds: int) -> tuple[int, str]:
    """The mean signed error of t=2 on shuffled values, times k."""
    truth, errors = Truth(np.arange(rows), 5000), []
    for seed in range(seeds):
        blob = streamed(Ours(k, 2, seed), [np.random.default_rng(seed).permutation(rows)])
        errors.append(Ours().load(blob).rank(truth.values) - truth.ranks)
    return k, f"{np.mean(errors) * k:+.3f}"


def main() -> None:
    chosen = options(__doc__, files=True, rows=(1_000_000, 20_000), seeds=(3, 1), sizes=(7, 3))
    results = measure(chosen.sosd, chosen.rows, chosen.seeds, chosen.sizes)
    for unit in UNITS:
        report(results, unit, chosen.out)
    drifts = [drift(chosen.rows, k, 10 * chosen.seeds) for k in (32, 200, 1000)]
    print_table(["k", "mean signed error of t=2, times k"], drifts)


if __name__ == "__main__":
    main()
