"""Answer questions: quantiles, ranks, bounds and distances.

May import: arrays, storage, sketching, _values, _kernels.
"""
