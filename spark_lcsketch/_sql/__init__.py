"""The catalog of SQL functions, and what they compute: Arrow in, Arrow out, no engine.

May import: _core, _values, _kernels.
"""
