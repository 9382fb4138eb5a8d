"""The bytes around a stored sketch's body. Only this file and storage/format.py know them.

     0        4         5      6           7       8   10  11       12            16
     | magic  | version | kind | precision | scale | k | t | layout | curve_bytes | level_bytes |
     20     28      36        44        52      56      60
     | seed | count | minimum | maximum | error | sigma | extension | curve | levels | CRC-32 |

All that comes before the curve is the *stored header*. From version 2 on, that of an inexact sketch
may have the *extension*, with its moments and the coefficients of its bound for the tails. From
version 3 on, a curve may be a list of cells, which always has the extension, with two more fields:

     60       68       76       84           88           92          96     104          108
     | centre | offset | stddev | tail_floor | tail_slope | tail_root | unit | edge_error |

docs/format.md has the meaning of each field.
"""

import numpy as np
from numpy.typing import NDArray

from spark_lcsketch._kernels.data.header import CELLS, HEADER, UNKNOWN
from spark_lcsketch._kernels.data.tuples import Sketches, are_exact
from spark_lcsketch._kernels.runtime.arrays import Bytes, Ints, Records, new_ints
from spark_lcsketch._kernels.runtime.jit import kernel

MAGIC = b"LCSK"
VERSION = 3

STORED_HEADER = np.dtype([("magic", "S4"), ("version", "u1"), *HEADER.descr])
HEADER_BYTES = 60
EXTENSION_BYTES = 36
CELL_EXTENSION_BYTES = 48
CHECKSUM_BYTES = 4
FRAME_BYTES = HEADER_BYTES + CHECKSUM_BYTES
LAYOUT_AT = 11
IS_EXTENDED = 128  # added to the stored layout
_LENGTHS_AT = 12  # curve_bytes, then level_bytes

# The bytes of the stored header, for each stored layout.
STORED_HEADER_BYTES = HEADER_BYTES + EXTENSION_BYTES * (np.arange(256) >= IS_EXTENDED)
STORED_HEADER_BYTES[CELLS + IS_EXTENDED] = HEADER_BYTES + CELL_EXTENSION_BYTES


def stored_layouts(headers: Records) -> NDArray[np.uint8]:
    """Return the layouts as they are stored.

    A header is extended if its sketch is inexact, and has cells, moments or a bound for the tails.
    """
    has_moments = headers["stddev"] != UNKNOWN
    has_tail_bound = headers["tail_floor"] < headers["error"]
    has_cells = headers["layout"] == CELLS
    is_extended = (has_moments | has_tail_bound | has_cells) & ~are_exact(headers)
    layouts: NDArray[np.uint8] = headers["layout"] + np.uint8(IS_EXTENDED) * is_extended
    return layouts


def stored_sizes(sketches: Sketches) -> Ints:
    header_bytes: Ints = STORED_HEADER_BYTES[stored_layouts(sketches.headers)]
    return header_bytes + sketches.body_lengths + CHECKSUM_BYTES


def budget_bytes_used(headers: Records) -> Ints:
    """Return how much of its byte budget each curve takes.

    The header's extension counts too, unless the sketch has KLL levels.
    """
    extension_bytes = STORED_HEADER_BYTES[stored_layouts(headers)] - HEADER_BYTES
    used: Ints = headers["curve_bytes"] + extension_bytes * (headers["level_bytes"] == 0)
    return used


@kernel
def sketch_offsets(data: Bytes) -> Ints:
    """Find the offsets of sound sketches that lie end to end."""
    offsets = new_ints(len(data) // FRAME_BYTES + 1)
    size = at = 0
    while at < len(data):
        offsets[size] = at
        size += 1
        length = STORED_HEADER_BYTES[data[at + LAYOUT_AT]] + CHECKSUM_BYTES
        for i in range(8):  # the bytes of two little-endian numbers of 32 bits
            length += int(np.int64(data[at + _LENGTHS_AT + i])) << (8 * (i % 4))
        at += length
    offsets[size] = at
    return offsets[: size + 1]
