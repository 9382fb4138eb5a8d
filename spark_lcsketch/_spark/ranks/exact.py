"""Exact ranks, by a window. It sorts each group in one task, and reads the frame once."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from spark_lcsketch._values.inputs import TOO_LIGHT_WEIGHT, WRONG_WEIGHT
from spark_lcsketch._values.options import MAX_TOTAL_WEIGHT, MIN_TOTAL_WEIGHT
from spark_lcsketch._values.types import ValueType

from .arguments import RowsToRank


def rank_exactly(given: RowsToRank) -> tuple[DataFrame, list[Column]]:
    """Return the rows, and an expression on them for each value's rank."""
    rows = given.rows
    if len(given.values) > 1:  # so that all windows share one shuffle
        rows = rows.repartition(*given.keys) if given.keys else rows.repartition(1)
    ranks = [
        _exact_rank(value, given.keys, given.weight, value_type)
        for value, value_type in zip(given.values, given.value_types, strict=True)
    ]
    return rows, ranks


def _exact_rank(
    value: Column, keys: list[Column], weight: Column | None, value_type: ValueType
) -> Column:
    """Return the share of its group's weight that is at most each value. NULL and NaN get NULL."""
    is_counted = value.isNotNull()
    if value_type.has_float_ordinals:
        is_counted &= ~F.isnan(value)
    # The keys stay apart, because Spark sorts a struct much more slowly than its fields.
    group = Window.partitionBy(*keys, is_counted).orderBy(value)
    if weight is None:
        return F.when(is_counted, F.cume_dist().over(group))
    # Both sums add the rows in the same order, so the last rank is exactly 1.
    so_far, total = (
        F.sum(_checked_weight(weight)).over(group.rangeBetween(Window.unboundedPreceding, end))
        for end in (Window.currentRow, Window.unboundedFollowing)
    )
    too_heavy = (
        f"the total weight is above the limit of {MAX_TOTAL_WEIGHT:g}; "
        "divide the weights by a constant"
    )
    rank = F.when(total > MAX_TOTAL_WEIGHT, F.raise_error(too_heavy)).otherwise(so_far / total)
    return F.when(is_counted & (total > 0), rank)


def _checked_weight(weight: Column) -> Column:
    """Treat a weight as a sketch does: NULL and NaN count as 0, and a wrong one is an error."""
    weight = F.nanvl(F.coalesce(weight.cast("double"), F.lit(0.0)), F.lit(0.0))
    message = F.format_string(WRONG_WEIGHT, weight.cast("string"))
    return (
        F.when((weight < 0) | (weight == float("inf")), F.raise_error(message))
        .when((weight > 0) & (weight < MIN_TOTAL_WEIGHT), F.raise_error(TOO_LIGHT_WEIGHT))
        .otherwise(weight)
    )
