"""The last step of an aggregation: turn whole groups into sketches, quantiles or a summary.

`store`, `answer` and `summarize` each return the key columns and the result columns.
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

from .job import Job

Results = tuple[list[pa.Array], list[pa.Array]]


def store(job: Job, pile: GroupedBatch) -> Results:
    """Make a row for each group, with each column's sketch."""
    results = []
    for index, column in enumerate(pile.columns):
        present = column.values.sizes + column.parts.sizes > 0
        results.append(to_binary(make_sketches(job, pile, index), present).cast(pa.binary()))
    return pile.keys, results


def answer(probabilities: Floats, continuous: bool, job: Job, pile: GroupedBatch) -> Results:
    """Make a row for each group, with each column's quantile or list of quantiles."""
    results = []
    for index, sketcher in enumerate(job.sketchers):
        assert sketcher.type is not None
        curves = make_curves(job, pile, index)
        sketch_index = np.flatnonzero(curves.headers["count"] > 0)
        answers = _quantiles(
            curves, sketch_index, probabilities, continuous, sketcher.type, sketcher.type
        )
        if probabilities.ndim:
            offsets = np.arange(len(sketch_index) + 1, dtype=np.int32) * len(probabilities)
            answers = pa.ListArray.from_arrays(offsets, answers)
        results.append(place_at_rows(answers, sketch_index, pile.size))
    return pile.keys, results


def summarize(
    probabilities: Floats, continuous: bool, wanted: ValueType, job: Job, pile: GroupedBatch
) -> Results:
    """Make a row for each group and column: its name, count, mean, stddev, quantiles and bound.

    The first and last probabilities are 0 and 1, for the extremes. A histogram may not know those.
    """
    columns = []
    for index, name in enumerate(job.column_names):
        curves = make_curves(job, pile, index)
        counts = curves.headers["count"]
        quantiles = _typed_quantiles(curves, probabilities, continuous, wanted)
        for end, known in zip((0, -1), know_extremes(curves.headers), strict=True):
            quantiles[end] = quantiles[end].take(pa.array(np.arange(pile.size), mask=~known))
        columns.append(
            [
                pa.repeat(name, pile.size),
                pa.array(counts),
                *(pa.array(each, mask=~known) for each, known in (curves.means, curves.stddevs)),
                *quantiles,
                pa.array(curves.error_bounds, mask=counts == 0),
            ]
        )
    if len(columns) == 1:
        return pile.keys, columns[0]
    # Order the rows so that the columns of one group are next to each other.
    groups, places = np.divmod(np.arange(pile.size * len(columns)), len(columns))
    rows = places * pile.size + groups
    results = [pa.concat_arrays(same).take(rows) for same in zip(*columns, strict=True)]
    return [key.take(groups) for key in pile.keys], results


def make_sketches(job: Job, pile: GroupedBatch, index: int) -> Sketches:
    sketcher = job.sketchers[index]
    sketches = sketch_groups(sketcher.open(pile.columns[index]), STORED, sketcher.max_error)
    _check_bounds(job, pile, index, sketches.headers)
    return sketches


def make_curves(job: Job, pile: GroupedBatch, index: int) -> OpenSketches:
    sketcher = job.sketchers[index]
    curves = OpenSketches.of_groups(sketcher.open(pile.columns[index]), sketcher.max_error)
    _check_bounds(job, pile, index, curves.headers)
    return curves


def _check_bounds(job: Job, pile: GroupedBatch, index: int, headers: Records) -> None:
    """Fail, and name the worst group, if any has no certain bound within `max_error`."""
    sketcher = job.sketchers[index]
    if sketcher.max_error is None:
        return
    bounds, uncertain = error_bounds(headers), headers["sigma"] > 0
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
        f"{job.describe(index, pile.keys, worst)}: {cause}"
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
    return (
        to_arrow(ordinals, sketch_type)
        if sketch_type == wanted
        else as_result(ordinals, sketch_type, wanted)
    )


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
