"""`lc_sketch`, `lc_merge_all` and `lc_from_kll` go wherever a built-in aggregate goes."""

import math

import numpy as np
import pytest
from pyspark.sql import Window
from pyspark.sql import functions as F
from scipy import stats

import spark_lcsketch as lc
from spark_lcsketch import LCSketch
from spark_lcsketch import functions as L
from tests.spark.support import fails, needs_spark_4, sample
from tests.support import Exact, assert_within_bound, sketch_of


@pytest.fixture(scope="module")
def rows(spark):
    """Also the view `requests`."""
    df = sample(spark, 30_000, 3)
    df.createOrReplaceTempView("requests")
    return df.toPandas()


def test_beside_count_and_avg_with_filter_and_having(spark, rows):
    middle = sorted(Exact(group.x).quantile(0.9) for _, group in rows.groupby("g"))[:2]
    result = spark.sql(
        """
        SELECT g, count(*), avg(x), stddev(x), lc_sketch(collect_list(x)),
          lc_mean(lc_sketch(collect_list(x))), lc_stddev(lc_sketch(collect_list(x))),
          lc_quantile_bounds(lc_sketch(collect_list(x)), 0.99),
          lc_quantile_bigint(lc_sketch(collect_list(few) FILTER (WHERE w = 0)), 0.5),
          lc_count(lc_sketch(collect_list(DISTINCT few), 150, 'auto', 7))
        FROM requests GROUP BY g
        HAVING lc_quantile(lc_sketch(collect_list(x), 2000), 0.9) > :limit
        """,
        {"limit": float(np.mean(middle))},
    ).collect()
    assert len(result) == 2
    for g, count, avg, stddev, stored, our_mean, our_stddev, p99, filtered, distinct in result:
        group = rows[rows.g == g]
        assert (count, distinct) == (len(group), 150)
        assert_within_bound(LCSketch.from_bytes(stored), group.x.to_numpy())
        assert (our_mean, our_stddev) == pytest.approx((avg, stddev), rel=1e-12)
        assert p99.lower <= Exact(group.x).quantile(0.99) <= p99.upper < p99.lower * 1.05
        assert filtered == Exact(group.few[group.w == 0]).quantile(0.5)


def test_pivot_cube_and_no_rows(spark, rows):
    df, median = spark.table("requests"), L.lc_quantile(L.lc_sketch(F.collect_list("few")), 0.5)

    def exact(g, w):
        chosen = rows[((rows.g == g) | (g is None)) & ((rows.w == w) | (w is None))]
        return len(chosen), Exact(chosen.few).quantile(0.5)

    pivoted = df.groupBy("g").pivot("w", [0, 3]).agg(F.count("x").alias("n"), median.alias("p50"))
    assert {row[0]: row[1:] for row in pivoted.collect()} == {
        g: exact(g, 0) + exact(g, 3) for g in range(3)
    }
    assert {row[:2]: row[2:] for row in df.cube("g", "w").agg(F.count("*"), median).collect()} == {
        (g, w): exact(g, w) for g in (None, 0, 1, 2) for w in (None, 0, 1, 2, 3)
    }
    assert tuple(df.where("x < 0").agg(F.count("*"), median).first()) == (0, None)


def test_a_rolling_p99_of_24_hours(spark, rows):
    df = spark.table("requests").withColumn("hour", F.col("few") % 40)
    hourly = df.groupBy("hour").agg(L.lc_sketch(F.collect_list("x")).alias("sketch"))
    day = F.collect_list("sketch").over(Window.orderBy("hour").rowsBetween(-23, 0))
    rolling = hourly.select("hour", L.lc_merge_all(day).alias("day"))
    result = rolling.select("hour", "day", L.lc_quantile("day", 0.99), L.lc_error_bound("day"))
    result = result.collect()
    assert len(result) == 40
    for hour, stored, p99, bound in result:
        exact = Exact(rows.x[(rows.few % 40).between(hour - 23, hour)])
        assert LCSketch.from_bytes(stored).count == exact.count
        assert exact.quantile_error(0.99, p99) <= bound < 3e-3


def test_arrays_with_nulls_and_options_for_each_row(spark):
    one, other, empty = (sketch_of(values).to_bytes() for values in ([1, 2], [0.5], []))
    df = spark.createDataFrame(
        [
            (0, [3.0, None, math.nan, 1.0], [2**62 + 1, None], 8, [one, None, other, one]),
            (1, [math.inf, -math.inf], [1, 2], 16, [other, one, one]),
            (2, [None], [], 8, [empty, None]),
            (3, [], [None], 8, [None]),
            (4, None, None, 8, None),
        ],
        "id int, x array<double>, n array<bigint>, k int, s array<binary>",
    )
    result = df.repartition(2).select(
        "id",
        F.expr("lc_sketch(x, k)"),
        L.lc_sketch("n"),
        L.lc_merge_all("s"),
        L.lc_mean(L.lc_sketch("x")),
        L.lc_stddev(L.lc_sketch("n")),
    )
    _, doubles, wholes, merges, means, stddevs = zip(*sorted(result.collect()), strict=True)
    expected = [sketch_of([3.0, 1.0], k=8), sketch_of([math.inf, -math.inf], k=16)]
    assert doubles == (*(each.to_bytes() for each in expected), None, None, None)
    assert wholes == (sketch_of([2**62 + 1]).to_bytes(), one, None, None, None)
    assert merges[0] == merges[1]
    assert LCSketch.from_bytes(merges[0]).quantile([0.2, 0.6, 1]).tolist() == [0.5, 1, 2]
    assert merges[2:] == (empty, None, None)
    np.testing.assert_equal(means, (2, math.nan, None, None, None))
    assert stddevs == (None, pytest.approx(0.5**0.5), None, None, None)


def test_many_groups_give_the_bytes_of_the_aggregate(spark):
    df = spark.range(0, 300_000, 1, 2).select((F.col("id") % 50).alias("g"), F.randn(1).alias("x"))
    lists = df.groupBy("g").agg(L.lc_sketch(F.collect_list("x"), k=50)).coalesce(1)
    assert dict(lists.collect()) == dict(df.groupBy("g").agg(L.lc_sketch_agg("x", 50)).collect())


def test_distances_agree_with_scipy(spark, rows):
    columns = {"a": rows.x[rows.g == 0], "b": rows.x[rows.g == 1] * 1.2, "c": rows.few}
    sketches = {name: sketch_of(values) for name, values in columns.items()}
    stored = {name: each.to_bytes() for name, each in sketches.items()}
    stored |= {"null": None, "empty": LCSketch().to_bytes()}
    df = spark.createDataFrame(
        [(name, stored["a"], blob, 5 if blob else None) for name, blob in stored.items()],
        "name string, a binary, b binary, bins int",
    ).coalesce(2)
    python = df.select(
        "name",
        L.lc_ks_distance("a", "b"),
        L.lc_wasserstein_distance(stored["a"], "b"),
        L.lc_psi("a", "b"),
        L.lc_psi("a", "b", "bins"),
    )
    sql = df.selectExpr(
        "name",
        "lc_ks_distance(a, b)",
        "lc_wasserstein_distance(a, b)",
        "lc_psi(a, b)",
        "lc_psi(a, b, bins)",
    )
    found = {row[0]: row[1:] for row in python.collect()}
    assert found == {row[0]: row[1:] for row in sql.collect()}
    assert found["null"] == found["empty"] == (None,) * 4
    for name, values in columns.items():
        ks, area, *indexes = found[name]
        bound = sketches["a"].error_bound + sketches[name].error_bound
        width = max(values.max(), columns["a"].max()) - min(values.min(), columns["a"].min())
        assert abs(ks - stats.ks_2samp(columns["a"], values, method="asymp").statistic) <= bound
        assert abs(area - stats.wasserstein_distance(columns["a"], values)) <= bound * width
        assert indexes == [sketches["a"].psi(sketches[name], bins) for bins in (10, 5)]


@needs_spark_4
def test_sparks_own_kll(spark, rows):
    result = spark.sql(
        """
        SELECT g, count(*),
          lc_from_kll(kll_sketch_agg_double(x, 32768), 'double'),
          lc_from_kll(kll_sketch_agg_double(x), 'double', 100),
          lc_from_kll(kll_sketch_agg_float(float(x)), 'float'),
          lc_from_kll(kll_sketch_agg_bigint(few - 4611686018427387904), 'bigint'),
          lc_from_kll(kll_sketch_agg_double(x) FILTER (WHERE x < 0), 'double'),
          lc_from_kll(kll_sketch_agg_bigint(g) FILTER (WHERE n = 1), 'bigint')
        FROM (SELECT *, row_number() OVER (PARTITION BY g ORDER BY x) AS n FROM requests)
        GROUP BY g
        """
    ).collect()
    assert len(result) == 3
    for g, count, *stored in result:
        group = rows[rows.g == g]
        whole, deep, floats, bigints, empty, single = map(LCSketch.from_bytes, stored)
        assert (whole.count, whole.bound_is_certain, deep.bound_is_certain) == (count, True, False)
        assert (empty.count, single.count, single.min) == (0, 1, g)
        assert_within_bound(whole, group.x.to_numpy())
        # Spark's random choices have no seed, so allow what they exceed next to never.
        few = group.few.astype(np.int64) - 2**62
        for sketch, values in ((deep, group.x), (floats, group.x.astype("f4")), (bigints, few)):
            exact = Exact(values)
            assert (sketch.count, sketch.min, sketch.max) == (count, values.min(), values.max())
            errors = np.abs(sketch.rank(exact.values) - exact.rank(exact.values))
            assert errors.max() <= 2 * sketch.error_bound < 0.1


def test_the_klls_of_datasketches(spark, rows):
    datasketches = pytest.importorskip("datasketches")
    kll = datasketches.kll_doubles_sketch(50)
    kll.update(rows.x.to_numpy(copy=True))
    df = spark.createDataFrame([(0, kll.serialize()), (1, None)], "id int, kll binary")
    assert dict(df.select("id", L.lc_from_kll("kll", "double", 64)).collect()) == {
        0: LCSketch.from_kll(kll.serialize(), "double", k=64).to_bytes(),
        1: None,
    }
    with fails("To find the row, filter on sha2"):
        df.select(L.lc_from_kll(lc.LCSketch().to_bytes(), "double")).collect()
