"""Rows of many groups on their way between tasks. Nothing here knows Spark.

May import: _core, _values, _kernels.
"""
