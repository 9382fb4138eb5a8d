"""Tell whether two reads of a frame are certain to give the same rows.

They are if both are the very same scan of one fixed list of files, and nothing after it can vary.
Spark has no call for that, so we read the plan that it explains. Only what is listed here passes.
Anything else may well be repeatable too, but is not trusted:

- a table of the catalog, whose partitions each scan lists for itself;
- CSV, JSON, JDBC and other sources;
- local rows, on which Spark computes any expression while it plans, leaving no trace of it;
- a `limit`, a sample, an aggregate and any UDF.
"""

import re

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_lcsketch._spark.versions import is_on

from .explaining import explain
from .steering import fence

# With these, a read skips what it cannot read at that moment.
_LENIENT_OPTIONS = ("spark.sql.files.ignoreCorruptFiles", "spark.sql.files.ignoreMissingFiles")

# A table of the catalog would have its name before the bracket.
_SOURCE = re.compile(r"Relation \[.*\] (parquet|orc)$|FileScan (parquet|orc) \[|Range \(")
_FIXED_LIST_OF_FILES = "InMemoryFileIndex"
_WHOLE_ROW = "zip_with(array(struct("
_STEP = re.compile(
    r"(Project|Filter|Union|Join|Sort|Repartition|RepartitionByExpression"
    r"|InMemoryRelation|AdaptiveSparkPlan|Exchange|ColumnarToRow)\b"
)
_FUNCTIONS = re.compile(
    r"cast|coalesce|isnotnull|isnull|isnan|nanvl|abs|ceil|floor|b?round|exp|ln|log10|sqrt|power"
    r"|pmod|greatest|least|hash|xxhash64|concat|concat_ws|lower|upper|substring|trim|length"
    r"|contains|startswith|endswith|year|quarter|month|dayofmonth|dayofweek|hour|minute|trunc"
    r"|date_trunc|date_format|datediff|unix_timestamp|precisetimestampconversion|knownnullable"
    r"|log1p|log2|rlike|date_add|date_sub|unix_(seconds|millis|micros)|timestamp_seconds"
    r"|atleastnnonnulls"
    # These are no functions, but are printed like them.
    r"|named_struct|struct|decimal|decimaltype|some|storagelevel|hashpartitioning"
    r"|roundrobinpartitioning|(left|right)hint=|",
    re.IGNORECASE,
)
# A step's text shows 25 columns, and it may need some beside those asked for.
_COLUMNS_AT_ONCE = 16
_TREE_LINES = re.compile(r"^[ :+-]*(\*\(\d+\) )?")


def is_repeatable(df: DataFrame, ranked: DataFrame) -> bool:
    """Whether two reads of `df` give the same `ranked`, which selects from it. Runs no job.

    The other columns may vary. But they are computed twice, so they must have only plain steps.
    """
    if any(is_on(df.sparkSession, option) for option in _LENIENT_OPTIONS):
        return False
    names = [f"column{i}" for i in range(len(ranked.columns))]
    for first in range(0, len(names), _COLUMNS_AT_ONCE):
        steps = _plain_steps(ranked.toDF(*names).select(names[first : first + _COLUMNS_AT_ONCE]))
        if not steps or not all(map(_has_plain_functions, steps)):
            return False
    # Should an optimiser ever see through our filter, the frame is read once.
    return any(_WHOLE_ROW in step for step in _plain_steps(with_every_column_read(df)))


def with_every_column_read(df: DataFrame) -> DataFrame:
    """Keep every row, in a way that stops Spark from leaving a column or a row out of the scan.

    A reader's own `ignoreCorruptFiles` shows in no plan. With it, a file ends where a column that
    is read is damaged, so two scans agree only if they read the same.
    """
    return fence(df, F.struct("*"))


def _plain_steps(df: DataFrame) -> list[str]:
    """Return the lines of the frame's plan, or none unless every source and step is listed."""
    plans = explain(df)
    lines = [_TREE_LINES.sub("", line) for line in plans.optimized.splitlines() if line]
    has_fixed_files = set(re.findall(r"Location: (\w+)", plans.physical)) <= {_FIXED_LIST_OF_FILES}
    are_listed = all(_SOURCE.match(line) or _STEP.match(line) for line in lines)
    return lines if has_fixed_files and are_listed else []


def _has_plain_functions(line: str) -> bool:
    called = re.findall(r"([^\s(\[,-]*)\(", line)
    is_cut_short = " more field" in line
    return bool(_SOURCE.match(line)) or (
        all(map(_FUNCTIONS.fullmatch, called)) and not is_cut_short
    )
