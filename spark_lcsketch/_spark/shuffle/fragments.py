"""Write blocks as the rows of a shuffle, and read those rows back, in bounded memory.

Spark limits the rows of an Arrow batch and not always its bytes, so a block is cut into small
*fragments*. A row has the keys, and then:

- `destination`: all rows with the same one meet in one task;
- `sequence`: their order there;
- `starts_block`: whether this is the first fragment of its block;
- `fragment`: the bytes.

The keys are NULL and only carry their types, unless Spark has to compare them: then each block has
one group, and the row has that group's keys.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._kernels.runtime.arrays import Ints
from spark_lcsketch._values.conversion import Mask

from .blocks import BlockLayout, read_blocks, write_blocks
from .grouped_batch import GroupedBatch, GroupedColumn

FIELDS = ("destination", "sequence", "starts_block", "fragment")

# Spark's batch of 10,000 rows is then at most 41 MB. A fragment's row has about 50 other bytes,
# so much smaller fragments would swell the shuffle.
_FRAGMENT_BYTES = 4096
_FRAGMENTS_IN_A_BATCH = 2048  # 8 MB for Spark to take in at once; any size near that does as well


def key_names(count: int) -> list[str]:
    return [f"key{i}" for i in range(count)]


class Sender:
    """Numbers the rows that one task sends, so that their order survives the shuffle."""

    def __init__(self, spark_compares_keys: bool = False) -> None:
        self._spark_compares_keys = spark_compares_keys
        self._sent = 0

    def send(
        self, groups: GroupedBatch, destinations: Ints, origins: Ints
    ) -> Iterator[pa.RecordBatch]:
        """Send each group to its destination, where groups arrive in the order of `origins`."""
        cuts = self._choose_cuts(destinations, origins)
        fragments, block_ids, starts_block = _cut_into_fragments(write_blocks(groups, cuts))
        first_groups = cuts[block_ids]  # of each fragment's block
        count = len(block_ids)
        sequence = (origins[first_groups] << 32) + self._sent + np.arange(count)
        self._sent += count
        for first in range(0, count, _FRAGMENTS_IN_A_BATCH):
            last = min(first + _FRAGMENTS_IN_A_BATCH, count)
            which = first_groups[first:last]
            key_rows = pa.array(which, mask=np.full(len(which), not self._spark_compares_keys))
            columns = [
                *(key.take(key_rows) for key in groups.keys),
                destinations[which],
                sequence[first:last],
                starts_block[first:last],
                fragments.cut(first, last).to_binary().cast(pa.binary()),
            ]
            yield pa.record_batch(columns, names=[*key_names(len(groups.keys)), *FIELDS])

    def _choose_cuts(self, destinations: Ints, origins: Ints) -> Ints:
        """Return where blocks begin and end. Neighbours of one destination and origin share one."""
        if self._spark_compares_keys:
            return np.arange(len(destinations) + 1)
        differs = (np.diff(destinations) != 0) | (np.diff(origins) != 0)
        return np.concatenate([[0], np.flatnonzero(differs) + 1, [len(destinations)]])


def _cut_into_fragments(blocks: Spans) -> tuple[Spans, Ints, Mask]:
    """Return the fragments, the block of each, and whether each is the first of its block."""
    counts = (blocks.sizes + _FRAGMENT_BYTES - 1) // _FRAGMENT_BYTES
    block_ids = np.repeat(np.arange(len(counts)), counts)
    places_in_block = np.arange(len(block_ids)) - offsets_of(counts)[block_ids]
    starts = blocks.offsets[block_ids] + _FRAGMENT_BYTES * places_in_block
    return Spans(blocks.data, np.append(starts, len(blocks.data))), block_ids, places_in_block == 0


def cut_between_blocks(
    batches: Iterable[pa.RecordBatch], limit: int
) -> Iterator[tuple[pa.Table, bool]]:
    """Yield about `limit` bytes of whole blocks at a time, and whether they end a destination.

    If they do not, they are all of one destination. Where a destination is cut depends on its own
    blocks alone, so results do not depend on Arrow's batches or on the task's other destinations.
    """
    pending: list[pa.RecordBatch] = []
    pending_bytes = 0
    for batch in batches:
        pending.append(batch)
        pending_bytes += int(_fragment_sizes(batch).sum())
        while pending_bytes > limit:
            rows = pa.Table.from_batches(pending)
            bytes_before = offsets_of(_fragment_sizes(rows))
            starts_block = rows.column("starts_block").to_numpy()
            blocks_beyond = np.flatnonzero(starts_block & (bytes_before[:-1] >= limit))
            if not len(blocks_beyond):
                break
            # Cut before the destination that passes the limit; or inside it, if it is the first.
            destinations = rows.column("destination").to_numpy()
            its_first_row = int(np.argmax(destinations == destinations[blocks_beyond[0]]))
            ends_destination = its_first_row > 0
            cut = its_first_row if ends_destination else int(blocks_beyond[0])
            pending = rows.slice(cut).to_batches()
            pending_bytes -= int(bytes_before[cut])
            yield rows.slice(0, cut), ends_destination
    if any(map(len, pending)):
        yield pa.Table.from_batches(pending), True


def receive(
    rows: pa.Table, layout: BlockLayout, has_sparks_keys: bool
) -> tuple[GroupedBatch, Ints]:
    """Read whole blocks. Return their groups, not yet joined, and the destination of each.

    With `has_sparks_keys`, Spark has compared the keys, and the rows' keys replace the blocks'.
    """
    first_rows = np.flatnonzero(rows.column("starts_block").to_numpy())
    if not len(first_rows):  # only the row that stands for an input without keys or rows
        columns = [GroupedColumn.empty(1)] * layout.column_count
        sums = [each.empty(1) for each in layout.sums]
        return GroupedBatch([], columns, sums), np.zeros(1, np.int64)
    fragments = Spans.concatenate(
        [Spans.of_binary(each) for each in rows.column("fragment").chunks]
    )
    blocks = Spans(fragments.data, np.append(fragments.offsets[first_rows], len(fragments.data)))
    keys: Sequence[pa.ChunkedArray] = rows.columns[: -len(FIELDS)]
    groups, group_counts = read_blocks(blocks, [key.type for key in keys], layout)
    if has_sparks_keys:
        groups = groups._replace(keys=[key.take(first_rows).combine_chunks() for key in keys])
    destinations = rows.column("destination").to_numpy()[first_rows]
    return groups, np.repeat(destinations, group_counts)


def _fragment_sizes(rows: pa.RecordBatch | pa.Table) -> Ints:
    sizes: Ints = pc.binary_length(rows.column("fragment")).to_numpy().astype(np.int64)
    return sizes
