"""What all kernels work on: keys and grids, the header, named tuples of arrays, and sorting.

May import: runtime.
"""
