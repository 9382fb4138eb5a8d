"""Answer questions: quantiles, ranks, bounds and distances. Each is declared in queries.py.

May import: storage, histograms, _values, _kernels.
"""
