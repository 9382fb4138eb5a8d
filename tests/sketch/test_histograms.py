"""A sketch of a histogram claims what the histogram knows: no more, and no less."""

from decimal import Context, Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from spark_lcsketch import LCSketch
from spark_lcsketch._kernels.bands.power_edges import FIRST_OCTAVE
from tests import producers
from tests.histograms import explicit, exponential, exponential_counts, extremes, power_edge
from tests.support import PROBABILITIES, Exact, merged, reloaded, sketch_of

INF = np.inf
EDGES = np.array([0.5, 5, 10, 25, 50, 75, 100, 250, 500, 750, 1000])
INNER = PROBABILITIES[(PROBABILITIES > 0) & (PROBABILITIES < 1)]
of_buckets = LCSketch.from_histogram
of_limits = LCSketch.from_cumulative_histogram
of_powers = LCSketch.from_exponential_histogram


def latencies(rows, seed=0, sigma=1.0):
    return np.random.default_rng(seed).lognormal(3, sigma, rows)


def power_edges(values, scale):
    offset, counts = exponential_counts(values, scale)
    return np.array([power_edge(offset + i, scale) for i in range(len(counts) + 1)])


def assert_bounds_hold(sketch, values, weights=None):
    exact, slack = Exact(values, weights), 0 if weights is None else 1e-13
    probes = np.concatenate([exact.values, np.nextafter(exact.values, -INF)])
    lower, upper = sketch.rank_bounds(probes)
    assert (lower - slack <= exact.rank(probes)).all()
    assert (exact.rank(probes) <= upper + slack).all()
    assert np.abs(sketch.rank(probes) - exact.rank(probes)).max() <= sketch.error_bound
    lower, upper = sketch.quantile_bounds(INNER)
    answers = sketch.quantile(INNER)
    assert (lower <= exact.quantile(INNER * (1 + slack))).all()
    assert (exact.quantile(INNER * (1 - slack)) <= upper).all()
    assert ((lower <= answers) & (answers <= upper)).all()
    assert exact.quantile_error(INNER, answers).max() <= sketch.error_bound
    assert sketch.count == pytest.approx(exact.count, rel=slack, abs=0)


def assert_exact_at(edges, sketch, values, weights=None):
    lower, upper = sketch.rank_bounds(edges)
    assert lower.tolist() == upper.tolist()
    slack = 0 if weights is None else 1e-13
    assert lower == pytest.approx(Exact(values, weights).rank(edges), rel=0, abs=slack)
    assert sketch.bound_is_certain
    assert_bounds_hold(sketch, values, weights)


def buckets_of_quantiles(edges, values, lowest=-INF, highest=INF):
    at = np.searchsorted(edges, Exact(values).quantile(INNER))
    return np.array([-INF, *edges, INF]).clip(lowest, highest)[[at, at + 1]]


def test_it_is_the_inverse_of_histogram_and_interpolates():
    sketch = of_buckets([0, 100, 250, 300, 1000], [80, 15, 0, 5], closed="right")
    assert sketch.histogram([0, 100, 250, 300, 1000]).tolist() == [80, 15, 0, 5]
    assert sketch.quantile([0, 0.4, 0.8, 0.9, 1]).tolist() == [0, 50, 100, 200, 1000]
    assert sketch.rank([50, 275]).tolist() == [0.4, 0.95]
    assert (sketch.rank_bounds(50), sketch.rank_bounds(275)) == ((0, 0.8), (0.95, 0.95))
    assert (sketch.min, sketch.max, sketch.mean, sketch.stddev) == (None,) * 4
    assert sketch.error_bound == pytest.approx(0.8)
    assert sketch.trimmed_mean(0, 1) == pytest.approx(0.8 * 50 + 0.15 * 175 + 0.05 * 650)


@pytest.mark.parametrize(
    "sketch",
    [
        lambda: of_buckets([1, 2], [1, 2, 1]),
        lambda: of_buckets([-INF, 1, 2, INF], [1, 2, 1], closed="right"),
        lambda: of_limits([1, 2, INF], [1, 3, 4]),
    ],
)
def test_an_open_bucket_is_estimated_from_zero_or_at_its_finite_edge(sketch):
    sketch, p = sketch(), [0, 0.1, 0.5, 0.9, 1]
    assert sketch.quantile(p).tolist() == [0, 0.4, 1.5, 2, 2]
    assert np.array(sketch.quantile_bounds(p)).tolist() == [
        [-INF, -INF, 1, 2, 2],
        [1, 1, 2, INF, INF],
    ]
    assert (sketch.rank_bounds(-1e300), sketch.rank_bounds(1e300)) == ((0, 0.25), (0.75, 1))
    assert sketch.quantile(0.99, continuous=True) == pytest.approx(2, abs=0.01)
    assert sketch.wasserstein_distance(sketch_of([1.5])) == pytest.approx(0.5)
    assert sketch.ks_distance(sketch_of([1.5])) == pytest.approx(0.5)


def test_a_histogram_without_edges_knows_only_its_totals():
    sketch = of_buckets([], [4], sum=10)
    assert (sketch.quantile(0.9), sketch.quantile_bounds(0.9)) == (2.5, (-INF, INF))
    assert of_buckets([], [4], 1, 7).quantile_bounds(0.9) == (1, 7)
    for known in ({"min": 100, "max": 9000}, {"min": 100}, {"max": 9000}):
        assert of_buckets([], [1000], sum=2e5, **known).trimmed_mean(0, 1) == pytest.approx(200)
    assert of_buckets([], [4], max=-7).quantile(0.9) == -7


@pytest.mark.parametrize("arguments", [([], [7]), ([-INF, INF], [7])])
def test_a_count_alone_gives_no_estimate(arguments):
    blank = of_buckets(*arguments)
    for sketch in (blank, merged([blank, of_limits([INF], [2])]).scaled(0.3)):
        estimates = [sketch.quantile(0.5), sketch.quantile(0.5, continuous=True), sketch.rank(1)]
        estimates += [*sketch.quantile([0, 1]), *sketch.histogram([0, 1])]
        estimates += [sketch.trimmed_mean(0, 1), sketch_of([1]).ks_distance(sketch)]
        assert np.isnan(estimates).all()
        assert (sketch.quantile_bounds(0.5), sketch.rank_bounds(1)) == ((-INF, INF), (0, 1))


@pytest.mark.parametrize("make", [sketch_of, lambda values: explicit(values, EDGES)])
def test_a_count_alone_widens_the_bounds_of_a_merge_and_leaves_its_estimates(make):
    values = latencies(60)
    known = make(values)
    combined = merged([known, of_buckets([], [400])])
    probes = INNER[1:-1] - 3e-5  # Not on a step, which rounding could take to either side.
    assert combined.quantile(probes) == pytest.approx(known.quantile(probes), rel=2e-3)
    for others in (np.full(400, -5.0), np.full(400, 9000.0)):
        assert_bounds_hold(combined, np.append(values, others))


@pytest.mark.parametrize("figures", [{"min": 100, "max": 9000, "sum": 2e6}, {"sum": 5}, {"max": 1}])
def test_a_point_without_buckets_is_not_dropped(figures):
    for make, arguments in ((of_buckets, ([], [])), (of_limits, ([], [])), (of_powers, (0, 0, []))):
        with pytest.raises(ValueError, match="pass its count as one bucket"):
            make(*arguments, **figures)
        assert make(*arguments, min=INF, max=-INF, sum=0).count == 0


def test_fast_requests_are_estimated_from_zero():
    for sketch in (of_limits([0.005, 0.01, INF], [900, 1000, 1000]), of_buckets([0.005], [9, 1])):
        assert sketch.quantile([0.1, 0.5]) == pytest.approx([0.005 / 9, 0.025 / 9])
        assert sketch.quantile_bounds(0.1) == (-INF, 0.005)
    assert of_limits([2, INF], [4, 4], sum=-50).quantile(0.25) == 2
    assert of_limits([-2, 0, INF], [5, 6, 6]).quantile(0.1) == -2
    assert of_limits([2, INF], [4, 4], min=-2).quantile(0.25) == pytest.approx(-1)


def test_a_bucket_of_zeros_is_estimated_on_the_side_of_the_other_values():
    zeros = {"zero_count": 90, "zero_threshold": 0.001}
    positive = of_powers(0, 0, [10], **zeros)
    assert positive.quantile(0.25) == pytest.approx(0.001 * 25 / 90)
    assert positive.quantile_bounds(0.25) == (-0.001, 0.001)
    negative = of_powers(0, 0, [], negative_counts=[10], **zeros)
    assert negative.quantile(0.75) == pytest.approx(-0.001 * 25 / 90)
    assert of_powers(0, 0, [5], negative_counts=[5], **zeros).quantile(0.275) == pytest.approx(
        -5e-4
    )


def test_rounding_between_cumulative_counts_is_no_weight():
    for counts in ([0.3, 0.3, 0.1 + 0.2, 0.1 + 0.2], [0.1 + 0.2, 0.3, 0.1 + 0.2, 0.3]):
        sketch = of_limits([1, 10, 60, INF], counts)
        assert (sketch.quantile(1), sketch.quantile_bounds(1)[1]) == (1, 1)
    assert of_limits([1, 10], [10**13, 10**13 + 1]).quantile(1) == 10


def test_the_counts_of_equal_limits_are_added():
    twice = of_limits([0.5, 1, 1, INF, INF], [2, 3, 4, 4, 5])
    assert twice.to_bytes() == of_limits([0.5, 1, INF], [2, 7, 9]).to_bytes()


@pytest.mark.parametrize(
    ("edges", "counts", "wrong", "right"),
    [
        ([5, 10], [1, 2, 0], {"max": 30}, {"min": 1, "sum": 16}),
        ([5, 10], [0, 2, 1], {"min": 0}, {"max": 12}),
        ([5, 10], [0, 2, 1], {"sum": 0}, {"min": 6, "max": 12}),
        ([5, 10], [1, 2, 0], {"sum": 0}, {"min": 1, "max": 8}),
        ([5, 10], [1, 2, 0], {"sum": 0}, {}),
        ([0, 5], [0, 9, 0], {"sum": 0}, {}),
        ([5, 10], [0, 2, 1], {"min": 0, "max": 0, "sum": 0}, {}),
        ([5, 10], [3, 0, 0], {"min": 0, "max": 0, "sum": 7}, {}),
        ([1, 2], [0, 1, 0], {"min": 1}, {}),
        ([1, 2], [1, 1, 1], {"min": 1.5}, {}),
        ([1, 2], [2], {"min": 1.8, "max": 1.2}, {}),
        ([0, 10, 1000], [99, 1], {"sum": 9e4}, {"max": 50}),
    ],
)
def test_a_figure_that_contradicts_the_counts_is_not_known(edges, counts, wrong, right):
    sketch = of_buckets(edges, counts, **wrong, **right)
    assert sketch.to_bytes() == of_buckets(edges, counts, **right).to_bytes()
    assert (sketch.min, sketch.max) == (right.get("min"), right.get("max"))
    assert (sketch.mean is None) == ("sum" not in right)


def test_a_sum_of_zero_is_kept_where_values_can_be_zero_or_negative():
    assert of_buckets([0, 5], [3, 0, 0], sum=0).mean == 0
    assert of_buckets([0], [1, 1], min=-3, sum=0).mean == 0
    assert of_powers(0, 0, [1], 0, 0, [1], sum=0).mean == 0


@given(st.lists(st.integers(-6, 6), min_size=1, max_size=40), st.integers(1, 12), st.booleans())
def test_bounds_hold_for_either_convention_unless_one_is_named(values, bins, knows_extremes):
    values = np.array(values, float)
    known = extremes(values) | {"sum": values.sum()} if knows_extremes else {}
    left, edges = np.histogram(values, bins, (-6, 6))
    right = pd.cut(values, edges, include_lowest=True).value_counts().to_numpy()
    for counts in (left, right):
        sketch = of_buckets(edges, counts, **known)
        assert_bounds_hold(sketch, values)
        assert_bounds_hold(merged([sketch, reloaded(sketch)]), np.tile(values, 2))
        assert (sketch.min, sketch.max) == (known.get("min"), known.get("max"))
    below_edges = np.nextafter(edges[:-1], -INF)
    assert_exact_at(below_edges, of_buckets(edges, left, closed="left", **known), values)
    open_ended = of_buckets(edges[1:-1], left, closed="left", **extremes(values))
    assert_exact_at(below_edges, open_ended, values)
    assert_exact_at(edges[1:], of_buckets(edges, right, closed="right", min=values.min()), values)


@pytest.mark.parametrize("closed", ["left", None])
def test_the_one_bucket_that_rdd_histogram_gives_for_a_constant(closed):
    sketch = of_buckets([5, 5], [3], closed=closed)
    assert (sketch.count, sketch.quantile(0.5), sketch.rank_bounds(5)) == (3, 5, (1, 1))
    assert sketch.quantile_bounds(0.5) == (5, 5)


def test_an_unnamed_convention_costs_nothing_but_the_ranks_at_the_edges():
    sketch = of_buckets([0, 100, 250, 300, 1000], [80, 15, 0, 5])
    assert sketch.quantile_bounds(0.9) == (100, 250)
    assert sketch.quantile([0, 0.4, 0.9, 1]) == pytest.approx([0, 50, 200, 1000])
    assert sketch.histogram([0, 100, 250, 300, 1000]) == pytest.approx([80, 15, 0, 5], abs=1e-5)
    assert sketch.rank_bounds(100) == pytest.approx((0.8, 0.95))
    assert (sketch.rank_bounds(250), sketch.error_bound) == ((0.95, 0.95), pytest.approx(0.8))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("closed", ["left", "right"])
def test_as_many_edges_as_the_reference_says_stay_exact(seed, closed):
    rng = np.random.default_rng(seed)
    edges = np.sort(rng.normal(size=180) * 10.0 ** rng.uniform(-9, 9, 180))
    sketch = of_buckets(edges, rng.lognormal(0, 3, 181), closed=closed)
    probes = edges if closed == "right" else np.nextafter(edges, -INF)
    assert np.ptp(sketch.rank_bounds(probes), axis=0).max() == 0


@pytest.mark.parametrize("rows", [1, 3, 5000])
@pytest.mark.parametrize("knows_extremes", [False, True])
def test_the_bounds_are_the_buckets_edges(rows, knows_extremes):
    values = latencies(rows)
    known = extremes(values) if knows_extremes else {}
    for edges, sketch in (
        (EDGES, explicit(values, EDGES, **known)),
        *((power_edges(values, s), exponential(values, s, **known)) for s in (-2, 0, 3, 6)),
    ):
        assert_exact_at(edges, reloaded(sketch), values)
        expected = buckets_of_quantiles(edges, values, *known.values())
        assert np.array(sketch.quantile_bounds(INNER)).tolist() == expected.tolist()
        assert (sketch.min, sketch.max) == (known.get("min"), known.get("max"))


def test_negative_buckets_include_their_lower_edges_and_the_zero_bucket_both():
    sketch = of_powers(0, -1, [1, 1], 4, 1, [3, 1], 0.25)
    bounds = np.transpose(sketch.quantile_bounds([0.05, 0.2, 0.5, 0.85, 0.95])).tolist()
    assert bounds == [[-8, -4], [-4, -2], [-0.25, 0.25], [0.5, 1], [1, 2]]
    assert sketch.rank_bounds(np.nextafter(-4, -INF)) == (0.1, 0.1)
    assert (sketch.rank_bounds(-4), sketch.rank_bounds(-2)) == ((0.1, 0.4), (0.4, 0.4))
    assert (sketch.rank_bounds(-0.25), sketch.rank_bounds(0.25)) == ((0.4, 0.8), (0.8, 0.8))
    assert of_powers(0, 0, [1], 3).quantile_bounds(0.5) == (0, 0)
    assert of_powers(0, 0, [1], 3, zero_threshold=1.5).quantile_bounds(0.9) == (1.5, 2)


@pytest.mark.parametrize(
    ("scale", "index", "edges"),
    [
        (3, 4, (1.41421, 1.54221)),
        (10, 0, (1, 1.00068)),
        (-4, 1, (65536, 2.0**32)),
        (20, -(2**20), (0.5, 0.5 * 2 ** (2**-20))),
        (-10, 0, (1, INF)),
        (0, -1023, (0, 2.0**-1022)),  # where a producer may count all smaller values
    ],
)
def test_edges_by_opentelemetrys_definition(scale, index, edges):
    bounds = of_powers(scale, index, [1]).quantile_bounds(0.5)
    assert bounds == pytest.approx(edges, rel=1e-5 if scale in (3, 10) else 1e-15, abs=0)


def test_the_stored_edges_are_the_nearest_doubles():
    exact = Context(prec=60)
    assert FIRST_OCTAVE.tolist() == [float(exact.power(2, Decimal(n / 1024))) for n in range(1024)]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("merge", [merged, LCSketch.merge_all])
def test_shared_edges_stay_exact_through_merges_and_scaling(merge, weighted):
    values = latencies(60_000).reshape(300, -1)
    weights = latencies(60_000, 1).reshape(300, -1) if weighted else [None] * 300
    parts = [explicit(x, EDGES, w) for x, w in zip(values, weights, strict=True)]
    combined = merge(reloaded(merge(parts[i : i + 30])) for i in range(0, 300, 30))
    flat = weights.ravel() if weighted else None
    assert_exact_at(EDGES, combined, values.ravel(), flat)
    for bound in combined.scaled(0.3).rank_bounds(EDGES):
        assert bound == pytest.approx(combined.rank(EDGES), rel=1e-15, abs=0)
    if not weighted:
        assert combined.to_bytes() == explicit(values.ravel(), EDGES).to_bytes()
        assert (
            combined.scaled(7).histogram(EDGES).tolist() == (7 * combined.histogram(EDGES)).tolist()
        )


def test_shared_edges_outlast_the_extremes_of_thousands_of_single_values():
    values = latencies(3000, sigma=2)
    parts = (explicit(x, EDGES, **extremes(x)) for x in values.reshape(-1, 1))
    assert_exact_at(EDGES, LCSketch.merge_all(parts), values)


@pytest.mark.parametrize("threshold", [0, 2.0**-128, 0.01])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_coarsest_scale_stays_exact_even_if_it_comes_last(threshold, sign):
    rng = np.random.default_rng(0)
    fine = [(latencies(1, seed, 2), 20) for seed in range(700)]
    fine += [(np.append(latencies(40, seed), 0), rng.integers(5, 9)) for seed in range(60)]
    parts = [exponential(sign * x, s, None, threshold, **extremes(sign * x)) for x, s in fine]
    combined = LCSketch.merge_all(LCSketch.merge_all(parts[i::2]) for i in range(2))
    assert len(combined.to_bytes()) > 3100
    combined.merge(exponential(sign * latencies(5), 3))
    values = np.concatenate([latencies(5), *(x for x, _ in fine)])
    edges = power_edges(values[values > 0], 3)
    edges = edges[edges > threshold]
    assert_exact_at(edges if sign > 0 else np.nextafter(-edges, -INF), combined, sign * values)


def test_a_running_total_of_histograms_and_rows_keeps_its_bounds_narrow():
    values, combined = latencies(100_000).reshape(200, -1), LCSketch()
    for step, x in enumerate(values):
        combined = LCSketch.merge_all([combined, exponential(x, 3) if step % 2 else sketch_of(x)])
    assert_bounds_hold(combined, values.ravel())
    lower, upper = combined.quantile_bounds([0.5, 0.9, 0.99])
    assert (upper / lower < 1.12).all()  # A bucket of scale 3 spans 1.09.
    assert len(combined.to_bytes()) <= 16 * 200 + 64


def test_one_part_with_other_edges_widens_the_bounds_by_its_weight_alone():
    many, few = latencies(100_000), latencies(100, 1)
    combined = merged([explicit(many, EDGES), explicit(few, [7, 70])])
    assert_bounds_hold(combined, np.append(many, few))
    assert np.diff(combined.rank_bounds(EDGES), axis=0).max() <= 1e-3


@pytest.mark.parametrize(
    "rows", [np.arange(50), latencies(50_000).round(2), np.arange(10**5) % 900]
)
def test_a_histogram_takes_rows_of_integers_or_doubles(rows):
    values = latencies(2000)
    sketch = explicit(values, EDGES, **extremes(values), sum=values.sum())
    sketch.merge(reloaded(sketch_of(rows)))
    sketch.update(3)
    every = np.concatenate([values, rows, [3]])
    assert_bounds_hold(sketch, every)
    assert (sketch.min, sketch.max, sketch.stddev) == (every.min(), every.max(), None)
    assert sketch.mean == pytest.approx(every.mean(), rel=1e-12)


def test_a_figure_is_known_only_if_every_part_has_it():
    whole = of_buckets([1, 2], [1, 2, 1], 0.5, 9, 12)
    for name, missing in (("min", "min"), ("max", "max"), ("sum", "mean")):
        given = {"min": 0.5, "max": 9, "sum": 12, name: None}
        combined = merged([whole, of_buckets([1, 2], [1, 2, 1], **given)])
        found = {each: getattr(combined, each) for each in ("min", "max", "mean")}
        assert found == {"min": 0.5, "max": 9, "mean": 3, missing: None}


def test_too_many_buckets_for_the_bytes_widen_the_bounds():
    values = latencies(20_000)
    for k in (8, 50, 200):
        sketch = explicit(values, np.unique(values)[::4], k=k)
        assert_bounds_hold(sketch, values)
        assert len(sketch.to_bytes()) <= 16 * k + 64
        assert sketch.error_bound < 4 / k


@given(
    st.lists(st.floats(allow_nan=False), min_size=1, max_size=30),
    st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=8, unique=True),
    st.booleans(),
)
def test_any_doubles_and_edges(values, edges, knows_extremes):
    assume(edges or knows_extremes)
    values, edges = np.array(values), np.unique(edges)
    sketch = explicit(values, edges, **(extremes(values) if knows_extremes else {}))
    with np.errstate(over="ignore"):
        assert_exact_at(edges, sketch, values)


def test_no_weight_gives_an_empty_sketch():
    empties = of_buckets([1], [0, 0], INF, -INF, 0), of_buckets([], []), of_limits([INF], [0])
    for sketch in (*empties, of_powers(20, 0, []), of_powers(0, 0, [0], k=50)):
        assert (sketch.count, sketch.min) == (0, None)
        assert merged([sketch, sketch_of([1, 2])]).error_bound == 0


def test_lists_of_any_kind_of_number():
    expected = of_buckets([0.1, 2.0], [1.0, 2.0, 3.0]).to_bytes()
    edges = pa.array([Decimal("0.1"), Decimal("2.0")])
    for counts in (pd.Series([1, 2, 3]), np.uint8([1, 2, 3]), (1, 2, 3), range(1, 4)):
        assert of_buckets(edges, counts, np.nan).to_bytes() == expected
    counts, edges = np.histogram(values := latencies(100))
    assert of_buckets(edges, counts, values.min(), values.max()).min == edges[0]


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (of_buckets, ([1, 2], [1, -1, 1]), r"bucket 1, \(1.0, 2.0\], has a count of -1"),
        (of_buckets, ([1, 2], [1, 1, None]), r"bucket 2, \(2.0, inf\], has a count of NULL"),
        (of_buckets, ([1, 2], [INF]), "bucket 0, .* has a count of inf"),
        (of_buckets, ([1, 2], [1e300, 1e300, 1]), "add up to 2e.300"),
        (of_buckets, ([1, 3, 3], [1, 1]), r"edges must rise, but the bucket \(3.0, 3.0\]"),
        (of_buckets, ([1, np.nan], [1]), r"edges\[1\] is NULL or NaN"),
        (of_buckets, ([1, 2], [1, 1]), "2 edges for 2 counts, .* bucket 2"),
        (of_buckets, ([1, INF], [1, 1, 1]), "bucket 2 .* beyond an edge of inf"),
        (of_buckets, ([-INF, 1], [1, 1, 1]), "bucket 0 .* beyond an edge of -inf"),
        (of_buckets, ([1, 2], [2], None, None, None, 200, "both"), "closed must be 'left'"),
        (of_buckets, ([1, 2], [2], None, None, None, 2), "k must be"),
        (of_limits, ([1, 2, INF], [5, 4, 6]), "cannot fall, but bucket 1, up to 2.0, has 4.0"),
        (of_limits, ([1, 2], [-1, 4]), "bucket 0, up to 1.0, has a count of -1"),
        (of_limits, ([10, 2], [1, 4]), r"limits must rise.*limits\[1\]"),
        (of_limits, ([1, 2], [1, 2, 3]), "2 limits for 3 counts, .* bucket 2"),
        (of_powers, (0, 0, [1, -2]), r"bucket at counts\[1\] has a count of -2"),
        (of_powers, (0, 0, [1], 0, 0, [np.nan]), r"bucket at negative_counts\[0\]"),
        (of_powers, (0, 0, [1], -1), "bucket of zeros"),
        (of_powers, (0.5, 0, [1]), "scale must be a whole number"),
        (of_powers, (99, 0, [1]), "scale must be a whole number"),
        (of_powers, (0, None, [1]), "offset is NULL"),
        (of_powers, (0, 2000, [0, 1]), r"counts\[1\], of index 2001 at scale 0"),
        (of_powers, (0, -2000, [1]), "of index -2000 at scale 0"),
        (of_powers, (0, 0, [1], 0, 0, None, 2), "no double above the zero_threshold"),
        (of_powers, (0, 0, [1], 0, 0, None, -1), "zero_threshold must be"),
    ],
)
def test_what_cannot_be_right_is_refused(make, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(*arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["0.1", "+Inf"], [1]), r"edges must hold numbers; .* np.array\(edges, float\)"),
        ((5, [1, 1]), "edges must be a list"),
        (([1], [1, 1], [0]), "min must be one number"),
    ],
)
def test_other_types_are_refused(arguments, message):
    with pytest.raises(TypeError, match=message):
        of_buckets(*arguments)


def batches():
    """Some have one value, and so the finest scale. Zeros and powers of two lie on edges."""
    sizes = [1, 1, 2, 5, 30, 300, 3000] * 3
    some = [latencies(size, seed, 1 + seed % 2) for seed, size in enumerate(sizes)]
    return [*some, np.array([0.0, 5, 10, 64, 1024, 20_000]), np.zeros(3), latencies(500).round()]


@pytest.mark.parametrize("record_min_max", [True, False])
def test_opentelemetrys_explicit_histograms(record_min_max):
    parts, rows = [], batches()
    points = producers.opentelemetry_points(rows, record_min_max=record_min_max)
    for p, values in zip(points, rows, strict=True):
        parts.append(of_buckets(p.explicit_bounds, p.bucket_counts, p.min, p.max, p.sum))
        assert_exact_at(p.explicit_bounds, parts[-1], values)
    combined, every = LCSketch.merge_all(parts), np.concatenate(rows)
    assert_exact_at(p.explicit_bounds, combined, every)
    assert combined.max == (every.max() if record_min_max else None)
    assert combined.mean == pytest.approx(every.mean())


@pytest.mark.parametrize("max_size", [20, 160])
def test_opentelemetrys_exponential_histograms(max_size):
    parts, scales, rows = [], [], batches()
    points = producers.opentelemetry_points(rows, exponential=True, max_size=max_size)
    for point, values in zip(points, rows, strict=True):
        parts.append(of_powers(*producers.exponential_arguments(point)))
        assert_bounds_hold(parts[-1], values)
        if values.any():
            scales.append(point.scale)
            assert_exact_at(power_edges(values[values > 0], point.scale), parts[-1], values)
    combined, every = LCSketch.merge_all(parts), np.concatenate(rows)
    assert max(scales) == 20
    assert_exact_at(power_edges(every[every > 0], min(scales)), combined, every)
    assert (combined.min, combined.max, combined.mean) == pytest.approx(
        (0, every.max(), every.mean())
    )


def test_an_extreme_that_the_sdks_logarithm_put_beside_its_bucket():
    rows = [np.array([power_edge(i, 20)]) for i in range(2**22 + 1, 2**22 + 40)]
    for point, values in zip(producers.opentelemetry_points(rows, True), rows, strict=True):
        assert_bounds_hold(of_powers(*producers.exponential_arguments(point)), values)


def test_prometheus_histograms():
    rows = [latencies(size, size) / 100 for size in (1, 50, 5000)] + [np.array([0.005, 0.1, 99])]
    scrapes = list(map(producers.prometheus_scrape, rows))
    parts = [of_limits(limits, counts, sum=sums) for limits, counts, sums in scrapes]
    combined, every, limits = LCSketch.merge_all(parts), np.concatenate(rows), scrapes[0][0]
    assert_exact_at(limits, combined, every)
    assert (
        np.array(combined.quantile_bounds(INNER)).tolist()
        == buckets_of_quantiles(limits, every).tolist()
    )
    assert (combined.max, combined.mean) == (None, pytest.approx(every.mean()))
