"""On Parquet files that Spark wrote, DuckDB gives Spark's answers, types and NULLs."""

import re

import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch._sql.catalog import FUNCTIONS
from tests.spark.support import needs_spark_4, sample

duckdb = pytest.importorskip("duckdb")

KLL_OF_SEVEN = "02020f04c80008000000000000001c40"
# In both dialects, but for the brackets of a list.
SCALARS = [
    "lc_sketch([g, 5], 50)",
    "lc_merge(x, few)",
    "lc_merge_all([x, few])",
    "lc_scale(x, 0.3)",
    f"lc_from_kll(unhex('{KLL_OF_SEVEN}'), 'double')",
    "lc_from_histogram([0.1, 2.5], [g, h, 3], NULL, 9)",
    "lc_from_cumulative_histogram([1, 2], [g, g + h])",
    "lc_from_exponential_histogram(g, -h, [1, 0, 2.5], h, 2, [g], 0.01)",
    "lc_quantile(x, 0.99)",
    "lc_quantile(x, NULL)",
    "lc_quantile_bigint(few, 0.5)",
    "lc_quantile_decimal(few, 0.5)",
    "lc_quantile_date(day, 0.5)",
    "lc_quantiles(x, [0.1, 0.9])",
    "lc_quantile_cont(few, 0.37)",
    "lc_quantiles_cont(x, [0.5])",
    "lc_quantile_bounds(x, 0.999)",
    "lc_rank(x, 1.5)",
    "lc_rank(day, DATE '2020-02-01')",
    "lc_rank_bounds(x, 1.5)",
    "lc_rank_bounds(day, DATE '2020-02-01')",
    "lc_histogram(x, [0, 1, 10])",
    "lc_trimmed_mean(x, 0.1, 0.9)",
    "lc_trimmed_mean_bounds(x, 0.975, 1)",
    "lc_quantile_ci(x, 0.999)",
    "lc_quantile_ci(lc_scale(few, 0.3), 0.5, 0.8, 100 + g)",
    "lc_quantile_diff(x, few, 0.9)",
    "lc_quantile_diff(few, x, 0.5, 0.99, 30, 40)",
    *(f"lc_{name}(x)" for name in ("mad", "mean", "stddev", "count", "error_bound", "describe")),
    *(f"lc_{name}(x, few)" for name in ("ks_distance", "wasserstein_distance", "psi")),
]
OF_ROWS = [
    "lc_approx_quantile(x, 0.5)",
    "lc_approx_quantiles_bigint(few, [0.5, 0.9])",
    "lc_sketch_agg(x, 100)",
    "lc_weighted_sketch_agg(few, w)",
]
QUERIES = [
    f"SELECT g, h, {', '.join(SCALARS)} FROM sketches ORDER BY g, h",
    "SELECT g, lc_merge_agg(x), lc_count(lc_merge_agg(x)) FROM sketches GROUP BY g ORDER BY g",
    f"SELECT g, {', '.join(OF_ROWS)} FROM events GROUP BY g ORDER BY g",
]


def with_types(value):
    """Make 1 differ from 1.0, and a Row equal to a dict."""
    if hasattr(value, "asDict") or isinstance(value, dict):
        fields = value if isinstance(value, dict) else value.asDict()
        return {name: with_types(each) for name, each in fields.items()}
    if isinstance(value, list):
        return [with_types(each) for each in value]
    return bytes(value) if isinstance(value, bytearray | bytes) else (type(value), value)


def test_every_function_is_compared():
    called = re.findall(r"(lc_\w+?)(?:_bigint|_decimal|_date)?\(", " ".join(QUERIES))
    assert set(called) == set(FUNCTIONS)


@needs_spark_4  # before it, a NULL struct comes as a struct of NULLs
def test_the_answers_are_sparks(spark, tmp_path):
    events = sample(spark, 18_000, 3).withColumns(
        {
            "h": F.col("w") % 2,
            "x": F.when(F.col("g") < 2, F.col("x")),
            "day": F.expr("date_add(DATE '2020-01-01', few)"),
        }
    )
    sketches = lc.build_sketches(events, ["x", "few", "day"], by=["g", "h"])
    connection = duckdb.connect()
    lc.register(connection)
    for name, frame in {"events": events, "sketches": sketches}.items():
        frame.write.parquet(str(tmp_path / name))
        spark.read.parquet(str(tmp_path / name)).createOrReplaceTempView(name)
        connection.read_parquet(str(tmp_path / name / "*.parquet")).create_view(name)
    for query in QUERIES:
        theirs = spark.sql(query.replace("[", "array(").replace("]", ")")).collect()
        ours = connection.sql(query).fetchall()
        assert len(ours) >= 3
        assert with_types([list(row) for row in ours]) == with_types([list(row) for row in theirs])
