"""The plan of rolling windows.

    rows -> a sketch for each step -> [one for each piece] -> one for each window

A *piece* is a run of 1, 4, 16 or more steps that starts at a multiple of its own length. Each
window merges the longest pieces that fit in it. So the merges for a window grow with the logarithm
of its steps: one of 672 hours takes about 14 pieces.

A step, a piece and a window are each known by their start, in microseconds.
"""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._spark.arguments.options import Options
from spark_lcsketch._spark.arguments.selection import Selection
from spark_lcsketch._spark.plan import aggregate_to_sketches
from spark_lcsketch._spark.shuffle.fragments import key_names
from spark_lcsketch._spark.times import from_micros

# Spark holds a list of window starts in memory, at 8 bytes each.
MOST_WINDOWS = 10_000_000

# A longer piece has so many shorter ones. With 2, each step is merged into twice as many lengths.
# With 8, a long window has about 1.5 times as many pieces.
_GROWTH = 4
# Making pieces merges each step once for each length, which saves no time at 16 steps.
_FEWEST_STEPS_FOR_PIECES = 20

_OPTIONS = Options.default()
_WINDOW_MARK = {"spark.timeWindow": True}  # as on the result of F.window; window_time asks for it


@dataclass(frozen=True)
class Windows:
    """Windows of `length` microseconds, of which one starts `every` so many."""

    length: int
    every: int
    partial: bool

    def step_of(self, micros: Column) -> Column:
        return _round_down(micros, F.lit(self.every))

    @property
    def piece_lengths(self) -> list[int]:
        lengths = [self.every]
        if self.length >= _FEWEST_STEPS_FOR_PIECES * self.every:
            while _GROWTH * lengths[-1] <= self.length:
                lengths.append(_GROWTH * lengths[-1])
        return lengths


def roll(selection: Selection, windows: Windows, time_type: T.DataType) -> DataFrame:
    """Plan a row for each window and group. The first key of `selection` is each row's step."""
    timed = selection._replace(rows=selection.rows.where(F.col("key0").isNotNull()))
    fields = [*selection.leading[1:], *selection.columns]
    carried = [f"carried{i}" for i in range(len(fields))]  # the user's keys, sums and sketches
    steps = aggregate_to_sketches(timed, selection.value_types, _OPTIONS).toDF("start", *carried)
    # The steps are used twice. Spark then reads this shuffle twice, and all before it only once.
    steps = steps.repartition("start", carried[-1])
    extent = _find_extent(steps, windows)

    pieces = steps.select("start", F.lit(windows.every).cast("long").alias("length"), *carried)
    if len(windows.piece_lengths) > 1:
        lengths = F.array(*map(F.lit, windows.piece_lengths)).cast("array<long>")
        parts = steps.select("start", F.explode(lengths).alias("length"), *carried)
        parts = parts.withColumn("start", _round_down(F.col("start"), F.col("length")))
        pieces = _merge(parts, ["start", "length"], selection)

    takers = F.explode(_windows_that_take_a_piece(windows)).alias("start")
    parts = pieces.crossJoin(F.broadcast(extent)).select(takers, *carried)
    if len(selection.keys) == 1:
        # As in any aggregate without keys, a window that has no rows still has a result.
        empty = extent.select(F.explode(_all_windows(windows)).alias("start"))
        parts = parts.unionByName(empty, allowMissingColumns=True)

    ends = {"start": F.col("start"), "end": F.col("start") + windows.length}
    window = F.struct(
        *(from_micros(micros, time_type).alias(name) for name, micros in ends.items())
    )
    return _merge(parts, ["start"], selection).select(
        window.alias("window", metadata=_WINDOW_MARK),
        *(F.col(own).alias(field.name) for own, field in zip(carried, fields, strict=True)),
    )


def _find_extent(steps: DataFrame, windows: Windows) -> DataFrame:
    """Plan one row, with the starts of the first window and of the last."""
    # With `min("start")`, Spark would shuffle that column alone, and so make the steps again.
    first_step = F.min_by(F.struct("*"), "start")["start"]
    earlier_steps = windows.length - windows.every
    return steps.agg(
        (first_step - (earlier_steps if windows.partial else 0)).alias("first_window"),
        (F.max("start") - earlier_steps).alias("last_window"),
    )


def _merge(parts: DataFrame, times: list[str], selection: Selection) -> DataFrame:
    """Merge the rows that have the same `times` and keys. The result has the same columns.

    Those are `times`, and then the user's keys, sums and sketches, which `selection` describes.
    """
    keys = [*(T.StructField(name, T.LongType()) for name in times), *selection.keys[1:]]
    names, first_sketch = parts.columns, len(keys) + len(selection.sums)
    # A selection has its sums last.
    values = [*names[first_sketch:], *names[len(keys) : first_sketch]]
    rows = parts.select(*names[: len(keys)], *values).toDF(*key_names(len(keys)), *values)
    stored: list[None] = [None] * len(selection.columns)
    merged = aggregate_to_sketches(selection._replace(rows=rows, keys=keys), stored, _OPTIONS)
    return merged.toDF(*names)


def _windows_that_take_a_piece(windows: Windows) -> Column:
    """List the windows that hold a piece, but not all of its parent, the next longer piece."""
    start, length = F.col("start"), F.col("length")
    earliest = start + length - windows.length
    parent_start = _round_down(start, _GROWTH * length)
    earliest_of_parent = parent_start + _GROWTH * length - windows.length
    around_parent = F.concat(
        _windows_between(earliest, earliest_of_parent - windows.every, windows),
        _windows_between(parent_start + windows.every, start, windows),
    )
    has_parent = length < windows.piece_lengths[-1]
    return F.when(has_parent, around_parent).otherwise(_windows_between(earliest, start, windows))


def _all_windows(windows: Windows) -> Column:
    first, last = F.col("first_window"), F.col("last_window")
    complaint = F.format_string(
        f"rolling would give over {MOST_WINDOWS:,} windows, which start from %s to %s; filter out "
        "any stray times, or make `every` longer",
        *(F.timestamp_micros(each).cast("string") for each in (first, last)),
    )
    are_too_many = (last - first) / windows.every >= MOST_WINDOWS
    every_window = _windows_between(first, last, windows)
    return F.when(are_too_many, F.raise_error(complaint)).otherwise(every_window)


def _windows_between(first: Column, last: Column, windows: Windows) -> Column:
    """List the starts from `first` to `last`, but for those outside the table's extent."""
    first, last = F.greatest(first, "first_window"), F.least(last, "last_window")
    starts = F.sequence(first, last, F.lit(windows.every))
    return F.when(first <= last, starts).otherwise(F.array().cast("array<long>"))


def _round_down(micros: Column, length: Column) -> Column:
    return micros - F.pmod(micros, length)
