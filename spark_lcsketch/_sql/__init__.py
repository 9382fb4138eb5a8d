"""The SQL functions, for any engine: Arrow in, Arrow out.

catalog.py lists them, and runner.py runs those that are queries.

May import: _core, _values, _kernels.
"""
