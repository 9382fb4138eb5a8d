"""Every route to a quantile or a rank, over every type, beside Spark's own exact answer."""

from functools import reduce

from pyspark.sql import functions as F
from pyspark.sql import types as T

import spark_lcsketch as lc
from spark_lcsketch import functions as L
from spark_lcsketch._spark import versions
from tests.otlp import EPOCH, line, point

# Each column is named after its suffix in SQL, and is increasing in n. The timestamps span the
# night when New York's clocks went back, and the local times the hour that they skipped.
_TYPES = {
    "double": (T.DoubleType(), "sqrt(n)"),
    "bigint": (T.LongType(), "4611686018427387905 + n"),
    "decimal": (T.DecimalType(10, 2), "n / 4"),
    "date": (T.DateType(), "date_from_unix_date(int(n) - 3600)"),
    "timestamp": (T.TimestampType(), "timestamp_micros(1383436800000001 + n * 14400000000)"),
    "timestamp_ntz": (T.TimestampNTZType(), "make_timestamp_ntz(2013, 3, 10, int(n), 30, 0.5)"),
    "interval": (T.DayTimeIntervalType(), "make_dt_interval(int(n) - 3, 0, 0, 0.000001)"),
}
_COLUMNS = {f"a_{name}": spark_type for name, (spark_type, _) in _TYPES.items()}
_KEYS = ["Key", "since"]


def assert_every_route_is_exact(spark):
    rows = _make_rows(spark)
    # The third of each group's five values.
    exact = _by_key(rows, lambda name: F.sort_array(F.collect_list(name))[2])
    assert _types_of(lc.approx_quantile(rows, list(_COLUMNS), 0.5, by=_KEYS)) == _types_of(exact)

    medians = _medians_by_route(spark, rows)
    tagged = (df.toDF(*exact.columns).withColumn("route", F.lit(n)) for n, df in medians.items())
    found = reduce(lambda a, b: a.union(b), tagged)
    right = exact.toDF(*_KEYS, *(f"exact_{name}" for name in _COLUMNS))
    same = [F.col(name).eqNullSafe(F.col(f"exact_{name}")).alias(name) for name in _COLUMNS]
    checked = found.join(F.broadcast(right), _KEYS).select("route", *same).collect()
    assert sorted(row.route for row in checked) == sorted([*medians] * 2)
    assert [(row.route, name) for row in checked for name in _COLUMNS if not row[name]] == []
    _assert_ranks_are_exact(spark, rows)
    _assert_summaries_and_row_ranks_are_exact(rows)
    _assert_metrics_roll_up_exactly(spark)


def _types_of(df):
    return [(field.name, field.dataType) for field in df.schema]


def _make_rows(spark):
    """Two groups of five values and a NULL, in two partitions. Also the view `typed_rows`."""
    ids = spark.range(0, 12, 1, 2).selectExpr(
        "id % 2 AS g", "id DIV 2 + id % 2 AS n", "id < 10 AS ok"
    )
    rows = ids.select(
        F.concat(F.lit("k"), F.col("g").cast("string")).alias("Key"),
        F.timestamp_seconds(1383456600 + F.col("g") * 3600).alias("since"),  # both 01:30 there
        *(
            F.when(F.col("ok"), F.expr(sql)).cast(spark_type).alias(f"a_{name}")
            for name, (spark_type, sql) in _TYPES.items()
        ),
    )
    rows.createOrReplaceTempView("typed_rows")
    return rows


def _by_key(rows, aggregate):
    """With the keys, whatever spark.sql.retainGroupColumns says."""
    grouped = rows.groupBy(*_KEYS).agg(
        *(F.col(key).alias(f"kept_{key}") for key in _KEYS),
        *(aggregate(name).alias(name) for name in _COLUMNS),
    )
    return grouped.select(*(F.col(f"kept_{key}").alias(key) for key in _KEYS), *_COLUMNS)


def _medians_by_route(spark, rows):
    names = list(_COLUMNS)
    stored = lc.merge_sketches(lc.build_sketches(rows, names, by=_KEYS), names, by=_KEYS)

    def median(sketch, name):
        return L.lc_quantile(sketch, 0.5, _COLUMNS[name]).alias(name)

    def in_sql(form):
        calls = (
            form.format(x=f"a_{name}", suffix="" if name == "double" else f"_{name}")
            for name in _TYPES
        )
        # Without NULLs, beside which SQL refuses such large bigints.
        source = "typed_rows WHERE a_bigint IS NOT NULL"
        return spark.sql(f"SELECT `Key`, since, {', '.join(calls)} FROM {source} GROUP BY 1, 2")

    return {
        "approx_quantile": lc.approx_quantile(rows, names, 0.5, by=_KEYS),
        "stored sketches": stored.select(*_KEYS, *(median(name, name) for name in names)),
        "aggregates": _by_key(
            rows, lambda name: L.lc_approx_quantile(name, 0.5, result_type=_COLUMNS[name])
        ),
        "arrays": _by_key(
            rows,
            lambda name: median(L.lc_merge_all(F.array(L.lc_sketch(F.collect_list(name)))), name),
        ),
        "aggregates in SQL": in_sql("lc_quantile{suffix}(lc_sketch_agg{suffix}({x}), 0.5)"),
        "arrays in SQL": in_sql(
            "lc_quantile_bounds{suffix}(lc_sketch{suffix}(collect_list({x})), 0.5).lower"
        ),
    }


def _assert_summaries_and_row_ranks_are_exact(rows):
    """Of the type that options touch most. Each group's third value is at a rank of 0.6."""
    ranked = lc.with_rank(rows, "a_timestamp", by=_KEYS)
    found = ranked.select("Key", F.unix_micros("a_timestamp"), "rank").collect()
    assert len(found) == 12
    sums = {"valued": F.col("a_double").isNotNull(), "total": "a_decimal"}
    summary = lc.summarize(rows, "a_timestamp", 0.5, by=_KEYS, sums=sums)
    times = map(F.unix_micros, ["min", "p50", "max"])
    summary = summary.select("Key", *sums, "count", *times).collect()
    assert len(summary) == 2
    for key, valued, total, count, *quantiles in summary:
        assert (valued, total) == (5, {"k0": 2.5, "k1": 3.75}[key])
        times, ranks = zip(
            *sorted(row[1:] for row in found if row[0] == key and row[1]), strict=True
        )
        assert ranks == (0.2, 0.4, 0.6, 0.8, 1)
        assert (count, *quantiles) == (5, *times[::2])


def _assert_ranks_are_exact(spark, rows):
    sketches = lc.build_sketches(rows, list(_COLUMNS), by="Key", depth=1)
    many = lc.with_rank(rows, list(_COLUMNS), by="Key", sketches=sketches)
    found = [set(row) for row in many.select(many.columns[len(rows.columns) :]).collect()]
    assert sorted(found, key=str) == [{r} for r in (0.2, 0.4, 0.6, 0.8, 1, None) for _ in "ab"]
    sketches = sketches.toDF("Key", *(f"of_{name}" for name in _COLUMNS))
    joined = rows.where(F.col("a_double").isNotNull()).join(F.broadcast(sketches), "Key")
    ranks = joined.select(
        F.round(F.pow("a_double", 2)) - (F.col("Key") == "k1").cast("int") + 1,
        *(L.lc_rank(f"of_{name}", name) * 5 for name in _COLUMNS),
        *(F.expr(f"lc_rank(of_{name}, {name}) * 5") for name in _COLUMNS),
    )
    assert sorted(sorted(set(row)) for row in ranks.collect()) == sorted(
        [[1], [2], [3], [4], [5]] * 2
    )

    if versions.has_arrow_functions(spark):
        latest = "unix_micros(lc_quantile_timestamp(lc_merge_agg(sketch), 1))"
        rows = "TABLE(SELECT `Key`, since, a_timestamp FROM typed_rows)"
        query = "SELECT `Key`, unix_micros(since), {} FROM {} GROUP BY 1, 2"
        found = spark.sql(query.format(latest, f"lc_partial_sketches({rows}, keys => 2)"))
        exact = spark.sql(query.format("unix_micros(max(a_timestamp))", "typed_rows"))
        assert sorted(found.collect()) == sorted(exact.collect())


def _assert_metrics_roll_up_exactly(spark):
    """Three states of a histogram, as OpenTelemetry's points and as Prometheus' scrapes."""
    counts = {0: (1, 1), 60: (4, 2), 120: (5, 5)}
    lines = [
        line([point(None, time, each, attributes={"a": "b"})]) for time, each in counts.items()
    ]
    # A new client's createDataFrame fails on an old server.
    one_row = spark.range(1)
    points = lc.from_opentelemetry(one_row.select(F.explode(F.lit(lines)).alias("value")))
    samples = [
        F.struct(
            F.lit(f"2026-01-01 00:0{time // 60}:00").alias("time"),
            F.create_map(*map(F.lit, ("le", le, "a", "b"))).alias("attributes"),
            F.lit(str(count)).alias("value"),
        )
        for time, (fast, slow) in counts.items()
        for le, count in (("10", fast), ("+Inf", fast + slow))
    ]
    scrapes = lc.from_prometheus(one_row.select(F.inline(F.array(*samples))))
    both = points.unionByName(scrapes, allowMissingColumns=True)
    by = F.col("attributes")["a"].alias("a"), "metric"
    rolled = lc.rolling(both, "sketch", "time", "2 minutes", every="1 minute", by=by, sums="count")
    found = rolled.select(
        F.unix_seconds("window.end") - EPOCH, "a", "count", L.lc_rank("sketch", 10)
    )
    assert sorted(found.collect()) == [(120, "b", 4, 0.75)] * 2 + [(180, "b", 8, 0.5)] * 2
