"""Stored sketches keep the promise on values through Spark's roll-ups, and damage is found."""

import hashlib

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import LCSketch
from tests.golden.cases import FOLDER, LATENCIES
from tests.sketch.fuzz import with_forged_cells
from tests.support import assert_within_bound, sketch_of, widest_promise

pytestmark = pytest.mark.one_spark


def test_hours_go_into_days_and_days_into_a_month(spark):
    values = np.random.default_rng(0).lognormal(3, 1.2, 200_000)
    rows = pd.DataFrame({"hour": np.arange(len(values)) % 96, "ms": values})
    hours = lc.build_sketches(spark.createDataFrame(rows).repartition(3), "ms", by="hour")
    days = lc.merge_sketches(hours, "ms", by=F.floor(F.col("hour") / 24).alias("day"))
    month = LCSketch.from_bytes(lc.merge_sketches(days, "ms").first()["ms"])
    assert widest_promise(month, values) <= 0.006


def test_sketches_of_format_2_merge_with_new_ones(spark):
    values = np.random.default_rng(1).lognormal(6, 1, (3, 5000))
    blobs = [(FOLDER / "default_k/v2.lcsk").read_bytes()] * 2
    blobs += [sketch_of(part).to_bytes() for part in values]
    stored = spark.createDataFrame([(blob,) for blob in blobs], "s binary").repartition(2)
    total = LCSketch.from_bytes(lc.merge_sketches(stored, "s").first()["s"])
    assert_within_bound(total, np.concatenate([LATENCIES, LATENCIES, *values]))
    assert total.bound_is_certain


@pytest.mark.parametrize("beside", [0, 2, 300])
def test_forged_cells_are_named_wherever_they_are_first_read(spark, beside):
    """Alone they could pass through unread, and among very many they are summed in the map step."""
    forged, sound = with_forged_cells(), (FOLDER / "v3/cells_merged.lcsk").read_bytes()
    rows = [("a", sound), ("a", sound), ("b", forged), *[("b", sound)] * beside]
    stored = spark.createDataFrame(rows, "key string, s binary").coalesce(1)
    digest = hashlib.sha256(forged).hexdigest()
    with pytest.raises(Exception, match=rf"is damaged.*column 's', group .'key': 'b'.*{digest}"):
        lc.merge_sketches(stored, "s", by="key", memory_mb=1).collect()
