"""Make sketches of histograms, many at once: read each kind as buckets, and store their bands.

May import: arrays, sketching, storage, _values, _kernels.
"""
