"""A new machine's first Spark job after each way to install, beside Spark's built-ins.

pip installs the package into a new folder, and the libraries are those of this environment. The
git URL installs the last commit. Each job has a new session and an empty compile cache, and is
timed from when the session has started.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from .harness import options, print_table, ratio

ROOT = Path(__file__).resolve().parent.parent
BUILT_INS = "`percentile_approx`, `avg` and `stddev`"

FIRST_JOB = """
import statistics, sys, time
from pathlib import Path
from pyspark.sql import functions as F
import spark_lcsketch as lc
from benchmarks.spark_setup import Point, parquet_rows, start_spark

whose, folder, rows = sys.argv[1:]
spark = start_spark()
df = parquet_rows(spark, Path(folder), int(rows), Point(groups=100))
start = time.perf_counter()
if whose == "ours":
    assert Path.cwd() in Path(lc.__file__).resolve().parents, lc.__file__
    lc.tune(spark)
    summary = lc.summarize(df, "x", by="key")
else:
    quantiles = F.percentile_approx("x", [0.5, 0.9, 0.99]).alias("quantiles")
    summary = df.groupBy("key").agg(quantiles, F.avg("x"), F.stddev("x"))
groups = summary.collect()
seconds = time.perf_counter() - start
assert len(groups) == 100
print(seconds, statistics.mean(row.p99 if whose == "ours" else row.quantiles[2] for row in groups))
"""


class Job(NamedTuple):
    seconds: float
    mean_p99: float
    kernels_compiled: int


def run_python(*arguments: object, cwd: Path = ROOT, **environment: str) -> str:
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def first_job(whose: str, site: Path, data: Path, rows: int) -> Job:
    """Run a job that imports the package from `site`."""
    with tempfile.TemporaryDirectory() as cache:
        environment = {"PYTHONPATH": f"{site}{os.pathsep}{ROOT}", "NUMBA_CACHE_DIR": cache}
        output = run_python("-c", FIRST_JOB, whose, data.resolve(), rows, cwd=site, **environment)
        compiled = [file for file in Path(cache).glob("*/spark-lcsketch/*") if not file.suffix]
    seconds, mean_p99 = map(float, output.split()[-2:])
    return Job(seconds, mean_p99, len(compiled))


def build_wheel(folder: Path) -> Path:
    """Build what `make wheel` builds."""
    run_python("-m", "pip", "wheel", "--no-deps", "-w", folder, ROOT, LCSKETCH_PIN_NUMBA="1")
    (wheel,) = folder.glob("*.whl")
    return wheel


def install(source: object, site: Path, may_use_cache: bool) -> float:
    """Install the package into `site`, and return the seconds that it took."""
    with tempfile.TemporaryDirectory() as empty:
        environment = {} if may_use_cache else {"NUMBA_CACHE_DIR": empty}
        start = time.perf_counter()
        run_python("-m", "pip", "install", "--no-deps", "--target", site, source, **environment)
        return time.perf_counter() - start


def main() -> None:
    chosen = options(__doc__, rows=(20_000_000, 10_000), rounds=(2, 1))
    run_python("-m", "spark_lcsketch", "warm")  # builds whose time is not wanted use this cache
    with tempfile.TemporaryDirectory() as scratch:
        sources: dict[str, object] = {"`summarize`, after `pip install .`": ROOT}
        if not chosen.quick:
            sources["`summarize`, from a git URL"] = f"git+{ROOT.as_uri()}"
            sources["`summarize`, from the wheel"] = build_wheel(Path(scratch))

        sites = {BUILT_INS: ROOT}
        install_seconds = {BUILT_INS: 0.0}
        for name, source in sources.items():
            sites[name] = Path(tempfile.mkdtemp(dir=scratch))
            install_seconds[name] = install(source, sites[name], may_use_cache=chosen.quick)

        jobs: dict[str, list[Job]] = {name: [] for name in sites}
        for name in tqdm(list(sites) * chosen.rounds, leave=False):
            whose = "theirs" if name == BUILT_INS else "ours"
            jobs[name].append(first_job(whose, sites[name], chosen.out, chosen.rows))

    seconds = {name: [job.seconds for job in jobs[name]] for name in jobs}
    title = f"first job: {chosen.rows:,} rows in 100 groups"
    print_table(
        [title, "seconds", "over the built-ins", "kernels compiled", "mean p99", "install seconds"],
        (
            [
                name,
                f"{statistics.median(seconds[name]):.1f}",
                ratio(seconds[name], seconds[BUILT_INS]),
                max(job.kernels_compiled for job in jobs[name]),
                f"{jobs[name][0].mean_p99:.6f}",
                f"{install_seconds[name]:.0f}",
            ]
            for name in jobs
        ),
    )


if __name__ == "__main__":
    main()
