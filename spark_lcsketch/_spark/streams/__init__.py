"""An aggregation of a stream: its plan, what executors run in a micro-batch, and its state.

May import: arguments, tasks, shuffle, _core, _values, _kernels, pyspark.
"""
