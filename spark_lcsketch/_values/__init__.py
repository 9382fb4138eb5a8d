"""Value types and their keys; what callers pass in and get back; options and limits.

May import: _kernels.
"""
