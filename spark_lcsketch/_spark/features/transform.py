"""The plan that adds a model's outputs to rows. It shuffles none, so it also serves a stream.

Ranks and buckets are looked up in the sketches, as by `with_rank`. Clipping and scaling need only
three quantiles of each sketch, which the driver finds, and so they run without Python.
"""

from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_lcsketch._spark.ranks import look_up
from spark_lcsketch._spark.ranks.arguments import OwnColumns, RowsToRank
from spark_lcsketch._values.types import FLOAT64

from .columns import StageColumns, resolve_columns
from .fitted import Fitted, find_quantiles, make_frame
from .keys import check_matches
from .params import QuantileParams


def transform(df: DataFrame, params: QuantileParams, fitted: Fitted) -> DataFrame:
    columns = resolve_columns(df, params)
    _check_like_the_fit(columns, fitted)
    own = OwnColumns.beside([*df.columns, *params.getOutputCols()])
    rows = own.add(df, key=look_up.as_one_key(columns.keys))
    given = RowsToRank(rows, own, columns.values, columns.keys, None, [FLOAT64] * fitted.inputs)

    find_results = _rank if params.getOutput() in ("rank", "bucket") else _clip_or_scale
    rows, results = find_results(given, params, fitted)

    outputs = []
    names = zip(params.getInputCols(), params.getOutputCols(), strict=True)
    for value, result, (name, output_name) in zip(given.values, results, names, strict=True):
        if given.keys and params.getHandleUnseen() == "error":
            result = F.coalesce(result, _refuse_unseen(name, given.keys, params.getGroupCols()))
        output = F.when(value.isNull() | F.isnan(value), value).otherwise(result)
        outputs.append(output.alias(output_name, metadata=_describe_output(params)))
    return own.drop_all(rows.select("*", *outputs))


def _check_like_the_fit(columns: StageColumns, fitted: Fitted) -> None:
    if (len(columns.values), len(columns.keys)) != (fitted.inputs, len(fitted.key_fields)):
        raise ValueError(
            f"this model was fitted with {fitted.inputs} inputCols and {len(fitted.key_fields)} "
            "groupCols; they can get other names, but their number cannot change"
        )
    for field, fitted_field in zip(columns.key_fields, fitted.key_fields, strict=True):
        check_matches(field, fitted_field)


def _rank(
    given: RowsToRank, params: QuantileParams, fitted: Fitted
) -> tuple[DataFrame, list[Column]]:
    """Return the rows, and each value's rank or bucket. That is NULL if it has no sketch."""
    own, is_pooled = given.own, bool(given.keys) and params.getHandleUnseen() == "pooled"
    groups: list[Any] = list(zip(fitted.groups, fitted.sketches, strict=True))
    if is_pooled:  # The last slot has the pooled sketches, and no key.
        groups = [(key, _fill_in(each, fitted.pooled)) for key, each in groups]
        groups.append((None, fitted.pooled))
    slots = [(key, sketches, slot) for slot, (key, sketches) in enumerate(groups)]
    table = _make_table(given, fitted, slots, sketches="array<binary>", slot="bigint")
    rows = look_up.bring_by_broadcast(given.rows, table, own)
    if is_pooled:
        rows = rows.withColumn(
            own.prefix + "slot", F.coalesce(own.get("slot"), F.lit(len(groups) - 1))
        )
    if params.getOutput() == "rank":
        return look_up.look_up(rows, given)

    # By the share below a value, the least value is in bucket 0, however often it is repeated.
    rows, shares_below = look_up.look_up(rows, given, strictly_below=True)
    count = params.getNumBuckets()
    # Rounding first keeps a share such as 0.3, times 10, from falling just short of 3.
    buckets = [F.floor(F.round(count * each, 9)) for each in shares_below]
    return rows, [F.when(each == count, count - 1).otherwise(each) * 1.0 for each in buckets]


def _fill_in(own: list[Any], pooled: list[Any]) -> list[Any]:
    return [theirs if mine is None else mine for mine, theirs in zip(own, pooled, strict=True)]


def _clip_or_scale(
    given: RowsToRank, params: QuantileParams, fitted: Fitted
) -> tuple[DataFrame, list[Column]]:
    """Return the rows, and each value clipped or scaled. That is NULL if it has no sketch."""
    rows, own, probabilities = given.rows, given.own, (params.getLower(), 0.5, params.getUpper())
    sources = []  # of arrays of quantiles, in the order in which a row tries them
    if given.keys:
        groups = list(zip(fitted.groups, fitted.quantiles(*probabilities), strict=True))
        table = _make_table(given, fitted, groups, quantiles="array<double>")
        rows = rows.join(F.broadcast(table), own.get("key") == own.get("group"), "left")
        sources.append([own.get("quantiles")[i] for i in range(3 * fitted.inputs)])
    if not given.keys or params.getHandleUnseen() == "pooled":
        (pooled,) = find_quantiles([fitted.pooled], probabilities)
        sources.append(list(map(F.lit, pooled)))
    quantiles = [F.coalesce(*each) for each in zip(*sources, strict=True)]

    change = _clip if params.getOutput() == "clip" else _scale
    return rows, [
        change(each, *quantiles[3 * i : 3 * i + 3]) for i, each in enumerate(given.values)
    ]


def _clip(value: Column, lower: Column, median: Column, upper: Column) -> Column:
    return F.when(median.isNotNull(), F.least(F.greatest(value, lower), upper))


def _scale(value: Column, lower: Column, median: Column, upper: Column) -> Column:
    # With a range of 0, as in a column of mostly zeros, the few other values are worth keeping.
    return (value - median) / F.when(lower == upper, 1.0).otherwise(upper - lower)


def _make_table(given: RowsToRank, fitted: Fitted, rows: list[Any], **types: str) -> DataFrame:
    """Make a frame of our own columns: each row's key as `group`, and then those in `types`."""
    schema = ", ".join(f"{name} {kind}" for name, kind in types.items())
    table = make_frame(given.rows.sparkSession, rows, f"texts array<string>, {schema}")
    texts = F.col("texts")
    group = F.when(texts.isNotNull(), look_up.as_one_key(fitted.keys_of(texts)))
    table = table.select(group, *types)
    return table.toDF(*(given.own.prefix + name for name in ("group", *types)))


def _refuse_unseen(name: str, keys: list[Column], key_names: list[str]) -> Column:
    named = F.struct(*(key.alias(each) for key, each in zip(keys, key_names, strict=True)))
    return F.raise_error(
        F.concat(
            F.lit(f"the fit saw no value of {name!r} in the group "),
            F.to_json(named, {"ignoreNullFields": "false"}),
            F.lit("; set handleUnseen to 'pooled', to use all groups' quantiles, or to 'null'"),
        )
    )


def _describe_output(params: QuantileParams) -> dict[str, Any]:
    """Mark buckets as ordered categories, as Spark's Bucketizer does, for the later stages."""
    if params.getOutput() != "bucket":
        return {}
    return {"ml_attr": {"type": "nominal", "ord": True, "num_vals": params.getNumBuckets()}}
