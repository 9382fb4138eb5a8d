"""Write blocks as the rows of a shuffle, and read those rows back, in bounded memory.

A row has the keys, then `unit`, `source`, `opens` and `fragment`. All blocks of a *unit* meet in
one task, in the order of `source`. Spark limits the rows of an Arrow batch and not always its
bytes, so a block is cut into small fragments, and `opens` marks the first. The keys are NULL and
only carry their types, unless Spark has to compare them: then each block has one group.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_lcsketch._core.sketches import offsets_of
from spark_lcsketch._core.spans import Spans
from spark_lcsketch._kernels.runtime.arrays import Ints

from .blocks import read_blocks, write_blocks
from .grouped_batch import GroupedBatch, GroupedColumn
from .subtotals import Summer

FIELDS = ("unit", "source", "opens", "fragment")

_FRAGMENT_BYTES = 4096
_FRAGMENTS_IN_A_BATCH = 2048


def key_names(count: int) -> list[str]:
    return [f"key{i}" for i in range(count)]


class Sender:
    """Numbers the rows that one task sends, so that their order survives the shuffle."""

    def __init__(self, show_keys: bool = False) -> None:
        self._show_keys = show_keys
        self._sent = 0

    def send(self, pile: GroupedBatch, units: Ints, origins: Ints) -> Iterator[pa.RecordBatch]:
        """Send each group to its unit. Neighbours of one unit and origin share a block."""
        apart = (np.diff(units) != 0) | (np.diff(origins) != 0) | self._show_keys
        cuts = np.concatenate([[0], np.flatnonzero(apart) + 1, [pile.size]])
        blocks = write_blocks(pile, cuts)
        counts = -(-blocks.sizes // _FRAGMENT_BYTES)
        group_ids = np.repeat(np.arange(len(counts)), counts)
        places = np.arange(len(group_ids)) - offsets_of(counts)[group_ids]
        starts = blocks.offsets[group_ids] + _FRAGMENT_BYTES * places
        fragments = Spans(blocks.data, np.append(starts, len(blocks.data)))
        groups = cuts[group_ids]
        sources = (origins[groups] << 32) + self._sent + np.arange(len(groups))
        self._sent += len(groups)
        for first in range(0, len(groups), _FRAGMENTS_IN_A_BATCH):
            span = slice(first, first + _FRAGMENTS_IN_A_BATCH)
            which = groups[span]
            shown = pa.array(which, mask=np.full(len(which), not self._show_keys))
            columns = [
                *(key.take(shown) for key in pile.keys),
                units[which],
                sources[span],
                places[span] == 0,
                fragments.cut(first, first + len(which)).to_binary().cast(pa.binary()),
            ]
            yield pa.record_batch(columns, names=[*key_names(len(pile.keys)), *FIELDS])


def cut_into_units(
    batches: Iterable[pa.RecordBatch], limit: int
) -> Iterator[tuple[pa.Table, bool]]:
    """Yield about `limit` bytes of whole blocks at a time, and whether they end a unit.

    If they do not, they are all of one unit. Where a unit is cut depends on its own blocks alone,
    so results do not depend on Arrow's batches or on the task's other units.
    """
    pending: list[pa.RecordBatch] = []
    size = 0
    for batch in batches:
        pending.append(batch)
        size += int(_fragment_sizes(batch).sum())
        while size > limit:
            rows = pa.Table.from_batches(pending)
            starts = offsets_of(_fragment_sizes(rows))
            beyond = np.flatnonzero((starts[:-1] >= limit) & rows.column("opens").to_numpy())
            if not len(beyond):
                break
            units = rows.column("unit").to_numpy()
            whole = int(np.argmax(units == units[beyond[0]]))
            stop = whole or int(beyond[0])
            pending, size = rows.slice(stop).to_batches(), size - int(starts[stop])
            yield rows.slice(0, stop), whole > 0
    if any(map(len, pending)):
        yield pa.Table.from_batches(pending), True


def receive(
    rows: pa.Table, width: int, summers: Sequence[Summer], shown_keys: bool
) -> tuple[GroupedBatch, Ints]:
    """Read whole blocks. Return their groups, not yet joined, and the unit of each."""
    opens = np.flatnonzero(rows.column("opens").to_numpy())
    keys: Sequence[pa.ChunkedArray] = rows.columns[: -len(FIELDS)]
    if not len(opens):  # only the row that stands for an input without keys or rows
        sums = [each.none(1) for each in summers]
        return GroupedBatch([], [GroupedColumn.empty(1)] * width, sums), np.zeros(1, np.int64)
    fragments = Spans.concatenate(
        [Spans.of_binary(each) for each in rows.column("fragment").chunks]
    )
    blocks = Spans(fragments.data, np.append(fragments.offsets[opens], len(fragments.data)))
    pile, sizes = read_blocks(blocks, [key.type for key in keys], width, summers)
    if shown_keys:
        pile = pile._replace(keys=[key.take(opens).combine_chunks() for key in keys])
    return pile, np.repeat(rows.column("unit").to_numpy()[opens], sizes)


def _fragment_sizes(rows: pa.RecordBatch | pa.Table) -> Ints:
    sizes: Ints = pc.binary_length(rows.column("fragment")).to_numpy().astype(np.int64)
    return sizes
