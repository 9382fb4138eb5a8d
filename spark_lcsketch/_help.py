"""The passages that many public docstrings share. A docstring names one as `$name`."""

import inspect
import string
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

_Public = TypeVar("_Public", bound=Callable[..., Any])

_ARGUMENTS = {
    # `make bench-sizes` gives these errors.
    "k": """
        The size, from 8 to 65,535. A stored sketch takes up to 16*k + 64 bytes, which is 3.3 KB by
        default, or 40*k + 192 once it has made random choices. On a million smooth values, a rank
        is off by about 0.008% of the rows at k=50, 0.003% at 200, and 0.0013% at 800. Raw values
        are kept exactly if no more than `k` are distinct.
    """,
    "histogram_k": """
        The size, from 8 to 65,535. The default keeps the ranks at 180 edges or more exact.
    """,
    "skip_bad": """
        Whether a point that contradicts itself gets a NULL `count` and `sketch`, and its cause in a
        last column, `problem`. If not, it fails the job, with its series, its time and the cause.
    """,
    "df": """
        The rows, as a batch or a stream. Filter them first: a filter on the result does not reach
        the scan.
    """,
    "cols": """
        A name, a Column or a list of them: numbers, dates, times or day-time intervals. NULL and
        NaN are skipped.
    """,
    "sums": """
        Numbers or booleans to add up in each group, in the same pass: a dict from result names to
        names or Columns, or else what `cols` takes. Each is what `sum` gives, whatever the other
        columns hold, with True as 1. An overflow fails the job.
    """,
    "weight": """
        A column of weights. A row with weight 0, NULL or NaN is not counted. A negative or infinite
        one fails the job.
    """,
    "confidence": """
        How often such an interval holds the population's figure: above 0 and below 1.
    """,
    "n": """
        The number of independent rows. By default it is the count, with weights as numbers of rows.
        Give it if the weights are anything else, as after scaling. If the weights differ, a safe
        number is the total weight divided by the largest one.
    """,
    "continuous": """
        Whether to interpolate between two rows, as `percentile` and `median` do. It is for numbers,
        and gives doubles.
    """,
    "max_error": """
        The largest rank error that a result may have, as a share of its group between 0 and 1, such
        as 1e-4. It raises `k` where needed, and needs `t="auto"`. The job fails, and names the
        group, where that cannot be had.
    """,
    "depth": """
        The number of shuffles, from 1 to 8. None chooses it, and is nearly always best.
    """,
    "fan_in": """
        How many partitions an early merge takes if `depth` is above 1, from 2 to 10,000.
    """,
    "memory_mb": """
        About how much memory a task uses for rows, from 1 to 2,048.
    """,
    "output_mode": """
        On a stream, "append" emits a group once, when the watermark passes it, and "update" emits
        it in each micro-batch that changes it. None means "append" if a key has the watermark, and
        else "update". Give the writer the same mode. A batch ignores it.
    """,
}
_NOTES = {
    "column_notes": """
        Where a Column would do, a string is a column's name, and any other value a literal. A
        literal of the wrong type, or an option or a probability out of its range, raises at once.
        Other errors fail the job, and Spark wraps their messages. Unless stated above, a question
        with a NULL, or to an empty sketch, gives NULL.
    """,
    "aggregate_notes": """
        This is a Python aggregate, so Spark allows no built-in one beside it; `lc_sketch` and
        `lc_merge_all` of a `collect_list` can stand beside one. Both ways hold a group in memory,
        so for large inputs use the DataFrame functions. Only values, weights and sketches may
        differ within a group.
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


_PASSAGES = {
    **{name: _wrapped(text, len(f"    {name}: "), 8) for name, text in _ARGUMENTS.items()},
    **{name: _wrapped(text, 4, 4) for name, text in _NOTES.items()},
    "imports": _IMPORTS,
}


def fill_in_help(public: _Public) -> _Public:
    """Replace each `$name` in a docstring with that passage."""
    public.__doc__ = string.Template(inspect.getdoc(public) or "").substitute(_PASSAGES)
    return public
