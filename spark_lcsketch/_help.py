"""The passages that many public docstrings share. A docstring names one as `$name`."""

import inspect
import string
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

_Public = TypeVar("_Public", bound=Callable[..., Any])

_ARGUMENTS = {
    "k": """
        The size of a sketch, from 8 to 65,535. A larger `k` gives less error. A stored sketch
        usually takes at most `16*k + 64` bytes, which is 3.3 KB by default. It is exact if it has
        at most `k` distinct values.
    """,
    "t": """
        Leave it at "auto". A number from 0 to 64 selects the paper's algorithm, for comparisons.
    """,
    "seed": """
        Any int64. It seeds a sketch's random choices, which the defaults seldom need.
    """,
    "histogram_k": """
        The size of a sketch, from 8 to 65,535. The default keeps all counts of a histogram of up to
        180 edges.
    """,
    "skip_bad": """
        What to do with a point that contradicts itself. By default it fails the job, with its
        series, its time and the cause. With True, it gets a NULL `count` and `sketch`, and an added
        column `problem` has the cause.
    """,
    "df": """
        The rows, as a batch or a stream. Filter them before the call: if you filter the result,
        Spark still reads all rows.
    """,
    "cols": """
        The values: a name, a Column or a list of them. They may be numbers, dates, timestamps or
        day-time intervals. NULL and NaN are skipped.
    """,
    "by": """
        The keys of the groups: a name, a Column or a list of them, as for `groupBy`. Without keys,
        all rows are one group.
    """,
    "sums": """
        Columns of numbers or booleans to add up in each group: a name, a Column, a list, or a dict
        that names each result. `{"rows": F.lit(1)}` counts the rows. A sum includes rows whose
        value is NULL, and is not weighted.
    """,
    "weight": """
        A column that says how many times each row counts. A weight of 0, NULL or NaN skips the row.
        A negative or infinite weight fails the job.
    """,
    "confidence": """
        How often such an interval should contain the true figure: above 0 and below 1.
    """,
    "n": """
        The number of rows that were really observed, each independent of the others. The default is
        the sketch's count, which is right without weights, or if a weight of 20 means that the
        value was seen 20 times. Give `n` for any other weights, such as those of a sampled log. If
        the weights differ, their total divided by the largest one is a safe choice.
    """,
    "continuous": """
        Whether to interpolate between two rows, as Spark's `percentile` and `median` do. The median
        of 10 and 20 is then 15.0, and otherwise 10. It is for numbers, and gives doubles.
    """,
    "result_type": """
        The Spark type of the answers, such as "bigint", "decimal(18,2)" or "date". The default,
        "double", works for any sketch of numbers.
    """,
    "max_error": """
        The largest `error_bound` that a result may have, such as 1e-4. Each sketch then gets about
        the fewest bytes that meet it, with a larger `k` where needed. If a group cannot meet it,
        the job fails and names the group. It needs `t="auto"`.
    """,
    "depth": """
        The number of shuffles, from 1 to 8. The default, None, is nearly always best.
    """,
    "fan_in": """
        With a `depth` above 1, how many partitions one task of an early stage merges, from 2 to
        10,000.
    """,
    "memory_mb": """
        About how many MB of rows a task holds at once, from 1 to 2,048.
    """,
    "output_mode": """
        For a stream. "append" emits a group once, when the watermark passes its window. "update"
        emits a group in each micro-batch that changes it. The default is "append" if a key is the
        watermarked column or a window of it, and otherwise "update". Give the writer the same mode.
    """,
}
_NOTES = {
    "column_notes": """
        A string is read as a column's name, and any other value as a literal. A wrong literal
        raises an error at once. A wrong value in a column fails the job, and Spark wraps the
        message in its own. A function that answers a question gives NULL if the sketch is NULL or
        empty, or if another argument is NULL, unless its description says otherwise.
    """,
    "aggregate_notes": """
        Spark allows no built-in aggregate, such as `count`, in one `agg` with this function. There,
        use `lc_sketch` or `lc_merge_all` of a `collect_list`. Both ways hold a whole group in
        memory, so use the DataFrame functions for large groups. Every argument but the values,
        weights and sketches must be the same for all rows of a group.
    """,
}
_IMPORTS = """\
>>> import spark_lcsketch as lc
    >>> from spark_lcsketch import LCSketch, functions as L
    >>> from pyspark.sql import SparkSession, functions as F
    >>> spark = SparkSession.builder.getOrCreate()"""


def _wrapped(passage: str, first_column: int, indent: int) -> str:
    """Wrap a passage that begins in the docstring's own line, at `first_column`."""
    text = " ".join(passage.split())
    lines = textwrap.fill(
        text, 96, initial_indent=" " * first_column, subsequent_indent=" " * indent
    )
    return lines.lstrip()


PASSAGES = {
    **{name: _wrapped(text, len(f"    {name}: "), 8) for name, text in _ARGUMENTS.items()},
    **{name: _wrapped(text, 4, 4) for name, text in _NOTES.items()},
    "imports": _IMPORTS,
}


def fill_in_help(public: _Public) -> _Public:
    """Replace each `$name` in a docstring with that passage."""
    public.__doc__ = string.Template(inspect.getdoc(public) or "").substitute(PASSAGES)
    return public
