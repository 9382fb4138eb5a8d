"""Every query that a sketch answers, declared once for `LCSketch`, Spark and DuckDB.

A query answers many *questions* in one call. Question i goes to the sketch `sketch_index[i]` of
`sketches`, with entry i of each other argument. The adapters see to the rest, so here no sketch is
NULL, no argument is missing, there is at least one question, and all asked sketches have one type.

To add a query, write its logic here, from the methods of `OpenSketches`. SQL then has it. Give it a
method in _sketch.py and a function in functions.py, which each pass their arguments on in one line.
docs/internals/development.md lists the steps, and tests/sketch/test_declaration.py has small
examples.
"""

from typing import Any

import numpy as np

from spark_lcsketch._kernels.runtime.arrays import Floats, Ints

from . import distances, robust, sampling
from .continuous import continuous_quantiles
from .declaration import (
    DOUBLE,
    DOUBLE_BOUNDS,
    DOUBLE_ESTIMATE,
    MEAN,
    MEAN_BOUNDS,
    VALUE,
    VALUE_BOUNDS,
    Edges,
    IfKnown,
    Needs,
    Probability,
    ValueToRank,
    query,
)
from .distances import Bins
from .open_sketches import OpenSketches
from .sampling import Confidence, Sample, SampleSize

# These are `Any`, because a default is one value, and reaches its query as an array.
DEFAULT_BINS: Any = 10
DEFAULT_CONFIDENCE: Any = 0.95
_NOT_GIVEN: Any = None


@query(returns=VALUE, list_form="quantiles")
def quantile(sketches: OpenSketches, sketch_index: Ints, p: Probability) -> Ints:
    return sketches.quantiles(sketch_index, p)


@query(returns=DOUBLE, list_form="quantiles_cont")
def quantile_cont(sketches: OpenSketches, sketch_index: Ints, p: Probability) -> Floats:
    return continuous_quantiles(sketches, sketch_index, p)


@query(returns=VALUE_BOUNDS, needs=Needs.WEIGHT)
def quantile_bounds(
    sketches: OpenSketches, sketch_index: Ints, p: Probability
) -> tuple[Ints, Ints]:
    return sketches.quantile_bounds(sketch_index, p)


@query(returns=DOUBLE)
def rank(sketches: OpenSketches, sketch_index: Ints, x: ValueToRank) -> Floats:
    return sketches.shares_up_to(sketch_index, x.ordinals, x.below_all)


@query(returns=DOUBLE_BOUNDS, needs=Needs.WEIGHT)
def rank_bounds(
    sketches: OpenSketches, sketch_index: Ints, x: ValueToRank
) -> tuple[Floats, Floats]:
    return sketches.rank_bounds(sketch_index, x.ordinals, x.below_all)


@query(returns=DOUBLE)
def histogram(sketches: OpenSketches, sketch_index: Ints, edges: Edges) -> Floats:
    weights = sketches.weights_up_to(sketch_index, edges.ordinals, edges.below_all)
    return np.diff(weights, prepend=0.0)


def _check_trim(low: Floats, high: Floats) -> None:
    if (low >= high).any():
        raise ValueError("a trimmed mean needs low < high, as in low=0.05, high=0.95")


@query(returns=MEAN, numbers_only=True, instead="use LCSketch.trimmed_mean", check=_check_trim)
def trimmed_mean(
    sketches: OpenSketches, sketch_index: Ints, low: Probability, high: Probability
) -> Floats:
    return robust.estimate_trimmed_means(sketches, sketch_index, low, high)


@query(
    returns=MEAN_BOUNDS,
    needs=Needs.WEIGHT,
    numbers_only=True,
    instead="use LCSketch.trimmed_mean_bounds",
    check=_check_trim,
)
def trimmed_mean_bounds(
    sketches: OpenSketches, sketch_index: Ints, low: Probability, high: Probability
) -> tuple[Floats, Floats]:
    return robust.bound_trimmed_means(sketches, sketch_index, low, high)


@query(returns=DOUBLE, numbers_only=True)
def mad(sketches: OpenSketches, sketch_index: Ints) -> Floats:
    return robust.median_deviations(sketches, sketch_index)


_MEAN_OF_TIMES = "estimate the mean with LCSketch.trimmed_mean(0, 1)"


@query(returns=DOUBLE, needs=Needs.NOTHING, numbers_only=True, instead=_MEAN_OF_TIMES)
def mean(sketches: OpenSketches, sketch_index: Ints) -> IfKnown:
    means, known = sketches.means
    return IfKnown(means[sketch_index], known[sketch_index])


@query(returns=DOUBLE, needs=Needs.NOTHING, numbers_only=True, instead=_MEAN_OF_TIMES)
def stddev(sketches: OpenSketches, sketch_index: Ints) -> IfKnown:
    stddevs, known = sketches.stddevs
    return IfKnown(stddevs[sketch_index], known[sketch_index])


@query(returns=DOUBLE, needs=Needs.NOTHING)
def error_bound(sketches: OpenSketches, sketch_index: Ints) -> Floats:
    return sketches.error_bounds[sketch_index]


@query(returns=DOUBLE)
def ks_distance(a: OpenSketches, index_a: Ints, b: OpenSketches, index_b: Ints) -> Floats:
    return distances.ks_distances(a, index_a, b, index_b)


@query(returns=DOUBLE, numbers_only=True, instead="use the KS distance")
def wasserstein_distance(a: OpenSketches, index_a: Ints, b: OpenSketches, index_b: Ints) -> Floats:
    return distances.wasserstein_distances(a, index_a, b, index_b)


@query(returns=DOUBLE)
def psi(
    a: OpenSketches, index_a: Ints, b: OpenSketches, index_b: Ints, bins: Bins = DEFAULT_BINS
) -> Floats:
    return distances.psis(a, index_a, b, index_b, bins.astype(np.int64))


@query(returns=DOUBLE_BOUNDS, needs=Needs.WEIGHT, numbers_only=True)
def quantile_ci(
    sketches: OpenSketches,
    sketch_index: Ints,
    p: Probability,
    confidence: Confidence = DEFAULT_CONFIDENCE,
    n: SampleSize = _NOT_GIVEN,
) -> tuple[Floats, Floats]:
    return sampling.confidence_intervals(Sample.of(sketches, sketch_index, n, "n"), p, confidence)


@query(returns=DOUBLE_ESTIMATE, numbers_only=True)
def quantile_diff(
    a: OpenSketches,
    index_a: Ints,
    b: OpenSketches,
    index_b: Ints,
    p: Probability,
    confidence: Confidence = DEFAULT_CONFIDENCE,
    n: SampleSize = _NOT_GIVEN,
    other_n: SampleSize = _NOT_GIVEN,
) -> tuple[Floats, Floats, Floats]:
    sampling.check_both_or_neither(n, other_n)
    names = "n and other_n"
    samples = Sample.of(a, index_a, n, names), Sample.of(b, index_b, other_n, names)
    return sampling.compare_quantiles(*samples, p, confidence)
