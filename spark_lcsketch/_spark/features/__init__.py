"""The stage for `pyspark.ml`, whose two public classes are in ml.py.

A fit collects each group's sketches (fitted.py). A model brings them, or a few of their quantiles,
to the rows by a broadcast join (transform.py). Only ml.py may import this folder, so that nothing
else loads `pyspark.ml`.

May import: arguments, ranks, tasks, shuffle, _sql, _core, _values, _kernels, pyspark.
"""
