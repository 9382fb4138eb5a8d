"""The state of a streaming query: its bytes, and what executors do with it in a micro-batch.

May import: tasks, shuffle, _core, _values, _kernels, pyspark.
"""
