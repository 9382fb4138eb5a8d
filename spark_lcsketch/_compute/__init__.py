"""What the Column functions compute: Arrow in, Arrow out, no Spark.

May import: _batch, _values, _kernels.
"""
