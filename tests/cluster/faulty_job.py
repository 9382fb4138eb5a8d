"""Submitted to a cluster: the example job with a failing task, or with a dying executor.

Arguments: a folder for marker files, then the scenarios to run.
"""

import os
import signal
import sys
from pathlib import Path

import psutil
from cluster_job import report
from local_spark import start_spark
from pyspark import TaskContext
from requests_log import requests


def sabotage(scenario, marker):
    def batches_with_one_fault(batches):
        for number, batch in enumerate(batches):
            # Late, so that earlier tasks' shuffle files are lost too, and midway through its rows.
            if TaskContext.get().partitionId() == 3 and number == 2 and not marker.exists():
                marker.touch()
                if scenario == "failing-task":
                    raise RuntimeError("this task fails once")
                executor = next(p for p in psutil.Process().parents() if p.name() == "java")
                assert "CoarseGrainedExecutorBackend" in " ".join(executor.cmdline())
                os.kill(executor.pid, signal.SIGKILL)
            yield batch

    return batches_with_one_fault


if __name__ == "__main__":
    log = requests(start_spark())
    for scenario in sys.argv[2:]:
        faulty = log.mapInArrow(sabotage(scenario, Path(sys.argv[1], scenario)), log.schema)
        print("\n".join(report(faulty)))
