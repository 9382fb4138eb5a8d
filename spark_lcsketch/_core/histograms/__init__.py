"""Make sketches of histograms, and sum the sketches that have one among their parts.

May import: storage, _values, _kernels.
"""
