"""No session option changes an answer: those on types, time zones, names and Arrow."""

import datetime as dt
import sys

import pytest
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L
from spark_lcsketch._spark import versions
from spark_lcsketch._spark.pandas_route.zones import Zone
from tests.spark.features import assert_the_stage_is_exact
from tests.spark.routes import assert_every_route_is_exact
from tests.spark.support import fails
from tests.support import sketch_of

ZONE = "spark.sql.session.timeZone"
OPPOSITE = None  # of the default, which can depend on the version

# Under spark.sql. A version of Spark ignores those that it does not have.
OPTIONS = {
    "timestampType": ["TIMESTAMP_NTZ"],
    "session.timeZone": ["Asia/Kolkata", "-03:30"],
    "datetime.java8API.enabled": [OPPOSITE],
    "timeType.enabled": [OPPOSITE],
    "timestampNanosTypes.enabled": [OPPOSITE],
    "legacy.timeParserPolicy": ["LEGACY", "EXCEPTION"],
    "legacy.interval.enabled": [OPPOSITE],
    "legacy.typeCoercion.datetimeToString.enabled": [OPPOSITE],
    "ansi.enabled": [OPPOSITE],
    "ansi.doubleQuotedIdentifiers": [OPPOSITE],
    "ansi.enforceReservedKeywords": [OPPOSITE],
    "decimalOperations.allowPrecisionLoss": [OPPOSITE],
    "legacy.allowNegativeScaleOfDecimal": [OPPOSITE],
    "legacy.literal.pickMinimumPrecision": [OPPOSITE],
    "legacy.castComplexTypesToString.enabled": [OPPOSITE],
    "legacy.createEmptyCollectionUsingStringType": [OPPOSITE],
    "legacy.sizeOfNull": [OPPOSITE],
    "legacy.charVarcharAsString": [OPPOSITE],
    "preserveCharVarcharTypeInfo": [OPPOSITE],
    "jsonGenerator.ignoreNullFields": [OPPOSITE],
    "optimizer.enableJsonExpressionOptimization": [OPPOSITE],
    "caseSensitive": [OPPOSITE],
    "retainGroupColumns": [OPPOSITE],
    "parser.quotedRegexColumnNames": [OPPOSITE],
    "parser.escapedStringLiterals": [OPPOSITE],
    "stableDerivedColumnAlias.enabled": [OPPOSITE],
    "lateralColumnAlias.enableImplicitResolution": [OPPOSITE],
    "execution.arrow.useLargeVarTypes": [OPPOSITE],
    "execution.arrow.maxRecordsPerBatch": [1, 0],
    "execution.arrow.maxBytesPerBatch": [16],
    "execution.arrow.maxRecordsPerOutputBatch": [1],
    "execution.arrow.maxBytesPerOutputBatch": [64],
    "execution.arrow.compression.codec": ["zstd"],
    "execution.arrow.pyspark.enabled": [OPPOSITE],
    "execution.arrow.pyspark.validateSchema.enabled": [OPPOSITE],
    "execution.arrow.pythonUDF.columnarInput.enabled": [OPPOSITE],
    "execution.pandas.convertToArrowArraySafely": [OPPOSITE],
    "execution.pandas.structHandlingMode": ["dict", "row"],
    "execution.pyspark.binaryAsBytes": [OPPOSITE],
    "execution.pythonUDF.arrow.enabled": [OPPOSITE],
    "execution.pythonUDF.mapInBatch.legacy.acceptAnyIterable.enabled": [OPPOSITE],
    "execution.pythonUDF.pandas.intToDecimalCoercionEnabled": [OPPOSITE],
    "execution.pythonUDF.pandas.preferIntExtensionDtype": [OPPOSITE],
    "legacy.execution.pandas.groupedMap.assignColumnsByName": [OPPOSITE],
    "legacy.execution.pythonUDF.pandas.conversion.enabled": [OPPOSITE],
    "legacy.execution.pythonUDTF.pandas.conversion.enabled": [OPPOSITE],
}


@pytest.fixture
def change(spark, configure, change_zone):
    def change_options(options):
        """All defaults are read first, because some follow another option."""
        if "execution.arrow.maxRecordsPerOutputBatch" in options:  # Spark takes one or the other
            options.pop("execution.arrow.maxBytesPerOutputBatch", None)
        chosen = {f"spark.sql.{name}": value for name, value in options.items()}
        for name in [name for name, value in chosen.items() if value is OPPOSITE]:
            chosen[name] = "false" if _default(spark, name) == "true" else "true"
        if ZONE in chosen:
            change_zone(chosen.pop(ZONE))
        for name, value in chosen.items():
            if name not in versions.faulty_options(spark):
                configure(name, value)

    return change_options


def _default(spark, name):
    try:
        return spark.conf.get(name)
    except Exception:  # not an option of this version
        return None


@pytest.mark.one_spark
@pytest.mark.quick
def test_every_route_by_default(spark):
    assert_every_route_is_exact(spark)


@pytest.mark.filterwarnings("ignore:The SQL config")  # some are deprecated
def test_every_route_with_all_options_changed(spark, change):
    change({name: values[0] for name, values in OPTIONS.items()})
    assert_every_route_is_exact(spark)


@pytest.mark.one_spark
@pytest.mark.filterwarnings("ignore:The SQL config")
def test_the_ml_stage_with_all_options_changed(spark, change, tmp_path):
    change({name: values[0] for name, values in OPTIONS.items()})
    assert_the_stage_is_exact(spark, tmp_path)


def test_an_option_under_which_spark_repeats_rows_is_refused(spark, configure):
    configure("spark.sql.execution.arrow.maxRecordsPerOutputBatch", 2)
    rows = spark.range(0, 10, 1, 2).selectExpr("id", "id % 5 AS g")
    if versions.faulty_options(spark):
        with pytest.raises(ValueError, match=r"spark\.conf\.unset"):
            lc.build_sketches(rows, "id", by="g")
    else:
        counts = lc.build_sketches(rows, "id", by="g").select(L.lc_count("id")).collect()
        assert [row[0] for row in counts] == [2] * 5


def test_the_options_that_are_checked_are_those_of_the_frames_session(spark, monkeypatch):
    if versions.is_connect(spark):
        pytest.skip("a Connect session has no newSession")
    # A harmless option stands in, so that this runs on every version of Spark.
    option, other = "spark.sql.limit.initialNumPartitions", spark.newSession()
    monkeypatch.setattr(versions, "faulty_options", lambda _: [option])
    other.conf.set(option, "2")
    for call in (lambda: lc.summarize(other.range(9)), lambda: lc.register(other)):
        with pytest.raises(ValueError, match=r"spark\.conf\.unset"):
            call()
    assert lc.summarize(spark.range(0, 9, 1, 2)).first().p50 == 4


def test_options_that_cannot_be_read_count_as_their_defaults(spark, monkeypatch):
    """Serverless platforms raise for most options. Spark's own code still reads what it needs."""
    get = type(spark.conf).get

    def refuse_us(conf, name, *default):
        if sys._getframe(1).f_globals["__name__"].startswith("spark_lcsketch"):
            raise RuntimeError(f"[CONFIG_NOT_AVAILABLE] {name}")
        return get(conf, name, *default)

    monkeypatch.setattr(type(spark.conf), "get", refuse_us)
    monkeypatch.setattr(versions, "faulty_options", lambda _: ["spark.sql.any"])
    df = spark.range(0, 4, 1, 2).selectExpr("id", "id % 2 AS g")
    sketches = lc.build_sketches(df, "id", by="g")
    assert sorted(sketches.select(L.lc_rank("id", 2)).collect()) == [(0.5,), (1,)]
    assert sorted(row["count"] for row in lc.summarize(df, by="G").collect()) == [2, 2]
    assert dict(lc.with_rank(df, "id", by="G").drop("g").collect())[1] == 0.5
    assert Zone.for_sql(spark) == Zone()


@pytest.mark.release
@pytest.mark.parametrize("bit", range(len(OPTIONS).bit_length()))
def test_every_route_with_half_of_the_options_changed(spark, change, bit):
    """Of any two options, one is changed without the other in some run."""
    numbered = enumerate(OPTIONS.items(), 1)
    change({name: values[0] for number, (name, values) in numbered if number >> bit & 1})
    assert_every_route_is_exact(spark)


@pytest.mark.release
def test_every_route_with_the_second_values(spark, change):
    change({name: values[1] for name, values in OPTIONS.items() if values[1:]})
    assert_every_route_is_exact(spark)


INSTANT = 1_700_000_050
MEDIAN = f"""
    SELECT unix_seconds(lc_approx_quantile_timestamp(timestamp_seconds({INSTANT} + id), 0.5))
    FROM range(-1, 2, 1, 2)
"""


def test_sql_follows_the_zone_or_says_that_it_cannot(spark, change_zone):
    for zone in ("Asia/Tokyo", None, "America/Bogota"):
        change_zone(zone)
        assert spark.sql(MEDIAN).first()[0] == INSTANT
    if not versions.is_connect(spark):
        if versions.has_arrow_functions(spark):
            assert spark.sql(MEDIAN).rdd.collect()[0][0] == INSTANT
        else:
            with fails("did not tell this task"):
                spark.sql(MEDIAN).rdd.collect()
        times = spark.range(-1, 2, 1, 2).select(
            F.timestamp_seconds(F.col("id") + INSTANT).alias("t")
        )
        median = L.lc_approx_quantile("t", 0.5, result_type="timestamp")
        assert times.agg(F.unix_seconds(median)).rdd.collect()[0][0] == INSTANT


def test_a_zone_that_only_java_reads(spark, configure):
    configure(ZONE, "GMT+8")
    hours = [dt.datetime(2026, 1, 1, hour, tzinfo=dt.timezone.utc) for hour in range(10)]
    local = F.lit("2026-01-01 10:00:00").cast("timestamp_ntz")
    assert spark.range(1).select(L.lc_rank(sketch_of(hours).to_bytes(), local)).first()[0] == 0.3
    times = spark.range(INSTANT - 1, INSTANT + 2, 1, 2).select(F.timestamp_seconds("id").alias("t"))
    assert lc.approx_quantile(times, "t", 0.5).select(F.unix_seconds("t")).first()[0] == INSTANT
    with fails("SET TIME ZONE '\\+08:00'"):
        times.agg(L.lc_sketch_agg("t")).collect()
    if versions.has_arrow_functions(spark):
        median = L.lc_quantile(L.lc_sketch(F.collect_list("t")), 0.5, "timestamp")
        assert times.agg(F.unix_seconds(median)).first()[0] == INSTANT


def test_tune_warns_where_an_option_is_locked(spark, monkeypatch):
    static = {"spark.sql.warehouse.dir": "elsewhere"}
    monkeypatch.setattr(versions, "fast_arrow_options", lambda spark: static)
    with pytest.warns(UserWarning, match="could not set spark.sql.warehouse.dir.*static"):
        lc.tune(spark)
