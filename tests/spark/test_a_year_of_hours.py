"""The recipes for stored sketches run on a year of full ones for 100 services, which is 2.7 GB."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L
from tests.manual import block_with
from tests.spark.pages import DAY, HOUR, START, assert_near
from tests.support import assert_within_bound, sketch_of

pytestmark = [pytest.mark.release, pytest.mark.one_spark]

HOURS, SERVICES, END = 365 * 24, 100, START + 2 * DAY
# Every hour is one of these, so that the true answers need no billions of rows.
KINDS = np.random.default_rng(0).lognormal(np.linspace(3, 4, 47)[:, None], 1, (47, 5000))


def rows_of_search(hours, weights=None):
    """The values of service 0 in some hours before END, and how much each of them weighs."""
    times = np.bincount(hours % len(KINDS), weights, len(KINDS))
    return KINDS[times > 0].ravel(), times[times > 0].repeat(KINDS.shape[1])


@pytest.fixture(scope="module")
def year(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("year")
    kinds = F.array(*(F.lit(sketch_of(kind).to_bytes()) for kind in KINDS))
    age, service = F.expr(f"id DIV {SERVICES}"), F.col("id") % SERVICES
    spark.range(0, HOURS * SERVICES, 1, 24).select(
        F.timestamp_seconds(END - HOUR * (age + 1)).alias("hour"),
        F.when(service == 0, "search").otherwise(service.cast("string")).alias("service"),
        F.lit(KINDS.shape[1]).alias("requests"),
        kinds[((age + service) % len(KINDS)).cast("int")].alias("latency"),
    ).write.option("parquet.enable.dictionary", False).parquet(f"{folder}/hourly")
    lc.tune(spark)
    hourly = spark.read.parquet(f"{folder}/hourly")
    yield {"spark": spark, "folder": folder, "hourly": hourly, "lc": lc, "F": F, "L": L}
    spark.conf.unset("spark.sql.execution.arrow.maxBytesPerBatch")
    shutil.rmtree(folder)


def run(page, text, names):
    """Run the block of a page that has this text. Its result is computed where it is checked."""
    code = block_with(page, text).code
    exec(re.sub(r"(?m)^.*\.show\(\)$", "", code), names := dict(names))
    return names


def test_days(year):
    daily = run("tutorial.md", "daily =", year)["daily"]
    assert daily.agg(F.sum("count")).first()[0] == HOURS * SERVICES * KINDS.shape[1]


def test_rolling_windows(year):
    report = run("service-levels.md", "lc.rolling", year)["report"]
    rows = report.select("service", F.unix_seconds("window.end"), "p99").collect()
    assert len(rows) == SERVICES * (365 - 27)
    (p99,) = [p99 for service, end, p99 in rows if (service, end) == ("search", END)]
    values, weights = rows_of_search(np.arange(28 * 24))
    assert_near(values, 0.99, p99, weights=weights)


def test_subtotals(year):
    subtotals = run("stored-sketches.md", "subtotals", year)["subtotals"]
    found = {row.service: row.p99 for row in subtotals.collect()}
    assert len(found) == SERVICES + 1
    values, weights = rows_of_search(np.add.outer(range(HOURS), range(SERVICES)).ravel())
    assert_near(values, 0.99, found[None], weights=weights)


def test_a_faded_baseline(year):
    day = F.date_from_unix_date(F.floor(F.unix_seconds("hour") / DAY).cast("int"))
    today = F.date_from_unix_date(F.lit(END // DAY - 1))
    given = year | {"daily": year["hourly"].withColumn("day", day), "today": today}
    faded = run("weights-and-risk.md", "lc_scale", given)["faded"]
    found = {row.service: row for row in lc.summarize(faded, "latency", by="service").collect()}
    assert len(found) == SERVICES
    baseline = found["search"]
    hours = np.arange(60 * 24)
    values, weights = rows_of_search(hours, 0.5 ** (hours // 24))
    assert_near(values, 0.99, baseline.p99, weights=weights)
    assert baseline.stddev == pytest.approx(np.cov(values, aweights=weights, ddof=0) ** 0.5)


def test_without_spark(year):
    table = pd.read_parquet(f"{year['folder']}/hourly", filters=[("service", "==", "search")])
    assert_within_bound(lc.LCSketch.merge_all(table["latency"]), *rows_of_search(np.arange(HOURS)))
