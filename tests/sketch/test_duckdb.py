"""DuckDB's SQL gives the answers of LCSketch. tests/spark compares it with Spark's."""

import datetime
import gc
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import spark_lcsketch as lc
from spark_lcsketch._core import build
from spark_lcsketch._sql import building
from spark_lcsketch._sql.catalog import sql_variants
from tests.golden.cases import FOLDER
from tests.manual import block_with, check_page
from tests.sketch.fuzz import with_forged_cells
from tests.support import Exact, assert_within_bound, run_python, sketch_of

duckdb = pytest.importorskip("duckdb")

NOON = datetime.datetime(2020, 1, 1, 12)
BEFORE_2 = duckdb.__version__.startswith("1.")
COUNT_NINE = "SELECT lc_count(lc_sketch_agg(i)) FROM range(9) t(i)"


@pytest.fixture(scope="module")
def db():
    with duckdb.connect() as connection:
        connection.execute("SET TimeZone = 'America/New_York'")
        lc.register(connection)
        yield connection


def one(db, query, *parameters):
    return db.execute(query, parameters).fetchall()[0][0]


def test_it_needs_neither_pyspark_nor_java():
    program = """
import sys, duckdb, spark_lcsketch as lc
connection = duckdb.connect()
connection.execute("SET enable_progress_bar = false")
lc.register(connection)
query = "SELECT lc_quantile(lc_sketch_agg(i), 0.5) FROM range(9) t(i)"
print(connection.sql(query).fetchall(), "pyspark" in sys.modules)
"""
    assert run_python("-c", program, PATH="", JAVA_HOME=None) == "[(4.0,)] False\n"


def test_a_roll_up_by_key_is_within_its_bound(db):
    values = np.random.default_rng(0).lognormal(size=(3, 20, 3000))
    blobs = [sketch_of(hour).to_bytes() for service in values for hour in service]
    db.register("hourly", pa.table({"key": np.arange(3).repeat(20), "sketch": blobs}))
    rolled = db.sql("SELECT lc_merge_agg(sketch) FROM hourly GROUP BY key ORDER BY key").fetchall()
    for (blob,), rows in zip(rolled, values, strict=True):
        assert_within_bound(lc.LCSketch.from_bytes(blob), rows.ravel())


def test_many_groups_on_several_threads(db):
    groups = "SELECT i % 2500 AS g, lc_sketch(list(i)) AS s FROM range(7500) t(i) GROUP BY g"
    assert one(db, f"SELECT count(*) FROM ({groups}) WHERE lc_quantile(s, 0.5) = g + 2500") == 2500


@pytest.mark.parametrize(
    ("suffix", "literal", "value"),
    [
        ("", "1.5::FLOAT", 1.5),
        ("", "7::HUGEINT", 7.0),
        ("_bigint", "9007199254740993", 2**53 + 1),
        ("_decimal", "12.34", Decimal("12.34")),
        ("_date", "DATE '2020-01-01'", NOON.date()),
        ("_timestamp_ntz", "TIMESTAMP '2020-01-01 12:00:00'", NOON),
        (
            "_timestamp",
            "TIMESTAMPTZ '2020-01-01 12:00:00+00'",
            NOON.replace(tzinfo=datetime.timezone.utc),
        ),
        ("_interval", "INTERVAL '-2 days 3 microseconds'", datetime.timedelta(-2, 0, 3)),
    ],
)
def test_values_keep_their_type(db, suffix, literal, value):
    answers = [
        f"lc_approx_quantile{suffix}(x, 0.5)",
        f"lc_approx_quantiles{suffix}(x, [0.5])[1]",
        f"lc_quantile{suffix}(lc_sketch(list(x)), 0.5)",
        f"lc_quantiles{suffix}(lc_sketch_agg(x), [0.5]::DOUBLE[1])[1]",
        f"lc_quantile_bounds{suffix}(lc_weighted_sketch_agg(x, 2), 0.5).upper",
        f"lc_rank(lc_sketch_agg(x), {literal})",
    ]
    query = f"SELECT {', '.join(answers)} FROM (VALUES (NULL), ({literal})) t(x)"
    (row,) = db.sql(query).fetchall()
    assert row == (*[value] * 5, 1.0)
    assert list(map(type, row)) == [type(value)] * 5 + [float]


def test_a_local_time_is_read_in_the_connections_zone(db):
    sketch = "lc_sketch([TIMESTAMPTZ '2020-01-01 15:00:00+00'])"
    ranks = [one(db, f"SELECT lc_rank({sketch}, ?)", NOON.replace(hour=h)) for h in (9, 10)]
    assert ranks == [0, 1]


@pytest.mark.parametrize(
    ("kind", "suffix"),
    [("DATE", "_date"), ("TIMESTAMP", "_timestamp_ntz"), ("TIMESTAMPTZ", "_timestamp")],
)
@pytest.mark.parametrize("rows", [10, 100_000])
def test_infinite_times_stay_infinite(db, kind, suffix, rows):
    """A tenth of the rows is at each infinity."""
    finite = "DATE '2020-01-01' + (i % 5000)::INT"
    x = f"CASE i % 10 WHEN 0 THEN '-infinity' WHEN 1 THEN 'infinity' ELSE {finite} END::{kind}"
    ends = f"['-infinity', '3000-01-01', 'infinity']::{kind}[]"
    answers = {
        f"lc_approx_quantile{suffix}(x, 0.95)::TEXT": "infinity",
        f"lc_approx_quantiles{suffix}(x, [0.05, 1])::TEXT": "[-infinity, infinity]",
        f"lc_quantile{suffix}(lc_sketch(list(x)), 0.05)::TEXT": "-infinity",
        f"lc_quantiles{suffix}(lc_weighted_sketch_agg(x, 2), [0, 1])::TEXT[]": [
            "-infinity",
            "infinity",
        ],
        f"lc_quantile_bounds{suffix}(lc_sketch_agg(x), 0.95).upper::TEXT": "infinity",
        "lc_describe(lc_merge_all([lc_sketch_agg(x)])).min_text": "-infinity",
        "lc_describe(lc_scale(lc_sketch_agg(x), 2)).max_text": "infinity",
        f"lc_rank(lc_sketch_agg(x), '-infinity'::{kind})": 0.1,
        f"lc_histogram(lc_sketch_agg(x), {ends})": [0.8 * rows, 0.1 * rows],
        "lc_ks_distance(lc_sketch_agg(x), lc_sketch([max(x)]))": 0.9,
    }
    query = f"SELECT {', '.join(answers)} FROM (SELECT {x} AS x FROM range({rows}) t(i))"
    assert db.sql(query).fetchall() == [tuple(answers.values())]


def test_an_infinite_local_time_is_infinite_in_any_zone(db):
    sketch = "lc_sketch(['-infinity', '2020-01-01 15:00:00+00', 'infinity']::TIMESTAMPTZ[])"
    times = "unnest(['-infinity', '2020-01-01 09:00:00', NULL, 'infinity']::TIMESTAMP[]) t(x)"
    with db.cursor() as cursor:
        lc.register(cursor)
        for zone, rank in {"America/New_York": 1 / 3, "America/Los_Angeles": 2 / 3}.items():
            cursor.execute("SET SESSION TimeZone = ?", [zone])
            ranks = one(cursor, f"SELECT list(lc_rank({sketch}, x)) FROM {times}")
            assert ranks == [1 / 3, rank, None, 1]


def test_a_local_time_that_the_zone_moves_out_of_range_is_refused(db):
    with pytest.raises(duckdb.Error, match="SET TIME ZONE 'UTC'"):
        one(db, "SELECT lc_rank(lc_sketch([now()]), TIMESTAMP_NS '2262-04-11 23:00:00')")


def test_a_year_that_python_lacks(db):
    assert one(db, "SELECT lc_approx_quantile_date(DATE '12000-01-01', 1)::TEXT") == "12000-01-01"


@pytest.mark.parametrize("value", ["infinity", "-infinity"])
@pytest.mark.parametrize("kind", ["TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS", "TIMESTAMPTZ_NS"])
def test_infinity_in_another_unit_is_refused_with_a_cast_that_works(db, kind, value):
    if BEFORE_2 and kind == "TIMESTAMPTZ_NS":
        pytest.skip("DuckDB 2.0 added this type")
    wanted, suffix = (
        ("TIMESTAMPTZ", "timestamp") if "TZ" in kind else ("TIMESTAMP", "timestamp_ntz")
    )
    rows = f"FROM unnest([NULL, '2020-01-01', '{value}']::{kind}[]) t(x)"
    sketch = f"lc_sketch([{wanted} '2020-01-01'])"
    for call in (
        "lc_sketch([x])",
        "lc_sketch([x]::{}[1])",
        "lc_sketch_agg(x)",
        "lc_weighted_sketch_agg(x, 1)",
        f"lc_approx_quantile_{suffix}(x, 1)",
        f"lc_rank({sketch}, x)",
        f"lc_histogram({sketch}, [x, x])",
    ):
        with pytest.raises(duckdb.Error, match=rf"infinite timestamp.*values to {wanted}\b"):
            one(db, f"SELECT {call.format(kind)} {rows}")
    assert one(db, f"SELECT lc_count(lc_sketch_agg(x)) {rows} WHERE x::TEXT LIKE '2%'") == 1
    ends = f"lc_quantiles_{suffix}(lc_sketch_agg(x::{wanted}), [0, 1])::TEXT[]"
    assert value in one(db, f"SELECT {ends} {rows}")


def test_options_windows_and_no_rows(db):
    for call in ("lc_sketch_agg(i, 50, 2)", "lc_sketch(list(i), t => 2, k => 50)"):
        described = one(db, f"SELECT lc_describe({call}) FROM range(9) r(i)")
        assert (described["k"], described["t"], described["count"]) == (50, "2", 9)
    moving = "lc_merge_all(list(lc_sketch([i])) OVER (ORDER BY i ROWS 1 PRECEDING))"
    query = f"SELECT lc_quantile_cont({moving}, 0.5) FROM range(3) r(i) ORDER BY i"
    assert db.sql(query).fetchall() == [(0,), (0.5,), (1.5,)]
    assert one(db, "SELECT lc_sketch_agg(i) FROM range(0) r(i)") is None
    assert one(db, "SELECT lc_count(lc_merge_agg(NULL))") is None


def test_our_aggregates_are_window_functions_from_duckdb_2_on(db):
    query = "SELECT lc_count(lc_merge_agg(lc_sketch([i])) OVER (ORDER BY i)) FROM range(2) r(i)"
    if BEFORE_2:
        with pytest.raises(duckdb.Error, match="Window function macros must be functions"):
            one(db, query)
    else:
        assert db.sql(query).fetchall() == [(1,), (2,)]


def test_the_manuals_forms_of_an_aggregate(db):
    db.execute(
        "CREATE TEMPORARY TABLE daily AS SELECT 'search' AS service, i AS day, "
        "lc_sketch([i * 10]) AS latency FROM range(1, 4) t(i)"
    )
    pivot, window = (block_with("duckdb.md", word).code for word in ("PIVOT", "WINDOW"))
    assert db.sql(pivot).fetchall() == [("search", 10, 20, 30)]
    assert db.sql(window).fetchall() == [(day, day * 10) for day in (1, 2, 3)]
    with pytest.raises(duckdb.Error, match="only be referenced within the aggregate of a PIVOT"):
        one(db, pivot.replace("lc_merge_all(list(latency))", "lc_merge_agg(latency)"))
    for call in ("lc_merge_agg(latency) FILTER (WHERE day > 1)", "lc_merge_agg(DISTINCT latency)"):
        with pytest.raises(duckdb.Error, match="is a Macro Function"):
            one(db, f"SELECT {call} FROM daily")


def test_a_list_of_sketches_can_be_a_subquery_an_aggregate_or_a_literal(db):
    rows = "(SELECT i, lc_sketch([i]) AS s FROM range(5) r(i))"
    counts = {
        f"(SELECT list(s) FROM {rows})": 5,
        "list(s) FILTER (WHERE i < 2)": 2,
        "[lc_merge_agg(s), NULL, lc_merge_all([min(s)])]": 6,
        "sketches := [min(s), max(s)]::BLOB[2]": 2,
        "[lc_merge_agg(list_transform([s], lambda one: lc_scale(one, i + 1))[1])]": 15,
        "list(DISTINCT lc_sketch([i % 3]))": 3,
        "[]": None,
        "NULL": None,
    }
    for argument, count in counts.items():
        assert one(db, f"SELECT lc_count(lc_merge_all({argument})) FROM {rows}") == count
    assert one(db, "SELECT lc_count(lc_merge_all(?))", [sketch_of([1, 2]).to_bytes()] * 2) == 4


@pytest.mark.parametrize("call", ["lc_merge_agg(s)", "lc_merge_all(list(s))"])
def test_a_batch_holds_few_sketches_however_many_groups_there_are(db, call, monkeypatch):
    batches, read = [], building.read_stored
    monkeypatch.setattr(
        building, "read_stored", lambda s, **how: batches.append(len(s)) or read(s, **how)
    )
    rows = "(SELECT i % 100 AS g, lc_sketch([i % 100]) AS s FROM range(30_000) t(i))"
    query = f"SELECT lc_count(m), lc_mean(m) FROM (SELECT {call} AS m FROM {rows} GROUP BY g)"
    assert sorted(db.sql(query).fetchall()) == [(300, key) for key in range(100)]
    assert sum(batches) == 30_000
    assert max(batches) <= 2048 + 300


@pytest.mark.release
@pytest.mark.parametrize("call", ["lc_merge_agg(s)", "lc_merge_all(list(s))"])
def test_a_year_of_2000_keys_is_over_2_gb_and_rolls_up(call):
    values = np.random.default_rng(0).lognormal(size=5000)
    blob = sketch_of(values, k=350).to_bytes()
    assert 2000 * 365 * len(blob) > 2**31
    rows = "(SELECT i % 2000 AS g, ?::BLOB AS s FROM range(2000 * 365) t(i))"
    query = f"SELECT m, count(*) FROM (SELECT {call} AS m FROM {rows} GROUP BY g) GROUP BY m"
    with duckdb.connect(config={"threads": 1}) as connection:  # more would share the groups out
        lc.register(connection)
        ((rolled, keys),) = connection.execute(query, [blob]).fetchall()
    assert keys == 2000
    assert_within_bound(lc.LCSketch.from_bytes(rolled), values, np.full(5000, 365))


@pytest.mark.release
@pytest.mark.parametrize(
    "call",
    [
        "lc_quantile(lc_sketch_agg(x), 1)",
        "lc_quantile(lc_weighted_sketch_agg(x, 2::TINYINT), 1)",
        "lc_approx_quantile(x, 1)",
    ],
)
def test_over_2_gb_of_values_in_one_batch(call):
    rows = "(SELECT i // 140_000 AS g, i::DOUBLE AS x FROM range(2000 * 140_000) t(i))"
    with duckdb.connect(config={"threads": 1}) as connection:
        lc.register(connection)
        largest = connection.sql(f"SELECT {call} FROM {rows} GROUP BY g").fetchall()
    assert sorted(largest) == [(140_000 * (key + 1) - 1,) for key in range(2000)]


@pytest.mark.parametrize("source", ["stored", "read_parquet(getvariable('file'))"])
def test_a_bad_row_that_a_query_leaves_out_is_not_read(tmp_path, source):
    sound = sketch_of([1, 2, 3]).to_bytes()
    rows = [{"id": 0, "s": sound[:-1], "p": "99"}, {"id": 1, "s": sound, "p": "0.5"}] * 10_000
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "rows.parquet")
    with duckdb.connect(tmp_path / "rows.db") as db:
        lc.register(db)
        db.execute("SET VARIABLE file = ?", [str(tmp_path / "rows.parquet")])
        db.execute("CREATE TABLE stored AS FROM read_parquet(getvariable('file')); CHECKPOINT")
        for call in (
            "lc_count(s) - 1",
            "lc_quantile(s, 0.5)",
            "lc_quantile(lc_sketch([1, 2, 3]), p::DOUBLE)",
            "lc_rank(s, 2) * 3",
            "lc_mean(lc_merge_all([s]))",
        ):
            for query in (
                f"SELECT sum({call}) FROM {source} WHERE id = 1",
                f"SELECT sum({call}) FROM {source} JOIN (VALUES (1), (2)) t(id) USING (id)",
                f"SELECT 2 * count(*) FROM {source} WHERE CASE WHEN id = 1 THEN {call} > 0 END",
                f"SELECT sum(TRY({call})) FROM {source} WHERE id = 1",
            ):
                assert one(db, query) == 20_000, query
        assert one(db, f"SELECT sum(lc_count(s)) FROM {source} WHERE s <> ?", sound[:-1]) == 30_000
        with pytest.raises(duckdb.Error, match="this sketch is damaged"):
            one(db, f"SELECT sum(lc_count(s)) FROM {source}")


@pytest.mark.parametrize("beside", [0, 1, 600])
def test_forged_cells_are_named_though_a_merge_reads_them_once(db, beside):
    forged, sound = with_forged_cells(), (FOLDER / "v3/cells_merged.lcsk").read_bytes()
    rows = "(SELECT if(i = 0, ?::BLOB, ?::BLOB) AS s FROM range(?) t(i))"
    digest = one(db, "SELECT sha256(?::BLOB)", forged)
    with pytest.raises(duckdb.Error, match=f"this sketch is damaged.*{digest}"):
        one(db, f"SELECT lc_merge_agg(s) FROM {rows}", forged, sound, 1 + beside)


@pytest.mark.parametrize("keys", [1, 7])
def test_a_merge_uses_duckdbs_threads_and_gives_the_same_bytes_with_any_number(keys, monkeypatch):
    values = np.random.default_rng(0).lognormal(size=(700, 1500))
    sketches = pa.table({"i": range(700), "s": [sketch_of(each).to_bytes() for each in values]})
    threads_seen, add = set(), build.sum_curves

    def add_and_note(*arguments, **options):
        threads_seen.add(threading.current_thread().name)
        return add(*arguments, **options)

    monkeypatch.setattr(build, "sum_curves", add_and_note)
    query = f"SELECT lc_merge_agg(s) FROM sketches GROUP BY i % {keys} ORDER BY i % {keys}"
    with duckdb.connect() as connection:
        lc.register(connection)
        connection.register("sketches", sketches)
        connection.execute("SET threads = 1")
        alone = connection.execute(query).fetchall()
        assert len(threads_seen) == 1
        connection.execute("SET threads = 3")
        assert connection.execute(query).fetchall() == alone
    if keys == 1:  # DuckDB may spread several groups over its own threads.
        assert any(name.startswith("ThreadPoolExecutor") for name in threads_seen)
    assert_within_bound(lc.LCSketch.from_bytes(alone[0][0]), values[::keys].ravel())


@pytest.mark.parametrize("call", ["lc_count(s)", "lc_merge_agg(s)"])
def test_a_damaged_sketch_is_named_and_can_be_found(db, call):
    blob = sketch_of([1, 2, 3]).to_bytes()[:-1]
    with pytest.raises(duckdb.Error, match=r"this sketch is damaged.*filter on sha256\(") as error:
        one(db, f"SELECT {call} FROM (SELECT ?::BLOB) t(s)", blob)
    assert one(db, "SELECT sha256(?::BLOB)", blob) in str(error.value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("lc_quantile(lc_sketch([1]), 99)", "for the 99th percentile, pass 0.99"),
        ("lc_quantiles(lc_sketch([1]), 0.5)", r"as in \[0.5, 0.99\]"),
        ("lc_sketch_agg(INTERVAL 1 MONTH)", "interval with months"),
        ("lc_sketch_agg('text')", "cannot sketch"),
        ("lc_merge_agg(1)", "a sketch is binary"),
        ("lc_merge_all(lc_sketch([1]))", r"takes an array, as in lc_merge_all\(list"),
        ("lc_sketch_agg(1, k => 2)", "k must be"),
        ("lc_sketch_agg(lc_sketch([1]))", "for sketches, use lc_merge_all"),
        ("lc_sketch_agg(['infinity'::DATE])", "cannot sketch an array"),
        ("lc_sketch([1], 'infinity'::DATE)", "k cannot be a date"),
        ("lc_approx_quantiles(1, ['infinity'::TIMESTAMP])", "ps cannot be a date"),
    ],
)
def test_refusals(db, call, message):
    with pytest.raises(duckdb.Error, match=message):
        one(db, f"SELECT {call}")


@pytest.mark.parametrize("option", ["output_version = '1.4'", "lossless_conversion = true"])
def test_arrow_types_that_we_cannot_read_are_refused_with_a_remedy(option):
    if option.startswith("output") and not hasattr(pa, "binary_view"):
        pytest.skip("this pyarrow refuses the batch before we see it")
    query = "SELECT lc_count(lc_sketch_agg(1::HUGEINT))"
    with duckdb.connect() as connection:
        lc.register(connection)
        connection.execute(f"SET arrow_{option}")
        with pytest.raises(duckdb.Error, match="RESET arrow_output_version") as error:
            one(connection, query)
        for remedy in re.findall(r"RESET \w+", str(error.value)):
            connection.execute(remedy)
        assert one(connection, query) == 1


def test_duckdbs_remedy_for_a_group_of_over_2_gb_gives_types_that_we_read():
    with duckdb.connect(config={"arrow_large_buffer_size": True}) as connection:
        lc.register(connection)
        query = "SELECT lc_count(lc_merge_agg(lc_sketch([i]))) FROM range(9) t(i)"
        assert one(connection, query) == 9


def test_the_page_of_the_manual(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    connection = check_page("duckdb.md")["connection"]
    p99 = Exact(np.outer([1, 2, 3], range(1, 101)).ravel()).quantile(0.99)
    query = block_with("duckdb.md", "at_most").code
    assert connection.sql(query).fetchall() == [("search", p99, p99)]


def test_cursors_and_read_only_files_can_be_registered_again(tmp_path):
    duckdb.connect(tmp_path / "empty.db").close()
    with duckdb.connect(tmp_path / "empty.db", read_only=True) as connection:
        with connection.cursor() as cursor:
            lc.register(cursor)
        del cursor
        gc.collect()
        lc.register(connection)
        lc.register(connection)
        assert one(connection, "SELECT lc_count(lc_sketch([1, 2]))") == 2


def test_threads_register_and_query_their_cursors_at_once():
    together = threading.Barrier(6, timeout=100)

    def work(connection, key):
        with connection.cursor() as cursor:
            together.wait()
            lc.register(cursor)
            rows = f"(SELECT i % 50 AS g, lc_sketch([{key}]) AS s FROM range(500) t(i))"
            query = f"SELECT DISTINCT lc_quantile(lc_merge_agg(s), 0.5) FROM {rows} GROUP BY g"
            return [one(cursor, query) for _ in range(5)]

    with duckdb.connect() as connection, ThreadPoolExecutor(6) as pool:
        for _ in range(2):  # the first cursors are closed by the second round
            answers = pool.map(work, [connection] * 6, range(6))
            assert list(answers) == [[key] * 5 for key in range(6)]


def test_registering_in_transactions():
    with duckdb.connect() as connection, connection.cursor() as other:
        connection.execute("CREATE TABLE t (i INT)")
        for _ in range(2):
            connection.begin().execute("INSERT INTO t VALUES (1)")
            lc.register(connection)
            assert one(connection, COUNT_NINE) == 9
            connection.rollback()
        lc.register(connection.begin())
        lc.register(other)  # which cannot see the functions of that open transaction
        lc.register(connection.rollback())
        assert [one(each, COUNT_NINE) for each in (connection, other)] == [9, 9]
        assert one(connection, "SELECT count(*) FROM t") == 0


def test_more_cursors_add_no_more_functions(db):
    with db.cursor() as cursor:
        lc.register(cursor)
    ours = "SELECT count(*) FROM duckdb_functions() WHERE starts_with(function_name, '_lc_')"
    assert one(db, ours) == len(list(sql_variants()))


def test_registering_beside_rows_that_were_not_fetched():
    with duckdb.connect() as connection, connection.cursor() as cursor:
        assert connection.execute("FROM range(3)").fetchone() == (0,)
        lc.register(cursor)
        assert one(cursor, COUNT_NINE) == 9
        if not BEFORE_2:  # it refuses any statement, and we must not drop the user's rows
            with pytest.raises(duckdb.Error, match=r"fetch until.*cursor\(\)"):
                lc.register(connection)
            assert connection.fetchall() == [(1,), (2,)]
        lc.register(connection)
        assert one(connection, COUNT_NINE) == 9


def test_what_is_no_engine_is_refused():
    with pytest.raises(TypeError, match="a SparkSession or a DuckDB connection, not module"):
        lc.register(duckdb)


def test_histograms_take_named_arguments_and_nulls(db):
    rows = "(VALUES ([8, 1, 1], 9.5), ([0, 0, 0], NULL), (NULL, 1), ([1, 0, 0], NULL)) t(c, most)"
    query = f"SELECT list(lc_from_histogram([0.1, 2], c, max := most, k := 50)) FROM {rows}"
    first = lc.LCSketch.from_histogram([0.1, 2], [8, 1, 1], max=9.5, k=50)
    last = lc.LCSketch.from_histogram([0.1, 2], [1, 0, 0], k=50)
    assert one(db, query) == [first.to_bytes(), None, None, last.to_bytes()]
    sketch = "lc_from_exponential_histogram(0, 1, [3], negative_counts := [1], sum := 7)"
    assert one(db, f"SELECT lc_rank_bounds({sketch}, 3)") == {"lower": 0.25, "upper": 1}
    assert one(db, f"SELECT [lc_mean({sketch}), lc_stddev({sketch})]") == [1.75, None]
    assert one(db, f"SELECT lc_describe({sketch}).max") is None
    zeros = "lc_from_exponential_histogram(NULL, NULL, NULL, 4)"
    assert one(db, f"SELECT lc_count({zeros})") == 4
    with pytest.raises(duckdb.Error, match=r"bucket 1, up to 2\.0, has 1\.0 after 2\.0"):
        one(db, "SELECT lc_from_cumulative_histogram([1, 2], [2, 1])")


def test_a_batch_of_histograms_gives_the_bytes_of_one_at_a_time(db):
    rng = np.random.default_rng(0)
    rows = [
        {
            "scale": int(rng.integers(-2, 14)),
            "offset": int(rng.integers(-50, 9)),
            "counts": rng.poisson(0.7, rng.integers(160)).tolist(),
            "zero_count": int(rng.integers(2)),
            "negative_offset": int(rng.integers(-9, 9)),
            "negative_counts": rng.poisson(1, rng.integers(4)).tolist(),
        }
        for _ in range(200)
    ]
    db.register("points", pa.Table.from_pylist(rows * 6))
    columns = ", ".join(f'"{name}"' for name in rows[0])
    expected = [lc.LCSketch.from_exponential_histogram(**row) for row in rows]
    found = one(db, f"SELECT list(lc_from_exponential_histogram({columns})) FROM points")
    assert found == [each.to_bytes() if each.count else None for each in expected] * 6


@pytest.mark.parametrize(
    ("value", "remedy"),
    [
        ("to_hours(3000000 * i)", r"epoch\(x\)"),
        ("to_hours(-2600000 * i)", r"epoch\(x\)"),
        (f"i::UHUGEINT * '{2**127}'::UHUGEINT", "cast the values to DOUBLE"),
        (f"i::HUGEINT * '{-(10**38)}'::HUGEINT", "cast the values to DOUBLE"),
    ],
)
def test_values_that_duckdb_would_wrap_are_refused(db, value, remedy):
    calls = "lc_sketch_agg({})", "lc_sketch([{}])", "lc_weighted_sketch_agg({}, 2)"
    calls += "lc_weighted_sketch_agg(i, {})", "lc_from_histogram([], [5], sum := {})"
    for call in (*calls, "lc_approx_quantile({}, 0.5)", "lc_rank(lc_sketch([1]), {})"):
        with pytest.raises(duckdb.Error, match=remedy):
            one(db, f"SELECT {call.format(value)} FROM range(2) r(i)")


def test_long_intervals_that_duckdb_keeps_are_exact(db):
    for value in ("to_hours(2500000)", "to_days(200000)"):
        assert one(db, f"SELECT lc_quantile_interval(lc_sketch_agg({value}), 1) = {value}")


def test_bounds_of_a_wide_decimal_are_rounded_outward(db):
    sketch = "lc_sketch([1234567890123456.78::DECIMAL(20, 2)])"
    for suffix in ("", "_decimal", "_bigint"):
        lower, upper = one(db, f"SELECT lc_quantile_bounds{suffix}({sketch}, 0.5)").values()
        assert lower <= Decimal("1234567890123456.78") <= upper <= lower + 2


def test_t_may_be_what_lc_describe_gives(db):
    assert one(db, "SELECT lc_describe(lc_sketch([1], t := '2')).t") == "2"


def test_a_window_works_whatever_the_table_is_called(db):
    for alias in ("t", "k", "x", '"values"'):
        rows = f"(SELECT i % 2 AS g, i AS v FROM range(3) r(i)) {alias}"
        query = f"SELECT lc_count(lc_sketch(list(v) OVER (PARTITION BY g))) FROM {rows}"
        assert sorted(db.sql(query).fetchall()) == [(1,), (2,), (2,)]


def test_counts_as_text_get_a_cast_that_works(db):
    query = "SELECT lc_count(lc_from_histogram([1], {})) FROM (SELECT ['2', '3'] AS counts)"
    with pytest.raises(duckdb.Error) as caught:
        one(db, query.format("counts"))
    assert "np.array(counts, float)" in str(caught.value)
    assert one(db, query.format(re.search(r"CAST\(.*?\)", str(caught.value))[0])) == 5


def test_a_histogram_that_has_only_a_count_has_bounds_and_no_estimates(db):
    blank = "lc_from_histogram([], [7])"
    calls = ["quantile({}, 0.5)", "quantiles({}, [1])", "quantile_cont({}, 0.5)", "rank({}, 1)"]
    calls += ["histogram({}, [1, 2])", "trimmed_mean({}, 0, 1)", "psi({}, lc_sketch([1]))"]
    assert {one(db, f"SELECT lc_{call.format(blank)}") for call in calls} == {None}
    assert one(db, f"SELECT lc_rank_bounds({blank}, 1)") == {"lower": 0, "upper": 1}
    assert one(db, f"SELECT lc_quantile_bounds({blank}, 0.5).upper") == np.inf
    with pytest.raises(duckdb.Error, match="pass its count as one bucket"):
        one(db, "SELECT lc_from_histogram([1, 2], NULL, sum := 2e6)")
    assert one(db, "SELECT lc_from_histogram([1, 2], NULL, sum := 0)") is None


def test_closed_may_differ_from_row_to_row(db):
    rows = "(VALUES ('left'), ('right'), (NULL)) r(side)"
    found = one(
        db, f"SELECT list(lc_from_histogram([0, 1, 2], [3, 1], closed := side)) FROM {rows}"
    )
    made = (
        lc.LCSketch.from_histogram([0, 1, 2], [3, 1], closed=c) for c in ("left", "right", None)
    )
    assert found == [each.to_bytes() for each in made]
