"""with_rank: each row's place in its group's distribution."""

import contextlib
import warnings
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from pyspark.errors import PySparkNotImplementedError
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_lcsketch._shuffle.fragments import key_names
from spark_lcsketch._spark.tasks.job import DEFAULT_MEMORY_MB, LastStep
from spark_lcsketch._values.options import DEFAULT_K, Mode, Settings
from spark_lcsketch._values.types import ValueType

from . import rank_tables
from .exact_ranks import exact_rank
from .explaining import explain, temporary_view
from .keys import encode_key
from .plan import DEFAULT_FAN_IN, Options, aggregate
from .repeatable import is_repeatable, with_every_column_read
from .selection import (
    ColumnOrName,
    Columns,
    Selection,
    as_list,
    check_frame,
    check_keys,
    column_named,
    describe,
    find_repeated,
    holds_sketches,
    list_columns,
    select,
    sketchable_type,
)

# So many groups have up to 40 MB of tables, which are broadcast. For more, the rows would be
# shuffled and sorted for the join, which is all that a window costs.
_MOST_GROUPS_TIMES_K = 100_000
_ONE_GROUP_IN = 32  # is counted, so that counting costs little more than reading the keys
_MOST_NESTED_LOOK_UPS = 3  # in the plan of `sketches`, before it is cut off
_ONE_TASK = (
    "with_rank reads this frame once, and without by= that sorts all of its rows in one task; "
    "for a large frame, write it to Parquet and read that by its path, or pass "
    "sketches=build_sketches(df, col) if every read of it gives the same rows"
)


def with_rank(
    df: DataFrame,
    col: ColumnOrName,
    *,
    by: Columns | None = None,
    name: str = "rank",
    sketches: DataFrame | None = None,
    weight: ColumnOrName | None = None,
    k: int = DEFAULT_K,
    t: Mode = "auto",
    seed: int = 0,
    max_error: float | None = None,
    depth: int | None = None,
    fan_in: int = DEFAULT_FAN_IN,
    memory_mb: int = DEFAULT_MEMORY_MB,
) -> DataFrame:
    """Add to each row the share of its group's weight that is at most its value.

    This is `cume_dist`, with weights, and without a sort where that is safe and faster. If `df`
    is a range, or Parquet or ORC read by its path, under plain expressions and with few groups,
    all of its columns are read twice: once to sketch each group, and once to look each row up.
    Any other frame is read once, and ranked exactly by a window, which sorts each group in one
    task. Without `by`, that gives a warning. With `sketches`, no row is ever sorted. The result
    is lazy, and need not keep the order of an earlier `orderBy`.

    Args:
        df, by, weight, k, t, seed, max_error, depth, fan_in, memory_mb: As for `approx_quantile`.
        col: The name or Column of the values.
        name: The name of the new column.
        sketches: The result of `build_sketches`, to rank these rows among other ones. It has
            the keys under the same names, and a `binary` column: the one named as `col` is, or
            the only one. Sketches that share their keys are merged.

    Returns:
        Every row and column of `df`, and then a `double` from 0 to 1. That is NULL for a NULL
        or NaN, and for a row whose group has no sketch.

    Examples:
        >>> yesterday = spark.range(1, 5)
        >>> [row.rank for row in lc.with_rank(yesterday, "id").orderBy("id").collect()]
        [0.25, 0.5, 0.75, 1.0]
        >>> sketches = lc.build_sketches(yesterday, "id")
        >>> lc.with_rank(spark.range(3, 4), "id", name="usual", sketches=sketches).first()
        Row(id=3, usual=0.75)
    """
    options = Options.checked(Settings.checked(k, t, seed), max_error, depth, fan_in, memory_mb)
    check_frame(df)
    _check_name(df, name)
    if isinstance(col, list | tuple):
        raise TypeError(
            "col is one column; call with_rank for each, with another name=, and on large "
            "groups with sketches= from build_sketches"
        )
    keys, (value,) = list_columns(df, by, "by"), list_columns(df, [col], "col")
    *key_fields, field = df.select(*keys, value).schema.fields
    if len(key_fields) != len(keys):
        raise ValueError("col and each of by must be one column; list them in place of '*'")
    check_keys(key_fields)
    source = sketchable_type(field)
    if getattr(df if sketches is None else sketches, "isStreaming", None) is True:
        raise ValueError(
            "a stream has no end, so rows cannot be ranked in it; pass sketches= that were built "
            "from a batch, or call with_rank inside foreachBatch"
        )
    if sketches is not None and weight is not None:
        raise ValueError("the sketches have their weights already; pass weight to build_sketches")

    prefix = "lc_"
    while any(each.lower().startswith(prefix) for each in (*df.columns, name)):
        prefix += "_"
    encoded = [encode_key(key, each.dataType) for key, each in zip(keys, key_fields, strict=True)]
    own, in_rows = [], []
    for given, column, own_name in zip(
        [col, *as_list(by)], [value, *encoded], ["value", *key_names(len(keys))], strict=True
    ):
        own.append(column.alias(prefix + own_name))
        # An expression is computed once, into a column of ours. A plain column is used where it
        # is, because the window would shuffle and sort its copy too.
        is_plain = isinstance(given, str) and given in df.columns
        in_rows.append(column if is_plain else F.col(prefix + own_name))
    ranker = _Ranker(prefix, in_rows[0], in_rows[1:], source, options)
    if sketches is not None:
        stored = _with_short_plan(_select_sketches(sketches, key_fields, field))
        rows = rank_tables.fence(df.select("*", *own), F.spark_partition_id())
        ranked = ranker.look_up(rows, stored, None)
    else:
        weights = [] if weight is None else list_columns(df, [weight], "weight")
        own += [each.alias(prefix + "weight") for each in weights]

        def read(frame: DataFrame) -> _Reads:
            return _Reads(frame.select("*", *own), select(frame, value, keys, weight))

        plain = read(df)
        if is_repeatable(df, plain.selection.rows):
            ranked = ranker.rank_among_themselves(plain, read(with_every_column_read(df)))
        else:
            if not keys:
                warnings.warn(_ONE_TASK, stacklevel=2)
            ranked = ranker.sort(plain.rows, plain.selection.weighted)
    return ranked.withColumnRenamed(prefix + "rank", name)


class _Reads(NamedTuple):
    """One frame, as the rows to rank and as the columns to sketch."""

    rows: DataFrame
    selection: Selection


class _Ranker(NamedTuple):
    """Adds the column `rank` to rows that have a `value` and perhaps a `weight`.

    The names of those columns begin with `prefix`, as none of the user's does. The fields `value`
    and `keys` are what the window and the join read: the user's own columns, where they can be.
    """

    prefix: str
    value: Column
    keys: list[Column]
    source: ValueType
    options: Options

    def rank_among_themselves(self, plain: _Reads, alike: _Reads) -> DataFrame:
        """Choose between sketches and a window, for a frame that can be read twice.

        The two reads in `alike` are certain to agree. Those in `plain` skip unused columns.
        """
        rows, selection = alike
        if not selection.keys:
            return self.look_up(rows, selection, self.source)
        # Only a job can count the groups. So the plan has both ways, and one of them gets no rows.
        groups = _estimate_groups(plain.selection)
        are_few = F.col("groups") * self.options.settings.k <= _MOST_GROUPS_TIMES_K
        few, many = groups.where(are_few), groups.where(~are_few)
        selection = selection._replace(rows=_only_if(selection.rows, few))
        looked_up = self.look_up(_only_if(rows, few), selection, self.source)
        return looked_up.union(self.sort(_only_if(plain.rows, many), selection.weighted))

    def look_up(self, rows: DataFrame, selection: Selection, held: ValueType | None) -> DataFrame:
        """Rank rows in the sketches of `selection`. `held` is None if it has stored sketches."""
        prefix, fields = self.prefix, rank_tables.fields_for(self.source)
        last = LastStep(partial(rank_tables.tabulate, self.source))
        tables = aggregate(selection, [held], self.options, last, list(fields.values()))
        own = [F.col(f"result{i}").alias(prefix + each) for i, each in enumerate(fields)]
        key = _as_one([F.col(each) for each in key_names(len(selection.keys))])
        tables = tables.select(key.alias(prefix + "key"), *own)
        rows = _join(rows, self.keys, tables, prefix, are_few=held is not None or not self.keys)
        return self._drop_own(rank_tables.look_up(rows, prefix, self.source))

    def sort(self, rows: DataFrame, weighted: bool) -> DataFrame:
        weight = F.col(self.prefix + "weight") if weighted else None
        # The keys stay apart, because Spark sorts a struct much more slowly than its fields.
        rank = exact_rank(self.value, self.keys, weight, self.source)
        return self._drop_own(rows.select("*", rank.alias(self.prefix + "rank")))

    def _drop_own(self, rows: DataFrame) -> DataFrame:
        own = {each for each in rows.columns if each.startswith(self.prefix)}
        return rows.drop(*own - {self.prefix + "rank"})


def _estimate_groups(selection: Selection) -> DataFrame:
    """Return one row with about the number of `groups`. It is the same at every read."""
    names = key_names(len(selection.keys))
    keys = zip(names, selection.keys, strict=True)
    hashed = F.xxhash64(*(encode_key(F.col(name), field.dataType) for name, field in keys))
    sample = selection.rows.where(hashed % _ONE_GROUP_IN == 0)
    return sample.agg((F.approx_count_distinct(hashed) * _ONE_GROUP_IN).alias("groups"))


def _only_if(rows: DataFrame, condition: DataFrame) -> DataFrame:
    """Return `rows` if `condition` has a row, or none. Spark then skips the work on them."""
    return rows.crossJoin(F.broadcast(condition.select()))


def _check_name(df: DataFrame, name: str) -> None:
    if not isinstance(name, str) or not name:
        raise TypeError(f"name must be the new column's name, not {name!r}")
    if name in find_repeated(df, [*df.columns, name]):
        raise ValueError(f"df has a column named {name!r} already; choose another with name=")


def _select_sketches(
    sketches: DataFrame, keys: Sequence[T.StructField], value: T.StructField
) -> Selection:
    check_frame(sketches, "sketches")
    names = [key.name for key in keys]
    for name in names:
        if name not in find_repeated(sketches, [*sketches.columns, name]):
            raise ValueError(
                f"sketches has no column for the key {name!r}, only {sketches.columns}; "
                "build them with the same by="
            )
    binary = [f.name for f in sketches.schema if holds_sketches(f) and f.name not in names]
    if len(binary) > 1:
        binary = [each for each in binary if find_repeated(sketches, [each, value.name])] or binary
    if len(binary) != 1:
        raise ValueError(
            f"sketches needs one binary column, or one named {value.name!r}, but has "
            f"{binary or 'none'}; pass the result of build_sketches for this column"
        )
    selection = select(sketches, column_named(binary[0]), list(map(column_named, names)), None)
    for ours, theirs in zip(keys, selection.keys, strict=True):
        kinds = (ours.dataType, theirs.dataType)
        integers = all(isinstance(kind, T.IntegralType) for kind in kinds)
        if not integers and kinds[0].simpleString() != kinds[1].simpleString():
            raise TypeError(
                f"{describe(ours)} in df, but {kinds[1].simpleString()} in sketches; "
                "cast one to the other's type"
            )
    return selection


def _with_short_plan(sketches: Selection) -> Selection:
    """Cut sketches off from their plan, if they were built from rows that we have often ranked.

    The plan of such sketches repeats that of the rows. So a chain of calls would multiply its plan
    at each step, until Spark's stack overflows. Cutting runs the shuffles of the sketches now.
    """
    rows = sketches.rows
    if rank_tables.count_look_ups(explain(rows).analyzed) <= _MOST_NESTED_LOOK_UPS:
        return sketches
    # Spark Connect cannot send so deep a plan to a checkpoint but by name; and in 3.5, not at all.
    with temporary_view(rows) as view, contextlib.suppress(PySparkNotImplementedError):
        rows = rows.sparkSession.table(view).drop(view).localCheckpoint(eager=False)
    return sketches._replace(rows=rows.toDF(*sketches.rows.columns))


def _as_one(keys: Sequence[Column]) -> Column:
    """Put the keys in one struct, so that a join matches a NULL key as `groupBy` does."""
    return F.struct(*(key.alias(f"key{i}") for i, key in enumerate(keys))) if keys else F.lit(0)


def _join(
    rows: DataFrame, keys: list[Column], tables: DataFrame, prefix: str, are_few: bool
) -> DataFrame:
    """Join each row to its group's table. Unless the tables `are_few`, Spark decides how.

    It broadcasts them if it finds them small. But it would shuffle the rows while it builds the
    tables, just in case. So the rows first wait for a count of the tables. That count reads every
    column, so that both share one shuffle.
    """
    same_group = _as_one(keys) == F.col(prefix + "key")
    if are_few:
        return rows.join(F.broadcast(tables), same_group, "left")
    tables = tables.repartition(prefix + "key")
    count = tables.agg(F.count_if(F.hash(*tables.columns) > 0).alias(prefix + "count"))
    ready = count.where(F.col(prefix + "count") >= 0)
    return _only_if(rows, ready).join(tables, same_group, "left")
