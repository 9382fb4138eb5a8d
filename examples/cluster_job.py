"""The job that docker-compose.yml submits. Its digests are the same on any cluster."""

from local_spark import start_spark
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from requests_log import requests

import spark_lcsketch as lc
from spark_lcsketch import functions as L


def report(log: DataFrame) -> list[str]:
    sketches = lc.build_sketches(log, "latency", by="service", fan_in=2)
    rows = sketches.select("service", L.lc_quantile("latency", 0.99), F.sha2("latency", 256))
    return sorted(
        f"{service}: p99 = {p99:.1f} ms, sha256 = {digest}"
        for service, p99, digest in rows.collect()
    )


if __name__ == "__main__":
    print("\n".join(report(requests(start_spark()))))
