"""Count values into histograms by a sort, and make sketches of those."""

import math

import numpy as np

from spark_lcsketch import LCSketch


def power_edge(index, scale):
    """The lower edge of an exponential bucket, as a user would compute it."""
    exponent = index / 2.0**scale
    return np.inf if exponent >= 1024 else 2.0**exponent


def exponential_counts(sizes, scale, weights=None):
    """The offset and the counts of the buckets that hold some positive, finite numbers."""
    if not len(sizes):
        return 0, []
    first, last = (int(np.log2(each) * 2.0**scale) for each in (sizes.min(), sizes.max()))
    edges = [power_edge(index, scale) for index in range(first - 2, last + 3)]
    return first - 2, explicit_counts(sizes, edges, weights)[1:]


def exponential(values, scale, weights=None, threshold=0.0, **options):
    weights = np.ones(len(values)) if weights is None else weights
    above, below = values > threshold, values < -threshold
    return LCSketch.from_exponential_histogram(
        scale,
        *exponential_counts(values[above], scale, weights[above]),
        math.fsum(weights[~above & ~below]),
        *exponential_counts(-values[below], scale, weights[below]),
        threshold,
        **options,
    )


def explicit_counts(values, edges, weights=None):
    """The counts of the buckets (a, b], with an open one at each end."""
    counts = np.zeros(len(edges) + 1, np.longdouble)
    np.add.at(counts, np.searchsorted(edges, values), 1 if weights is None else weights)
    return counts.astype(float)


def explicit(values, edges, weights=None, **options):
    return LCSketch.from_histogram(edges, explicit_counts(values, edges, weights), **options)


def extremes(values):
    return {"min": values.min(), "max": values.max()}


def has_band(blob):
    return blob[11] & 15 == 5
