"""Many sketches at once, as flat arrays. One sketch is a batch of one.

Start at build.py, which turns rows and parts into sketches, and at merge.py.

May import: _values, _kernels.
"""
