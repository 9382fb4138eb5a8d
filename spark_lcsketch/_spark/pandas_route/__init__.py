"""Undo what pandas changes, for the UDFs that Spark cannot run on Arrow.

May import: _sql, _core, _values, _kernels, pyspark.
"""
