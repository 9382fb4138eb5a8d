"""Piecewise-linear rank functions: evaluate, add two, query and compare them.

May import: runtime, data.
"""
