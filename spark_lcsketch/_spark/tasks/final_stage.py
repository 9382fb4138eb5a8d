"""What the final stage makes of whole groups: sketches, quantiles or a summary.

`store_sketches`, `find_quantiles` and `summarize` are each the `make_results` of a `FinalStep`.
"""

from decimal import ROUND_CEILING, Context

import numpy as np
import pyarrow as pa

from spark_lcsketch._core.build import sketch_groups
from spark_lcsketch._core.query.bounds import error_bounds
from spark_lcsketch._core.query.continuous import continuous_quantiles
from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._core.sketches import Sketches, know_extremes, split_by_type, take_headers
from spark_lcsketch._core.storage.format import to_binary
from spark_lcsketch._kernels.data.header import STORED
from spark_lcsketch._kernels.data.tuples import have_bands
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints, Records
from spark_lcsketch._spark.shuffle.grouped_batch import GroupedBatch
from spark_lcsketch._sql.columns import place_at_rows
from spark_lcsketch._sql.results import as_result
from spark_lcsketch._values.conversion import to_arrow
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
        curves = open_groups(job, groups, index)
        sketch_index = np.flatnonzero(curves.headers["count"] > 0)
        answers = _quantiles(
            curves, sketch_index, probabilities, continuous, sketcher.type, sketcher.type
        )
        if probabilities.ndim:
            offsets = np.arange(len(sketch_index) + 1, dtype=np.int32) * len(probabilities)
            answers = pa.ListArray.from_arrays(offsets, answers)
        results.append(place_at_rows(answers, sketch_index, groups.size))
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
    name: str, curves: OpenSketches, probabilities: Floats, continuous: bool, wanted: ValueType
) -> list[pa.Array]:
    counts = curves.headers["count"]
    means, knows_mean = curves.means
    stddevs, knows_stddev = curves.stddevs
    minimums, *quantiles, maximums = _typed_quantiles(curves, probabilities, continuous, wanted)
    knows_minimum, knows_maximum = know_extremes(curves.headers)
    every_row = np.arange(len(counts))
    return [
        pa.repeat(name, len(counts)),
        pa.array(counts),
        pa.array(means, mask=~knows_mean),
        pa.array(stddevs, mask=~knows_stddev),
        minimums.take(pa.array(every_row, mask=~knows_minimum)),
        *quantiles,
        maximums.take(pa.array(every_row, mask=~knows_maximum)),
        pa.array(curves.error_bounds, mask=counts == 0),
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
    curves = OpenSketches.of_groups(sketcher.open(groups.columns[index]), sketcher.max_error)
    _check_bounds(job, groups, index, curves.headers)
    return curves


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


def _quantiles(
    curves: OpenSketches,
    sketch_index: Ints,
    probabilities: Floats,
    continuous: bool,
    sketch_type: ValueType,
    wanted: ValueType,
) -> pa.Array:
    """Ask each sketch every probability. Continuous quantiles are doubles, whatever is `wanted`."""
    questions = sketch_index.repeat(probabilities.size), np.tile(probabilities, len(sketch_index))
    if continuous:
        return pa.array(continuous_quantiles(curves, *questions))
    ordinals = curves.quantiles(*questions)
    if sketch_type == wanted:
        return to_arrow(ordinals, sketch_type)
    return as_result(ordinals, sketch_type, wanted)


def _typed_quantiles(
    curves: OpenSketches, probabilities: Floats, continuous: bool, wanted: ValueType
) -> list[pa.Array]:
    """Return a column for each probability. Stored sketches may each hold another type."""
    has_answers = curves.have_estimates
    filled = np.flatnonzero(has_answers)
    answers, sketch_index = [pa.nulls(0, wanted.arrow)], [filled[:0]]
    for sketch_type, where in split_by_type(take_headers(curves.headers, filled)):
        answers.append(
            _quantiles(curves, filled[where], probabilities, continuous, sketch_type, wanted)
        )
        sketch_index.append(filled[where])
    flat, groups = pa.concat_arrays(answers), np.concatenate(sketch_index)
    firsts = np.zeros(len(curves.headers), np.int64)
    firsts[groups] = np.arange(len(groups)) * len(probabilities)
    return [flat.take(pa.array(firsts + i, mask=~has_answers)) for i in range(len(probabilities))]
