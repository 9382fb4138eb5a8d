"""What `help()` says of the arguments that the DataFrame functions share."""

from functools import partial

from spark_lcsketch._help import with_help

_SHARED = """
Args:
    df: The rows, as a batch or a stream. Filter them first: a filter on the result does not
        reach the scan.
    cols: A name, a Column or a list of them: numbers, dates, times or day-time intervals. NULL
        and NaN are skipped.
    by: The keys, as for `groupBy`.
    sums: Numbers or booleans to add up in each group, in the same pass: a dict from result names
        to names or Columns, or else what `cols` takes. Each is what `sum` gives, whatever the
        other columns hold, with True as 1. An overflow fails the job.
    weight: A column of weights. A row with weight 0, NULL or NaN is not counted. A negative or
        infinite one fails the job.
    continuous: Whether to interpolate between two rows, as `percentile` and `median` do. It is
        for numbers, and gives doubles.
    max_error: The largest rank error that a result may have, as a share of its group between
        0 and 1, such as 1e-4. It raises `k` where needed, and needs `t="auto"`. The job fails, and
        names the group, where that cannot be had.
    depth: The number of shuffles, from 1 to 8. None chooses it, and is nearly always best.
    fan_in: How many partitions an early merge takes if `depth` is above 1, from 2 to 10,000.
    memory_mb: About how much memory a task uses for rows, from 1 to 2,048.
    output_mode: On a stream, "append" emits a group once, when the watermark passes it, and
        "update" emits it in each micro-batch that changes it. None means "append" if a key has
        the watermark, and else "update". Give the writer the same mode. A batch ignores it.

Raises:
    TypeError: `df` is no Spark DataFrame, or a column is of a type that does not fit its use.
    ValueError: `df` would give a result with two columns of one name.
    ValueError: `probabilities` are not from 0 to 1.
    ValueError: `max_error`, `depth`, `fan_in` or `memory_mb` is out of its range.
    ValueError: `output_mode` is "append", but no key of the stream has a watermark.
"""
frame_help = partial(with_help, shared=_SHARED)
