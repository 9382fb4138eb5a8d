"""The DataFrame functions: plans on the driver, and the tasks that executors run.

May import: _compute, _batch, _values, _kernels, pyspark.
"""
