"""Tables of metrics, to hourly sketches for each service: cumulative points beside deltas.

Each table is read at two sizes, ten times apart. A series has a point a minute, and a restart
every thousand or so. Spark's own reading of the files stands beside each job.
"""

import argparse
import json
import shutil
import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import spark_lcsketch as lc

from .harness import alternate, options, print_table, ratio
from .spark_setup import compute, start_spark
from .workloads import worker_memory

TABLES = ("delta", "cumulative", "prometheus")
BOUNDS = [0, 5, 10, 25, 50, 75, 100, 250, 500, 750, 1000, 2500, 5000, 7500, 10_000]  # the SDKs'
SERIES_OF_A_PROCESS, SERVICES, FILES = 20, 50, 4
START, MINUTE = 1_767_225_600 * 10**9, 60 * 10**9


def simulate(series: int, minutes: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each minute: each series' new counts, its counts so far, and its minute of starting."""
    rng = np.random.default_rng(0)
    shares = np.histogram(rng.lognormal(4, 1.3, 100_000), [-1, *BOUNDS, np.inf])[0] / 100_000
    so_far, starts = np.zeros((series, len(shares)), np.int64), np.zeros(series, np.int64)
    for minute in range(minutes):
        restarts = (rng.random(series) < 0.001) & (minute - starts > 10)
        so_far[restarts], starts[restarts] = 0, minute
        new = rng.poisson(200 * shares, so_far.shape)
        so_far += new
        yield new, so_far, starts


def resource_of(series: int) -> dict[str, str]:
    process = series // SERIES_OF_A_PROCESS
    return {
        "service.name": f"service-{process % SERVICES}",
        "service.instance.id": f"{process:032x}",
        "telemetry.sdk.language": "python",
        "telemetry.sdk.name": "opentelemetry",
    }


def attributes_of(series: int) -> dict[str, str]:
    return {"http.route": f"/route/{series % SERIES_OF_A_PROCESS}", "http.request.method": "GET"}


def otlp_line(
    members: range, minute: int, counts: np.ndarray, starts: np.ndarray, temporality: int
) -> str:
    def listed(attributes: dict[str, str]) -> list[object]:
        return [{"key": key, "value": {"stringValue": text}} for key, text in attributes.items()]

    points = [
        {
            "attributes": listed(attributes_of(i)),
            "startTimeUnixNano": str(START + int(starts[i]) * MINUTE),
            "timeUnixNano": str(START + (minute + 1) * MINUTE),
            "count": str(counts[i].sum()),
            "sum": float(counts[i] @ np.convolve([0, *BOUNDS, 20_000], [0.5, 0.5], "valid")),
            "bucketCounts": list(map(str, counts[i].tolist())),
            "explicitBounds": BOUNDS,
        }
        for i in members
    ]
    metric = {
        "name": "duration",
        "histogram": {"dataPoints": points, "aggregationTemporality": temporality},
    }
    resource = {"attributes": listed(resource_of(members[0]))}
    return json.dumps(
        {"resourceMetrics": [{"resource": resource, "scopeMetrics": [{"metrics": [metric]}]}]}
    )


def write_otlp(folder: Path, series: int, minutes: int, is_delta: bool) -> int:
    """Write a line for each process and minute. Return how many values a reader must find."""
    total = 0
    for minute, (new, so_far, starts) in enumerate(simulate(series, minutes)):
        state = (new, np.full(series, minute), 1) if is_delta else (so_far, starts, 2)
        with (folder / f"{minute % FILES}.json").open("a") as file:
            for first in range(0, series, SERIES_OF_A_PROCESS):
                members = range(first, min(first + SERIES_OF_A_PROCESS, series))
                print(otlp_line(members, minute, *state), file=file)
        total += new.sum()
    return int(total)


def write_scrapes(folder: Path, series: int, minutes: int) -> int:
    """Write a row for each bucket. Return how many values came after the first scrape."""
    limits = [*map(str, BOUNDS), "+Inf"]
    entries = [list((resource_of(i) | attributes_of(i)).items()) for i in range(series)]
    labels = pa.array(
        [[*each, ("le", le)] for each in entries for le in limits],
        pa.map_(pa.string(), pa.string()),
    )
    total, batches = 0, []
    for minute, (new, so_far, _) in enumerate(simulate(series, minutes)):
        time = pa.repeat(
            pa.scalar((START + minute * MINUTE) // 1000, pa.timestamp("us", "UTC")), len(labels)
        )
        values = so_far.cumsum(axis=1).ravel().astype(float)
        batches.append(pa.record_batch({"labels": labels, "time": time, "value": values}))
        total += new.sum() * (minute > 0)
    for part in range(FILES):
        pq.write_table(pa.Table.from_batches(batches[part::FILES]), folder / f"{part}.parquet")
    return int(total)


def make_table(
    spark: SparkSession, out: Path, name: str, series: int, points: int
) -> tuple[DataFrame, int]:
    """Return a table, and how many values it has."""
    folder = out.resolve() / f"{name}-{series}-{points}"
    if not (total := folder / "_total").exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        write = (
            write_scrapes if name == "prometheus" else partial(write_otlp, is_delta=name == "delta")
        )
        total.write_text(str(write(folder, series, points // series)))
    read = spark.read.parquet if name == "prometheus" else spark.read.json
    return read(str(folder)), int(total.read_text())


def count_hourly_values(df: DataFrame) -> int:
    if "labels" in df.columns:
        points, labels = lc.from_prometheus(df), F.col("labels")
    else:
        points, labels = lc.from_opentelemetry(df), F.col("resource")
    by = [F.window("time", "1 hour"), labels["service.name"].alias("service")]
    return sum(
        row["count"] or 0
        for row in lc.merge_sketches(points, "sketch", by=by, sums="count").collect()
    )


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    chosen = options(
        __doc__, more=[parser], points=(1_000_000, 2000), series=(10_000, 40), rounds=(3, 1)
    )
    spark = start_spark(chosen.quick)
    lc.tune(spark)

    runs, missed = {}, {}

    def run_job(name: str, df: DataFrame, total: int) -> None:
        missed[name] = missed.get(name, 0) + abs(int(count_hourly_values(df)) - total)

    for name in chosen.tables:
        for size, points in (("small", chosen.points // 10), ("full", chosen.points)):
            df, total = make_table(spark, chosen.out, name, chosen.series, points)
            runs[name, size] = partial(run_job, name, df, total)
        runs[name, "read"] = partial(compute, df)
    for name in chosen.tables:
        runs[name, "small"]()  # to warm Spark up
    with worker_memory() as samples:
        seconds = alternate(runs, chosen.rounds, "metrics")

    print_table(
        [
            "table",
            "seconds",
            "reading alone, s",
            "over the first table",
            "over a tenth of the points",
            "values missed",
        ],
        [
            [
                name,
                *(f"{statistics.median(seconds[name, size]):.1f}" for size in ("full", "read")),
                ratio(seconds[name, "full"], seconds[chosen.tables[0], "full"]),
                ratio(seconds[name, "full"], seconds[name, "small"]),
                missed[name],
            ]
            for name in chosen.tables
        ],
    )
    print(f"A worker's peak: {max(samples) / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
