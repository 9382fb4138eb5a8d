"""The default, t="auto": compact a curve into cells.

Read cell_list.py, widths.py, deviations.py and compaction.py, in that order.

May import: runtime, data, curve, codec.
"""
