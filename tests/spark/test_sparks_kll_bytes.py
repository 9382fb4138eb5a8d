"""The bytes of Spark's own KLL open: empty, one item, exact, deep and merged, of each type."""

import numpy as np
import pytest

from spark_lcsketch import LCSketch
from tests.support import Exact

SIZES = [0, 1, 150, 100_000]
DTYPES = {"double": np.float64, "float": np.float32, "bigint": np.int64}


def test_every_form_and_type(spark):
    if not spark.catalog.functionExists("kll_merge_agg_double"):
        pytest.skip("this Spark has no KLL")
    built = ", ".join(
        f"kll_sketch_agg_{name}({name}(id * id - 500), 200) FILTER (WHERE id < size) {name}"
        for name in DTYPES
    )
    merged = ", ".join(f"kll_merge_agg_{name}({name}, 1000)" for name in DTYPES)
    rows = spark.sql(
        f"""
        WITH klls AS (
          SELECT size, {built}
          FROM range(0, {SIZES[-1]}, 1, 3), explode(array{tuple(SIZES)}) t(size)
          GROUP BY size)
        SELECT * FROM klls UNION ALL SELECT NULL, {merged} FROM klls
        """
    ).collect()
    assert len(rows) == len(SIZES) + 1
    for row in rows:
        sizes = SIZES if row.size is None else [row.size]
        for name, dtype in DTYPES.items():
            values = np.concatenate([np.arange(size) ** 2 - 500 for size in sizes]).astype(dtype)
            sketch = LCSketch.from_kll(row[name], name)
            assert sketch.count == len(values)
            if len(values):
                assert (sketch.min, sketch.max) == (values.min(), values.max())
                assert sketch.min.dtype == dtype
                low, high = (0, 0) if len(values) <= 200 else (0.013, 0.016)
                assert low <= sketch.error_bound <= high
                # Spark's KLL cannot be seeded, so this allows for the worst of all ranks.
                errors = np.abs(sketch.rank(values) - Exact(values).rank(values))
                assert errors.max() <= 2 * sketch.error_bound
