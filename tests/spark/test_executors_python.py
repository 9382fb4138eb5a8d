"""Executors run the right Python, or say what is wrong with theirs."""

import pickle
import subprocess
import sys

import pytest
from pyspark import cloudpickle

import spark_lcsketch as lc
from spark_lcsketch import functions as L
from spark_lcsketch._spark.shipping import shipped
from tests.spark.support import fails, needs_spark_4
from tests.support import run_python


@pytest.fixture
def newer_driver(spark, monkeypatch):
    monkeypatch.setattr("spark_lcsketch._spark.shipping.__version__", "99.0")


def test_a_frame_an_aggregate_and_a_scalar_notice_another_version(spark, newer_driver):
    df = spark.range(0, 4, 1, 2)
    for result in (
        lc.approx_quantile(df, "id", 0.5),
        df.agg(L.lc_sketch_agg("id")),
        df.select(L.lc_rank(lc.LCSketch().to_bytes(), "id")),
    ):
        with fails(f"has spark-lcsketch {lc.__version__}, and the driver has 99.0.*PYSPARK_PYTHON"):
            result.collect()


@needs_spark_4
def test_the_table_function_notices_too(spark, newer_driver, monkeypatch):
    lc.register(spark)
    try:
        with fails("the driver has 99.0"):
            spark.sql(
                "FROM lc_partial_sketches(TABLE(SELECT id, id v FROM range(2)), keys => 1)"
            ).collect()
    finally:
        monkeypatch.undo()
        lc.register(spark)


def test_a_python_without_the_package_is_named(spark, tmp_path):
    pickled = cloudpickle.dumps(shipped(lc.LCSketch, None))
    assert pickle.loads(pickled) is lc.LCSketch
    # It sees cloudpickle, as a worker does, and no other library.
    (tmp_path / "pyspark").mkdir()
    (tmp_path / "pyspark/cloudpickle").symlink_to(cloudpickle.__path__[0])
    program = "import pickle, sys; pickle.load(sys.stdin.buffer)"
    done = subprocess.run(
        [sys.executable, "-S", "-E", "-c", program],
        input=pickled,
        capture_output=True,
        cwd=tmp_path,
    )
    message = done.stderr.decode().splitlines()[-1]
    assert (
        f"{sys.executable}, cannot run spark-lcsketch: No module named 'spark_lcsketch'" in message
    )
    assert "PYSPARK_PYTHON" in message


def test_a_worker_hides_its_libraries_from_the_collector(spark):
    def count_frozen(batches):
        import gc

        import pyarrow as pa

        for _ in batches:
            yield pa.record_batch([pa.array([gc.get_freeze_count()])], ["frozen"])

    assert (
        spark.range(0, 1, 1, 1).mapInArrow(shipped(count_frozen, spark), "frozen long").first()[0]
        > 1e4
    )


def test_hiding_them_again_keeps_no_garbage():
    program = """
import gc, weakref
from spark_lcsketch._spark.worker import _freeze_libraries
class Cycle:
    def __init__(self):
        self.itself = self
cycle = Cycle()
watched = weakref.ref(cycle)
_freeze_libraries()
assert len(gc.get_objects()) < 100
del cycle
_freeze_libraries()
assert watched() is None
"""
    run_python("-c", program)
