"""Rank error at equal stored bytes: each input in the four orders, and as stored parts merged."""

import ctypes
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from tqdm import tqdm

from .contenders import Contender, Kll, Ours, TDigest, Truth, from_parts, sized, streamed
from .datasets import GENERATED, ORDERS, REAL
from .harness import options, print_table

NAMES = ("ours", "KLL", "t-digest")
ORDINARY = ("random", "sorted", "merged")


def cells(ascending: np.ndarray, parts: int) -> Iterator[dict[str, object]]:
    rows, truth = len(ascending), Truth(ascending)
    for order in (*ORDERS, "merged"):
        values = ORDERS.get(order, ORDERS["random"])(ascending, np.random.default_rng(1))
        cell: dict[str, object] = {"order": order, "rows": rows}
        for name, contender in contenders_for(rows).items():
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


class _HeapCounts(ctypes.Structure):
    """glibc's mallinfo2."""

    _fields_ = (("counts", ctypes.c_size_t * 10),)


def heap_in_use() -> int:
    mallinfo2 = ctypes.CDLL(None).mallinfo2
    mallinfo2.restype = _HeapCounts
    counts = mallinfo2().counts
    return counts[4] + counts[7]  # in mapped blocks, and in the heap proper


def working_memory(contender: Contender, values: np.ndarray) -> object:
    """The most bytes that a sketch holds between updates, by malloc's own count."""
    if not hasattr(ctypes.CDLL(None), "mallinfo2"):
        return "needs glibc"
    before, sketch, held = heap_in_use(), contender.new(), 0
    for start in range(0, len(values), 10_000):
        contender.update(sketch, values[start : start + 10_000])
        held = max(held, heap_in_use() - before)
    return held


def contenders_for(rows: int) -> dict[str, Contender]:
    return dict(zip(NAMES, (Ours(), sized(Kll, rows), sized(TDigest, rows)), strict=True))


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
    floors = results[list(NAMES)].clip(lower=1 / results["rows"], axis=0)
    ordinary = np.exp(np.log(floors[results["order"].isin(ORDINARY)]).mean())
    summary = []
    for name in NAMES:
        margins = results[name] / results["ours"].clip(lower=1 / results["rows"])
        closest = results.loc[margins.idxmin()]
        compared = (
            f"{means[name] / means['ours']:.0f}",
            f"{ordinary[name] / ordinary['ours']:.0f}",
            f"{margins.min():.1f} ({closest['input']}, {closest['order']})",
        )
        summary.append(
            (
                name,
                means[name],
                means[f"{name} average"],
                int(results[f"{name} bytes"].median()),
                *(("", "", "") if name == "ours" else compared),
            )
        )
    print_table(
        [
            "sketch",
            "largest error",
            "average error",
            "median bytes",
            "times ours",
            "in ordinary orders",
            "in the closest cell",
        ],
        summary,
    )
    over = (results["ours"] > results["bound"]).sum()
    print(f"Cells over our stated bound: {over} of {len(results)}.\n")
    values = rng.normal(size=chosen.rows)
    memory = [working_memory(each, values) for each in contenders_for(chosen.rows).values()]
    print_table(["", *NAMES], [["working memory, bytes", *memory]])
    shown = ["input", "order", "ours", "bound", "KLL", "t-digest", *columns[3:]]
    print_table(shown, results[shown].itertuples(index=False))


if __name__ == "__main__":
    main()
