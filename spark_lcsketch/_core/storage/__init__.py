"""Write sketches as bytes, and read and check stored ones.

May import: _values, _kernels.
"""
