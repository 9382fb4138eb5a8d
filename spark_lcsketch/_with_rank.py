"""with_rank: each row's place in its group's distribution."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from ._help import fill_in_help
from ._spark.frames import many_ranks, rank_tables
from ._spark.frames.exact_ranks import exact_rank
from ._spark.frames.given_sketches import select_sketches
from ._spark.frames.keys import encode_key
from ._spark.frames.plan import DEFAULT_FAN_IN, Options, aggregate
from ._spark.frames.selection import (
    ColumnOrName,
    Columns,
    Selection,
    as_list,
    check_frame,
    check_keys,
    check_weight,
    find_repeated,
    list_columns,
    sketchable_type,
)
from ._spark.frames.steering import fence, only_if
from ._spark.shuffle.fragments import key_names
from ._spark.tasks.job import DEFAULT_MEMORY_MB, LastStep
from ._spark.tasks.row_ranks import store_for_ranks
from ._values.options import DEFAULT_K, Mode, Settings, shown
from ._values.types import ValueType

_ONE_TASK = (
    "without by=, with_rank sorts all rows in one task; for a large frame, pass "
    "sketches=build_sketches(df, col), which reads it a second time and sorts no row"
)


@fill_in_help
def with_rank(
    df: DataFrame,
    col: Columns,
    *,
    by: Columns | None = None,
    name: str | Sequence[str] | None = None,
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

    This is `cume_dist`, with weights. Without `sketches`, the frame is read once and the ranks are
    exact. Each group is then sorted in one task, so a call without `by` gives a warning. For huge
    groups, pass `sketches`: each row is looked up in its group's sketch, within that sketch's
    bound. The result is lazy, and need not keep the order of an earlier `orderBy`.

    Args:
        df: The rows. They may be a stream only with `sketches`.
        col: The name or Column of the values, or a list of them.
        by: The keys, as for `groupBy`.
        name: The name of the new column, or a list with one for each of `col`. None means `rank`,
            or for a list, each column's name and then `_rank`.
        sketches: The result of `build_sketches`, on these rows or on others. It has the keys
            under the same names, and a `binary` column named as each of `col` is. Sketches that
            share their keys are merged.
        weight: $weight
        k, t, seed: They change no rank. To choose a sketch's size, pass them to `build_sketches`.
        max_error: The largest rank error that `sketches` may state, or else the job fails.
        depth: $depth
        fan_in: $fan_in
        memory_mb: $memory_mb

    Returns:
        Every row and column of `df`, and then a `double` from 0 to 1 for each of `col`. That is
        NULL for a NULL or NaN, and for a row whose group has no sketch.

    Raises:
        ValueError: `sketches` lacks a key or a column, or comes with a `weight`.
        ValueError: `k` or another option is out of its range.
        TypeError: `df` is no Spark DataFrame, or a column is of a type that does not fit its use.
        ValueError: `df` would give a result with two columns of one name.
        ValueError: `max_error`, `depth`, `fan_in` or `memory_mb` is out of its range.

    See Also:
        build_sketches, lc_rank

    Examples:
        $imports
        >>> yesterday = spark.range(1, 5)
        >>> ranked = lc.with_rank(yesterday, "id", by=F.col("id") % 2)
        >>> [row.rank for row in ranked.orderBy("id").collect()]
        [0.5, 0.5, 1.0, 1.0]
        >>> sketches = lc.build_sketches(yesterday, "id")
        >>> lc.with_rank(spark.range(3, 4), "id", name="usual", sketches=sketches).first()
        Row(id=3, usual=0.75)
        >>> both = yesterday.selectExpr("'a' AS g", "id", "-id AS x")
        >>> lc.with_rank(both, ["id", "x"], by="g").orderBy("id").first()
        Row(g='a', id=1, x=-1, id_rank=0.25, x_rank=1.0)
    """
    options = Options.checked(Settings.checked(k, t, seed), max_error, depth, fan_in, memory_mb)
    check_frame(df)
    keys, values = list_columns(df, by, "by"), list_columns(df, col, "col")
    if not values:
        raise ValueError("col is empty; name at least one column")
    selected = df.select(*keys, *values).schema.fields
    if len(selected) != len(keys) + len(values):
        raise ValueError("each of col and by must be one column; list them in place of '*'")
    key_fields, fields = selected[: len(keys)], selected[len(keys) :]
    check_keys(key_fields)
    sources = list(map(sketchable_type, fields))
    if name is None:
        name = [f"{f.name}_rank" for f in fields] if isinstance(col, list | tuple) else "rank"
    names = _check_names(df, name, len(values))
    if getattr(df if sketches is None else sketches, "isStreaming", None) is True:
        raise ValueError(
            "a stream has no end, so rows cannot be ranked in it; pass sketches= that were built "
            "from a batch, or call with_rank inside foreachBatch"
        )
    if sketches is not None and weight is not None:
        raise ValueError("the sketches have their weights already; pass weight to build_sketches")

    prefix = "lc_"
    while any(each.lower().startswith(prefix) for each in (*df.columns, *names)):
        prefix += "_"
    encoded = [encode_key(key, each.dataType) for key, each in zip(keys, key_fields, strict=True)]
    own, in_rows, present = [], [], set(df.columns)
    own_names = [*(f"value{i}" for i in range(len(values))), *key_names(len(keys))]
    for given, column, own_name in zip(
        [*as_list(col), *as_list(by)], [*values, *encoded], own_names, strict=True
    ):
        own.append(column.alias(prefix + own_name))
        # An expression is computed once, into a column of ours. A plain column is used where it
        # is, because the window would shuffle and sort its copy too.
        is_plain = isinstance(given, str) and given in present
        in_rows.append(column if is_plain else F.col(prefix + own_name))
    ranker = _Ranker(prefix, in_rows[: len(values)], in_rows[len(values) :], sources, options)
    if sketches is not None:
        stored = select_sketches(sketches, key_fields, fields)
        rows = fence(df.select("*", *own))
        ranked = ranker.look_up(rows, stored)
    else:
        weights = [] if weight is None else list_columns(df, [weight], "weight")
        for field in df.select(*weights).schema if weights else []:
            check_weight(field)
        if not keys:
            warnings.warn(_ONE_TASK, stacklevel=2)
        own += [each.alias(prefix + "weight") for each in weights]
        ranked = ranker.sort(df.select("*", *own), bool(weights))
    named = [F.col(own).alias(each) for own, each in zip(ranker.rank_names, names, strict=True)]
    return ranked.select("*", *named).drop(*ranker.rank_names)


class _Ranker(NamedTuple):
    """Adds `rank0` and on to rows that have `value0` and on, and perhaps a `weight`.

    The names of those columns begin with `prefix`, as none of the user's does. The fields `values`
    and `keys` are what the window and the join read: the user's own columns, where they can be.
    """

    prefix: str
    values: list[Column]
    keys: list[Column]
    sources: list[ValueType]
    options: Options

    @property
    def rank_names(self) -> list[str]:
        return [f"{self.prefix}rank{i}" for i in range(len(self.values))]

    def look_up(self, rows: DataFrame, selection: Selection) -> DataFrame:
        """Rank rows in the stored sketches of `selection`."""
        prefix, sources, types = self.prefix, self.sources, [None] * len(self.sources)
        key = _as_one([F.col(each) for each in key_names(len(self.keys))])
        if len(sources) > 1:
            last = LastStep(partial(store_for_ranks, sources))
            stored = aggregate(selection, types, self.options, last, [T.BinaryType()] * len(types))
            listed = F.array(*stored.columns[len(self.keys) :])
            stored = stored.select(key.alias(prefix + "group"), listed.alias(prefix + "list"))
            rows = rows.select("*", _as_one(self.keys).alias(prefix + "key"))
            many = many_ranks.ManyRanks(prefix, self.values, sources)
            return self._drop_own(many.look_up(rows, stored, bool(self.keys)))
        fields = rank_tables.fields_for(sources[0])
        last = LastStep(partial(rank_tables.tabulate, sources[0]))
        tables = aggregate(selection, types, self.options, last, list(fields.values()))
        own = [F.col(f"result{i}").alias(prefix + each) for i, each in enumerate(fields)]
        tables = tables.select(key.alias(prefix + "key"), *own)
        rows = _join(rows, self.keys, tables, prefix)
        return self._drop_own(rank_tables.look_up(rows, prefix, sources[0]))

    def sort(self, rows: DataFrame, weighted: bool) -> DataFrame:
        weight = F.col(self.prefix + "weight") if weighted else None
        if len(self.values) > 1:  # so that all windows share one shuffle
            rows = rows.repartition(*self.keys) if self.keys else rows.repartition(1)
        # The keys stay apart, because Spark sorts a struct much more slowly than its fields.
        ranks = [
            exact_rank(value, self.keys, weight, source).alias(name)
            for value, source, name in zip(self.values, self.sources, self.rank_names, strict=True)
        ]
        return self._drop_own(rows.select("*", *ranks))

    def _drop_own(self, rows: DataFrame) -> DataFrame:
        own = {each for each in rows.columns if each.startswith(self.prefix)}
        return rows.drop(*own - set(self.rank_names))


def _check_names(df: DataFrame, given: Any, count: int) -> list[str]:
    names = as_list(given)
    if not all(isinstance(name, str) and name for name in names):
        raise TypeError(
            f"name must be the new column's name, or a list of them, not {shown(given)}"
        )
    if len(names) != count:
        raise ValueError(
            f"name must list a name for each of {count} columns, but is {shown(given)}"
        )
    if repeated := find_repeated(df, names):
        raise ValueError(f"two ranks would be named {repeated[0]!r}; list other names in name=")
    if taken := [name for name in find_repeated(df, [*names, *df.columns]) if name in names]:
        raise ValueError(f"df has a column named {taken[0]!r} already; choose another with name=")
    return names


def _as_one(keys: Sequence[Column]) -> Column:
    """Put the keys in one struct, so that a join matches a NULL key as `groupBy` does."""
    return F.struct(*(key.alias(f"key{i}") for i, key in enumerate(keys))) if keys else F.lit(0)


def _join(rows: DataFrame, keys: list[Column], tables: DataFrame, prefix: str) -> DataFrame:
    """Join each row to its group's table. With keys, Spark decides how.

    It broadcasts them if it finds them small. But it would shuffle the rows while it builds the
    tables, just in case. So the rows first wait for a count of the tables. That count reads every
    column, so that both share one shuffle.
    """
    same_group = _as_one(keys) == F.col(prefix + "key")
    if not keys:
        return rows.join(F.broadcast(tables), same_group, "left")
    tables = tables.repartition(prefix + "key")
    count = tables.agg(F.count_if(F.hash(*tables.columns) > 0).alias(prefix + "count"))
    ready = count.where(F.col(prefix + "count") >= 0)
    return only_if(rows, ready).join(tables, same_group, "left")
