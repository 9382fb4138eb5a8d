"""Write curves and KLL levels as bits, read them back, and check what was read.

May import: runtime, data, curve.
"""
