"""Histograms from the libraries that users' services record them with."""

import pytest


def opentelemetry_points(batches, exponential=False, **options):
    """One point for each batch of values, from the SDK's explicit or exponential histogram."""
    metrics = pytest.importorskip("opentelemetry.sdk.metrics")
    from opentelemetry.sdk.metrics import export, view

    kinds = view.ExplicitBucketHistogramAggregation, view.ExponentialBucketHistogramAggregation
    reader = export.InMemoryMetricReader(
        {metrics.Histogram: export.AggregationTemporality.DELTA},
        {metrics.Histogram: kinds[exponential](**options)},
    )
    provider = metrics.MeterProvider([reader], shutdown_on_exit=False)
    histogram = provider.get_meter("test").create_histogram("latency")
    for values in batches:
        for value in values.tolist():
            histogram.record(value)
        yield (
            reader.get_metrics_data()
            .resource_metrics[0]
            .scope_metrics[0]
            .metrics[0]
            .data.data_points[0]
        )
    provider.shutdown()


def exponential_arguments(point):
    """In the order that from_exponential_histogram takes them."""
    sides = [(side.offset, list(side.bucket_counts)) for side in (point.positive, point.negative)]
    return point.scale, *sides[0], point.zero_count, *sides[1], 0.0, point.min, point.max, point.sum


def prometheus_scrape(values):
    """The limits, the cumulative counts and the sum, as read from the client's own text."""
    client = pytest.importorskip("prometheus_client")
    from prometheus_client.parser import text_string_to_metric_families

    registry = client.CollectorRegistry()
    histogram = client.Histogram("seconds", "latency", registry=registry)
    for value in values.tolist():
        histogram.observe(value)
    samples = next(
        text_string_to_metric_families(client.generate_latest(registry).decode())
    ).samples
    buckets = [(float(s.labels["le"]), s.value) for s in samples if s.name == "seconds_bucket"]
    return *map(list, zip(*buckets, strict=True)), registry.get_sample_value("seconds_sum")
