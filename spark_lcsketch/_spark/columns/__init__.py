"""The Column and SQL functions as Spark UDFs, and undoing pandas' conversions.

May import: pandas_route, _sql, _core, _values, _kernels, pyspark.
"""
