"""The Spark layer: the session, Spark's types, and all that differs between its versions.

May import: _help, _sql, _core, _values, _kernels, pyspark.
"""
