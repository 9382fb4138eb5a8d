"""The final stage of a very large job with one group, through the code that Spark's tasks run.

Each chunk of a partition is a real one, of lognormal rows. To be quick, chunks are drawn with
repetition from a small pool, so their errors add up more than those of distinct chunks would.
"""

import resource
import time

import numpy as np
import pyarrow as pa
from tqdm import tqdm

from spark_lcsketch._spark.shuffle.grouped_batch import ColumnSketcher
from spark_lcsketch._spark.tasks.final_stage import store_sketches
from spark_lcsketch._spark.tasks.job import FinalStep, Job
from spark_lcsketch._values.options import Settings
from spark_lcsketch._values.types import FLOAT64

from .contenders import Ours
from .harness import options, print_table

CHUNKS_IN_A_BATCH = 1000


def main() -> None:
    chosen = options(
        __doc__, partitions=(10_000, 70), chunks=(27, 1), rows=(3_728_271, 300_000), pool=(40, 3)
    )
    sketcher = ColumnSketcher(FLOAT64, Settings.checked())
    job = Job(key_names=(), column_names=("x",), sketchers=(sketcher,))
    rng = np.random.default_rng(0)
    pool = []  # what the map step sends for each chunk
    below = []  # how many of its values are at or below each of `asked`
    asked = np.sort(rng.lognormal(size=20_000))
    for _ in tqdm(range(chosen.pool), desc="chunks", leave=False):
        values = rng.lognormal(size=chosen.rows)
        pool.append(pa.Table.from_batches(job.map_partition(0, [pa.record_batch([values], ["x"])])))
        below.append(np.searchsorted(np.sort(values), asked, "right"))

    drawn = rng.integers(0, chosen.pool, chosen.partitions * chosen.chunks)
    received = (
        pa.concat_tables(pool[i] for i in drawn[first : first + CHUNKS_IN_A_BATCH])
        .combine_chunks()
        .to_batches()[0]
        for first in tqdm(range(0, len(drawn), CHUNKS_IN_A_BATCH), desc="merging", leave=False)
    )
    start = time.perf_counter()
    (result,) = job.final_stage(FinalStep(store_sketches), received)
    seconds = time.perf_counter() - start
    sketch = Ours().load(result[0][0].as_py())
    exact = np.bincount(drawn, minlength=chosen.pool) @ np.array(below) / sketch.count

    shuffled = np.array([pieces.nbytes for pieces in pool])[drawn].sum()
    figures = {
        "rows": sketch.count,
        "parts": len(drawn),
        "shuffled": f"{shuffled / 1e6:,.0f} MB",
        "the final stage's seconds": f"{seconds:.0f}",
        "peak memory": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:,.0f} MB",
        "largest error": float(np.abs(sketch.rank(asked) - exact).max()),
        "bound": sketch.error_bound,
    }
    print_table(list(figures), [list(figures.values())])


if __name__ == "__main__":
    main()
