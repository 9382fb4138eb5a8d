"""One real Spark for all of these tests: local, or with --connect a Connect server on loopback."""

import os
import sys

import pytest
from pyspark.sql import SparkSession

import spark_lcsketch as lc
from spark_lcsketch._spark.versions import has_arrow_functions
from tests.servers import SPARK_OPTIONS, WARM_WORKERS, connect_server
from tests.spark.streaming import Query
from tests.spark.support import sample
from tests.support import ROOT

ZONE = "spark.sql.session.timeZone"


@pytest.fixture(scope="session")
def spark(request, tmp_path_factory):
    os.environ.update(
        PYSPARK_PYTHON=sys.executable, PYTHONPATH=str(ROOT), SPARK_LOCAL_IP="127.0.0.1"
    )
    folder = tmp_path_factory.mktemp("spark")
    if request.config.getoption("--connect"):
        with connect_server(folder, request.config.getoption("--server-python")) as url:
            os.environ["SPARK_REMOTE"] = url
            yield from _prepared(SparkSession.builder.getOrCreate())
    else:
        options = SPARK_OPTIONS | WARM_WORKERS | {"spark.sql.warehouse.dir": str(folder)}
        yield from _prepared(
            SparkSession.builder.master("local[2]").config(map=options).getOrCreate()
        )


def _prepared(session):
    session.conf.set(ZONE, "America/New_York")
    lc.register(session)
    yield session
    session.stop()


@pytest.fixture
def configure(spark):
    """Set session options until the end of the test."""
    before = {}

    def set_option(name, value):
        before.setdefault(name, spark.conf.get(name, None))
        spark.conf.set(name, str(value))

    yield set_option
    for name, value in before.items():
        spark.conf.unset(name) if value is None else spark.conf.set(name, value)


@pytest.fixture
def change_zone(spark):
    """Set the time zone until the end of the test, and register again where SQL needs that."""
    before = spark.conf.get(ZONE)

    def change(zone):
        spark.conf.unset(ZONE) if zone is None else spark.conf.set(ZONE, zone)
        if not has_arrow_functions(spark):
            lc.register(spark)

    yield change
    change(before)


@pytest.fixture
def reader(request, spark, configure, monkeypatch, tmp_path):
    """Let a page of the manual use the session, and undo what it sets."""
    if request.config.getoption("--connect"):
        pytest.skip("the pages' functions have their own tests on Spark Connect")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    configure(ZONE, "UTC")
    configure("spark.sql.shuffle.partitions", spark.conf.get("spark.sql.shuffle.partitions"))


@pytest.fixture
def unreadable(spark):
    """The columns of `sample`. Any job on them fails, and with no TypeError or ValueError."""
    return sample(spark).where("boolean(raise_error('a job ran'))")


@pytest.fixture
def query(spark, configure, tmp_path):
    configure("spark.sql.shuffle.partitions", 2)
    return Query(spark, tmp_path)
