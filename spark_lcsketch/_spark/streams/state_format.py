"""The bytes of one row of Spark's state store. See docs/internals/format.md.

     0       4         8        12
     | magic | version | length | description | block | CRC-32 |

The *description* is `length` bytes of JSON that say what the query aggregates. The block has the
row's groups, as shuffle/blocks.py writes them. Checkpoints outlive releases, so a change to any
of this needs a new version, and a reader for the old one. The magic, the version and the checksum
keep their places in every version.

Earlier versions have the same layout. Version 2 has no narrow buckets; see buckets.py. Version 1
also has a description that says less, no sums, and older sketches.
"""

import json
import struct
import zlib
from collections.abc import Mapping

MAGIC = b"LCST"
VERSION = 3

_HEADER = struct.Struct("<4sII")
_CHECKSUM = struct.Struct("<I")

Description = Mapping[str, object]  # of JSON's own types


def write_state(description: Description, block: bytes | memoryview) -> bytes:
    text = json.dumps(description, separators=(",", ":")).encode()
    contents = _HEADER.pack(MAGIC, VERSION, len(text)) + text + block
    return contents + _CHECKSUM.pack(zlib.crc32(contents))


def read_state(description: Description, state: bytes) -> memoryview:
    """Return the block, if the state is intact and was written by a query of this description."""
    contents = memoryview(state)[: -_CHECKSUM.size]
    checksum = state[-_CHECKSUM.size :]
    if len(contents) < _HEADER.size or contents[: len(MAGIC)] != MAGIC:
        raise ValueError(
            "the checkpoint's state is damaged, or was not written by spark-lcsketch; "
            "start with a new checkpointLocation"
        )
    if checksum != _CHECKSUM.pack(zlib.crc32(contents)):
        raise ValueError(
            "the checkpoint's state is damaged: its checksum does not match; restore the "
            "checkpoint from a copy, or start with a new checkpointLocation"
        )
    _, version, length = _HEADER.unpack_from(contents)
    if version > VERSION:
        raise ValueError(
            f"the checkpoint's state has version {version}, and this release reads up to "
            f"{VERSION}; upgrade spark-lcsketch"
        )
    block_start = _HEADER.size + length
    written = json.loads(bytes(contents[_HEADER.size : block_start]))
    _refuse_another_query(written, version, description)
    return contents[block_start:]


def _refuse_another_query(written: Description, version: int, description: Description) -> None:
    """Raise if the query differs from the one that wrote the state, in anything that both record.

    Version 1 does not record the windows or the output mode, so those are not checked.
    """
    defaults: Description = {"sums": [], "windows": []} if version > 1 else {"sums": []}
    stored = {**defaults, **written}
    query = {"windows": [], **description}
    changes = [
        f"{name}={before!r}, but the query has {name}={query[name]!r}"
        for name, before in stored.items()
        if before != query.get(name, before)
    ]
    if changes:
        raise ValueError(
            f"the checkpoint was written with {', and with '.join(changes)}; change the query "
            "back, with cast or alias if need be, or start with a new checkpointLocation"
        )
