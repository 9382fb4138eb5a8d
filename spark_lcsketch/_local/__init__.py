"""The insides of one LCSketch: its lock, its state, its answers and its plot.

May import: _core, _values, _kernels.
"""
