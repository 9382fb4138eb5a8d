"""Look the values of several columns up in their group's sketches, with one join.

The search in rank_tables.py is too long to repeat in one Java method, and without one method Spark
copies a group's tables into each joined row. So here Python searches, and only a few rows bring it
sketches, as tasks/row_ranks.py describes. There are two ways to put those rows before the others.
"""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from spark_lcsketch._spark.shipping import shipped
from spark_lcsketch._spark.tasks import row_ranks
from spark_lcsketch._values.types import ValueType

from .explaining import analyzed_plan
from .rank_tables import as_number
from .steering import only_if

# Every task reads all sketches that are broadcast. This is about 10,000 full ones;
# see `make bench-ranks`.
_MOST_BROADCAST_BYTES = 2**25
_BYTES_BESIDE_A_SKETCH = 64


class ManyRanks(NamedTuple):
    """Adds `rank0` and on to rows that have a `key`. Our columns' names begin with `prefix`."""

    prefix: str
    values: Sequence[Column]
    sources: Sequence[ValueType]

    def look_up(self, rows: DataFrame, sketches: DataFrame, has_keys: bool) -> DataFrame:
        """Rank `rows` in `sketches`, which has a `group` to match the key, and a `list` for it."""
        if rows.isStreaming or not has_keys:
            return self._rank(self._bring_by_broadcast(rows, sketches))
        if re.search(r" AS lc_+ranks#", analyzed_plan(rows)):
            # A plan with both ways has the rows twice, which must not go on through a chain.
            return self._rank(self._bring_by_sort(rows, sketches))
        # Only a job can weigh the sketches, so one way gets no rows. All share this shuffle.
        sketches = sketches.repartition(self._own("group"))
        of_group = F.aggregate(self._own("list"), F.lit(0).cast("bigint"), _add_bytes)
        size = sketches.agg(F.coalesce(F.sum(of_group), F.lit(0)).alias("bytes"))
        are_few = F.col("bytes") <= _MOST_BROADCAST_BYTES
        few, many = size.where(are_few), size.where(~are_few)
        broadcast = self._bring_by_broadcast(only_if(rows, few), only_if(sketches, few))
        return self._rank(broadcast.union(self._bring_by_sort(only_if(rows, many), sketches)))

    def _bring_by_broadcast(self, rows: DataFrame, sketches: DataFrame) -> DataFrame:
        """Give each group a slot, and put a copy of a partition's first row in front for each.

        The joined table has two rows for a group. One matches its rows, and the other that copy.
        """
        own, (is_copy, is_for_copy) = self._own, map(self._own, ("is_copy", "is_for_copy"))
        both = F.array(F.lit(True), F.lit(False))
        number = F.monotonically_increasing_id
        if rows.isStreaming:
            number = partial(_on_partitions(row_ranks.number_rows, "bigint", rows), F.lit(0))
        table = self._add(sketches, slot=number())
        table = self._add(table, is_for_copy=F.explode(both))
        table = self._add(table, brought=F.when(is_for_copy, own("list")))

        rows = self._add(rows, is_first=number() % row_ranks.ROWS_OF_A_PARTITION == 0)
        copies = F.when(own("is_first"), both).otherwise(F.array(F.lit(False)))
        rows = self._add(rows, is_copy=F.explode(copies))

        matches = F.struct(F.when(~is_copy, own("key")).alias("key")) == F.struct(
            F.when(~is_for_copy, own("group")).alias("key")
        )
        joined = rows.join(F.broadcast(table), matches, "left")
        return self._drop(joined, "is_first", "is_for_copy", "group", "list")

    def _bring_by_sort(self, rows: DataFrame, sketches: DataFrame) -> DataFrame:
        """Sort the rows by key. Each group's first row brings its sketches, into the only slot."""
        own, group = self._own, Window.partitionBy(self._own("key"))
        rows = self._add(rows, place=F.row_number().over(group.orderBy(own("key"))))
        joined = rows.join(sketches, (own("key") == own("group")) & (own("place") == 1), "left")
        # A join promises no order, so a second window restores it.
        is_first = F.row_number().over(group.orderBy(own("place"))) == 1
        no_sketches = F.array_repeat(F.lit(None).cast("binary"), len(self.sources))
        brought = F.when(is_first, F.coalesce(own("list"), no_sketches))
        joined = self._add(joined, is_copy=F.lit(False), slot=F.lit(0), brought=brought)
        return self._drop(joined, "place", "group", "list")

    def _rank(self, rows: DataFrame) -> DataFrame:
        """Rank rows that have `is_copy`, `slot` and `brought`, and drop the copies."""
        own, sources = self._own, self.sources

        def rank(batches: Iterator[tuple[pd.Series, ...]]) -> Iterator[pd.DataFrame]:
            return row_ranks.rank_rows(sources, batches)

        rows = self._add(rows, **{f"raw{i}": value for i, value in enumerate(self.values)})
        numbers = [
            F.expr(f"coalesce({as_number(source, f'{self.prefix}raw{i}')}, {_blank(source)})")
            for i, source in enumerate(sources)
        ]
        asks = own("slot").isNotNull() & ~own("is_copy")
        names = [f"rank{i}" for i in range(len(sources))]
        udf = _on_partitions(rank, ", ".join(f"{name} double" for name in names), rows)
        ranks = udf(F.coalesce(own("slot"), F.lit(-1)), own("brought"), asks, *numbers)
        # This column comes first, because a plan's text shows only the first few.
        rows = rows.select(ranks.alias(self.prefix + "ranks"), "*")
        # Spark takes the second test for random, so it moves no later filter to before the UDF.
        rows = rows.where(~own("is_copy") | (F.spark_partition_id() < 0))
        results = zip(names, self.values, strict=True)
        return self._add(rows, **{n: F.when(x.isNotNull(), own("ranks")[n]) for n, x in results})

    def _own(self, name: str) -> Column:
        return F.col(self.prefix + name)

    def _add(self, frame: DataFrame, **own: Column) -> DataFrame:
        return frame.select("*", *(each.alias(self.prefix + name) for name, each in own.items()))

    def _drop(self, frame: DataFrame, *own: str) -> DataFrame:
        return frame.drop(*(self.prefix + name for name in own))


def _add_bytes(total: Column, sketch: Column) -> Column:
    return total + F.coalesce(F.length(sketch), F.lit(0)) + _BYTES_BESIDE_A_SKETCH


def _blank(source: ValueType) -> str:
    """Return the SQL of what stands for NULL on the way to Python."""
    return "double('NaN')" if source.has_float_ordinals else "0L"


def _on_partitions(function: Any, returns: str, rows: DataFrame) -> Any:
    """Make a UDF whose results depend on earlier rows, so that Spark leaves it where it is."""
    udf = F.pandas_udf(shipped(function, rows.sparkSession), returns)  # type: ignore[attr-defined]
    return udf.asNondeterministic()
