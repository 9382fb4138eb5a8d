"""The default, t="auto": add curves exactly, then compact the sum into cells.

Read cell_list.py, widths.py, strays.py and compaction.py, in that order.

May import: runtime, data, curve, codec.
"""
