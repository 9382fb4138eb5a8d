"""What all kernels work on: ordinals and grids, headers, tuples of arrays, sorting and subtotals.

May import: runtime.
"""
