"""Merge any number of sketches, also of different types, and import KLL sketches.

May import: arrays, storage, sketching, query, _values, _kernels.
"""
