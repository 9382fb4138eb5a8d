"""max_error is met by every DataFrame function, or the job says where it is not."""

import re

import numpy as np
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from tests.spark.support import by_key, fails, opened, sample
from tests.support import PROBABILITIES, Exact, assert_within_bound, sketch_of

TIGHT = 2e-5


def test_every_function_meets_it(spark):
    """With k=8 alone the errors would be hundreds of times larger."""
    df = sample(spark, 120_000, 3).withColumn("g", F.col("g") % 2)
    options = {"by": "g", "k": 8, "max_error": TIGHT, "memory_mb": 1, "depth": 2, "fan_in": 2}
    stored = lc.build_sketches(df, "x", **options).localCheckpoint()
    answers = by_key(lc.approx_quantile(df, "x", PROBABILITIES.tolist(), **options))
    summary = by_key(lc.summarize(df, "x", **options).select("g", "error_bound"))
    rows = lc.with_rank(df, "x", sketches=stored, **options).toPandas()
    sketches = opened(stored)
    assert (set(sketches), len(rows)) == ({0, 1}, 120_000)
    for g, sketch in sketches.items():
        values, ranks = rows.x[rows.g == g].to_numpy(), rows["rank"][rows.g == g]
        assert_within_bound(sketch, values)
        assert sketch.bound_is_certain
        assert max(sketch.error_bound, summary[g]) <= TIGHT
        assert Exact(values).quantile_error(PROBABILITIES, answers[g]).max() <= TIGHT
        assert np.abs(ranks - Exact(values).rank(values)).max() <= TIGHT

    tight, loose = (
        lc.merge_sketches(stored, "x", max_error=e).first().x for e in (2 * TIGHT, 1e-2)
    )
    assert len(loose) < 500 < len(tight)
    for blob, bound in ((tight, 2 * TIGHT), (loose, 1e-2)):
        assert_within_bound(lc.LCSketch.from_bytes(blob), rows.x.to_numpy())
        assert lc.LCSketch.from_bytes(blob).error_bound <= bound


@pytest.mark.one_spark
def test_a_failure_names_the_group_and_a_bound_that_can_be_had(spark):
    values = np.random.default_rng(0).normal(size=50_000)
    sketches = {
        "fine": sketch_of([1.0]),
        "coarse": sketch_of(values, k=8),
        "random": sketch_of(values, t=2),
    }
    rows = [(key, sketch.to_bytes()) for key, sketch in sketches.items()]
    df = spark.createDataFrame(rows, "day string, s binary")
    certain = df.where("day != 'random'")
    message = r"max_error=1e-05 cannot be met in column 's', group .'day': 'coarse'.: .* is (\S+);"
    with fails(message) as failure:
        lc.merge_sketches(certain, "s", by="day", max_error=1e-5).collect()
    offered = float(re.search(message, str(failure.value))[1])
    merged = opened(lc.merge_sketches(certain, "s", by="day", max_error=offered))
    assert 1e-5 < merged["coarse"].error_bound <= offered
    with fails("group .'day': 'random'.: its sketches made random choices"):
        lc.summarize(df, "s", by="day", max_error=0.5).collect()
    nested = F.struct("day", F.array(F.struct(F.lit(7)), F.lit(None))).alias("key")
    with fails(re.escape("group {'key': ('random', [(7,), None])}: its sketches")):
        lc.summarize(df, "s", by=nested, max_error=0.5).collect()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_error": 0}, "above 0 and below 1"),
        ({"max_error": 5}, "for 0.1%, pass 0.001"),
        ({"max_error": float("nan")}, "above 0 and below 1"),
        ({"max_error": "0.1"}, "must be a number"),
        ({"max_error": 0.1, "t": 2}, 'needs t="auto"'),
    ],
)
def test_mistakes_fail_before_any_job(unreadable, options, message):
    for function in (lc.build_sketches, lc.summarize, lc.with_rank):
        with pytest.raises((TypeError, ValueError), match=message):
            function(unreadable, "x", **options)
    with pytest.raises((TypeError, ValueError), match=message):
        lc.approx_quantile(unreadable, "x", 0.5, **options)
