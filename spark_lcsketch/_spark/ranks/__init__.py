"""`with_rank`: exact ranks by a window (exact.py), or ranks in given sketches (look_up.py).

May import: arguments, tasks, shuffle, _core, _values, _kernels, pyspark.
"""
