"""Compiling and caching kernels; machine words; making arrays.

May import: nothing.
"""
