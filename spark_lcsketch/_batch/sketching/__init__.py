"""Turn each group's rows and parts into one sketch: sum them, and compact the sum.

May import: arrays, storage, _values, _kernels.
"""
