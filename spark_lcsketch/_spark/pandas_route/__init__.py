"""Undo what pandas changes, for the UDFs that do not run on Arrow.

Those are all UDFs before Spark 4.1, and aggregates that are called from Python.

May import: _sql, _core, _values, _kernels, pyspark.
"""
