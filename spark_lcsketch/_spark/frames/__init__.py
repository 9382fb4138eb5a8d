"""The DataFrame functions: what the driver checks, and the plans that it makes.

May import: streams, tasks, _help, _sql, shuffle, _core, _values, _kernels, pyspark.
"""
