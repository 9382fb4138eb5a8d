"""A sweep of grouped quantiles on Spark: time, rank error and shuffled bytes, beside the built-ins.

Each run is added to spark.jsonl under --out, and the tables and the plot are drawn from that file.
A contender that is run again at a point replaces its earlier runs there.
"""

import argparse
import json
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import spark_lcsketch as lc

from .contenders import Truth
from .harness import options, print_table
from .spark_plans import CHECKED, PLANS, PROBABILITIES, TARGETS, contenders_at
from .spark_setup import (
    Point,
    bytes_shuffled,
    compute,
    key_values,
    parquet_rows,
    parquet_sketches,
    start_spark,
    time_within,
)

BYTE_LIMIT = "spark.sql.execution.arrow.maxBytesPerBatch"
GROUPS = (1, 10, 100, 1000, 5000, 20_000, 100_000, 1_000_000)
DEFAULT_POINTS = [
    *map(str, GROUPS),
    *(f"{groups}:{shape}" for shape in ("string", "zipf") for groups in (100, 5000, 100_000)),
    "5000:p200",
    "400:rollup",
]
ALL_POINTS = [
    *DEFAULT_POINTS,
    *(f"{groups}:{shape}" for shape in ("string", "zipf", "string:zipf") for groups in GROUPS[1:]),
    *("1:p200", "100000:p200", "1:rollup", "10000:rollup"),
]
QUICK_POINTS = ["100", "4:rollup"]
WARM_UP_ROWS = 2_000_000

Run = dict[str, object]
Results = dict[Point, dict[str, list[dict]]]


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--points", nargs="+", help=f"{Point.__doc__} Or: all")
    parser.add_argument(
        "--contenders", nargs="+", choices=PLANS, help="default: those that a target needs"
    )
    parser.add_argument("--prepare", action="store_true", help="only write the data")
    parser.add_argument("--redraw", action="store_true", help="only draw the saved runs")
    chosen = options(
        __doc__,
        more=[parser],
        rows=(20_000_000, 2000),
        sketches=(40_000, 8),
        rounds=(3, 1),
        limit=(45, 30),  # seconds, after which a run is stopped
    )
    named = chosen.points or (QUICK_POINTS if chosen.quick else DEFAULT_POINTS)
    chosen.points = list(dict.fromkeys(map(Point.parse, ALL_POINTS if named == ["all"] else named)))
    return chosen


def read_input(spark: SparkSession, point: Point, chosen: argparse.Namespace) -> DataFrame:
    if point.rollup:
        return parquet_sketches(spark, chosen.out, chosen.sketches, point)
    return parquet_rows(spark, chosen.out, chosen.rows, point)


def contenders(point: Point, chosen: argparse.Namespace) -> list[str]:
    names = chosen.contenders or contenders_at(point)
    return [name for name in names if ("merge" in name) == point.rollup]


def sort_some_groups(df: DataFrame, point: Point) -> dict[object, Truth]:
    if not point.by:
        return {None: Truth(np.sort(df.toArrow()["x"].to_numpy()), 1)}
    keys = key_values(np.arange(5), point).to_pylist()
    rows = df.where(F.col("key").isin(keys)).toArrow().to_pandas()
    return {key: Truth(np.sort(x), 1) for key, x in rows.groupby("key")["x"]}


def rank_error(answers: pa.Table, truths: dict[object, Truth]) -> float:
    if None not in truths:
        answers = answers.filter(pc.field("key").isin(list(truths)))
    keys = [None] if None in truths else answers["key"].to_pylist()
    pairs = zip(keys, answers.columns[-1].to_pylist(), strict=True)
    asked = np.array(PROBABILITIES)
    return max(float(truths[key].quantile_errors(asked, row).max()) for key, row in pairs)


def run_once(df: DataFrame, point: Point, name: str, limit: float) -> tuple[Run, pa.Table | None]:
    spark, answers = df.sparkSession, []
    lc.tune(spark)
    if name.endswith("no_tune"):
        spark.conf.unset(BYTE_LIMIT)

    def work() -> None:
        plan = PLANS[name](df, point.by)
        answers.append(plan.toArrow() if name in CHECKED else compute(plan))

    before = bytes_shuffled(spark)
    seconds = time_within(spark, work, limit)
    run = {"seconds": min(seconds, limit), "stopped": seconds == math.inf}
    return run | {"shuffled": bytes_shuffled(spark) - before}, answers[0] if answers else None


def run_point(df: DataFrame, point: Point, chosen: argparse.Namespace) -> Iterator[Run]:
    """Contenders take turns. One that had to be stopped is not run again."""
    names, truths = contenders(point, chosen), {}
    for turn in range(chosen.rounds):
        for name in list(names):
            run, answers = run_once(df, point, name, chosen.limit)
            if answers is not None and not turn:
                truths = truths or sort_some_groups(df, point)
                run["error"] = rank_error(answers, truths)
            if run["stopped"]:
                names.remove(name)
            yield {"point": str(point), "name": name, "round": turn, **run}


def warm_up(spark: SparkSession, chosen: argparse.Namespace) -> None:
    """The JVM, the Python workers and the compile cache, on each kind of plan."""
    names = {name for point in chosen.points for name in contenders(point, chosen)}
    rows = parquet_rows(spark, chosen.out, WARM_UP_ROWS, Point(20))
    sketches = parquet_sketches(spark, chosen.out, 1000, Point(20))
    for name in (name for name in PLANS if name in names):
        run_once(sketches if "merge" in name else rows, Point(20), name, 600)
        if name in CHECKED:
            run_once(rows, Point(1), name, 600)


def load(path: Path) -> Results:
    results: Results = defaultdict(dict)
    for run in map(json.loads, path.read_text().splitlines()):
        runs = results[Point.parse(run["point"])]
        runs[run["name"]] = [*(runs[run["name"]] if run["round"] else []), run]
    return dict(sorted(results.items(), key=lambda item: (item[0].shape, item[0].groups)))


def median_seconds(runs: list[dict]) -> float:
    return statistics.median(run["seconds"] for run in runs)


def ratio_of(ours: list[dict], theirs: list[dict]) -> tuple[float, str]:
    """The median of the ratios within a round, and how a stopped run qualifies it."""
    ratio = statistics.median(a["seconds"] / b["seconds"] for a, b in zip(ours, theirs))  # noqa: B905
    return ratio, "> " if ours[-1]["stopped"] else "< " if theirs[-1]["stopped"] else ""


def print_point(point: Point, runs: dict[str, list[dict]]) -> None:
    rows = [
        (
            name,
            f"{'> ' * each[-1]['stopped']}{median_seconds(each):.1f}",
            each[0].get("error", ""),
            "" if each[0]["stopped"] else f"{each[0]['shuffled'] / 1e6:,.2f}",
        )
        for name, each in runs.items()
    ]
    print_table([f"at {point}", "seconds", "rank error", "MB shuffled"], rows)


def print_ratios(results: Results) -> None:
    """A ratio over its target is in bold."""

    def cell(point: Point, ours: str, theirs: str, most: float, applies) -> str:
        if not {ours, theirs} <= set(results[point]):
            return ""
        ratio, sign = ratio_of(results[point][ours], results[point][theirs])
        missed = applies(point) and (round(ratio, 2) > most or sign == "> ")
        return f"{'**' * missed}{sign}{ratio:.2f}{'**' * missed}"

    header = ["groups", *(f"{target.ours} / {target.theirs}" for target in TARGETS)]
    rows = [[str(point), *(cell(point, *target) for target in TARGETS)] for point in results]
    print_table(header, [["target", *(str(target.most) for target in TARGETS)], *rows])


def draw(results: Results, path: Path) -> None:
    """Seconds on even integer keys, and then every ratio that the sweep has at several sizes."""
    swept = [
        target for target in TARGETS if target.applies(Point(10)) or target.applies(Point(10**6))
    ]
    figure, panels = plt.subplots(2, 4, figsize=(17, 8), sharex=True, layout="constrained")
    timed = ("approx_quantile", "no_tune", "percentile_approx", "kll_200", "kll_32768")
    stored = ("build_sketches", "kll_sketch_agg", "summarize", "built_in_summary")
    for panel, names in zip(panels.flat, (timed, stored), strict=False):
        for name in names:
            line = [
                (point.groups, median_seconds(runs[name]), runs[name][-1]["stopped"])
                for point, runs in results.items()
                if not point.shape and name in runs
            ]
            _draw_line(panel, line, name, "^", None)
        panel.set(title="seconds, on even integer keys", ylim=(0, None))
    for panel, (ours, theirs, *_) in zip(panels.flat[2:], swept, strict=True):
        for number, shape in enumerate(dict.fromkeys(point.shape for point in results)):
            line = [
                (point.groups, *ratio_of(runs[ours], runs[theirs]))
                for point, runs in results.items()
                if point.shape == shape and {ours, theirs} <= set(runs)
            ]
            _draw_line(panel, line, shape or "even integer keys", "v", f"C{number}")
        panel.axhline(1, color="gray", linestyle="--", label="equal time")
        panel.set(title=f"{ours} / {theirs}", ylim=(0, None))
    for panel in panels.flat:
        panel.set(xscale="log", xlim=(0.7, 1.5e6))
        if panel.lines:
            panel.legend(fontsize="small")
    figure.supxlabel("groups (a triangle marks a run that was stopped: the truth lies that way)")
    figure.savefig(path, dpi=90)


def _draw_line(
    panel: plt.Axes, line: list[tuple], label: str, stopped_marker: str, colour: str | None
) -> None:
    if line:
        x, y, stopped = map(np.array, zip(*line, strict=True))
        (drawn,) = panel.plot(x, y, ".-", label=label, color=colour)
        stopped = np.array(list(map(bool, stopped.tolist())))
        panel.scatter(x[stopped], y[stopped], marker=stopped_marker, color=drawn.get_color())


def main() -> None:
    chosen = read_options()
    saved = chosen.out / "spark.jsonl"
    if chosen.redraw:
        for point, runs in load(saved).items():
            print_point(point, runs)
    else:
        spark = start_spark(chosen.quick)
        inputs = {point: read_input(spark, point, chosen) for point in chosen.points}
        if not chosen.quick:
            warm_up(spark, chosen)
        if chosen.prepare:
            return
        for point, df in inputs.items():
            for run in run_point(df, point, chosen):
                with saved.open("a") as file:
                    print(json.dumps(run), file=file)
            print_point(point, load(saved).get(point, {}))
    print_ratios(load(saved))
    draw(load(saved), chosen.out / "spark-sweep.png")


if __name__ == "__main__":
    main()
