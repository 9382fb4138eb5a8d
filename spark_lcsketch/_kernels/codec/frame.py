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

docs/internals/format.md has the meaning of each field.
"""

import numpy as np

from spark_lcsketch._kernels.data.header import CELLS, HEADER, UNKNOWN
from spark_lcsketch._kernels.data.tuples import Sketches
from spark_lcsketch._kernels.runtime.arrays import (
    Bytes,
    Ints,
    Record,
    Records,
    copy_into,
    new_bytes,
    new_ints,
)
from spark_lcsketch._kernels.runtime.jit import kernel
from spark_lcsketch._kernels.runtime.machine import widen
from spark_lcsketch._kernels.runtime.subroutines import inner

MAGIC = b"LCSK"
VERSION = 3
_PREFIX = np.frombuffer(MAGIC + bytes([VERSION]), np.uint8)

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


@inner
def _stored_layout(header: Record) -> int:
    """Return the layout as it is stored.

    A header is extended if its sketch is inexact, and has cells, moments or a bound for the tails.
    """
    is_exact = header["error"] == 0 and header["sigma"] == 0
    has_moments = header["stddev"] != UNKNOWN
    has_tail_bound = header["tail_floor"] < header["error"]
    is_extended = (has_moments or has_tail_bound or header["layout"] == CELLS) and not is_exact
    return widen(header["layout"]) + (IS_EXTENDED if is_extended else 0)


@kernel
def stored_header_bytes(headers: Records) -> Ints:
    sizes = new_ints(len(headers))
    for i in range(len(headers)):
        sizes[i] = STORED_HEADER_BYTES[_stored_layout(headers[i])]
    return sizes


def stored_sizes(sketches: Sketches) -> Ints:
    return stored_header_bytes(sketches.headers) + sketches.body_lengths + CHECKSUM_BYTES


def budget_bytes_used(headers: Records) -> Ints:
    """Return how much of its byte budget each curve takes.

    The header's extension counts too, unless the sketch has KLL levels.
    """
    extension_bytes = stored_header_bytes(headers) - HEADER_BYTES
    used: Ints = headers["curve_bytes"] + extension_bytes * (headers["level_bytes"] == 0)
    return used


@kernel
def write_frames(sketches: Sketches) -> tuple[Bytes, Ints]:
    """Lay the sketches end to end, each with room for its checksum. Also return their offsets."""
    headers, starts, bodies = sketches
    offsets = new_ints(len(headers) + 1)
    offsets[0] = 0
    for i in range(len(headers)):
        header_bytes = STORED_HEADER_BYTES[_stored_layout(headers[i])]
        offsets[i + 1] = offsets[i] + header_bytes + _body_bytes(headers[i]) + CHECKSUM_BYTES

    data, fields = new_bytes(offsets[-1]), headers.view(np.uint8)
    for i in range(len(headers)):
        layout, at, first_field = _stored_layout(headers[i]), offsets[i], i * headers.itemsize
        header_bytes = STORED_HEADER_BYTES[layout]
        copy_into(data, at, _PREFIX)
        end = first_field + header_bytes - len(_PREFIX)
        copy_into(data, at + len(_PREFIX), fields[first_field:end])
        data[at + LAYOUT_AT] = layout
        copy_into(data, at + header_bytes, bodies[starts[i] : starts[i] + _body_bytes(headers[i])])
    return data, offsets


@inner
def _body_bytes(header: Record) -> int:
    return widen(header["curve_bytes"]) + widen(header["level_bytes"])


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
