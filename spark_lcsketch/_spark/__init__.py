"""The Spark layer: the session, Spark's types, and all that differs between its versions.

A DataFrame function checks its `arguments/`, and has `plan.aggregate` lay out the stages that
executors run, which are in `tasks/`. Start there.

May import: _help, _sql, _core, _values, _kernels, pyspark.
"""
