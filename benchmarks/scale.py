"""A simulated merge tree of a very large job, through the code that Spark's tasks run.

Each chunk of a partition is a real one, of lognormal rows. To be quick, chunks are drawn with
repetition from a small pool, so their errors add up more than those of distinct chunks would.
"""

import numpy as np
from tqdm import tqdm

from spark_lcsketch._batch.compaction import compact_groups, make_groups
from spark_lcsketch._batch.format import to_blobs
from spark_lcsketch._batch.merging import group_parts, merge_to_working_size
from spark_lcsketch._batch.sketches import Rows, concatenate_sketches, empty_headers
from spark_lcsketch._kernels.data.header import STORED, WORKING
from spark_lcsketch._values.inputs import read_values
from spark_lcsketch._values.options import Settings

from .contenders import Ours
from .harness import options, print_table

FAN_IN = 64
SALT = np.zeros(1, np.int64)


def main() -> None:
    chosen = options(
        __doc__, partitions=(10_000, 70), chunks=(27, 1), rows=(3_728_271, 10_000), pool=(40, 3)
    )
    rng, pool, below = np.random.default_rng(0), [], []
    asked = np.sort(rng.lognormal(size=20_000))
    for _ in tqdm(range(chosen.pool), desc="chunks", leave=False):
        values = rng.lognormal(size=chosen.rows)
        value_type, keys, _ = read_values(values)
        rows = Rows.of_one_group(keys, None)
        pool.append(
            compact_groups(
                make_groups(empty_headers(1, value_type, Settings.checked()), rows=rows),
                WORKING,
                SALT,
            )
        )
        below.append(np.searchsorted(np.sort(values), asked, "right"))

    partials = concatenate_sketches(pool)
    drawn = rng.integers(0, chosen.pool, chosen.partitions * chosen.chunks)
    buckets = np.split(drawn, range(FAN_IN * chosen.chunks, len(drawn), FAN_IN * chosen.chunks))
    level = concatenate_sketches(
        [
            merge_to_working_size(partials.take(bucket), np.zeros_like(bucket), SALT)[0]
            for bucket in tqdm(buckets, desc="tree", leave=False)
        ]
    )
    root = compact_groups(group_parts(level, np.zeros(level.size, np.int64), SALT), STORED, SALT)
    sketch = Ours().load(to_blobs(root)[0])
    exact = np.bincount(drawn, minlength=chosen.pool) @ np.array(below) / sketch.count

    sizes = partials.body_lengths + 64
    print_table(
        [
            "rows",
            "partials",
            "first shuffle",
            "largest merge",
            "second shuffle",
            "largest error",
            "bound",
        ],
        [
            (
                sketch.count,
                len(drawn),
                f"{sizes[drawn].sum() / 1e6:,.0f} MB",
                f"{sizes[buckets[0]].sum() / 1e6:,.0f} MB",
                f"{(level.body_lengths + 64).sum() / 1e6:,.1f} MB",
                float(np.abs(sketch.rank(asked) - exact).max()),
                sketch.error_bound,
            )
        ],
    )


if __name__ == "__main__":
    main()
