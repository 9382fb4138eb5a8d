"""Read tables of metrics. The rules for their points are in _core/metrics/.

    a producer's table -> our own columns -> shuffle and sort by series -> each point's interval

Start at points.py for OpenTelemetry, and at samples.py for Prometheus.

May import: arguments, shuffle, _core, _values, _kernels, pyspark.
"""
