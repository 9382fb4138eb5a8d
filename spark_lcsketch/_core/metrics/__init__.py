"""Turn the points of metrics series into a sketch for each interval.

A *series* is one histogram of one producer, and a *point* is its state at one time. A cumulative
point has every value since the producer started, so the one before it must be subtracted.

Start at opentelemetry.py or prometheus.py. Each takes Arrow batches that are sorted by series.

May import: histograms, storage, _values, _kernels.
"""
