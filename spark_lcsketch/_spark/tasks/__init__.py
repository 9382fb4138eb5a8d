"""What executors run for the DataFrame functions.

May import: _sql, shuffle, _core, _values, _kernels, pyspark.
"""
