"""A user's program that takes every route to the kernels, and checks each against exact answers.

It prints a digest of some stored sketches, which is the same wherever the kernels came from.
"""

import hashlib

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

ROWS = 200_000  # enough that a group is fitted. A group's values are 0, 1, 2 and so on.
IDS = np.arange(2 * ROWS)
TABLE = pa.table({"key": np.where(IDS % 2, "odd", "even"), "x": IDS // 2 * 7919 % ROWS * 1.0})


def assert_medians(medians):
    assert len(medians) == 2, medians
    assert all(abs(median / ROWS - 0.5) < 2e-3 for median in medians), medians


def last_column(rows):
    return [row[-1] for row in rows]


def use_sketches():
    """Return the digest."""
    values = TABLE["x"].to_numpy()
    default, papers = lc.LCSketch(), lc.LCSketch(t=2)
    default.update(values)
    papers.update(values)
    assert_medians([default.quantile(0.5), default.trimmed_mean(0.1, 0.9)])
    assert abs(papers.rank(ROWS / 2) - 0.5) <= papers.error_bound
    assert default.ks_distance(papers) <= default.error_bound + papers.error_bound
    stored = [default.to_bytes(), papers.to_bytes()]
    stored.append(lc.LCSketch.merge_all(stored).to_bytes())
    return hashlib.sha256(b"".join(stored)).hexdigest()


def use_spark(spark):
    lc.register(spark)
    rows = spark.read.parquet("rows")
    assert_medians(last_column(lc.summarize(rows, "x", by="key").select("p50").collect()))
    assert_medians(
        last_column(lc.approx_quantile(rows, "x", 0.5, by="key", max_error=1e-3).collect())
    )
    lc.build_sketches(rows, "x", by="key").write.parquet("sketches")
    merged = lc.merge_sketches(spark.read.parquet("sketches"), "x", by="key")
    assert_medians(last_column(merged.select(L.lc_quantile("x", 0.5)).collect()))
    ranked = lc.with_rank(rows, "x", by="key", sketches=merged)
    assert ranked.select(F.max(F.abs(F.col("rank") - (F.col("x") + 1) / ROWS))).first()[0] < 2e-3
    query = "SELECT lc_approx_quantile(x, 0.5) FROM parquet.`rows` GROUP BY key"
    assert_medians(last_column(spark.sql(query).collect()))

    stream = spark.readStream.schema(rows.schema).parquet("rows")
    writer = lc.approx_quantile(stream, "x", 0.5, by="key").writeStream.outputMode("update")
    writer.format("memory").queryName("medians").trigger(once=True).start().awaitTermination()
    assert_medians(last_column(spark.table("medians").collect()))


def use_duckdb():
    connection = duckdb.connect()
    lc.register(connection)
    query = "SELECT lc_quantile(lc_merge_agg(x), 0.5) FROM 'sketches/*.parquet' GROUP BY key"
    assert_medians(last_column(connection.sql(query).fetchall()))


if __name__ == "__main__":
    print(use_sketches())
    pq.write_to_dataset(TABLE[:ROWS], "rows")
    pq.write_to_dataset(TABLE[ROWS:], "rows")
    options = {"spark.ui.enabled": "false", "spark.sql.shuffle.partitions": "2"}
    use_spark(SparkSession.builder.master("local[2]").config(map=options).getOrCreate())
    use_duckdb()
