"""Each form that docs/choosing.md prescribes runs after `tune`, on a group of a real size."""

import re

import numpy as np
import pytest
from pyspark.sql import Window
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L
from spark_lcsketch._spark.versions import fast_arrow_options
from tests.support import ROOT, Exact

PAGE = (ROOT / "docs/choosing.md").read_text()
COLUMN_FORMS = re.findall(r"\| `(lc_\w+\(.*?)`", PAGE)
ROWS = 60_000


@pytest.fixture
def df(spark, configure):
    for option, value in fast_arrow_options(spark).items():
        configure(option, value)
    return spark.range(0, ROWS, 1, 2).selectExpr("id % 2 AS g", "sqrt(id) AS x", "1 AS w")


def assert_is_p99(g, answer):
    assert Exact(np.sqrt(np.arange(g, ROWS, 2))).quantile_error(0.99, answer) < 2e-4


def test_the_page_has_forms_for_groups_and_for_windows():
    assert sorted(".over(" in form for form in COLUMN_FORMS) == [False, False, True, True]


@pytest.mark.parametrize("form", COLUMN_FORMS)
def test_column_forms(df, form):
    given = {"x": "x", "p": 0.99, "w": Window.partitionBy("g"), "collect_list": F.collect_list}
    answer = eval(form, vars(L) | given).alias("answer")
    result = df.select("g", answer) if ".over(" in form else df.groupBy("g").agg(answer)
    rows = result.distinct().collect()
    assert len(rows) == 2
    for row in rows:
        assert_is_p99(*row)


@pytest.mark.one_spark
def test_the_window_forms_in_sql_and_of_stored_sketches(spark, df):
    window = "OVER (PARTITION BY g)"
    hours = lc.build_sketches(df, "x", by=["g", (F.hash("x") % 1000).alias("hour")])
    for rows, form in [
        (df, f"lc_approx_quantile(x, 0.99) {window}"),
        (df, f"lc_quantile_cont(lc_sketch_agg(x) {window}, 0.99)"),
        (hours, f"lc_quantile(lc_merge_agg(x) {window}, 0.99)"),
    ]:
        first, second = rows.selectExpr("g", form).distinct().collect()
        assert_is_p99(*first)
        assert_is_p99(*second)


@pytest.mark.one_spark
def test_dataframe_forms(df):
    for result in (
        lc.approx_quantile(df, "x", 0.99, by="g", continuous=True, weight="w", max_error=1e-4),
        lc.summarize(df, "x", 0.99, by="g", sums="w").select("g", "p99"),
        lc.with_rank(df, "x", by="g").where("rank >= 0.99").groupBy("g").min("x"),
    ):
        first, second = result.collect()
        assert_is_p99(*first)
        assert_is_p99(*second)
