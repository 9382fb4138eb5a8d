"""A new process's first calls, with a cold compile cache and with a warm one."""

import os
import subprocess
import sys
import tempfile

from tqdm import tqdm

from .harness import options, print_table

FIRST_CALLS = """
import time
times = [time.perf_counter()]
import numpy as np
from spark_lcsketch import LCSketch
times.append(time.perf_counter())
sketch = LCSketch()
sketch.update(np.random.default_rng(0).normal(size=300_000))
sketch.quantile(0.5)
times.append(time.perf_counter())
print(*np.diff(times))
"""


def first_calls(environment: dict[str, str]) -> list[str]:
    output = subprocess.check_output(
        [sys.executable, "-c", FIRST_CALLS], env=environment, text=True
    )
    return [f"{float(seconds):.1f}" for seconds in output.split()]


def main() -> None:
    chosen = options(__doc__, cold=(2, 0), warm=(2, 1))
    rows, environment = [], dict(os.environ)
    with tempfile.TemporaryDirectory() as folder:
        for number in tqdm(range(chosen.cold), leave=False):
            environment["NUMBA_CACHE_DIR"] = f"{folder}/{number}"
            rows.append(["cold", *first_calls(environment)])
        rows += [["warm", *first_calls(environment)] for _ in range(chosen.warm)]
    print_table(["cache", "import, s", "first update and quantile, s"], rows)


if __name__ == "__main__":
    main()
