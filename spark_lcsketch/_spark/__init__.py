"""The Spark layer: the session, Spark's types, and all that differs between its versions.

May import: _help, _sql, _shuffle, _batch, _values, _kernels, pyspark.
"""
