"""rolling gives each window the rows that lie in it, and no window beyond the table."""

from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import LCSketch
from spark_lcsketch import functions as L
from tests.spark.support import fails
from tests.support import assert_within_bound

HOUR = 3600


def random_rows(seed, hours):
    """Times on both sides of 1970, with a gap, and a key that comes late."""
    rng = np.random.default_rng(seed)
    second = rng.integers(-7 * HOUR, (hours - 7) * HOUR, 3000)
    second[:300] = second[:300] // HOUR * HOUR
    second = second[(second < 3 * HOUR) | (second >= 9 * HOUR)]
    key = rng.choice(["a", "none"], len(second)).astype(object)
    key[second > (hours - 10) * HOUR + rng.integers(0, 9 * HOUR, len(second))] = "late"
    return pd.DataFrame({"second": second, "key": key, "x": rng.lognormal(size=len(second))})


def as_frame(spark, rows):
    made = list(rows.itertuples(index=False, name=None))
    df = spark.createDataFrame([*made, (None, "a", 1.0)], "second long, key string, x double")
    key = F.when(F.col("key") != "none", F.col("key"))
    return df.repartition(3).withColumns({"time": F.timestamp_seconds("second"), "key": key})


@pytest.mark.parametrize(
    ("steps", "partial", "by", "stored"),
    [
        pytest.param(1, False, "key", False, marks=pytest.mark.one_spark),
        (3, False, None, False),
        (21, True, "key", True),
        (64, False, "key", False),
        pytest.param(70, True, None, True, marks=pytest.mark.one_spark),
        pytest.param(101, False, None, False, marks=pytest.mark.one_spark),
    ],
)
def test_each_window_has_its_own_rows(spark, steps, partial, by, stored):
    rows = random_rows(steps, hours=100)
    df, time, sums = as_frame(spark, rows), "time", {"rows": F.lit(1)}
    if stored:
        df = lc.build_sketches(df, "x", by=[F.window("time", "20 minutes"), "key"], sums=sums)
        time, sums = "window", "rows"
    length = timedelta(hours=steps)
    rolled = lc.rolling(df, "x", time, length, every="1 hour", by=by, sums=sums, partial=partial)
    assert rolled.columns == ["window", *([by] if by else []), "rows", "x"]
    ends = F.unix_seconds("window.start"), F.unix_seconds("window.end")
    found = rolled.select(*ends, by or F.lit(None), "rows", "x").collect()

    hours, expected = rows.second // HOUR, {}
    for first in range(hours.min() - (steps - 1) * partial, hours.max() - steps + 2):
        own = rows[hours.between(first, first + steps - 1)]
        groups = own.groupby("key").x if by else [("none", own.x)]
        expected |= {(first * HOUR, (first + steps) * HOUR, key): x for key, x in groups}
    assert len(found) == len(expected)
    for start, end, key, count, blob in found:
        values = expected[start, end, key or "none"].to_numpy()
        if len(values):
            assert count == LCSketch.from_bytes(blob).count == len(values)
            assert_within_bound(LCSketch.from_bytes(blob), values)
        else:
            assert (count, blob) == (None, None)


def test_steps_are_those_of_sparks_window_for_each_type_of_time(spark, change_zone):
    """The times span the night when Berlin's clocks went forward."""
    change_zone("Europe/Berlin")
    rows = spark.range(0, 60, 1, 2).selectExpr(
        "id",
        "timestamp_micros(1774656000000000 + id * 4000000001) AS instant",
        "make_timestamp_ntz(2026, 3, int(28 + id DIV 24), int(id % 24), 59, 59.999999) AS local",
    )
    for time in ("instant", "local"):
        ours = lc.rolling(
            rows, "id", time, "7 hours", every="interval 420 MINUTES", sums={"n": "id"}
        )
        theirs = rows.groupBy(F.window(time, "7 hours")).agg(F.sum("id").alias("n"))
        assert ours.dtypes[:2] == theirs.dtypes
        assert sorted(ours.drop("id").collect()) == sorted(theirs.collect())


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
def test_windows_of_dates_show_those_dates_in_any_zone(spark, configure, zone):
    configure("spark.sql.session.timeZone", zone)
    rows = spark.range(0, 20, 1, 2).selectExpr("id", "date_add(DATE'2026-03-01', int(id)) AS day")
    weeks = lc.rolling(rows, "day", "day", "1 week", every="1 day")
    shown = F.to_date("window.start"), F.to_date(F.window_time("window"))
    held = (L.lc_quantile("day", p, "date") for p in (0, 1))
    expected = [(date(2026, 3, 1 + i), date(2026, 3, 7 + i)) * 2 for i in range(14)]
    assert sorted(weeks.select(*shown, *held).collect()) == expected


def test_columns_keys_and_sums_are_those_of_merge_sketches(spark):
    rows = spark.range(0, 40, 1, 2).selectExpr(
        "timestamp_seconds(id) AS time",
        "map('a', id % 2) AS start",
        "CAST(id / 4 AS decimal(6, 2)) AS `a.b`",
        "date_from_unix_date(int(id)) AS length",
    )
    rows = rows.withColumn("stored", L.lc_sketch(F.array("`a.b`")))
    options = {"by": "start", "sums": {"total": "`a.b`"}}
    rolled = lc.rolling(
        rows, ["length", "stored"], "time", "40 seconds", every="1 second", **options
    )
    assert rolled.dtypes[1:] == [
        *[("start", "map<string,bigint>"), ("total", "decimal(16,2)")],
        *[("length", "binary"), ("stored", "binary")],
    ]
    latest = F.unix_date(L.lc_quantile("length", 1, "date")), L.lc_quantile("stored", 1)
    found = rolled.orderBy("total").select("start", "total", *latest).collect()
    assert found == [({"a": 0}, Decimal(95), 38, 9.5), ({"a": 1}, Decimal(100), 39, 9.75)]


@pytest.mark.parametrize("adaptive", [True, False])
def test_the_input_is_read_once(spark, configure, tmp_path, adaptive):
    configure("spark.sql.adaptive.enabled", adaptive)
    log = str(tmp_path / "log")

    def count_rows(batches):
        for batch in batches:
            with open(log, "a") as file:
                file.write("." * len(batch))
            yield batch

    rows = spark.range(0, 50, 1, 2).selectExpr("id", "timestamp_seconds(id) AS time")
    rows = rows.mapInArrow(count_rows, rows.schema)
    assert len(lc.rolling(rows, "id", "time", "20 seconds", every="1 second").collect()) == 31
    assert (tmp_path / "log").read_text() == "." * 50


def test_an_empty_table_has_no_window_and_a_stray_time_is_refused(spark):
    rows = spark.range(0, 2, 1, 2).selectExpr("id", "timestamp_seconds(id * 1767225600) AS time")
    assert (
        lc.rolling(rows.limit(0), "id", "time", "2 days", every="1 day", partial=True).count() == 0
    )
    with fails("over 10,000,000 windows, which start from 1969-12-31.*filter out any stray times"):
        lc.rolling(rows, "id", "time", "1 minute", every="1 minute").count()


def test_a_stored_window_that_is_wider_than_a_step_is_refused(spark):
    rows = spark.range(0, 9, 1, 2).selectExpr("id", "timestamp_seconds(id * 86400) AS time")
    rolled = lc.rolling(rows, "id", "time", "3 days", every="1 day")
    with fails("the window .*19.* does not fit in one step"):
        lc.rolling(rolled, "id", "window", "7 days", every="1 day").collect()


def test_wrong_arguments_fail_on_the_driver(spark, unreadable):
    df = unreadable.withColumn("time", F.timestamp_seconds("few"))
    right = {"df": df, "cols": "x", "time": "time", "length": "2 days", "every": "1 day"}
    stream = spark.readStream.format("rate").load()
    for message, wrong in [
        ("from microseconds to weeks", {"length": "1 month"}),
        ("every must be a timedelta, or text", {"every": 60}),
        ("from 0 to 200 years", {"every": timedelta(days=-1)}),
        ("no multiple of every='0 days'", {"every": "0 days"}),
        ("no multiple of every='7 hours'", {"every": "7 hours"}),
        ("no multiple of every='1 day'", {"length": "0 days"}),
        ("up to 10,000,000 steps", {"every": "1 millisecond"}),
        ("time must be a timestamp, a date or a window", {"time": "few"}),
        ("two columns named 'window'", {"by": F.col("g").alias("window")}),
        ("cannot be sketched|cannot sketch", {"cols": F.lit("text")}),
        ("partial must be True or False", {"partial": None}),
        ("which a stream does not have", {"df": stream}),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            lc.rolling(**right | wrong)
