"""Many sketches at once: their bytes, grouping, the budget, merges and curves.

May import: _values, _kernels.
"""
