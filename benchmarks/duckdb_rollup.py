"""Roll up stored sketches in DuckDB: the time and the peak memory of a new process."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import spark_lcsketch as lc
from spark_lcsketch._core.storage.format import from_blobs, to_blobs

from .harness import options, print_table

ROWS = 5000  # in each sketch: enough to fill it
QUERY = """
SELECT lc_count(total), lc_quantile(total, 0.99)
FROM (SELECT lc_merge_agg(latency) AS total FROM read_parquet(?) GROUP BY id % ?)
"""


def write_sketches(path: Path, sketches: int) -> None:
    """Write full sketches. Their values repeat after 1,009, but their seeds and bytes do not."""
    rng, blobs = np.random.default_rng(0), []
    for _ in range(min(sketches, 1009)):
        sketch = lc.LCSketch()
        sketch.update(rng.lognormal(rng.normal(3, 0.2), 1, ROWS))
        blobs.append(sketch.to_bytes())
    ids = np.arange(sketches)
    distinct = from_blobs(blobs).take(ids % len(blobs))
    distinct.headers["seed"] = ids
    table = pa.table({"id": ids, "latency": pa.array(to_blobs(distinct))})
    pq.write_table(table, path, row_group_size=10_000)


def roll_up(path: Path, sketches: int, keys: int) -> tuple[int, int, str, str, str]:
    start = time.perf_counter()
    connection = duckdb.connect()
    connection.execute("SET enable_progress_bar = false")
    lc.register(connection)
    registered = time.perf_counter()
    rows = connection.execute(QUERY, [str(path), keys]).fetchall()
    seconds = time.perf_counter() - registered
    assert len(rows) == keys
    assert sum(count for count, _ in rows) == sketches * ROWS
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return sketches, keys, f"{registered - start:.1f}", f"{seconds:.1f}", f"{peak / 1e9:.2f}"


def main() -> None:
    chosen = options(__doc__, sketches=(100_000, 1000))
    path, table = chosen.out / "duckdb_sketches.parquet", []
    # Each task gets a new process, so that it has a peak of its own.
    spawn = multiprocessing.get_context("spawn")

    def run(task, *arguments):
        with ProcessPoolExecutor(1, spawn) as pool:
            return pool.submit(task, path, *arguments).result()

    for sketches in (max(chosen.sketches // 100, 10), chosen.sketches):
        run(write_sketches, sketches)
        if not table:
            run(roll_up, sketches, 1)  # compiles the kernels
        for keys in (1, 100, sketches // 24) if table else (10,):
            table.append(run(roll_up, sketches, max(min(keys, sketches), 1)))
    path.unlink()
    print_table(["sketches", "keys", "connect and register, s", "query, s", "peak, GB"], table)


if __name__ == "__main__":
    main()
