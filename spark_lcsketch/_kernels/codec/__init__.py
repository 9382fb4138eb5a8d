"""Write curves and KLL levels as bits, read them back, and check what was read.

frame.py         the stored header and the checksum, around a body
reading.py       read many bodies, by the files below
curve_codec.py   a curve in any layout; cell_codec.py and cell_curve.py have the usual one
level_codec.py   KLL levels
bit_stream.py    the codes for single numbers
inspection.py    check what was read

May import: runtime, data, curve.
"""
