"""lc_partial_sketches with `keys` returns them as they are, for GROUP BY to group."""

import re

import pytest
from pyspark.sql import functions as F

from spark_lcsketch import LCSketch
from spark_lcsketch import functions as L
from tests.spark.support import fails, needs_spark_4, sample
from tests.spark.test_types_and_keys import KEYS, TYPED
from tests.support import assert_within_bound

pytestmark = needs_spark_4


def partials(df, options):
    df.createOrReplaceTempView("to_sketch")
    return df.sparkSession.sql(f"FROM lc_partial_sketches(TABLE(to_sketch), {options})")


@pytest.mark.quick
def test_two_keys_and_a_weight(spark):
    odd = F.when(F.col("few") % 2 == 1, "é").alias("a.b")
    never_null = F.coalesce("g", F.lit(0)).alias("g")
    df = sample(spark, 20_000, 3).select(never_null, odd, "x", "w")
    found, rows = partials(df, "keys => 2, k => 100"), df.where("w > 0").toPandas().fillna("")
    assert found.dtypes == [*df.dtypes[:2], ("sketch", "binary")]
    merged = found.groupBy("g", "`a.b`").agg(F.count("*"), L.lc_merge_all(F.collect_list("sketch")))
    merged = merged.collect()
    assert len(merged) == 6
    for g, text, parts, blob in merged:
        group = rows[(rows.g == g) & (rows["a.b"] == (text or ""))]
        assert (parts, len(blob) <= 16 * 100 + 64) == (3, True)
        assert_within_bound(LCSketch.from_bytes(blob), group.x.to_numpy(), group.w.to_numpy())


@pytest.mark.quick
def test_the_number_of_keys_must_be_given(spark):
    with fails(r"as in lc_partial_sketches\(TABLE\(SELECT .*\), keys => 2\)"):
        spark.sql("FROM lc_partial_sketches(TABLE(SELECT id, id AS hour, 1 AS x FROM range(2)))")


def test_no_keys(spark):
    found = partials(spark.range(0, 100, 1, 3), "keys => 0")
    assert found.columns == ["sketch"]
    assert LCSketch.merge_all(row.sketch for row in found.collect()).quantile(0.5) == 49
    assert partials(spark.range(5).where("id > 9"), "keys => 0").collect() == []


@pytest.mark.release
def test_keys_of_every_type_that_python_can_take_and_return(spark):
    awkward = [key if isinstance(key, str) else key.values[0] for key in KEYS]
    typed = [sql.replace("id", "(id % 5)") for sql in TYPED.values()]
    # Spark takes no months from Python, and sends it no struct whose fields share a name.
    keys = [k for k in (*awkward, *typed) if not re.search(r"make_(ym_)?interval|struct\('a'", k)]
    df = spark.range(0, 120, 1, 2).selectExpr(*(f"{k} AS k{i}" for i, k in enumerate(keys)), "id")
    found, names = partials(df, f"keys => {len(keys)}"), df.columns[:-1]
    assert found.dtypes[:-1] == df.dtypes[:-1]
    top = L.lc_quantile(L.lc_merge_all(F.collect_list("sketch")), 1, "bigint")
    theirs = df.select(*names, F.col("id").alias("theirs"), F.lit(None).alias("sketch"))
    together = found.unionByName(theirs, allowMissingColumns=True)
    tops = together.groupBy(*names).agg(top.alias("ours"), F.max("theirs").alias("theirs"))
    assert {row.ours - row.theirs for row in tops.select("ours", "theirs").collect()} == {0}


@pytest.mark.one_spark
def test_mistakes_fail_in_analysis(spark):
    for columns, options, message in [
        ("id, id AS x", "keys => -1", "keys is how many columns are keys"),
        ("id, id AS x", "keys => 'id'", "keys is how many"),
        ("id, id AS x", "keys => 2", "must have 3 columns, or 4 with a weight"),
        ("id, id AS x, 1 AS w", "keys => 0", "must have 1 columns, or 2"),
        ("id AS Sketch, id", "keys => 1", "two columns named 'Sketch'"),
        ("make_interval(1) AS m, id", "keys => 1", "'m' is interval, which"),
        ("array(make_ym_interval(1)) AS m, id", "keys => 1", "'m' is array<interval year"),
    ]:
        with fails(message):
            spark.sql(f"FROM lc_partial_sketches(TABLE(SELECT {columns} FROM range(2)), {options})")
