"""Make up thirty days of latency, as the file exporter of OpenTelemetry's collector writes it.

The histograms are exponential and cumulative. Services restart, and some lines come twice.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

START, DAYS = 1_767_225_600, 30  # from 1 January 2026
EXPORT_SECONDS, SCALE = 600, 4
MEDIAN_SECONDS = {"checkout": 0.015, "login": 0.02, "search": 0.027}
FAILURE_RATE = 0.002


def make_requests(service: str) -> Iterator[tuple[int, dict[int, np.ndarray]]]:
    """Yield the time of each export, and the latencies that each status has had since the last."""
    rng = np.random.default_rng(list(service.encode()))
    for time in range(START + EXPORT_SECONDS - 7, START + DAYS * 86_400, EXPORT_SECONDS):
        seconds = rng.lognormal(np.log(MEDIAN_SECONDS[service]), 1, rng.poisson(100))
        failed = rng.random(len(seconds)) < FAILURE_RATE
        yield time, {200: seconds[~failed], 503: seconds[failed]}


def write_file(path: Path) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        for service in MEDIAN_SECONDS:
            series: dict[int, tuple[int, np.ndarray]] = {}  # each status' start and latencies
            for time, requests in make_requests(service):
                if rng.random() < 0.01:
                    series = {}  # a restart
                for status, new in requests.items():
                    if len(new):
                        start, so_far = series.get(status, (time - EXPORT_SECONDS, []))
                        series[status] = start, np.append(so_far, new)
                points = [_point(time, status, *each) for status, each in series.items()]
                deliveries = 2 if rng.random() < 0.02 else 1
                file.write(deliveries * _line(service, points))


def _point(time: int, status: int, start: int, seconds: np.ndarray) -> dict[str, object]:
    indices = np.ceil(np.log2(seconds) * 2**SCALE).astype(int) - 1
    counts = np.bincount(indices - indices.min()).tolist()
    return {
        "attributes": [{"key": "http.response.status_code", "value": {"intValue": str(status)}}],
        "startTimeUnixNano": str(start * 10**9),
        "timeUnixNano": str(time * 10**9),
        "count": str(len(seconds)),
        "sum": seconds.sum(),
        "scale": SCALE,
        "positive": {"offset": int(indices.min()), "bucketCounts": list(map(str, counts))},
        "negative": {},
        "min": seconds.min(),
        "max": seconds.max(),
    }


def _line(service: str, points: list[dict[str, object]]) -> str:
    metric = {
        "name": "http.server.request.duration",
        "unit": "s",
        "exponentialHistogram": {"dataPoints": points, "aggregationTemporality": 2},
    }
    resource = {
        "resource": {"attributes": [{"key": "service.name", "value": {"stringValue": service}}]},
        "scopeMetrics": [{"scope": {"name": "example"}, "metrics": [metric]}],
    }
    return json.dumps({"resourceMetrics": [resource]}) + "\n"
