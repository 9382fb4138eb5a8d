"""A row is ranked in the sketches that were last brought for its slot. No Spark runs here."""

import numpy as np
import pandas as pd
import pytest

from spark_lcsketch._spark.ranks import executors
from spark_lcsketch._values.types import FLOAT64
from tests.support import sketch_of

ONE_TO_TWO, ONE_TO_FOUR, ONE_TO_EIGHT = (
    [sketch_of(np.arange(1.0, last + 1)).to_bytes()] for last in (2, 4, 8)
)


def rank_the_value_one(rows):
    """Each row has its slot, what it brings, and whether it is a copy."""
    frame = pd.DataFrame(rows).assign(value=1.0)
    ranked = executors.rank_partition_in_pandas([FLOAT64], [[frame[name] for name in frame]], False)
    return pd.concat(ranked)["rank0"].fillna(-1).tolist()


@pytest.mark.parametrize("chunk_bytes", [1, 300, 2**20])
def test_slots_keep_their_sketches_from_chunk_to_chunk(monkeypatch, chunk_bytes):
    monkeypatch.setattr(executors, "_CHUNK_BYTES", chunk_bytes)
    rows_and_ranks = [
        ((executors.NO_SLOT, None, False), -1),
        ((2**33, ONE_TO_TWO, True), -1),
        ((0, ONE_TO_FOUR, True), -1),
        ((0, None, False), 1 / 4),
        ((2**33, None, False), 1 / 2),
        ((0, ONE_TO_EIGHT, False), 1 / 8),
        ((executors.NO_SLOT, None, False), -1),
        ((0, None, False), 1 / 8),
        ((0, [None], False), -1),
        ((0, None, False), -1),
        ((2**33, None, False), 1 / 2),
    ]
    rows, ranks = zip(*rows_and_ranks, strict=True)
    assert rank_the_value_one(rows) == list(ranks)


def test_a_row_that_comes_before_its_sketches_is_an_error():
    with pytest.raises(RuntimeError, match="came before its sketches"):
        rank_the_value_one([(0, ONE_TO_TWO, True), (1, None, False), (1, ONE_TO_FOUR, True)])
