"""Random histograms and KLLs of some rows."""

import struct

import numpy as np

from spark_lcsketch import LCSketch
from spark_lcsketch._core.kll_import import _capacity
from tests import histograms

from .columns import pick

_USUAL_EDGES = np.array([0, 5, 10, 25, 50, 75, 100, 250, 500, 750, 1000, 2500, 5000, 7500, 1e4])
_MOST_BUCKETS = 3000


def draw_histogram(rng, values, weights, k):
    """Return a sketch of a histogram, and which of min, max and sum it was given."""
    with np.errstate(all="ignore"):
        total = float(np.sum(values.astype(np.longdouble) * weights))
    given = {**histograms.extremes(values), "sum": total}
    # An infinite min or max says "not known", and a sum must keep its digits.
    usable = {"min": given["min"] < np.inf, "max": given["max"] > -np.inf}
    usable["sum"] = 1e-290 < abs(total) < np.inf and np.abs(values).max() < 1e300
    given = {name: each for name, each in given.items() if usable[name] and rng.random() < 0.7}

    finite = values[np.isfinite(values)]
    if len(finite) == len(values) and rng.random() < 0.5:
        threshold = pick(rng, [1e-300, 1e-300, 2.0**-128, 0.3, 20.0])
        threshold *= bool(((values != 0) & (np.abs(values) < 1e-300)).any() or rng.random() < 0.4)
        octaves = np.ptp(np.log2(np.append(np.abs(values[np.abs(values) > threshold]), 1.0)))
        scale = min(rng.integers(-3, 15), int(np.log2(_MOST_BUCKETS / (octaves + 1))))
        return histograms.exponential(values, scale, weights, threshold, k=k, **given), given
    own = np.unique(rng.choice(np.append(finite, 0.0), pick(rng, [int(not given), 1, 10, 500])))
    edges = pick(rng, [_USUAL_EDGES, _USUAL_EDGES, own])
    if rng.random() < 0.3:  # buckets [a, b), named as such or between two outer edges
        counts = histograms.explicit_counts(values, np.nextafter(edges, -np.inf), weights)
        form = pick(rng, [(edges, "left"), ([-np.inf, *edges, np.inf], None)])
        return LCSketch.from_histogram(form[0], counts, k=k, closed=form[1], **given), given
    counts = histograms.explicit_counts(values, edges, weights)
    if rng.random() < 0.5 or (counts % 1).any() or counts.sum() > 2**53:
        return LCSketch.from_histogram(edges, counts, k=k, **given), given
    limits = np.append(edges, np.inf)
    return LCSketch.from_cumulative_histogram(limits, counts.cumsum(), k=k, **given), given


def draw_kll(rng, values, k):
    """Return a sketch of a KLL, and its rows. No seed repeats DataSketches' random choices."""
    height = max((len(values) // 100).bit_length() - 1, 0)
    rows = np.sort(values[: len(values) >> height << height])
    items = rows[rng.integers(2**height) :: 2**height]
    start = _capacity(200, 8, height + 1) - len(items)
    header = struct.pack("<BBBBHBxQHBx", 5, 1, 15, 0, 200, 8, len(rows), 200, height + 1)
    rest = struct.pack(f"<{height + 1}Idd", *[start] * (height + 1), rows[0], rows[-1])
    return LCSketch.from_kll(header + rest + items.tobytes(), "float64", k), rows
