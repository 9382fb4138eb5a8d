"""The contenders of the Spark sweep, and the comparisons that pair them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

from .spark_setup import SMALLEST_K, Point

PROBABILITIES = [0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999, 0.9999]
SUMMARY = [0.5, 0.9, 0.99]


def read_only(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        if not len(batch):
            yield batch


def _asked() -> Column:
    return F.array(*map(F.lit, PROBABILITIES))


def kll_quantiles(k: int) -> Column:
    return F.kll_sketch_get_quantile_double(F.kll_sketch_agg_double("x", k), _asked())


PLANS: dict[str, Callable[[DataFrame, list[str]], DataFrame]] = {
    "approx_quantile": lambda df, by: lc.approx_quantile(df, "x", PROBABILITIES, by=by),
    "no_tune": lambda df, by: lc.approx_quantile(df, "x", PROBABILITIES, by=by),
    "percentile_approx": lambda df, by: df.groupBy(*by).agg(
        F.percentile_approx("x", PROBABILITIES, 10_000)
    ),
    "kll_200": lambda df, by: df.groupBy(*by).agg(kll_quantiles(200)),
    "kll_32768": lambda df, by: df.groupBy(*by).agg(kll_quantiles(32768)),
    "build_sketches": lambda df, by: lc.build_sketches(df, "x", by=by),
    "kll_sketch_agg": lambda df, by: df.groupBy(*by).agg(F.kll_sketch_agg_double("x", 200)),
    "summarize": lambda df, by: lc.summarize(df, "x", SUMMARY, by=by),
    "built_in_summary": lambda df, by: df.groupBy(*by).agg(
        F.count("x"), F.avg("x"), F.stddev("x"), F.percentile_approx("x", SUMMARY, 10_000)
    ),
    "collect_list": lambda df, by: df.groupBy(*by).agg(
        F.count("*"), L.lc_quantile(L.lc_sketch(F.collect_list("x")), 0.5)
    ),
    "percentile_beside_count": lambda df, by: df.groupBy(*by).agg(
        F.count("*"), F.percentile_approx("x", 0.5, 10_000)
    ),
    "with_rank": lambda df, by: lc.with_rank(df, "x", by=by),
    "rank_in_sketches": lambda df, by: lc.with_rank(
        df, "x", by=by, sketches=lc.build_sketches(df, "x", by=by)
    ),
    "cume_dist": lambda df, by: df.withColumn(
        "rank", F.cume_dist().over(Window.partitionBy(*by).orderBy("x"))
    ),
    "merge_sketches": lambda df, by: lc.merge_sketches(df, "ours", by=by),
    "merge_smallest": lambda df, by: lc.merge_sketches(df, "smallest", by=by),
    "merge_and_summarize": lambda df, by: lc.summarize(df, "ours", SUMMARY, by=by),
    "kll_merge_agg": lambda df, by: df.groupBy(*by).agg(F.kll_merge_agg_double("kll")),
    "read_only": lambda df, by: df.mapInArrow(read_only, df.schema),
    "read_only_no_tune": lambda df, by: df.mapInArrow(read_only, df.schema),
}
# Their last column has the quantiles of PROBABILITIES, which are collected and checked.
CHECKED = ("approx_quantile", "no_tune", "percentile_approx", "kll_200", "kll_32768")
# These give sketches, whose quantiles are checked apart from the timed run.
QUANTILES_OF: dict[str, Callable[[str], Column]] = {
    "merge_sketches": lambda sketch: L.lc_quantiles(sketch, PROBABILITIES),
    "merge_smallest": lambda sketch: L.lc_quantiles(sketch, PROBABILITIES),
    "kll_merge_agg": lambda sketch: F.kll_sketch_get_quantile_double(sketch, _asked()),
}


class Comparison(NamedTuple):
    """A job, our plan for it and Spark's, and the points at which they run by default."""

    job: str
    ours: str
    theirs: str
    points: str
    is_drawn: bool = True

    @property
    def default_points(self) -> list[Point]:
        return list(map(Point.parse, self.points.split()))


_COUNTS = "1 100 1000 20000 1000000"
_SHAPES = "5000:string:zipf"
_ROLL_UPS = "4000:rollup 400:rollup 4:rollup"

COMPARISONS = [
    Comparison(
        "Percentiles, against percentile_approx",
        "approx_quantile",
        "percentile_approx",
        f"{_COUNTS} {_SHAPES}",
    ),
    Comparison("The same without tune", "no_tune", "percentile_approx", "100 1000", False),
    Comparison("Percentiles, against KLL", "approx_quantile", "kll_200", "100 1000", False),
    Comparison("The same at k=32768", "approx_quantile", "kll_32768", "100", False),
    Comparison("A summary", "summarize", "built_in_summary", "100", False),
    Comparison(
        "Store sketches, against KLL",
        "build_sketches",
        "kll_sketch_agg",
        f"{_COUNTS} {_SHAPES} 5000:p200",
    ),
    Comparison("Roll them up, against KLL", "merge_sketches", "kll_merge_agg", _ROLL_UPS),
    Comparison("Roll up with summarize", "merge_and_summarize", "kll_merge_agg", _ROLL_UPS, False),
    Comparison(
        f"Roll up at k={SMALLEST_K}, with less error than KLL",
        "merge_smallest",
        "kll_merge_agg",
        _ROLL_UPS,
    ),
    Comparison("Rank each row, against cume_dist", "with_rank", "cume_dist", "1 100 1000", False),
    Comparison("The same in sketches", "rank_in_sketches", "cume_dist", "1 100 1000", False),
    Comparison("Beside other aggregates", "collect_list", "percentile_beside_count", "100", False),
]


def contenders_at(point: Point) -> list[str]:
    """Those of the comparisons that have this point. If none has, all."""
    chosen = [each for each in COMPARISONS if point in each.default_points] or COMPARISONS
    needed = {name for each in chosen for name in (each.ours, each.theirs)}
    return [name for name in PLANS if name in needed]
