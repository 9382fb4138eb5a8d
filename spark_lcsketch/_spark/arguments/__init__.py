"""Resolve and check the arguments of the DataFrame functions, on the driver.

May import: _values, _kernels, pyspark.
"""
