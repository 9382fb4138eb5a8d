"""However much a group receives, a task holds little of it, and the same rows give the same bytes.

These run the tasks' own code on Arrow batches, with a sort in place of the shuffle, to reach sizes
and splits that a job on two cores cannot.
"""

import itertools
import tracemalloc

import numpy as np
import pyarrow as pa
import pytest

from spark_lcsketch import LCSketch
from spark_lcsketch._spark.shuffle.grouped_batch import ColumnSketcher
from spark_lcsketch._spark.tasks.final_stage import store_sketches
from spark_lcsketch._spark.tasks.job import FinalStep, Job
from spark_lcsketch._values.options import Settings
from spark_lcsketch._values.types import FLOAT64
from tests.support import assert_within_bound, sketch_of


def make_job(value_type, memory, **settings):
    sketcher = ColumnSketcher(value_type, Settings.checked(**settings))
    return Job(key_names=("key",), column_names=("x",), sketchers=(sketcher,), memory=memory)


def shuffle(job, rows):
    return pa.Table.from_batches(job.map_partition(0, rows.to_batches(1000))).sort_by(
        [("destination", "ascending"), ("sequence", "ascending")]
    )


def run_final_stage(job, batches):
    results = pa.Table.from_batches(job.final_stage(FinalStep(store_sketches), batches))
    assert len(set(results["key0"].to_pylist())) == len(results)
    return dict(zip(*results.to_pydict().values(), strict=True))


@pytest.mark.parametrize("t", ["auto", 2])
@pytest.mark.one_spark
def test_destinations_too_large_to_hold_give_the_same_bytes_in_any_company(t):
    rng, job = np.random.default_rng(0), make_job(FLOAT64, 2**16, k=16, t=t)
    keys, values = rng.zipf(1.3, 60_000) % 500, rng.lognormal(size=60_000)
    fragments = shuffle(job, pa.table({"key": keys, "x": values}))
    together = run_final_stage(job, fragments.combine_chunks().to_batches())
    tasks = [fragments.filter(fragments["destination"].to_numpy() % 3 == i) for i in range(3)]
    apart = [run_final_stage(job, task.combine_chunks().to_batches(7)) for task in tasks]
    assert dict(itertools.chain(*(each.items() for each in apart))) == together
    for key in (1, 2, 3, 10, 499):
        assert_within_bound(LCSketch.from_bytes(together[key]), values[keys == key])


@pytest.mark.one_spark
def test_large_sketches_travel_in_small_fragments_and_merge_in_little_memory():
    """So no value or batch nears Arrow's limit of 2 GiB, whatever k and the number of parts."""
    values = np.random.default_rng(0).normal(size=8000)
    blob, job = sketch_of(values, k=5000).to_bytes(), make_job(None, 2**22)
    fragments = shuffle(job, pa.table({"key": [0], "x": [blob]}))
    assert max(map(len, fragments["fragment"].to_pylist())) <= 4096 < len(blob) / 10

    def merge(copies):
        tracemalloc.start()
        merged = run_final_stage(job, itertools.chain(*[fragments.to_batches()] * copies))[0]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return LCSketch.from_bytes(merged), peak

    merge(40)  # compiles
    (_, few), (sketch, many) = merge(60), merge(600)
    assert many < 3 * few
    assert_within_bound(sketch, values, np.full(len(values), 600))


def test_a_task_that_cannot_tell_its_partition_fails():
    """Outside Spark there is no TaskContext, as on a platform that gives none."""
    rows = pa.record_batch([["a"], [1.0]], names=["key", "x"])
    with pytest.raises(RuntimeError, match="no TaskContext"):
        list(make_job(FLOAT64, 2**20).map_step([rows]))
