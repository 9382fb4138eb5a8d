"""A real Declarative Pipeline, whose query functions may ask the server nothing."""

import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from spark_lcsketch import LCSketch
from tests.servers import connect_server, spark_environment
from tests.support import ROOT

SPEC = """
name: latencies
storage: {storage}
libraries: [{{glob: {{include: definitions/**}}}}]
configuration: {{spark.sql.shuffle.partitions: "2"}}
"""
# The first query function comes before any call that could learn the server's version.
DEFINITIONS = """
from pyspark import pipelines as dp
from pyspark.sql import functions as F
import spark_lcsketch as lc
from spark_lcsketch import functions as L

@dp.materialized_view
def requests():
    return spark.range(0, 100, 1, 2).selectExpr("id % 2 AS g", "id * 1D AS x")

@dp.materialized_view
def medians():
    rows = spark.read.table("requests")
    try:
        lc.build_sketches(rows, "x", by="g")
    except RuntimeError as error:
        print(error)
    stored = rows.groupBy("g").agg(L.lc_sketch(F.collect_list("x")).alias("s"))
    return stored.agg(L.lc_quantile(L.lc_merge_agg("s"), 0.5).alias("median"))
"""
AT_THE_TOP = """
from pyspark import pipelines as dp
import spark_lcsketch as lc

built = lc.build_sketches(spark.range(0, 100, 1, 2), "id")

@dp.materialized_view
def outside():
    return built
"""


@pytest.mark.release
def test_the_forms_that_the_manual_gives(tmp_path):
    (tmp_path / "definitions").mkdir()
    (tmp_path / "spark-pipeline.yml").write_text(SPEC.format(storage=(tmp_path / "s").as_uri()))
    (tmp_path / "definitions/all.py").write_text(DEFINITIONS + AT_THE_TOP)
    with connect_server(tmp_path / "server") as address:
        done = subprocess.run(
            [Path(sys.executable).parent / "spark-pipelines", "run", "--remote", address],
            cwd=tmp_path,
            env=spark_environment(PYTHONPATH=ROOT, SPARK_REMOTE=None),
            capture_output=True,
            text=True,
            timeout=200,
        )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    assert "use the Column functions" in done.stdout
    warehouse = tmp_path / "server/spark-warehouse"
    assert pq.read_table(warehouse / "medians").to_pylist() == [{"median": 49}]
    assert LCSketch.from_bytes(pq.read_table(warehouse / "outside")["id"][0].as_py()).max == 99
