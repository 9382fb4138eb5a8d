"""What every study shares: its options, its tables, and timing by alternation."""

import argparse
import itertools
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from tqdm import tqdm


def options(
    description: str,
    *,
    files: bool = False,
    more: Sequence[argparse.ArgumentParser] = (),
    **sizes: tuple[int, int],
) -> argparse.Namespace:
    """Each size is an option, with a full default and one for --quick."""
    parser = argparse.ArgumentParser(description=description, parents=more)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    parser.add_argument(
        "--out", type=Path, default=Path("build/benchmarks"), help="for plots and data"
    )
    if files:
        parser.add_argument("--sosd", type=Path, nargs="+", default=[], help="SOSD data files")
    for name, (full, _) in sizes.items():
        parser.add_argument(f"--{name}", type=int, help=f"default: {full:,}")
    chosen = parser.parse_args()
    for name, (full, quick) in sizes.items():
        if getattr(chosen, name) is None:
            setattr(chosen, name, quick if chosen.quick else full)
    chosen.out.mkdir(parents=True, exist_ok=True)
    return chosen


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)
    print(flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e") if value else "0"
    return f"{value:,}" if isinstance(value, int) else str(value)


def alternate(
    runs: dict[str, Callable[[], object]], rounds: int, label: str
) -> dict[str, list[float]]:
    """Seconds for each run in each round. Taking turns spreads the machine's noise over all."""
    seconds: dict[str, list[float]] = {name: [] for name in runs}
    for name in tqdm(list(runs) * rounds, desc=label, leave=False):
        start = time.perf_counter()
        runs[name]()
        seconds[name].append(time.perf_counter() - start)
    return seconds


def ratio(ours: Sequence[float], theirs: Sequence[float]) -> str:
    """The median of the ratios within a round."""
    return f"{statistics.median(a / b for a, b in zip(ours, theirs, strict=True)):.2f}"
