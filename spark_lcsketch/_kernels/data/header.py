"""A sketch's header, as it is in memory whatever the version of its bytes.

The rest of a sketch is its *body*: a curve, and then any KLL levels. codec/frame.py says how both
are stored. It takes its fields from HEADER, so a change to those is a new version of the format.
"""

import numpy as np

HEADER = np.dtype(
    [
        ("kind", "u1"),
        ("precision", "u1"),
        ("scale", "i1"),
        ("k", "<u2"),
        ("t", "u1"),
        ("layout", "u1"),
        ("curve_bytes", "<u4"),
        ("level_bytes", "<u4"),
        ("seed", "<i8"),
        ("count", "<f8"),
        ("minimum", "<i8"),
        ("maximum", "<i8"),
        ("error", "<f4"),  # the most by which a rank is off, as a share of the count
        ("sigma", "<f4"),  # the sub-Gaussian scale of random choices' error, likewise
        ("centre", "<i8"),  # an ordinal near the mean,
        ("offset", "<f8"),  # and the mean less that ordinal's value
        ("stddev", "<f8"),  # the population's standard deviation, or UNKNOWN
        ("tail_floor", "<f4"),  # see measured_error.py
        ("tail_slope", "<f4"),
        ("tail_root", "<f4"),
        ("unit", "<f8"),  # what a weight of 1 in a list of cells stands for
        ("edge_error", "<f4"),  # how far off a knot that is marked as exact can be
    ]
)
UNKNOWN = -1.0

AUTO = 255  # the header's t for "auto"

# Layouts of the curve.
NO_CURVE, PACKED, PLAIN_STEPS, PLAIN_KNOTS, CELLS, BAND = range(6)
# A sketch that took in a histogram has a band, and no standard deviation. These bits of its layout
# say that an extreme is not known, and that the header has only a limit for it.
NO_MINIMUM, NO_MAXIMUM = 16, 32
SHAPE = 15  # the bits of a layout without those

# Kinds of value. Those from FLOAT on have doubles for ordinals.
NO_TYPE, INT, UINT, DECIMAL, DATE, TIMESTAMP, TIMESTAMP_NTZ, DURATION = range(8)
FLOAT, WIDE_DECIMAL = 8, 9

# The byte budget of the curve and the header's extension with t="auto", for each unit of k. A part
# that will be merged again gets the larger one, so that its cells add little to the final error.
# Readers refuse more than WORKING, or than KNOTS_PER_K, so the format fixes those two.
STORED = 16
WORKING = 64
KNOTS_PER_K = 128  # A packed list has no more knots than this, however well they pack.
