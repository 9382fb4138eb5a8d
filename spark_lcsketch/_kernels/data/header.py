"""The header of a stored sketch, and the sizes that go with it. See docs/format.md.

     0        4         5      6           7       8   10  11       12            16
     | magic  | version | kind | precision | scale | k | t | layout | curve_bytes | level_bytes |
     20     28      36        44        52      56      60      60+c     60+c+l
     | seed | count | minimum | maximum | error | sigma | curve | levels | CRC-32 |

The curve and the levels are a sketch's *body*.
"""

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Record
from spark_lcsketch._kernels.runtime.machine import greater
from spark_lcsketch._kernels.runtime.subroutines import inner

MAGIC = b"LCSK"
VERSION = 1

HEADER = np.dtype(
    [
        ("magic", "<u4"),
        ("version", "u1"),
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
        ("error", "<f4"),  # measured, as a share of the count
        ("sigma", "<f4"),  # the coins' sub-Gaussian scale, as a share of the count
    ]
)
HEADER_BYTES = HEADER.itemsize
CHECKSUM_BYTES = 4
FRAME_BYTES = HEADER_BYTES + CHECKSUM_BYTES
LENGTHS_AT = 12  # curve_bytes, then level_bytes

AUTO = 255  # the header's t for "auto"

# Layouts of the curve.
NO_CURVE, PACKED, PLAIN_STEPS, PLAIN_KNOTS = range(4)

# Kinds of value. Those from FLOAT on have doubles for keys.
NO_TYPE, INT, UINT, DECIMAL, DATE, TIMESTAMP, TIMESTAMP_NTZ, DURATION, FLOAT, WIDE_DECIMAL = range(
    10
)

# The curve's room with t="auto", in bytes for each unit of k.
STORED = 16
WORKING = 64
KNOTS_PER_K = 128  # the most that a curve may have, however well they pack

# Added to a share that could underflow, so that an inexact sketch never claims to be exact.
TRACE = 1e-100


@inner
def rounded_up(share: float) -> float:
    """A little more than `share`, so that the header's float32 is not below it."""
    return greater(share * (1.0 + 2.0**-23), 1e-37) if share > 0.0 else 0.0


@inner
def charge(header: Record, error: float) -> None:
    """Add an error, in units of weight, to a header's measured error."""
    header["error"] = rounded_up(header["error"] + error / header["count"] + TRACE)
