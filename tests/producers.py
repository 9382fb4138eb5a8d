"""Histograms from the libraries that users' services record them with."""

import sys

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


class Clock:
    """What the SDK takes for the time, so that a test can last for hours."""

    def __init__(self, monkeypatch, seconds):
        self.seconds = seconds
        pytest.importorskip("opentelemetry.sdk.metrics")
        for name, module in list(sys.modules.items()):
            if name.startswith("opentelemetry.sdk.metrics") and hasattr(module, "time_ns"):
                monkeypatch.setattr(module, "time_ns", self.time_ns)

    def time_ns(self):
        return round(self.seconds * 10**9)


class Process:
    """One life of a service that records with OpenTelemetry's SDK. It also has a counter."""

    def __init__(self, resource, exponential=False, delta=False, **options):
        from opentelemetry.sdk import metrics
        from opentelemetry.sdk.metrics import export, view
        from opentelemetry.sdk.resources import Resource

        kinds = view.ExplicitBucketHistogramAggregation, view.ExponentialBucketHistogramAggregation
        self.reader = export.InMemoryMetricReader(
            {metrics.Histogram: export.AggregationTemporality.DELTA} if delta else {},
            {metrics.Histogram: kinds[exponential](**options)},
        )
        provider = metrics.MeterProvider([self.reader], Resource(resource), shutdown_on_exit=False)
        meter = provider.get_meter("test", "1.0")
        self.histogram = meter.create_histogram("latency", "ms")
        self.counter = meter.create_counter("requests")

    def record(self, values, attributes):
        self.counter.add(len(values))
        for value in values.tolist():
            self.histogram.record(value, attributes)

    def export(self):
        """A line of OTLP JSON, from the SDK's encoder and with the collector's integer enums."""
        from google.protobuf.json_format import MessageToJson
        from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics

        message = encode_metrics(self.reader.get_metrics_data())
        return MessageToJson(message, indent=None, use_integers_for_enums=True)


class Target:
    """One life of a service that Prometheus scrapes."""

    def __init__(self, **options):
        self.client = pytest.importorskip("prometheus_client")
        self.registry = self.client.CollectorRegistry()
        self.histogram = self.client.Histogram(
            "seconds", "latency", ["route"], registry=self.registry, **options
        )

    def record(self, values, route):
        series = self.histogram.labels(route)
        for value in values.tolist():
            series.observe(value)

    def scrape(self):
        """The labels and the value of each sample in the client's own text, `_sum` and all."""
        from prometheus_client.parser import text_string_to_metric_families

        text = self.client.generate_latest(self.registry).decode()
        families = text_string_to_metric_families(text)
        return [({"__name__": s.name} | s.labels, s.value) for f in families for s in f.samples]
