"""The Column functions. `spark_lcsketch.register` gives SQL the same names."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

from pyspark.sql import Column
from pyspark.sql.types import DataType

from ._core.query.queries import DEFAULT_BINS, DEFAULT_CONFIDENCE
from ._help import fill_in_help
from ._spark.columns.calls import call as _call
from ._values.options import DEFAULT_K, Mode

__all__ = [
    "lc_approx_quantile",
    "lc_approx_quantiles",
    "lc_count",
    "lc_describe",
    "lc_error_bound",
    "lc_from_cumulative_histogram",
    "lc_from_exponential_histogram",
    "lc_from_histogram",
    "lc_from_kll",
    "lc_histogram",
    "lc_ks_distance",
    "lc_mad",
    "lc_mean",
    "lc_merge",
    "lc_merge_agg",
    "lc_merge_all",
    "lc_psi",
    "lc_quantile",
    "lc_quantile_bounds",
    "lc_quantile_ci",
    "lc_quantile_cont",
    "lc_quantile_diff",
    "lc_quantiles",
    "lc_quantiles_cont",
    "lc_rank",
    "lc_rank_bounds",
    "lc_scale",
    "lc_sketch",
    "lc_sketch_agg",
    "lc_stddev",
    "lc_trimmed_mean",
    "lc_trimmed_mean_bounds",
    "lc_wasserstein_distance",
    "lc_weighted_sketch_agg",
]

_Name = Column | str
_Sketch = Column | str | bytes
_Number = Column | str | float
_Numbers = Column | str | Iterable[float]


@fill_in_help
def lc_sketch(
    values: _Name | Sequence[Any], k: int = DEFAULT_K, t: Mode = "auto", seed: int = 0
) -> Column:
    """A sketch of an array of values.

    Apply it to `collect_list(x)` to make a sketch beside built-in aggregates, in a pivot or on a
    stream. Spark then holds each group as one array, so allow 1 GB of heap for each 5 million
    values. For larger groups, use `build_sketches`.

    Over a window, use `lc_sketch_agg` or `lc_approx_quantile`, because `collect_list` would give
    every row a copy of its group.

    Args:
        values: An array of numbers, dates, times or day-time intervals. NULL and NaN are skipped.
        k: $k
        t: $t
        seed: $seed

    Returns:
        A binary column, NULL where the array has no value.

    Raises:
        TypeError: `values` is no array, or has values that cannot be sketched, such as text.
        ValueError: An option, such as `k`, is out of its range.

    Notes:
        $column_notes

    See Also:
        lc_sketch_agg, lc_quantile, build_sketches

    Examples:
        $imports
        >>> median = L.lc_quantile(L.lc_sketch(F.collect_list("id")), 0.5)
        >>> tuple(spark.range(1, 101).agg(F.count("*"), median).first())
        (100, 50.0)
    """
    return _call("lc_sketch", values, k, t, seed)


@fill_in_help
def lc_merge(a: _Sketch, b: _Sketch) -> Column:
    """The merge of two sketches.

    Args:
        a, b: Columns of sketches, or a sketch's bytes.

    Returns:
        A binary column. If one sketch is NULL, the other.

    Raises:
        ValueError: `a` or `b` is damaged, or is not a sketch's bytes.
        TypeError: `a` and `b` hold types that do not go together, such as dates and numbers.

    Notes:
        $column_notes

    See Also:
        lc_merge_all, lc_merge_agg

    Examples:
        $imports
        >>> a, b = L.lc_sketch([1, 2, 3, 4]), L.lc_sketch([3, 4, 5, 6])
        >>> spark.range(1).select(L.lc_count(L.lc_merge(a, b))).first()[0]
        8.0
    """
    return _call("lc_merge", a, b)


@fill_in_help
def lc_merge_all(sketches: _Name | Sequence[bytes | None]) -> Column:
    """The merge of an array of sketches, whose order does not matter.

    Apply it to `collect_list(sketch)` to merge beside built-in aggregates. Over a window, use
    `lc_merge_agg`, because `collect_list` would give every row a copy of its group.

    Args:
        sketches: An array of sketches. NULLs are skipped.

    Returns:
        A binary column, NULL where the array has no sketch.

    Raises:
        ValueError: A sketch is damaged.
        TypeError: The sketches hold types that do not go together, such as dates and numbers.

    Notes:
        $column_notes

    See Also:
        lc_merge, lc_merge_agg, merge_sketches

    Examples:
        $imports
        >>> hours = spark.range(3).select(L.lc_sketch(F.array("id", F.lit(9))).alias("sketch"))
        >>> hours.agg(L.lc_count(L.lc_merge_all(F.collect_list("sketch")))).first()[0]
        6.0
    """
    return _call("lc_merge_all", sketches)


@fill_in_help
def lc_scale(sketch: _Sketch, factor: _Name | float) -> Column:
    """A sketch with every weight multiplied by `factor`, as `LCSketch.scaled` makes it.

    Args:
        sketch: A column of sketches, or one sketch's bytes.
        factor: A positive number: below 1 to let old days fade, above 1 to undo sampling.

    Returns:
        A binary column, NULL where either argument is.

    Raises:
        ValueError: `factor` is not positive, or takes the total weight outside 1e-300 to 1e300.
        ValueError: `sketch` is damaged, or is not a sketch's bytes.

    Notes:
        $column_notes

    See Also:
        lc_merge_all, lc_count

    Examples:
        $imports
        >>> spark.range(1).select(L.lc_count(L.lc_scale(L.lc_sketch([1, 2, 3]), 0.5))).first()[0]
        1.5
    """
    return _call("lc_scale", sketch, factor)


@fill_in_help
def lc_from_kll(kll: _Sketch, value_type: str, k: int = DEFAULT_K) -> Column:
    """Convert a KLL sketch of Spark or of Apache DataSketches.

    Apply it to `kll_sketch_agg_double` (Spark 4.1 on) to aggregate in bounded memory. The KLL's own
    error enters the bound, so give the KLL a large `k`, such as 32768.

    Args:
        kll: The bytes of Spark's `kll_sketch_agg_*`, or of a KLL of Apache DataSketches.
        value_type: What the KLL holds: "double", "float", "bigint" or "int". It is not a
            column's name. Items that look like those of the other type of that width are refused.
            "float64", "float32", "int64" and "int32" skip that check.
        k: $k

    Returns:
        A binary column, NULL where `kll` is.

    Raises:
        ValueError: `kll` is damaged or is no KLL, or `value_type` is unknown or seems wrong.
        ValueError: An option, such as `k`, is out of its range.

    Notes:
        $column_notes

    See Also:
        lc_sketch, lc_merge_all

    Examples:
        $imports
        >>> kll = bytes.fromhex("02020f04c80008000000000000001c40")  # of the one value 7.0
        >>> spark.range(1).select(L.lc_quantile(L.lc_from_kll(kll, "double"), 0.5)).first()[0]
        7.0
    """
    return _call("lc_from_kll", kll, value_type, k)


@fill_in_help
def lc_from_histogram(
    edges: _Numbers,
    counts: _Numbers,
    min: _Number | None = None,
    max: _Number | None = None,
    sum: _Number | None = None,
    k: int = DEFAULT_K,
    closed: Literal["left", "right"] | None = None,
) -> Column:
    """A sketch of a histogram that lists its edges, as `LCSketch.from_histogram` makes it.

    Args:
        edges: An array that rises. It has one edge more than `counts`; or one fewer, and then the
            outer buckets are open, as with OpenTelemetry's `explicit_bounds`.
        counts: An array with the weight in each bucket.
        min, max, sum: The smallest value, the largest value and the sum of the values, or NULL if
            unknown. A figure that contradicts the counts is ignored.
        k: $k
        closed: "left" for buckets [a, b), of which the last has both edges, or "right" for (a, b].
            With None, open outer buckets mean "right", and otherwise the bounds allow for either.

    Returns:
        A binary column, NULL where there are no values. A point that has a sum or extremes, but
        no buckets, fails the job.

    Raises:
        ValueError: An option, such as `k`, is out of its range.
        ValueError: `counts` are negative, or do not fit the other arguments; or edges do not rise.

    Notes:
        $column_notes

    See Also:
        lc_from_cumulative_histogram, lc_from_exponential_histogram, lc_histogram

    Examples:
        $imports
        >>> points = spark.createDataFrame([([80, 15, 5],)], "bucket_counts array<bigint>")
        >>> sketch = L.lc_from_histogram([100, 250], "bucket_counts")
        >>> points.select(L.lc_quantile_bounds(sketch, 0.9)).first()[0]
        Row(lower=100.0, upper=250.0)
    """
    return _call("lc_from_histogram", edges, counts, min, max, sum, k, closed)


@fill_in_help
def lc_from_cumulative_histogram(
    limits: _Numbers,
    counts: _Numbers,
    min: _Number | None = None,
    max: _Number | None = None,
    sum: _Number | None = None,
    k: int = DEFAULT_K,
) -> Column:
    """A sketch of Prometheus' buckets, as `LCSketch.from_cumulative_histogram` makes it.

    Args:
        limits: An array of the `le` labels as numbers, which rise. The last is usually infinite.
            The counts of equal limits are added.
        counts: An array with the weight at or below each limit.
        min, max, sum: The smallest value, the largest value and the sum of the values, or NULL if
            unknown. A figure that contradicts the counts is ignored.
        k: $k

    Returns:
        A binary column, NULL where there are no values. A point that has a sum or extremes, but
        no buckets, fails the job.

    Raises:
        ValueError: An option, such as `k`, is out of its range.
        ValueError: `counts` are negative, or do not fit the other arguments; or edges do not rise.

    Notes:
        $column_notes

    See Also:
        lc_from_histogram, lc_from_exponential_histogram

    Examples:
        $imports
        >>> sketch = L.lc_from_cumulative_histogram([0.1, 0.25, float("inf")], [80, 95, 100])
        >>> spark.range(1).select(L.lc_quantile_bounds(sketch, 0.99)).first()[0]
        Row(lower=0.25, upper=inf)
    """
    return _call("lc_from_cumulative_histogram", limits, counts, min, max, sum, k)


@fill_in_help
def lc_from_exponential_histogram(
    scale: _Number,
    offset: _Number,
    counts: _Numbers,
    zero_count: _Number = 0,
    negative_offset: _Number = 0,
    negative_counts: _Numbers | None = None,
    zero_threshold: _Number = 0,
    min: _Number | None = None,
    max: _Number | None = None,
    sum: _Number | None = None,
    k: int = DEFAULT_K,
) -> Column:
    """A sketch of OpenTelemetry's exponential histogram; see `LCSketch.from_exponential_histogram`.

    Args:
        scale: From -11 to 50. Bucket i has the values above 2^(i / 2^scale), up to the next edge.
        offset: The i of the first of `counts`. It and `scale` may be NULL if no bucket needs them.
        counts: An array with the weight in each positive bucket. NULL is none.
        zero_count, zero_threshold: The weight of the values up to that size. NULL is 0.
        negative_offset, negative_counts: The negative buckets, by the size of their values.
        min, max, sum: The smallest value, the largest value and the sum of the values, or NULL if
            unknown. A figure that contradicts the counts is ignored.
        k: $k

    Returns:
        A binary column, NULL where there is no weight.

    Raises:
        ValueError: An option, such as `k`, is out of its range.
        ValueError: `counts` are negative, or do not fit the other arguments; or edges do not rise.

    Notes:
        $column_notes

    See Also:
        lc_from_histogram, lc_from_cumulative_histogram

    Examples:
        $imports
        >>> sketch = L.lc_from_exponential_histogram(0, 6, [80, 15, 5])
        >>> spark.range(1).select(L.lc_quantile_bounds(sketch, 0.9)).first()[0]
        Row(lower=128.0, upper=256.0)
    """
    buckets = scale, offset, counts, zero_count, negative_offset, negative_counts, zero_threshold
    return _call("lc_from_exponential_histogram", *buckets, min, max, sum, k)


@fill_in_help
def lc_approx_quantile(
    x: _Name,
    p: _Name | float,
    k: int = DEFAULT_K,
    t: Mode = "auto",
    seed: int = 0,
    *,
    result_type: DataType | str = "double",
) -> Column:
    """Aggregate: the quantile of `x` at one probability.

    Args:
        x: The values: numbers, dates, times or day-time intervals. NULL and NaN are skipped.
        p: A probability from 0 to 1.
        k: $k
        t: $t
        seed: $seed
        result_type: $result_type

    Returns:
        A column of `result_type`, NULL for a group without values.

    Raises:
        ValueError: An option, such as `k`, is out of its range.
        TypeError: `x` has the wrong type, such as text, or a date among numbers.
        ValueError: `p` is not from 0 to 1.
        TypeError: `p` is not one number.
        TypeError: `result_type` is unknown, or of another kind than the values.
        ValueError: `result_type` is an integer or a decimal that cannot hold a quantile exactly.

    Notes:
        $column_notes
        $aggregate_notes

    See Also:
        lc_approx_quantiles, approx_quantile

    Examples:
        $imports
        >>> spark.range(1, 101).agg(L.lc_approx_quantile("id", 0.99)).first()[0]
        99.0
    """
    return _call("lc_approx_quantile", x, p, k, t, seed, result_type=result_type)


@fill_in_help
def lc_approx_quantiles(
    x: _Name,
    ps: _Name | Sequence[float],
    k: int = DEFAULT_K,
    t: Mode = "auto",
    seed: int = 0,
    *,
    result_type: DataType | str = "double",
) -> Column:
    """Aggregate: the quantiles of `x` at several probabilities.

    Args:
        x: The values: numbers, dates, times or day-time intervals. NULL and NaN are skipped.
        ps: A list or an array of probabilities from 0 to 1.
        k: $k
        t: $t
        seed: $seed
        result_type: $result_type

    Returns:
        An array of `result_type`, NULL for a group without values.

    Raises:
        ValueError: An option, such as `k`, is out of its range.
        TypeError: `x` has the wrong type, such as text, or a date among numbers.
        ValueError: `ps` has a probability that is not from 0 to 1.
        TypeError: `result_type` is unknown, or of another kind than the values.
        ValueError: `result_type` is an integer or a decimal that cannot hold a quantile exactly.

    Notes:
        $column_notes
        $aggregate_notes

    See Also:
        lc_approx_quantile, approx_quantile

    Examples:
        $imports
        >>> quartiles = L.lc_approx_quantiles("id", [0.25, 0.75], result_type="bigint")
        >>> spark.range(1, 101).agg(quartiles).first()[0]
        [25, 75]
    """
    return _call("lc_approx_quantiles", x, ps, k, t, seed, result_type=result_type)


@fill_in_help
def lc_sketch_agg(x: _Name, k: int = DEFAULT_K, t: Mode = "auto", seed: int = 0) -> Column:
    """Aggregate: a sketch of `x`.

    Args:
        x: The values: numbers, dates, times or day-time intervals. NULL and NaN are skipped.
        k: $k
        t: $t
        seed: $seed

    Returns:
        A binary column, NULL for a group without values.

    Raises:
        ValueError: An option, such as `k`, is out of its range.
        TypeError: `x` has the wrong type, such as text, or a date among numbers.

    Notes:
        $column_notes
        $aggregate_notes

    See Also:
        lc_sketch, lc_weighted_sketch_agg, build_sketches

    Examples:
        $imports
        >>> stored = spark.range(1, 101).agg(L.lc_sketch_agg("id")).first()[0]
        >>> int(LCSketch.from_bytes(stored).quantile(0.5))
        50
    """
    return _call("lc_sketch_agg", x, k, t, seed)


@fill_in_help
def lc_weighted_sketch_agg(
    x: _Name, w: _Name | float, k: int = DEFAULT_K, t: Mode = "auto", seed: int = 0
) -> Column:
    """Aggregate: a sketch of `x`, in which each row counts `w` times.

    Args:
        x: The values: numbers, dates, times or day-time intervals. NULL and NaN are skipped.
        w: The weights, finite and not negative. 0, NULL or NaN skips the row.
        k: $k
        t: $t
        seed: $seed

    Returns:
        A binary column, NULL for a group without weight.

    Raises:
        ValueError: A weight is negative or infinite.
        ValueError: An option, such as `k`, is out of its range.
        TypeError: `x` has the wrong type, such as text, or a date among numbers.

    Notes:
        $column_notes
        $aggregate_notes

    See Also:
        lc_sketch_agg, build_sketches

    Examples:
        $imports
        >>> sketch = L.lc_weighted_sketch_agg("id", F.col("id") * 10)
        >>> spark.range(1, 5).agg(L.lc_count(sketch)).first()[0]
        100.0
    """
    return _call("lc_weighted_sketch_agg", x, w, k, t, seed)


@fill_in_help
def lc_merge_agg(sketch: _Name) -> Column:
    """Aggregate: the merge of a group's sketches.

    Args:
        sketch: A column of sketches. NULLs are skipped.

    Returns:
        A binary column, NULL for a group without sketches.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.

    Notes:
        $column_notes
        $aggregate_notes

    See Also:
        lc_merge_all, merge_sketches

    Examples:
        $imports
        >>> hours = spark.range(3).select(L.lc_sketch(F.array("id", F.lit(9))).alias("sketch"))
        >>> hours.agg(L.lc_count(L.lc_merge_agg("sketch"))).first()[0]
        6.0
    """
    return _call("lc_merge_agg", sketch)


@fill_in_help
def lc_quantile(
    sketch: _Sketch, p: _Name | float, result_type: DataType | str = "double"
) -> Column:
    """The quantile at `p`: the smallest value that has a share `p` of the weight at or below it.

    Args:
        sketch: A column of sketches, or one sketch's bytes.
        p: A probability from 0 to 1.
        result_type: $result_type

    Returns:
        A column of `result_type`.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.
        ValueError: `p` is not from 0 to 1.
        TypeError: `p` is not one number.
        TypeError: `result_type` is unknown, or of another kind than the values.
        ValueError: `result_type` is an integer or a decimal that cannot hold a quantile exactly.

    Notes:
        $column_notes

    See Also:
        lc_quantiles, lc_quantile_bounds, lc_quantile_cont, lc_rank

    Examples:
        $imports
        >>> sketch = L.lc_sketch(F.collect_list("id"))
        >>> spark.range(1, 101).agg(L.lc_quantile(sketch, 0.99)).first()[0]
        99.0
    """
    return _call("lc_quantile", sketch, p, result_type=result_type)


@fill_in_help
def lc_quantiles(
    sketch: _Sketch, ps: _Name | Sequence[float], result_type: DataType | str = "double"
) -> Column:
    """The quantiles at several probabilities.

    Args:
        sketch: A column of sketches, or one sketch's bytes.
        ps: A list or an array of probabilities from 0 to 1.
        result_type: $result_type

    Returns:
        An array of `result_type`, in the order of `ps`.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.
        ValueError: `ps` has a probability that is not from 0 to 1.
        TypeError: `result_type` is unknown, or of another kind than the values.
        ValueError: `result_type` is an integer or a decimal that cannot hold a quantile exactly.

    Notes:
        $column_notes

    See Also:
        lc_quantile, lc_quantiles_cont

    Examples:
        $imports
        >>> sketch = L.lc_sketch(F.collect_list("id"))
        >>> spark.range(1, 101).agg(L.lc_quantiles(sketch, [0.5, 0.99], "int")).first()[0]
        [50, 99]
    """
    return _call("lc_quantiles", sketch, ps, result_type=result_type)


@fill_in_help
def lc_quantile_cont(sketch: _Sketch, p: _Name | float) -> Column:
    """The quantile that interpolates between two rows, as `percentile` and `median` do.

    Args:
        sketch: A column of sketches, or one sketch's bytes.
        p: A probability from 0 to 1.

    Returns:
        A double.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.
        ValueError: `p` is not from 0 to 1.
        TypeError: `p` is not one number.
        TypeError: `sketch` holds dates or times.

    Notes:
        $column_notes

    See Also:
        lc_quantile, lc_quantiles_cont

    Examples:
        $imports
        >>> spark.range(1).select(L.lc_quantile_cont(L.lc_sketch([10, 20]), 0.5)).first()[0]
        15.0
    """
    return _call("lc_quantile_cont", sketch, p)


@fill_in_help
def lc_quantiles_cont(sketch: _Sketch, ps: _Name | Sequence[float]) -> Column:
    """The quantiles of `lc_quantile_cont` at several probabilities.

    Args:
        sketch: A column of sketches, or one sketch's bytes.
        ps: A list or an array of probabilities from 0 to 1.

    Returns:
        An array of doubles, in the order of `ps`.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.
        ValueError: `ps` has a probability that is not from 0 to 1.
        TypeError: `sketch` holds dates or times.

    Notes:
        $column_notes

    See Also:
        lc_quantiles, lc_quantile_cont

    Examples:
        $imports
        >>> quartiles = L.lc_quantiles_cont(L.lc_sketch([10, 20]), [0.25, 0.75])
        >>> spark.range(1).select(quartiles).first()[0]
        [12.5, 17.5]
    """
    return _call("lc_quantiles_cont", sketch, ps)


@fill_in_help
def lc_quantile_bounds(
    sketch: _Sketch, p: _Name | float, result_type: DataType | str = "double"
) -> Column:
    """Two values between which the true quantile lies. They are equal if it is known exactly.

    They are about the sketch's own rows, and are not sampling error. For a confidence interval,
    use `lc_quantile_ci`.

    Args:
        sketch: A column of sketches, or one sketch's bytes.
        p: A probability from 0 to 1.
        result_type: $result_type

    Returns:
        A struct of `lower` and `upper`, both of `result_type`.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.
        ValueError: `p` is not from 0 to 1.
        TypeError: `p` is not one number.
        TypeError: `result_type` is unknown, or of another kind than the values.
        ValueError: `result_type` is an integer or a decimal that cannot hold a quantile exactly.

    Notes:
        $column_notes

    See Also:
        lc_quantile, lc_rank_bounds, lc_error_bound, lc_quantile_ci

    Examples:
        $imports
        >>> sketch = L.lc_sketch(F.collect_list("id"))
        >>> spark.range(1, 101).agg(L.lc_quantile_bounds(sketch, 0.99)).first()[0]
        Row(lower=99.0, upper=99.0)
    """
    return _call("lc_quantile_bounds", sketch, p, result_type=result_type)


@fill_in_help
def lc_quantile_ci(
    sketch: _Sketch, p: _Number, confidence: _Number = DEFAULT_CONFIDENCE, n: _Number | None = None
) -> Column:
    """A confidence interval for the quantile of the population that the rows were drawn from.

    It takes the rows as independent, and assumes no shape of distribution. The sketch's own error
    is included.

    Args:
        sketch: A column of sketches, or one sketch's bytes.
        p: A probability from 0 to 1.
        confidence: $confidence
        n: $n

    Returns:
        A struct of the doubles `lower` and `upper`. An end for which there are too few rows is
        infinite. A NULL `n` counts as not given.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.
        ValueError: `p`, `confidence` or `n` is out of its range.
        ValueError: `n` is not given, and the weights are not whole.
        TypeError: `sketch` holds dates or times.

    Notes:
        $column_notes

    See Also:
        lc_quantile_diff, lc_quantile_bounds

    Examples:
        $imports
        >>> sketch = L.lc_sketch(F.collect_list("id"))
        >>> spark.range(1, 101).agg(L.lc_quantile_ci(sketch, 0.5)).first()[0]
        Row(lower=40.0, upper=61.0)
    """
    return _call("lc_quantile_ci", sketch, p, confidence, n)


@fill_in_help
def lc_quantile_diff(
    a: _Sketch,
    b: _Sketch,
    p: _Number,
    confidence: _Number = DEFAULT_CONFIDENCE,
    n: _Number | None = None,
    other_n: _Number | None = None,
) -> Column:
    """The quantile of `b` minus that of `a`, with a confidence interval.

    If the interval leaves out 0, the change is more than chance and the sketches' own errors would
    explain. All rows are taken as independent, so the two sketches must share none.

    Args:
        a, b: Columns of sketches of numbers, or a sketch's bytes.
        p: A probability from 0 to 1.
        confidence: $confidence
        n: $n
        other_n: The same for `b`, as `n` is for `a`. Give both `n` and `other_n`, or neither.

    Returns:
        A struct of the doubles `estimate`, `lower` and `upper`. An end for which either sketch has
        too few rows is infinite. A NULL `n` or `other_n` counts as not given.

    Raises:
        ValueError: `a` or `b` is damaged, or is not a sketch's bytes.
        ValueError: `p`, `confidence`, `n` or `other_n` is out of its range.
        ValueError: Only one of `n` and `other_n` is given; or neither, and a weight is not whole.
        TypeError: `a` or `b` holds dates or times.

    Notes:
        $column_notes

    See Also:
        lc_quantile_ci, lc_ks_distance

    Examples:
        $imports
        >>> before, after = (L.lc_sketch(F.collect_list(F.col("id") + more)) for more in (0, 20))
        >>> spark.range(1, 101).agg(L.lc_quantile_diff(before, after, 0.5)).first()[0]
        Row(estimate=20.0, lower=5.0, upper=35.0)
    """
    return _call("lc_quantile_diff", a, b, p, confidence, n, other_n)


@fill_in_help
def lc_rank(sketch: _Sketch, x: Any) -> Column:
    """The share of the weight that is at most `x`.

    To rank many rows, use `with_rank`. If you join a sketch to rows instead, each row carries a
    copy of the sketch to Python, which is slow and can exhaust the executor's direct memory.

    Args:
        sketch: A column of sketches, or one sketch's bytes.
        x: A column or a value: any number for a sketch of numbers, else of the sketch's type.

    Returns:
        A double from 0 to 1, NULL for a NULL or NaN.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.
        TypeError: `x` has the wrong type, such as text, or a date among numbers.

    Notes:
        $column_notes

    See Also:
        lc_rank_bounds, lc_histogram, with_rank

    Examples:
        $imports
        >>> sketch = L.lc_sketch(F.collect_list("id"))
        >>> spark.range(1, 101).agg(L.lc_rank(sketch, 25.5)).first()[0]
        0.25
    """
    return _call("lc_rank", sketch, x)


@fill_in_help
def lc_rank_bounds(sketch: _Sketch, x: Any) -> Column:
    """Two shares that the true `lc_rank` lies between.

    They are about the sketch's own rows, and are not sampling error.

    Args:
        sketch: A column of sketches, or one sketch's bytes.
        x: A column or a value: any number for a sketch of numbers, else of the sketch's type.

    Returns:
        A struct of the doubles `lower` and `upper`, NULL for a NULL or NaN.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.
        TypeError: `x` has the wrong type, such as text, or a date among numbers.

    Notes:
        $column_notes

    See Also:
        lc_rank, lc_quantile_bounds

    Examples:
        $imports
        >>> sketch = L.lc_from_histogram([100, 250], [80, 15, 5])
        >>> spark.range(1).select(L.lc_rank_bounds(sketch, 200)).first()[0]
        Row(lower=0.8, upper=0.95)
    """
    return _call("lc_rank_bounds", sketch, x)


@fill_in_help
def lc_histogram(sketch: _Sketch, edges: _Name | Sequence[Any]) -> Column:
    """The number of rows, or their weight, between each two neighbouring edges.

    Args:
        sketch: A column of sketches, or one sketch's bytes.
        edges: Two or more values, ascending, of the same kind as the sketch's. A bin includes its
            upper edge, but not its lower. To count every row, begin below the minimum and end at or
            above the maximum, as with `-inf` and `inf` for numbers.

    Returns:
        An array of doubles, one shorter than `edges`. They are estimates and need not be whole, so
        round them before a cast to integers.

    Raises:
        ValueError: There are fewer than two edges, or they fall, or one is NULL or NaN.
        ValueError: `sketch` is damaged, or is not a sketch's bytes.

    Notes:
        $column_notes

    See Also:
        lc_rank, lc_from_histogram

    Examples:
        $imports
        >>> sketch = L.lc_sketch(F.collect_list("id"))
        >>> spark.range(1, 101).agg(L.lc_histogram(sketch, [0, 10, 100])).first()[0]
        [10.0, 90.0]
    """
    return _call("lc_histogram", sketch, edges)


@fill_in_help
def lc_trimmed_mean(sketch: _Sketch, low: _Name | float, high: _Name | float) -> Column:
    """The mean of the values between two quantiles, for a sketch of numbers.

    Args:
        sketch: A column of sketches, or one sketch's bytes.
        low, high: Probabilities from 0 to 1, with `low < high`.

    Returns:
        A double.

    Raises:
        ValueError: `low` and `high` are not such probabilities.
        ValueError: `sketch` is damaged, or is not a sketch's bytes.
        TypeError: `sketch` holds dates or times.

    Notes:
        $column_notes

    See Also:
        lc_trimmed_mean_bounds, lc_mean

    Examples:
        $imports
        >>> sketch = L.lc_sketch(F.collect_list("id"))
        >>> spark.range(1, 101).agg(F.round(L.lc_trimmed_mean(sketch, 0, 0.5), 6)).first()[0]
        25.5
    """
    return _call("lc_trimmed_mean", sketch, low, high)


@fill_in_help
def lc_trimmed_mean_bounds(sketch: _Sketch, low: _Name | float, high: _Name | float) -> Column:
    """Two numbers that the true `lc_trimmed_mean` lies between.

    With `high=1` they bound the expected shortfall: the mean of the worst outcomes. They are about
    the sketch's own rows, and are not sampling error.

    Args:
        sketch: A column of sketches, or one sketch's bytes.
        low, high: Probabilities from 0 to 1, with `low < high`.

    Returns:
        A struct of the doubles `lower` and `upper`, which are equal if the sketch is exact.

    Raises:
        ValueError: `low` and `high` are not such probabilities.
        ValueError: `sketch` is damaged, or is not a sketch's bytes.
        TypeError: `sketch` holds dates or times.

    Notes:
        $column_notes

    See Also:
        lc_trimmed_mean, lc_quantile_bounds

    Examples:
        $imports
        >>> sketch = L.lc_from_histogram([0, 100, 200, 400], [50, 25, 25], closed="right")
        >>> bounds = spark.range(1).select(L.lc_trimmed_mean_bounds(sketch, 0.5, 1)).first()[0]
        >>> round(bounds.lower), round(bounds.upper)
        (150, 300)
    """
    return _call("lc_trimmed_mean_bounds", sketch, low, high)


@fill_in_help
def lc_mad(sketch: _Sketch) -> Column:
    """The median absolute deviation: the median of the values' distances from their median.

    Both medians are as from `lc_quantile`. It is not scaled: for an estimate of a normal
    distribution's standard deviation, multiply it by 1.4826.

    Args:
        sketch: A column of sketches, or one sketch's bytes.

    Returns:
        A double. It is exact if the sketch is. Otherwise it is an estimate.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.
        TypeError: `sketch` holds dates or times.

    Notes:
        $column_notes

    See Also:
        lc_stddev, lc_trimmed_mean

    Examples:
        $imports
        >>> spark.range(1).select(L.lc_mad(L.lc_sketch([1, 2, 4, 7, 9000]))).first()[0]
        3.0
    """
    return _call("lc_mad", sketch)


@fill_in_help
def lc_mean(sketch: _Sketch) -> Column:
    """The mean of the rows, for a sketch of numbers. It is exact, never an estimate.

    Args:
        sketch: A column of sketches, or one sketch's bytes.

    Returns:
        A double, NULL if the sketch took in one that had no mean, such as an inexact KLL.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.
        TypeError: `sketch` holds dates or times.

    Notes:
        $column_notes

    See Also:
        lc_stddev, lc_trimmed_mean

    Examples:
        $imports
        >>> sketch = L.lc_sketch(F.collect_list("id"))
        >>> spark.range(1, 101).agg(L.lc_mean(sketch)).first()[0]
        50.5
    """
    return _call("lc_mean", sketch)


@fill_in_help
def lc_stddev(sketch: _Sketch) -> Column:
    """The standard deviation of the rows, for a sketch of numbers.

    With no weights or whole ones, it is the sample standard deviation, as from Spark's `stddev`.
    With fractional weights, as after `lc_scale` by a fraction, it is the population standard
    deviation.

    Args:
        sketch: A column of sketches, or one sketch's bytes.

    Returns:
        A double. It is NULL for a single row, if the sketch took in a histogram, and wherever
        `lc_mean` is NULL.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.
        TypeError: `sketch` holds dates or times.

    Notes:
        $column_notes

    See Also:
        lc_mean

    Examples:
        $imports
        >>> spark.range(1).select(F.round(L.lc_stddev(L.lc_sketch([2, 4, 6])), 6)).first()[0]
        2.0
    """
    return _call("lc_stddev", sketch)


@fill_in_help
def lc_count(sketch: _Sketch) -> Column:
    """The total weight: the number of values, if they had no weights.

    Args:
        sketch: A column of sketches, or one sketch's bytes.

    Returns:
        A double, 0 for an empty sketch.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.

    Notes:
        $column_notes

    See Also:
        lc_describe

    Examples:
        $imports
        >>> sketch = L.lc_sketch(F.collect_list("id"))
        >>> spark.range(1, 101).agg(L.lc_count(sketch)).first()[0]
        100.0
    """
    return _call("lc_count", sketch)


@fill_in_help
def lc_error_bound(sketch: _Sketch) -> Column:
    """The most that a rank can be off, as a share of the weight. It is not sampling error.

    Args:
        sketch: A column of sketches, or one sketch's bytes.

    Returns:
        A double, 0 for an exact sketch.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.

    Notes:
        $column_notes

    See Also:
        lc_quantile_bounds, lc_rank_bounds

    Examples:
        $imports
        >>> sketch = L.lc_sketch(F.collect_list("id"))
        >>> spark.range(1, 101).agg(L.lc_error_bound(sketch)).first()[0]
        0.0
    """
    return _call("lc_error_bound", sketch)


@fill_in_help
def lc_describe(sketch: _Sketch) -> Column:
    """What a sketch holds, and how it was made.

    Args:
        sketch: A column of sketches, or one sketch's bytes.

    Returns:
        A struct of `type`, `k`, `t`, `seed`, `count`, `min` and `max` (doubles, for numbers),
        `min_text` and `max_text` (for every type), `size` (in bytes), `error_bound` and
        `bound_is_certain`.

    Raises:
        ValueError: `sketch` is damaged, or is not a sketch's bytes.

    Notes:
        $column_notes

    See Also:
        lc_count, lc_error_bound

    Examples:
        $imports
        >>> sketch = L.lc_sketch(F.collect_list("id"))
        >>> described = spark.range(1, 101).agg(L.lc_describe(sketch)).first()[0]
        >>> described.type, described.k, described.max
        ('int64', 200, 100.0)
    """
    return _call("lc_describe", sketch)


@fill_in_help
def lc_ks_distance(a: _Sketch, b: _Sketch) -> Column:
    """The Kolmogorov-Smirnov distance: the largest difference of two sketches' ranks.

    Args:
        a, b: Columns of sketches, or a sketch's bytes.

    Returns:
        A double from 0 to 1, within the sum of the two error bounds.

    Raises:
        ValueError: `a` or `b` is damaged, or is not a sketch's bytes.
        TypeError: `a` and `b` hold types that do not go together, such as dates and numbers.

    Notes:
        $column_notes

    See Also:
        lc_wasserstein_distance, lc_psi

    Examples:
        $imports
        >>> a, b = L.lc_sketch([1, 2, 3, 4]), L.lc_sketch([3, 4, 5, 6])
        >>> spark.range(1).select(L.lc_ks_distance(a, b)).first()[0]
        0.5
    """
    return _call("lc_ks_distance", a, b)


@fill_in_help
def lc_wasserstein_distance(a: _Sketch, b: _Sketch) -> Column:
    """The area between the rank functions of two sketches of numbers.

    Args:
        a, b: Columns of sketches, or a sketch's bytes.

    Returns:
        A double, in the values' own units.

    Raises:
        ValueError: `a` or `b` is damaged, or is not a sketch's bytes.
        TypeError: `a` and `b` hold types that do not go together, such as dates and numbers.

    Notes:
        $column_notes

    See Also:
        lc_ks_distance, lc_psi

    Examples:
        $imports
        >>> a, b = L.lc_sketch([1, 2, 3, 4]), L.lc_sketch([3, 4, 5, 6])
        >>> spark.range(1).select(L.lc_wasserstein_distance(a, b)).first()[0]
        2.0
    """
    return _call("lc_wasserstein_distance", a, b)


@fill_in_help
def lc_psi(a: _Sketch, b: _Sketch, bins: _Name | int = DEFAULT_BINS) -> Column:
    """The population stability index of `b`, in bins cut at the quantiles of `a`.

    Args:
        a, b: The reference and the sketch to judge: columns, or a sketch's bytes.
        bins: From 2 to 1,000. The outer two are open, and a value that holds more than a bin's
            share of `a` gets a bin to itself. A share counts as at least 0.0001.

    Returns:
        A double, 0 where the bins' shares are the same.

    Raises:
        ValueError: `a` or `b` is damaged, or is not a sketch's bytes.
        TypeError: `a` and `b` hold types that do not go together, such as dates and numbers.
        ValueError: `bins` is out of its range.

    Notes:
        $column_notes

    See Also:
        lc_ks_distance, lc_wasserstein_distance

    Examples:
        $imports
        >>> a, b = L.lc_sketch([1, 2, 3, 4]), L.lc_sketch([3, 4, 5, 6])
        >>> spark.range(1).select(F.round(L.lc_psi(a, L.lc_merge(a, b), 2), 3)).first()[0]
        0.275
    """
    return _call("lc_psi", a, b, bins)
