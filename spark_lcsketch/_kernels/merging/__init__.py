"""Add up the parts of a merge: their headers, and their curves. _core/sums.py calls each in turn.

merged_headers.py   the count, the extremes and the error of the sum
part_curves.py      read the parts' curves, and add those of cells on the way, by segments.py
summation.py        add the rest

May import: runtime, data, curve, codec.
"""
