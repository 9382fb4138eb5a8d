"""Write OTLP JSON by hand, and rewrite it as the other tables of OpenTelemetry's points have it."""

import json

EPOCH = 1_767_225_600  # Times in the tests are seconds after this.
DELTA, CUMULATIVE = 1, 2

CLICKHOUSE = """
    ResourceAttributes map<string, string>, ScopeName string, ScopeVersion string,
    MetricName string, MetricUnit string, Attributes map<string, string>, StartTimeUnix long,
    TimeUnix long, Count long, Sum double, Min double, Max double, Flags int,
    AggregationTemporality int, BucketCounts array<long>, ExplicitBounds array<double>, Scale int,
    ZeroCount long, PositiveOffset int, PositiveBucketCounts array<long>, NegativeOffset int,
    NegativeBucketCounts array<long>"""
_ANY_POINT = """count long, sum double, min double, max double, flags int, attributes {0},
    aggregation_temporality string {1}"""
_SIDE = "struct<offset int, bucket_counts array<long>>"
_DATABRICKS = f"""
    name string, unit string, resource struct<attributes {{0}}>,
    instrumentation_scope struct<name string, version string> {{2}},
    histogram struct<{_ANY_POINT}, bucket_counts array<long>, explicit_bounds array<double>>,
    exponential_histogram struct<{_ANY_POINT}, scale int, zero_count long, zero_threshold double,
        positive_bucket {_SIDE}, negative_bucket {_SIDE}>"""
_TIMES = ", start_time_unix_nano long, time_unix_nano long"
DATABRICKS_1 = _DATABRICKS.format("map<string, string>", _TIMES, "")
DATABRICKS_2 = _DATABRICKS.format("variant", "", _TIMES)


def key_values(attributes):
    return [{"key": key, "value": {"stringValue": value}} for key, value in attributes.items()]


def point(start, time, counts=(1, 1), bounds=(10,), attributes=None, **others):
    """An explicit point, with its 64-bit integers as text. `start` may be None."""
    made = {
        "startTimeUnixNano": str(0 if start is None else EPOCH * 10**9 + round(start * 10**9)),
        "timeUnixNano": str(EPOCH * 10**9 + round(time * 10**9)),
        "attributes": key_values(attributes or {}),
        "count": str(sum(counts)),
        "bucketCounts": list(map(str, counts)),
        "explicitBounds": list(bounds),
    }
    return made | others


def line(points, temporality=CUMULATIVE, name="latency", resource=None, kind="histogram"):
    metric = {"name": name, kind: {"aggregationTemporality": temporality, "dataPoints": points}}
    resource = {"attributes": key_values(resource or {"service.name": "shop"})}
    return json.dumps(
        {"resourceMetrics": [{"resource": resource, "scopeMetrics": [{"metrics": [metric]}]}]}
    )


def as_clickhouse(lines):
    """The JSON of each row of both tables, in which a field that is absent is 0."""
    for resource, scope, metric, kind, point in _walk(lines):
        if not point:
            continue
        row = {
            "ResourceAttributes": _as_strings(resource),
            "ScopeName": scope.get("name", ""),
            "ScopeVersion": scope.get("version", ""),
            "MetricName": metric["name"],
            "MetricUnit": metric.get("unit", ""),
            "Attributes": _as_strings(point),
            "StartTimeUnix": int(point.get("startTimeUnixNano", 0)),
            "TimeUnix": int(point["timeUnixNano"]),
            "Count": int(point.get("count", 0)),
            "AggregationTemporality": metric[kind]["aggregationTemporality"],
            **{name: point.get(name.lower(), 0) for name in ("Sum", "Min", "Max", "Flags")},
        }
        if kind == "histogram":
            row |= {"BucketCounts": _counts(point), "ExplicitBounds": point["explicitBounds"]}
        else:
            row |= {"Scale": point.get("scale", 0), "ZeroCount": int(point.get("zeroCount", 0))}
            for sign in ("Positive", "Negative"):
                side = point.get(sign.lower(), {})
                row |= {
                    f"{sign}Offset": side.get("offset", 0),
                    f"{sign}BucketCounts": _counts(side),
                }
        yield json.dumps(row)


def as_databricks(lines):
    """The JSON of each row. It has the times in both places, and a schema takes one of them."""
    for resource, scope, metric, kind, point in _walk(lines):
        row = {"name": metric["name"], "unit": metric.get("unit"), "instrumentation_scope": scope}
        row["resource"] = {"attributes": _as_values(resource)}
        if point:
            times = {
                "start_time_unix_nano": int(point.get("startTimeUnixNano", 0)),
                "time_unix_nano": int(point["timeUnixNano"]),
            }
            temporality = [None, "DELTA", "CUMULATIVE"][metric[kind]["aggregationTemporality"]]
            fields = times | {
                name: point.get(name) for name in ("sum", "min", "max", "flags", "scale")
            }
            fields |= {
                "aggregation_temporality": f"AGGREGATION_TEMPORALITY_{temporality}",
                "attributes": _as_values(point),
                "count": int(point.get("count", 0)),
                "bucket_counts": _counts(point),
                "explicit_bounds": point.get("explicitBounds"),
                "zero_count": int(point.get("zeroCount", 0)),
                "zero_threshold": point.get("zeroThreshold"),
            }
            for sign in ("positive", "negative"):
                side = point.get(sign, {})
                fields[f"{sign}_bucket"] = {
                    "offset": side.get("offset"),
                    "bucket_counts": _counts(side),
                }
            row |= times | {"histogram" if kind == "histogram" else "exponential_histogram": fields}
        yield json.dumps(row)


def _walk(lines):
    """Each point, with all that is above it. Another kind of metric has None for a point."""
    for resource in (each for line in lines for each in json.loads(line)["resourceMetrics"]):
        for scope in resource["scopeMetrics"]:
            for metric in scope["metrics"]:
                kind = next((k for k in ("histogram", "exponentialHistogram") if k in metric), None)
                for point in metric[kind]["dataPoints"] if kind else [None]:
                    yield resource["resource"], scope.get("scope", {}), metric, kind, point


def _counts(owner):
    return list(map(int, owner.get("bucketCounts", [])))


def _as_values(owner):
    entries = (
        (each["key"], *each["value"].popitem())
        for each in json.loads(json.dumps(owner.get("attributes", [])))
    )
    return {key: int(value) if kind == "intValue" else value for key, kind, value in entries}


def _as_strings(owner):
    return {key: str(value) for key, value in _as_values(owner).items()}
