"""The Column and SQL functions: a Python call on the driver (calls.py), and its UDF (udfs.py).

May import: pandas_route, _sql, _core, _values, _kernels, pyspark.
"""
