"""Rank error at equal stored bytes: each input in the four orders, and as stored parts merged."""

import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from tqdm import tqdm

from .contenders import Kll, Ours, TDigest, Truth, from_parts, sized, streamed
from .datasets import GENERATED, ORDERS, REAL
from .harness import options, print_table

NAMES = ("ours", "KLL", "t-digest")


def cells(ascending: np.ndarray, parts: int) -> Iterator[dict[str, object]]:
    rows, truth = len(ascending), Truth(ascending)
    contenders = dict(zip(NAMES, (Ours(), sized(Kll, rows), sized(TDigest, rows)), strict=True))
    for order in (*ORDERS, "merged"):
        values = ORDERS.get(order, ORDERS["random"])(ascending, np.random.default_rng(1))
        cell: dict[str, object] = {"order": order, "rows": rows}
        for name, contender in contenders.items():
            blob = (
                from_parts(contender, values, parts)
                if order == "merged"
                else streamed(contender, [values])
            )
            cell[name], cell[f"{name} average"] = truth.errors(contender, blob)
            cell[f"{name} bytes"] = len(blob)
            if name == "ours":
                cell["bound"] = contender.load(blob).error_bound
        yield cell


def working_memory(values: np.ndarray) -> tuple[int, int]:
    """The most that our sketch holds between updates, and its peak within one."""
    tracemalloc.start()
    sketch, held = Ours().new(), 0
    for chunk in np.array_split(values, 400):
        sketch.update(chunk)
        held = max(held, tracemalloc.get_traced_memory()[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return held, peak


def draw(results: pd.DataFrame, path: Path) -> None:
    ax = plt.subplots(figsize=(8, 5), layout="constrained")[1]
    for name, marker, colour in zip(NAMES, "osD", ("C3", "0.3", "C0"), strict=True):
        drawn = results[results[name] > 0]
        ax.scatter(
            drawn[name],
            drawn["input"],
            22,
            colour,
            marker=marker,
            alpha=0.6,
            linewidths=0,
            label=name.replace("ours", "spark-lcsketch"),
        )
        if name == "ours":
            for exact in results["input"][results[name] == 0].unique():
                ax.yaxis.update_units([exact])
                ax.text(
                    0.02,
                    exact,
                    "exact",
                    color=colour,
                    va="center",
                    transform=ax.get_yaxis_transform(),
                )
    ax.invert_yaxis()
    ax.grid(axis="x", alpha=0.3)
    ax.set(xscale="log", xlabel="largest rank error in about 3,200 stored bytes (less is better)")
    ax.figure.legend(
        loc="outside upper right",
        ncols=3,
        title="one mark for each of four orders, and for stored parts merged",
    )
    plt.savefig(path, dpi=110)


def main() -> None:
    chosen = options(__doc__, rows=(4_000_000, 10_000), parts=(1000, 10))
    rng, records = np.random.default_rng(0), []
    for name in tqdm([*GENERATED, *REAL], leave=False):
        values = (
            GENERATED[name](rng, chosen.rows) if name in GENERATED else REAL[name]()[: chosen.rows]
        )
        records += [{"input": name, **cell} for cell in cells(np.sort(values), chosen.parts)]
    results = pd.DataFrame(records)
    draw(results, chosen.out / "accuracy.png")

    # An exact answer counts as one row's error, so that the geometric mean is not 0.
    columns = [*NAMES, *(f"{name} average" for name in NAMES)]
    means = np.exp(np.log(results[columns].clip(lower=1 / results["rows"], axis=0)).mean())
    summary = []
    for name in NAMES:
        margins = results[name] / results["ours"].clip(lower=1 / results["rows"])
        closest = results.loc[margins.idxmin()]
        compared = (
            f"{means[name] / means['ours']:.0f}",
            f"{margins.min():.1f} ({closest['input']}, {closest['order']})",
        )
        summary.append(
            (
                name,
                means[name],
                means[f"{name} average"],
                int(results[f"{name} bytes"].median()),
                *(("", "") if name == "ours" else compared),
            )
        )
    print_table(
        [
            "sketch",
            "largest error",
            "average error",
            "median bytes",
            "times ours",
            "in the closest cell",
        ],
        summary,
    )
    over = (results["ours"] > results["bound"]).sum()
    print(f"Cells over our stated bound: {over} of {len(results)}.")
    held, peak = (f"{size / 1e6:.1f} MB" for size in working_memory(rng.normal(size=chosen.rows)))
    print(f"Our working memory: {held} between updates, {peak} at the peak.\n")
    shown = ["input", "order", "ours", "bound", "KLL", "t-digest", *columns[3:]]
    print_table(shown, results[shown].itertuples(index=False))


if __name__ == "__main__":
    main()
