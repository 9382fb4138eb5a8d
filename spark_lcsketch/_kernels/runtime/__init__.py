"""Compiling, caching and loading kernels (start at `jit.py`); machine words; making arrays.

`jit.py` also takes a kernel's types from `../signatures.py`, which knows those of the header.

May import: nothing.
"""
