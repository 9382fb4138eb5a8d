"""What executors run for an aggregation: its stages, and the results that the last one makes.

May import: arguments, shuffle, _sql, _core, _values, _kernels, pyspark.
"""
