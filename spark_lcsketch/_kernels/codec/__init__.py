"""Bodies as bytes: bit streams, curves, levels, and the inspection of stored ones.

May import: runtime, data, paper.
"""
