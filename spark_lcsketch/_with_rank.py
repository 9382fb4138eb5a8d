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
    """Add each row's rank: the share of its group whose value is at most the row's own.

    This is Spark's `cume_dist`, with weights. Without `sketches`, the ranks are exact, and each
    group is sorted in one task. A call without `by` would sort all rows in one task, so it gives a
    warning.

    With `sketches`, each row is looked up in its group's sketch, and its rank is within that
    sketch's `error_bound`. Use this for huge groups, for streams, and to rank new rows among old
    ones.

    Args:
        df: The rows. They may be a stream only with `sketches`.
        col: The name or Column of the values, or a list of them.
        by: $by
        name: The name of the new column, or a list with a name for each of `col`. The default is
            `rank`. For a list such as `["a", "b"]`, it is `a_rank` and `b_rank`.
        sketches: The result of `build_sketches`, on these rows or on others. Its keys and its
            sketches must have the same names as `by` and `col`. Several sketches of one group are
            merged.
        weight: $weight
        k, t, seed: They change no rank. To choose a sketch's size, pass them to `build_sketches`.
        max_error: The largest rank error that `sketches` may state, or else the job fails.
        depth: $depth
        fan_in: $fan_in
        memory_mb: $memory_mb

    Returns:
        Every row and column of `df`, and then a `double` from 0 to 1 for each of `col`. The rank is
        NULL for a NULL or NaN, and in a group that has no weight or no sketch. The order of an
        earlier `orderBy` is not kept.

    Raises:
        ValueError: `sketches` lacks a key or a column, or comes with a `weight`.
        ValueError: An option, such as `k`, is out of its range.
        TypeError: `df` is no Spark DataFrame, or a column has the wrong type.
        ValueError: Two columns of the result would have the same name.

    Notes:
        A `window(...)` key drops rows whose time is NULL, and repeats rows if windows overlap, as
        it does in any `select`.

        With `sketches`:

        - If the sketches are built from `df` itself, `df` is read twice.
        - No row is shuffled if the sketches take at most 32 MB, which is about 10,000 sketches. The
          same holds at any size on a stream, or without `by`. Otherwise, and in a second call with
          `by` on a frame that is already ranked, each group is sorted in one task.
        - To rank several columns, pass a list. If you chain calls, build all sketches from the
          first frame, or the query plan multiplies with each call.
        - With adaptive query execution off, the sketches must be built within
          `spark.sql.broadcastTimeout`, and `df` is scanned twice.
        - With `by`, Spark Connect cannot resolve `df.x` in the result. Write `F.col("x")`.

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
