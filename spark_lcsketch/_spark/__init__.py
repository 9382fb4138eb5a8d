"""The Spark layer: the session, Spark's types, and all that differs between its versions.

May import: _compute, _batch, _values, _kernels, pyspark.
"""
