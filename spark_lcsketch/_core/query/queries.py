"""Every query that a sketch answers, declared once for `LCSketch`, Spark and DuckDB.

A query answers many *questions* in one call. Question i goes to the sketch `sketch_index[i]` of
`sketches`, with entry i of each other argument. The adapters see to the rest, so here no sketch is
NULL, no argument is missing, there is at least one question, and all asked sketches have one type.

To add a query, write its logic here, from the methods of `OpenSketches`. SQL then has it. Give it a
method in _sketch.py and a function in functions.py, which each pass their arguments on in one line.
docs/development.md lists the steps, and tests/sketch/test_declaration.py has small examples.
"""

from typing import Any

import numpy as np

from spark_lcsketch._kernels.curve.queries import trimmed_means
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints

from . import distances
from .continuous import continuous_quantiles
from .declaration import (
    DOUBLE,
    DOUBLE_BOUNDS,
    VALUE,
    VALUE_BOUNDS,
    Edges,
    IfKnown,
    Needs,
    Number,
    Probability,
    ValueToRank,
    query,
)
from .open_sketches import OpenSketches

DEFAULT_BINS: Any = 10  # `Any`, because a default is one number, and reaches its query as an array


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


@query(returns=DOUBLE, numbers_only=True, instead="use LCSketch.trimmed_mean", check=_check_trim)
def trimmed_mean(
    sketches: OpenSketches, sketch_index: Ints, low: Probability, high: Probability
) -> Floats:
    means = trimmed_means(sketches.headers, sketches.curves, sketch_index, low, high)
    value_type = sketches.value_type(sketch_index)
    if value_type.is_decimal and not value_type.has_float_ordinals:
        means /= 10**value_type.scale  # The ordinals count the last digit.
    return means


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


def _check_bins(bins: Floats) -> None:
    for each in np.unique(bins).tolist():
        distances.check_bins(int(each) if each.is_integer() else each)


@query(returns=DOUBLE, check=_check_bins)
def psi(
    a: OpenSketches, index_a: Ints, b: OpenSketches, index_b: Ints, bins: Number = DEFAULT_BINS
) -> Floats:
    return distances.psis(a, index_a, b, index_b, bins.astype(np.int64))
