"""What executors run for the DataFrame functions: the map step, a tree level, and the root.

Between steps a row is a partial sketch, or a bundle of them: the keys, then `column`, `bucket`,
`source` and `sketch`. After a shuffle it is the keys, then `column`, `bucket`, `position` and
`sketch`, where position 0 opens one of Spark's groups.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import TaskContext

from spark_lcsketch._batch.bundles import split_off_bundles
from spark_lcsketch._batch.chunks import cut_into_chunks
from spark_lcsketch._batch.compaction import compact_groups, make_groups
from spark_lcsketch._batch.curves import Curves
from spark_lcsketch._batch.format import from_bundles, to_binary
from spark_lcsketch._batch.grouping import Grouping, group_rows
from spark_lcsketch._batch.merging import group_parts, merge_to_working_size, mix_salts
from spark_lcsketch._batch.sketches import (
    NO_FLOATS,
    Groups,
    Rows,
    Sketches,
    empty_headers,
    offsets_of,
    run_starts,
)
from spark_lcsketch._batch.stored import read_stored
from spark_lcsketch._kernels.data.header import STORED, WORKING
from spark_lcsketch._kernels.data.moving import gather_by_group
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.inputs import mask_counted_rows, read_values, read_weights
from spark_lcsketch._values.keys import not_null, to_arrow
from spark_lcsketch._values.options import Settings
from spark_lcsketch._values.types import ValueType

DEFAULT_MEMORY_MB = 256

_CHUNKS_PER_BUCKET = 256  # a longer partition counts as several, so that no merge is unbounded
_OUTPUT_ROWS = 10_000
_ROWS_AT_ONCE = 2**18
_ROWS_PER_GROUP = 8  # a group takes about as much memory as this many rows
# Open, a sketch takes about this many times its packed bytes.
_UNPACKED = 16


def partition_id() -> int:
    context = TaskContext.get()
    return context.partitionId() if context else 0


def sketch_groups(
    values: pa.Array, weights: Floats | None, grouping: Grouping, settings: Settings, salt: Ints
) -> pa.Array:
    """A partial sketch of each group, or NULL where it has no value."""
    read = read_values(values)
    keys, groups, keep = read.keys, grouping.groups, mask_counted_rows(read, weights)
    if keep is not None:
        keys = keys[keep]
        weights = None if weights is None else weights[keep]
        groups = None if groups is None else groups[keep]
    offsets = np.array([0, len(keys)])
    if groups is not None:
        offsets = offsets_of(np.bincount(groups, minlength=grouping.size))
        keys = gather_by_group(keys, groups, offsets)
        if weights is not None:
            weights = gather_by_group(weights.view(np.int64), groups, offsets).view(np.float64)
    salts, pieces = mix_salts(salt, np.arange(grouping.size)), []
    # Some groups at a time, so that their curves never outgrow the rows by much.
    load = offsets[:-1] + _ROWS_PER_GROUP * np.arange(grouping.size)
    cuts = [*run_starts(load // _ROWS_AT_ONCE), grouping.size]
    for first, last in pairwise(cuts):
        span = slice(offsets[first], offsets[last])
        rows = Rows(
            keys[span],
            NO_FLOATS if weights is None else weights[span],
            offsets[first : last + 1] - span.start,
        )
        summed = make_groups(empty_headers(last - first, read.type, settings), rows=rows)
        sketches = compact_groups(summed, WORKING, salts[first:last])
        pieces.append(to_binary(sketches, sketches.headers["count"] > 0))
    return pa.concat_arrays(pieces)


@dataclass(frozen=True)
class Job:
    """One call of a DataFrame function. `settings` is None if its input is stored sketches."""

    key_names: tuple[str, ...]
    column_names: tuple[str, ...]
    fan_in: int
    memory: int
    settings: Settings | None = None
    weighted: bool = False

    def map_step(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """Input: the keys, the columns, and the weight if there is one."""
        partition, width = partition_id(), len(self.key_names)
        limit = self.memory if self.settings else self.memory // _UNPACKED
        for number, chunk in enumerate(cut_into_chunks(batches, limit)):
            keys = [key.combine_chunks() for key in chunk.columns[:width]]
            grouping = group_rows(keys)
            weights = read_weights(chunk.columns[-1], len(chunk)) if self.weighted else None
            source = partition << 32 | number
            bucket = (number // _CHUNKS_PER_BUCKET << 32 | partition) // self.fan_in
            for column in range(len(self.column_names)):
                values, salt = (
                    chunk.column(width + column).combine_chunks(),
                    mix_salts(source, column),
                )
                rows = grouping.examples
                if self.settings:
                    sketches = sketch_groups(values, weights, grouping, self.settings, salt)
                else:
                    parts, owners = self._read_column(values, column, keys, grouping)
                    salts = mix_salts(salt, np.arange(grouping.size))
                    sketches, owners = self._merged_partly(parts, owners, salts)
                    rows = rows[owners]
                places = (np.full(len(rows), place) for place in (column, bucket, source))
                yield from _partials([key.take(rows) for key in keys], *places, sketches=sketches)

    def tree_level(self, level: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for heads, parts, owners in self._whole_groups(batches):
            column, bucket = (heads.column(name).to_numpy() for name in ("column", "bucket"))
            salts = mix_salts(mix_salts(mix_salts(-level, 0), bucket), column)
            sketches, owners = self._merged_partly(parts, owners, salts)
            keys = heads.take(owners).columns[: len(self.key_names)]
            places = column[owners], bucket[owners] // self.fan_in, bucket[owners]
            yield from _partials(keys, *places, sketches=sketches)

    def store(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """The root of the tree. Output: the keys, the column and its sketch."""
        for heads, groups, salts, present in self._roots(batches):
            sketches = to_binary(compact_groups(groups, STORED, salts), present).cast(pa.binary())
            yield from _batches(
                [*heads.columns[: len(self.key_names) + 1], sketches], ["column", "result0"]
            )

    def answer(
        self,
        probabilities: Floats,
        types: Sequence[ValueType],
        type_of_column: Ints,
        batches: Iterable[pa.RecordBatch],
    ) -> Iterator[pa.RecordBatch]:
        """The root of the tree. Output: the keys, the column, and quantiles for each type."""
        for heads, groups, salts, present in self._roots(batches):
            curves = Curves.of_groups(groups, salts)
            answers, kinds = [], type_of_column[heads.column("column").to_numpy()]
            for kind, value_type in enumerate(types):
                wanted = present & (kinds == kind)
                asked = np.flatnonzero(wanted)
                keys = curves.quantiles(
                    asked.repeat(probabilities.size), np.tile(probabilities, len(asked))
                )
                answer = to_arrow(keys, value_type)
                if probabilities.ndim:
                    offsets = np.arange(len(asked) + 1, dtype=np.int32) * len(probabilities)
                    answer = pa.ListArray.from_arrays(offsets, answer)
                answers.append(answer.take(pa.array(np.cumsum(wanted) - 1, mask=~wanted)))
            names = ["column", *(f"result{kind}" for kind in range(len(types)))]
            yield from _batches([*heads.columns[: len(self.key_names) + 1], *answers], names)

    def _read_column(
        self, sketches: pa.Array, column: int, keys: list[pa.Array], grouping: Grouping
    ) -> tuple[Sketches, Ints]:
        rows = np.flatnonzero(not_null(sketches))

        def locate(index: int) -> str:
            values = {
                name: key[rows[index]].as_py()
                for name, key in zip(self.key_names, keys, strict=True)
            }
            group = f", group {values}" if values else ""
            return f"It is in column {self.column_names[column]!r}{group}. "

        parts = read_stored(sketches.drop_null(), locate)
        owners = np.zeros(len(rows), np.int64) if grouping.groups is None else grouping.groups[rows]
        order = np.argsort(owners, kind="stable")
        return parts.take(order), owners[order]

    def _merged_partly(self, parts: Sketches, owners: Ints, salts: Ints) -> tuple[pa.Array, Ints]:
        """Partial sketches and their groups. A group without any keeps a row, with NULL."""
        bare = np.flatnonzero(np.bincount(owners, minlength=len(salts)) == 0)
        bundles, bundled, parts, owners = split_off_bundles(parts, owners)
        merged, owners = merge_to_working_size(
            parts, owners, salts, independent=self.settings is not None
        )
        sketches = pa.concat_arrays([bundles, to_binary(merged), pa.nulls(len(bare), bundles.type)])
        return sketches, np.concatenate([bundled, owners, bare])

    def _roots(
        self, batches: Iterable[pa.RecordBatch]
    ) -> Iterator[tuple[pa.RecordBatch, Groups, Ints, np.ndarray]]:
        for heads, parts, owners in self._whole_groups(batches):
            salts = np.zeros(len(heads), np.int64)
            groups = group_parts(parts, owners, salts, independent=self.settings is not None)
            yield heads, groups, salts, np.bincount(owners, minlength=len(heads)) > 0

    def _whole_groups(
        self, batches: Iterable[pa.RecordBatch]
    ) -> Iterator[tuple[pa.RecordBatch, Sketches, Ints]]:
        """Some groups at a time: the first row of each, their sketches, and each one's group."""
        unfinished: list[pa.Table] = []
        for chunk in cut_into_chunks(batches, min(self.memory // _UNPACKED, 8 * _ROWS_AT_ONCE)):
            openings = np.flatnonzero(_opens_group(chunk))
            if len(openings):
                finished = pa.concat_tables([*unfinished, chunk.slice(0, openings[-1])])
                unfinished, chunk = [], chunk.slice(openings[-1])
                if len(finished):
                    yield _opened(finished)
            unfinished.append(chunk)
        if unfinished:
            yield _opened(pa.concat_tables(unfinished))


def _opens_group(rows: pa.Table) -> np.ndarray:
    opens: np.ndarray = pc.fill_null(rows.column("position"), 0).to_numpy() == 0
    return opens


def _opened(rows: pa.Table) -> tuple[pa.RecordBatch, Sketches, Ints]:
    opens = _opens_group(rows)
    sketches = rows.column("sketch").cast(pa.large_binary()).combine_chunks()
    owners = (np.cumsum(opens) - 1)[not_null(sketches)]
    heads = rows.drop_columns("sketch").filter(opens).combine_chunks().to_batches()[0]
    parts, rows_of_parts = from_bundles(sketches.drop_null())
    return heads, parts, owners[rows_of_parts]


def _partials(keys: list[pa.Array], *places: Ints, sketches: pa.Array) -> Iterator[pa.RecordBatch]:
    column, bucket, source = places
    return _batches(
        [*keys, column.astype(np.int32), bucket, source, sketches.cast(pa.binary())],
        ["column", "bucket", "source", "sketch"],
    )


def _batches(columns: list[pa.Array], names: list[str]) -> Iterator[pa.RecordBatch]:
    """The last columns have these names, and the keys come before them."""
    keys = [f"key{i}" for i in range(len(columns) - len(names))]
    batch = pa.record_batch(columns, names=[*keys, *names])
    for start in range(0, len(batch), _OUTPUT_ROWS):
        yield batch.slice(start, _OUTPUT_ROWS)
