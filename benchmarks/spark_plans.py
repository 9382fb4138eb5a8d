"""The contenders of the Spark sweep, and the targets that pair them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

import spark_lcsketch as lc
from spark_lcsketch import functions as L

from .spark_setup import Point

PROBABILITIES = [0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999, 0.9999]
SUMMARY = [0.5, 0.9, 0.99]


def read_only(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        if not len(batch):
            yield batch


def kll_quantiles(k: int) -> Column:
    asked = F.array(*map(F.lit, PROBABILITIES))
    return F.kll_sketch_get_quantile_double(F.kll_sketch_agg_double("x", k), asked)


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
    "cume_dist": lambda df, by: df.withColumn(
        "rank", F.cume_dist().over(Window.partitionBy(*by).orderBy("x"))
    ),
    "merge_sketches": lambda df, by: lc.merge_sketches(df, "ours", by=by),
    "kll_merge_agg": lambda df, by: df.groupBy(*by).agg(F.kll_merge_agg_double("kll")),
    "read_only": lambda df, by: df.mapInArrow(read_only, df.schema),
    "read_only_no_tune": lambda df, by: df.mapInArrow(read_only, df.schema),
}
# Their last column has the quantiles of PROBABILITIES, which are collected and checked.
CHECKED = ("approx_quantile", "no_tune", "percentile_approx", "kll_200", "kll_32768")


class Target(NamedTuple):
    ours: str
    theirs: str
    most: float
    applies: Callable[[Point], bool]


def _plain(point: Point, *groups: int) -> bool:
    return not point.shape and point.groups in groups


TARGETS = [
    Target("approx_quantile", "percentile_approx", 0.55, lambda p: not p.rollup),
    Target("approx_quantile", "kll_200", 0.8, lambda p: not p.rollup and p.groups >= 3000),
    Target("approx_quantile", "kll_32768", 1.1, lambda p: not p.rollup and p.groups <= 100),
    Target("no_tune", "percentile_approx", 1.0, lambda p: not p.rollup),
    Target("build_sketches", "kll_sketch_agg", 1.2, lambda p: not p.rollup and p.groups >= 3000),
    Target("merge_sketches", "kll_merge_agg", 4, lambda p: p.rollup),
    Target("summarize", "built_in_summary", 0.6, lambda p: not p.rollup),
    Target("collect_list", "percentile_beside_count", 1.0, lambda p: _plain(p, 100, 100_000)),
    Target("with_rank", "cume_dist", 0.5, lambda p: _plain(p, 100)),
]


def contenders_at(point: Point) -> list[str]:
    """Those that some target needs there, and the default KLL, to show where it is faster."""
    needed = {name for target in TARGETS if target.applies(point) for name in target[:2]}
    needed |= set() if point.rollup else {"kll_200"}
    return [name for name in PLANS if name in needed]
