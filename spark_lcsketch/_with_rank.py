"""with_rank: each row's place in its group's distribution."""

import warnings
from collections.abc import Sequence

from pyspark.sql import DataFrame

from ._help import fill_in_help
from ._spark.arguments.options import DEFAULT_FAN_IN, DEFAULT_MEMORY_MB, Options
from ._spark.arguments.selection import ColumnOrName, Columns
from ._spark.ranks.arguments import check_arguments, prepare_rows, select_sketches
from ._spark.ranks.exact import rank_exactly
from ._spark.ranks.look_up import rank_in_sketches
from ._values.options import DEFAULT_K, Mode, Settings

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
    arguments = check_arguments(df, col, by, name)
    if getattr(df if sketches is None else sketches, "isStreaming", None) is True:
        raise ValueError(
            "a stream has no end, so rows cannot be ranked in it; pass sketches= that were built "
            "from a batch, or call with_rank inside foreachBatch"
        )
    if sketches is not None and weight is not None:
        raise ValueError("the sketches have their weights already; pass weight to build_sketches")

    given = prepare_rows(arguments, weight)
    if sketches is not None:
        rows, ranks = rank_in_sketches(given, select_sketches(sketches, arguments), options)
    else:
        if not given.keys:
            warnings.warn(_ONE_TASK, stacklevel=2)
        rows, ranks = rank_exactly(given)
    named = (rank.alias(each) for rank, each in zip(ranks, arguments.names, strict=True))
    return given.own.drop_all(rows.select("*", *named))
