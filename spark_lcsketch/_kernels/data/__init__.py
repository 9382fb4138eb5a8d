"""What all kernels work on: ordinals and grids, the header, tuples of arrays, sorting and sums.

May import: runtime.
"""
