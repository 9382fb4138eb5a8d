"""What the final stage makes of whole groups: sketches, quantiles or a summary.

`store_sketches`, `find_quantiles` and `summarize` are each the `make_results` of a `FinalStep`.
"""

from decimal import ROUND_CEILING, Context

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.build import sketch_groups
from spark_lcsketch._core.query import queries
from spark_lcsketch._core.query.bounds import error_bounds
from spark_lcsketch._core.query.declaration import Asked
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._core.sketches import Sketches, know_extremes
from spark_lcsketch._core.storage.format import to_binary
from spark_lcsketch._kernels.data.header import STORED
from spark_lcsketch._kernels.data.tuples import have_bands
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records
from spark_lcsketch._spark.shuffle.grouped_batch import GroupedBatch
from spark_lcsketch._sql.columns import make_lists, place_at_rows
from spark_lcsketch._sql.runner import answer_by_type
from spark_lcsketch._values.types import ValueType

from .job import Job, KeysAndResults


def store_sketches(job: Job, groups: GroupedBatch) -> KeysAndResults:
    """Make a row for each group, with each column's sketch."""
    results = []
    for index, column in enumerate(groups.columns):
        present = column.values.sizes + column.parts.sizes > 0
        sketches = make_sketches(job, groups, index)
        results.append(to_binary(sketches, present).cast(pa.binary()))
    return groups.keys, results


def find_quantiles(
    probabilities: Floats, continuous: bool, job: Job, groups: GroupedBatch
) -> KeysAndResults:
    """Make a row for each group, with each column's quantile or list of quantiles."""
    results = []
    for index, sketcher in enumerate(job.sketchers):
        assert sketcher.type is not None
        opened = open_groups(job, groups, index)
        filled = np.flatnonzero(opened.counts > 0)
        answers = _ask_quantiles(opened, filled, probabilities, continuous, sketcher.type)
        if probabilities.ndim:
            answers = make_lists(answers, np.full(len(filled), len(probabilities)))
        results.append(place_at_rows(answers, filled, groups.size))
    return groups.keys, results


def summarize(
    probabilities: Floats, continuous: bool, wanted: ValueType, job: Job, groups: GroupedBatch
) -> KeysAndResults:
    """Make a row for each group and column: its name, count, mean, stddev, quantiles and bound.

    The first and last probabilities are 0 and 1, for the extremes. A histogram may not know those.
    """
    summaries = [
        _summarize_column(name, open_groups(job, groups, index), probabilities, continuous, wanted)
        for index, name in enumerate(job.column_names)
    ]
    if len(summaries) == 1:
        return groups.keys, summaries[0]
    # Order the rows so that the columns of one group are next to each other.
    group_ids, column_ids = np.divmod(np.arange(groups.size * len(summaries)), len(summaries))
    rows = column_ids * groups.size + group_ids
    results = [pa.concat_arrays(same).take(rows) for same in zip(*summaries, strict=True)]
    return [key.take(group_ids) for key in groups.keys], results


def _summarize_column(
    name: str, opened: OpenSketches, probabilities: Floats, continuous: bool, wanted: ValueType
) -> list[pa.Array]:
    counts = opened.headers["count"]
    means, knows_mean = opened.means
    stddevs, knows_stddev = opened.stddevs
    knows_minimum, knows_maximum = know_extremes(opened.headers)
    every_row = np.arange(len(counts))
    answers = _ask_quantiles(opened, every_row, probabilities, continuous, wanted)
    firsts = every_row * len(probabilities)  # of each group's answers
    minimums, *quantiles, maximums = (answers.take(firsts + i) for i in range(len(probabilities)))
    return [
        pa.repeat(name, len(counts)),
        pa.array(counts),
        pa.array(means, mask=~knows_mean),
        pa.array(stddevs, mask=~knows_stddev),
        minimums.take(pa.array(every_row, mask=~knows_minimum)),
        *quantiles,
        maximums.take(pa.array(every_row, mask=~knows_maximum)),
        pa.array(opened.error_bounds, mask=counts == 0),
    ]


def make_sketches(job: Job, groups: GroupedBatch, index: int) -> Sketches:
    """Sum each group's rows and parts in one column, and compact the sum to a stored size."""
    sketcher = job.sketchers[index]
    sketches = sketch_groups(sketcher.open(groups.columns[index]), STORED, sketcher.max_error)
    _check_bounds(job, groups, index, sketches.headers)
    return sketches


def open_groups(job: Job, groups: GroupedBatch, index: int) -> OpenSketches:
    """Sum each group's rows and parts in one column, for questions. That skips compacting."""
    sketcher = job.sketchers[index]
    opened = OpenSketches.of_groups(sketcher.open(groups.columns[index]), sketcher.max_error)
    _check_bounds(job, groups, index, opened.headers)
    return opened


def _check_bounds(job: Job, groups: GroupedBatch, index: int, headers: Records) -> None:
    """Fail, and name the worst group, if any has no certain bound within `max_error`."""
    sketcher = job.sketchers[index]
    if sketcher.max_error is None:
        return
    bounds = error_bounds(headers)
    uncertain = headers["sigma"] > 0
    failed = np.flatnonzero((bounds > sketcher.max_error) | uncertain)
    if not len(failed):
        return
    worst = failed[np.argmax(bounds[failed])]
    # Rounded up, so that the figure works as a max_error.
    bound = float(Context(prec=3, rounding=ROUND_CEILING).create_decimal(float(bounds[worst])))
    if uncertain[worst]:
        cause = (
            f"its sketches made random choices, so their bound of {bound:g} is not certain; "
            'leave max_error out, or build them again with t="auto" and a max_error'
        )
    else:
        cause = f"the bound that can be had there is {bound:g}; raise max_error"
        if have_bands(headers)[worst]:
            cause += ", or record the histograms with finer buckets"
        elif sketcher.type is None:
            cause += ", or build the stored sketches with a smaller one"
    raise ValueError(
        f"max_error={sketcher.max_error:g} cannot be met in "
        f"{job.describe(index, groups.keys, worst)}: {cause}"
    )


def _ask_quantiles(
    opened: OpenSketches, which: Ints, probabilities: Floats, continuous: bool, wanted: ValueType
) -> pa.Array:
    """Ask each of some sketches every probability. Continuous quantiles are always doubles."""
    query = queries.quantile_cont if continuous else queries.quantile
    asked = Asked(opened, which.repeat(probabilities.size))
    return answer_by_type(query, [asked], {"p": np.tile(probabilities, len(which))}, wanted)
