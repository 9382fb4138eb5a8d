"""The Column and SQL functions: their catalog, their UDFs, and undoing pandas' conversions.

May import: _compute, _batch, _values, _kernels, pyspark.
"""
