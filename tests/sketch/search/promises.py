"""Every promise of a sketch, checked against a sort of its rows."""

import math
from dataclasses import dataclass

import numpy as np

from tests.support import PROBABILITIES, reloaded, size_cap

_READ_AS_ROWS = 2.0**-15  # what reading a curve as rows may add outside the 4/k limit
_TAILS = np.geomspace(1e-7, 1e-2, 16)
_PROBABILITIES = np.unique(np.concatenate([PROBABILITIES, _TAILS, 1 - _TAILS]))


class Truth:
    """Sums are taken in long doubles, so that their rounding is far below the sketch's."""

    def __init__(self, values, weights):
        order = np.argsort(values, kind="stable")
        self.values, self.weights = values[order], weights[order].astype(np.longdouble)
        sums = np.cumsum(np.append(0, self.weights))
        lost = self.weights - np.diff(sums)
        self.up_to = sums + np.cumsum(np.append(0, lost))
        self.count = self.up_to[-1]
        self.is_whole = self.count < 2**53 and (weights == np.rint(weights)).all()

    def rank(self, x, side="right"):
        return self.up_to[np.searchsorted(self.values, x, side)] / self.count

    def quantile(self, p):
        return self.values[np.searchsorted(self.up_to[1:], p * float(self.count))]

    def find_questions(self):
        """The values, their neighbours, and the middle of each gap."""
        values = np.unique(self.values)
        if values.dtype.kind == "f":
            with np.errstate(all="ignore"):
                near = [np.nextafter(values, -np.inf), np.nextafter(values, np.inf)]
                middles = np.nan_to_num(values[1:] / 2 + values[:-1] / 2)
        else:
            one = values.dtype.type(1)
            near, middles = [values - one, values + one], (values[1:] >> one) + (values[:-1] >> one)
        return np.unique(np.concatenate([values, *near, middles]))


@dataclass
class Judge:
    shrink: float = 1.0  # what the stated bound is multiplied by
    sketches: int = 0
    uncertain: int = 0
    uncertain_misses: float = 0.0  # the sum of the shares of questions outside the bounds

    def check(self, tracked, family):
        sketch, stored = tracked.sketch, reloaded(tracked.sketch)
        assert sketch.count == stored.count, "storing keeps the count"
        assert f"k={tracked.k}, t={tracked.t!r}" in repr(stored), "the smaller k, the larger t"
        if tracked.values is None:
            assert (sketch.count, sketch.min, sketch.error_bound) == (0, None, 0)
            return
        self.sketches += 1
        truth = Truth(tracked.values, tracked.weights)
        truth.is_whole &= not tracked.rounded_weights
        _check_totals(tracked, truth, family)
        _check_moments(tracked, truth, family)
        self._check_answers(stored, truth, family)
        if family.unit == 1 and stored.bound_is_certain:
            _check_continuous(stored, truth, tracked.unknown)
        if family.unit and stored.bound_is_certain:
            _check_trimmed_means(stored, truth, family)

    def check_uncertain_bounds(self):
        assert self.uncertain_misses <= 0.01 * self.uncertain, "uncertain bounds hold 99%"

    def _check_answers(self, sketch, truth, family):
        bound, p, probes = sketch.error_bound * self.shrink, _PROBABILITIES, truth.find_questions()
        # An exact sketch's bound does not count the rounding of its sums.
        slack = 4e-16 if truth.is_whole else 2e-14

        ranks, true_ranks = sketch.rank(family.ask(probes)), truth.rank(probes)
        assert (np.diff(ranks, prepend=0, append=1) >= 0).all(), "ranks rise from 0 to 1"
        quantiles = family.read(sketch.quantile(p))
        assert (quantiles[1:] >= quantiles[:-1]).all(), "quantiles rise"
        lowest, highest = sketch.rank_bounds(family.ask(probes))
        lower, upper = map(family.read, sketch.quantile_bounds(p))
        excesses = {
            "rank": np.abs(ranks - true_ranks) - bound,
            "quantile": np.maximum(truth.rank(quantiles, "left") - p, p - truth.rank(quantiles))
            - bound,
            "rank_bounds": np.maximum(lowest - true_ranks, true_ranks - highest),
            "quantile_bounds": np.maximum(truth.rank(lower, "left") - p, p - truth.rank(upper)),
        }
        # With random choices, twice the bound is 6.5 standard deviations.
        allowed = slack if sketch.bound_is_certain else bound + slack
        for name, excess in excesses.items():
            assert excess.max() <= allowed, f"{name} is off by {excess.max():.3g} more: {sketch}"
        if not sketch.bound_is_certain:
            self.uncertain += 1
            self.uncertain_misses += max(np.mean(each > slack) for each in excesses.values())
        elif truth.is_whole:
            true_quantiles = truth.quantile(p)
            assert ((lower <= true_quantiles) & (true_quantiles <= upper)).all(), "bounds at ties"
            assert bound or (quantiles == true_quantiles).all(), "exact quantiles"


def _check_totals(tracked, truth, family):
    sketch, k, t = tracked.sketch, tracked.k, tracked.t
    slack = 0 if truth.is_whole else 1e-14 * truth.count
    assert abs(sketch.count - truth.count) <= slack, f"count {sketch.count} of {truth.count}"
    ends = family.read(sketch.quantile([0, 1]))
    for p, name in enumerate(("min", "max")):
        is_known = name not in tracked.unknown
        assert getattr(sketch, name) == (sketch.quantile(p) if is_known else None), name
        assert ends[p] == truth.values[-p] or not is_known, "extremes"
    cap = size_cap(sketch, k) if t == "auto" else (16 * t + 24) * k + 192
    assert len(sketch.to_bytes()) <= cap, f"size: {sketch}"
    assert not (tracked.must_be_exact and sketch.error_bound), f"exactness: {sketch}"
    measured = np.frombuffer(sketch.to_bytes(), "<f4", 1, offset=52)[0]
    assert measured <= tracked.most_measured + _READ_AS_ROWS, f"the 4/k limit: {measured}, {sketch}"


def _check_continuous(sketch, truth, unknown):
    """Continuous quantiles rise, and are within the bound and two rows of the true ones."""
    p, answers = _PROBABILITIES, sketch.quantile(_PROBABILITIES, continuous=True)
    if np.isinf(truth.values[[0, -1]]).all():
        return  # Nothing lies between the two infinities.
    assert (answers[1:] >= answers[:-1]).all(), "continuous quantiles rise"
    margin = sketch.error_bound + 2 / max(sketch.count, 1) + 1e-13
    shares = (truth.up_to[1:] / truth.count).astype(float)
    ends = (np.searchsorted(shares, p + m).clip(0, len(shares) - 1) for m in (-margin, margin))
    lower, upper = (truth.values[end].astype(float) for end in ends)
    lower[(p <= margin) & ("min" in unknown)] = -np.inf
    upper[(p >= 1 - margin) & ("max" in unknown)] = np.inf
    assert ((lower <= answers) & (answers <= upper)).all(), f"continuous quantiles: {sketch}"


def _check_trimmed_means(sketch, truth, family):
    """The bounds hold, for any trim that rounding could make of the one that was asked."""
    values, ranks = truth.values.astype(np.longdouble) / family.unit, truth.up_to / truth.count

    def true_mean(low, high):
        shares = np.diff(np.clip(ranks, low, high))
        kept, shares = values[shares > 0], shares[shares > 0] / shares.sum()
        with np.errstate(invalid="ignore"):
            return kept @ shares, np.abs(kept[np.isfinite(kept)]).max(initial=0) * 1e-11 + 1e-320

    for low, high in (0.0513, 0.9471), (0.9753, 1), (0, 0.3117):
        lower, upper = sketch.trimmed_mean_bounds(low, high)
        (least, below), (most, above) = (true_mean(low + e, high + e) for e in (-1e-13, 1e-13))
        misses = lower > most + above or upper < least - below  # and a mean of NaN is no miss
        assert not misses, f"trimmed mean: {sketch}"


def _check_moments(tracked, truth, family):
    if family.unit is None:
        return
    mean, stddev = tracked.sketch.mean, tracked.sketch.stddev
    has_mean = tracked.has_moments and not (tracked.unknown and np.isinf(truth.values).any())
    assert (mean is not None) == has_mean, "the mean is known"
    has_stddev, is_one_row = has_mean and not tracked.unknown, abs(truth.count - 1) < 1e-11
    assert (stddev is not None) == has_stddev or (is_one_row and stddev is None), "stddev"
    if mean is None:
        return
    values, shares = truth.values.astype(np.longdouble), truth.weights / truth.count
    if np.isinf(values).any():
        infinities = sum(set(values[np.isinf(values)].astype(float).tolist()))
        assert str(mean) == str(infinities), "the mean of infinities"
        assert stddev is None or math.isnan(stddev), "the stddev of infinities"
        return
    origin = values[np.searchsorted(truth.up_to[1:], truth.count / 2)]
    shift = np.sum(shares * (values - origin))
    spread = np.sqrt(np.sum(shares * (values - origin - shift) ** 2))
    size = np.sum(shares * np.abs(values))
    # A double cannot tell smaller differences; nor do the rows say which rounding came first.
    quantum = 1e-322 + (np.abs(values).max() * 2.0**-51 if tracked.rounded else 0)
    # An exact sketch keeps running sums of weights, each rounded to 2^-53 of the total.
    width, blur = values[-1] - values[0], 0 if truth.is_whole else 2.0**-50
    off = abs(np.longdouble(mean) * family.unit - origin - shift)
    assert off <= 1e-9 * (size + spread) + quantum + blur * width, (
        f"mean {mean} of {origin + shift}"
    )
    if stddev is None:
        return
    # Weights that are not whole need not show, if their total is whole.
    as_sample = [np.sqrt(truth.count / (truth.count - 1))] if truth.count > 1.5 else []
    may_be_rows = abs(truth.count - np.rint(truth.count)) <= 2e-12 * truth.count
    factors = as_sample if truth.is_whole else [1, *as_sample] if may_be_rows else [1]
    if spread * max(factors) < np.finfo(np.float64).max:
        off = min(abs(np.longdouble(stddev) * family.unit / each - spread) for each in factors)
        blurred = np.sqrt(spread**2 + blur * width**2) - spread
        assert off <= 1e-7 * spread + quantum + blurred, (
            f"stddev {stddev} of {spread}, by {factors}"
        )
