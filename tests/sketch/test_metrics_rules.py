"""Random lives of a process give each interval its own values, however the points are batched."""

from collections import Counter, defaultdict

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_lcsketch import LCSketch
from spark_lcsketch._core.metrics import opentelemetry, prometheus
from spark_lcsketch._values.options import Settings
from tests.histograms import explicit_counts, exponential_counts
from tests.support import assert_bounds_hold

MINUTE = 60 * 10**9
DOUBLES = pa.list_(pa.float64())
POINT = pa.schema(
    [
        *(
            (name, pa.string())
            for name in ("metric", "unit", "resource", "scope", "attributes", "unreadable")
        ),
        ("is_exponential", pa.bool_()),
        *(
            (name, pa.int64())
            for name in (
                "temporality",
                "start",
                "time",
                "digest",
                "scale",
                "offset",
                "negative_offset",
            )
        ),
        *(
            (name, pa.float64())
            for name in ("count", "zero_count", "zero_threshold", "sum", "min", "max")
        ),
        *((name, DOUBLES) for name in ("bounds", "counts", "negative_counts")),
    ]
)
EMPTY = dict.fromkeys(("metric", "unit", "resource", "scope", "attributes"), "")
EMPTY |= dict.fromkeys(["scale", "offset", "negative_offset", "zero_count", "zero_threshold"], 0)
EMPTY |= {
    "bounds": [],
    "counts": [],
    "negative_counts": [],
    "is_exponential": False,
    "temporality": 2,
}
SAMPLE = pa.struct(zip(prometheus.SAMPLE, [pa.float64(), pa.string()] * 2, strict=True))
SCRAPE = pa.schema([("series", pa.string()), ("time", pa.int64()), ("samples", pa.list_(SAMPLE))])
SEEDS, BATCH_SIZES = st.integers(0, 2**32), st.sampled_from([1, 2, 7, 10_000])


def run(read, rules, rows, schema, order, batch_size):
    table = pa.Table.from_pylist(rows, schema).sort_by([(name, "ascending") for name in order])
    return [
        point | interval
        for points, intervals in read(table.to_batches(batch_size), rules)
        for point, interval in zip(points.to_pylist(), intervals.to_pylist(), strict=True)
    ]


def read_points(points, batch_size=10_000):
    rules = opentelemetry.Rules(Settings.checked(), 15 * MINUTE, is_stream=False)
    rows = [EMPTY | each for each in points]
    rows = [row | {"digest": hash(repr(row))} for row in rows]
    return run(
        opentelemetry.read_points,
        rules,
        rows,
        POINT,
        (*opentelemetry.SERIES, *opentelemetry.ORDER),
        batch_size,
    )


def read_samples(samples, batch_size=10_000, increases=False):
    rules = prometheus.Rules(Settings.checked(), increases, is_stream=False)
    scrapes = defaultdict(list)
    for series, time, le, value in sorted(
        samples, key=lambda each: (np.fmin(float(each[2]), np.inf), *each[2:])
    ):
        scrapes[series, time].append({"limit": float(le), "le": le, "value": value})
    rows = [{"series": key[0], "time": key[1], "samples": own} for key, own in scrapes.items()]
    return run(prometheus.read_scrapes, rules, rows, SCRAPE, ["series", "time"], batch_size)


def draw_values(rng):
    values = rng.lognormal(0, rng.choice([0.1, 2]), rng.choice([0, 1, 3, 60]))
    return values.round(rng.choice([1, 9])) * rng.choice([1, -1], len(values), p=[0.9, 0.1])


def exponential_point(values, scale, threshold):
    above, below = values[values > threshold], -values[values < -threshold]
    offset, counts = exponential_counts(above, scale)
    negative_offset, negative_counts = exponential_counts(below, scale)
    return {
        "scale": scale if len(above) + len(below) else 0,  # as the JavaScript SDK does
        "offset": offset,
        "counts": list(counts),
        "negative_offset": negative_offset,
        "negative_counts": list(negative_counts),
        "zero_count": len(values) - len(above) - len(below),
        "zero_threshold": threshold,
    }


def live(rng, kind, truth):
    """Yield a series' points. `truth` gets the values that each time must show."""
    unseen = np.empty(0)
    for minute in range(1, rng.integers(2, 14)):
        if minute == 1 or (rng.random() < 0.15 and not len(unseen)):
            start, so_far, scale, threshold = minute * MINUTE - 1, np.empty(0), 6, 0.0
        values = draw_values(rng)
        so_far, unseen = np.append(so_far, values), np.append(unseen, values)
        scale -= rng.choice([0, 0, 0, 1, 3]) * (scale > -3)
        threshold = max(threshold, rng.choice([0, 0, 0, 0, 0.25, rng.random()]))

        point = {
            "start": start,
            "time": minute * MINUTE,
            "count": len(so_far),
            "is_exponential": kind != "explicit",
        }
        if len(so_far) and rng.random() < 0.9:
            point |= {"sum": so_far.sum(), "min": so_far.min(), "max": so_far.max()}
        if rng.random() < 0.08:
            pass  # only a count
        elif kind == "explicit":
            bounds = [-1, 0, 0.5, 1, 2, 8] if rng.random() < 0.8 else [0, 0.7, 1, 9]
            point |= {"bounds": bounds, "counts": list(explicit_counts(so_far, bounds))}
        else:
            point |= exponential_point(so_far, scale, threshold)
        if kind == "no threshold":
            # With only zeros and no figure, nothing would say how large those are.
            point |= {
                "zero_threshold": None,
                "min": so_far.min(initial=np.inf),
                "max": so_far.max(initial=-np.inf),
            }

        if rng.random() < 0.1:
            point["count"] = -1
        else:
            truth[minute * MINUTE], unseen = unseen, np.empty(0)
        yield from [point] * rng.choice([1, 1, 3])


@settings(max_examples=60)
@given(SEEDS, BATCH_SIZES)
def test_opentelemetrys_intervals_have_their_own_values(seed, batch_size):
    rng, points, truth = np.random.default_rng(seed), [], {}
    for kind in ("explicit", "exponential", "no threshold"):
        points += [each | {"metric": kind} for each in live(rng, kind, truth.setdefault(kind, {}))]
    for row in read_points(points, batch_size):
        values = truth[row["metric"]].pop(row["time"], None)
        assert (values is None) == (row["problem"] is not None)
        assert row["count"] == (None if values is None else len(values))
        assert (row["sketch"] is None) == (not row["count"])
        if row["sketch"]:
            assert_bounds_hold(row["sketch"], values)
    assert not any(truth.values())


def test_an_extreme_is_an_intervals_only_if_it_changed():
    figures = [(3, 1, 2), (10, 1, 7), (10.5, 0.5, 7)]
    points = [
        {"start": 1, "time": i + 2, "count": i + 2, "sum": total, "min": least, "max": most}
        for i, (total, least, most) in enumerate(figures)
    ]
    sketches = [LCSketch.from_bytes(row["sketch"]) for row in read_points(points)]
    assert [(each.mean, each.min, each.max) for each in sketches] == [
        (1.5, 1, 2),
        (7, None, 7),
        (0.5, 0.5, None),
    ]


def test_a_scale_that_rises_is_a_reset():
    shared = {"is_exponential": True, "start": 1}
    points = [
        {"time": 2, "count": 1, "counts": [1]},
        {"time": 3, "count": 5, "counts": [5], "scale": 1},
    ]
    assert [row["count"] for row in read_points([shared | each for each in points])] == [1, 5]


@pytest.mark.parametrize("batch_size", [1, 100])
def test_a_restart_in_view_counts_whole_however_long_the_series_was_before(batch_size):
    old = [{"start": 1, "time": (60 + i) * MINUTE, "count": 100 + i} for i in range(9)]
    new = {"start": 61 * MINUTE, "time": 99 * MINUTE, "count": 7}
    assert [row["count"] for row in read_points([*old, new], batch_size)] == [None, *[1] * 8, 7]


@pytest.mark.parametrize("batch_size", [1, 100])
def test_a_busy_and_a_quiet_producer_in_one_series_are_found(batch_size):
    points = [{"start": 1, "time": i * MINUTE, "count": i * n} for i in (1, 2) for n in (1, 1000)]
    assert "two producers" in read_points(points, batch_size)[2]["problem"]


@given(SEEDS, BATCH_SIZES)
def test_prometheus_intervals_have_their_own_values(seed, batch_size):
    rng, samples, truth = np.random.default_rng(seed), [], {}
    for series in "ab":
        so_far, unseen, is_first = rng.normal(size=200), np.empty(0), True
        last_seen = 0
        for time in range(rng.integers(1, 12)):
            # A restart shows only if the count falls.
            if last_seen > 60 and not len(unseen) and rng.random() < 0.2:
                so_far, last_seen = np.empty(0), -1
            values = draw_values(rng)
            so_far, unseen = np.append(so_far, values), np.append(unseen, values)
            spellings = ["-1", "0.5", rng.choice(["1", "1.0"]), "2.5", "1e+01", "+Inf"]
            listed = [
                le for le in spellings if rng.random() < 0.93 or (le == "+Inf" and last_seen < 0)
            ]
            for le in listed:
                samples += [(series, time, le, (so_far <= float(le)).sum())] * rng.choice([1, 1, 2])
            if "+Inf" in listed:
                truth[series, time] = None if is_first else unseen
                unseen, is_first, last_seen = np.empty(0), False, len(so_far)
    for row in read_samples(samples, batch_size):
        assert ((row["series"], row["time"]) in truth) == (row["problem"] is None)
        values = truth.pop((row["series"], row["time"]), None)
        assert row["count"] == (None if values is None else len(values))
        if row["count"]:
            assert_bounds_hold(row["sketch"], values)
    assert not truth


def scrapes(*counts):
    limits = "1", "2", "+Inf"
    return [
        ("a", time, *each)
        for time, up_to in enumerate(counts)
        for each in zip(limits, up_to, strict=True)
    ]


@pytest.mark.parametrize(
    ("older", "newer", "increases"),
    [
        ((2, 50, 90), (5, 6, 7), (5, 6, 7)),  # le=1 did not fall, but it was reset with the rest
        ((10, 40, 50), (45, 48, 60), (45, 48, 60)),  # none fell, but the bucket (1, 2] did
        ((0, 0, 90), (1000, 1000, 1000), (1000, 1000, 1000)),
        ((1000, 2000, 3000), (1004, 2003, 3005), (4, 4, 5)),  # a value came during the scrape
        ((1000, 2000, 3000), (1004, 2004, 3003), (3, 3, 3)),
        ((0, 0, 0), (101, 100, 100), (101, 101, 101)),
        ((0.1, 0.1 + 0.2, 1), (1.1, 0.3 + 1, 2), (1, 1, 1)),
        ((0.1 + 0.2, 1, 1), (0.3, 2, 3), (0, 1, 2)),
    ],
)
def test_a_fall_is_mended_or_is_a_reset(older, newer, increases):
    row = read_samples(scrapes(older, newer))[1]
    assert row["count"] == pytest.approx(increases[-1], 1e-12)
    for ranks in LCSketch.from_bytes(row["sketch"]).rank_bounds([1, 2]):
        assert ranks * row["count"] == pytest.approx(increases[:2], 1e-9)


def test_steps_of_rounding_between_limits_are_no_values():
    (row,) = read_samples(scrapes((0.3, 0.3, 0.1 + 0.2)), increases=True)
    assert LCSketch.from_bytes(row["sketch"]).quantile_bounds(1)[1] == 1


@given(SEEDS)
def test_any_numbers_give_a_sketch_or_a_problem_and_never_another_error(seed):
    rng = np.random.default_rng(seed)
    odd = [0, 0, 1, 1, 1, 1, 2, 5, 0.5, -1, 1e-310, 1e-300, 2.0**53, 1e308, np.inf, -np.inf, np.nan]

    def some(most):
        return rng.choice(odd[: rng.choice([8, len(odd)])], rng.integers(most + 1)).tolist()

    points = []
    for time in range(2, 60):
        counts, negative_counts, zeros = some(3), some(1), float(rng.choice(odd[:8]))
        point = {
            "start": 1,
            "time": time,
            "counts": counts,
            "count": sum(counts),
            "metric": str(time // 4),
        }
        point |= {name: rng.choice(odd) for name in ("sum", "min", "max")}
        if time // 4 % 2:
            point["bounds"] = sorted(rng.choice(odd, max(len(counts) - 1, 0)))
        else:
            point |= {
                "is_exponential": True,
                "negative_counts": negative_counts,
                "zero_count": zeros,
            }
            point["count"] += sum(negative_counts) + zeros
            point["zero_threshold"] = rng.choice([None, None, None, *odd])
            point["scale"] = rng.choice([-12, -11, -10, 0, 0, 3, 20, 50])
            point["offset"] = rng.choice([0, 0, -1, 1023, -1023, 2**31 - 1, -(2**31)])
        points.append(point)
    samples = [
        ("a", time, str(le), value)
        for time in range(30)
        for le, value in zip([*some(2), np.inf], sorted(rng.choice(odd[:-1], 3)), strict=False)
    ]
    rows = read_points(points) + read_samples(samples) + read_samples(samples, increases=True)
    assert Counter(row["problem"] is None for row in rows).keys() == {False, True}
    for row in rows:
        if row["sketch"]:
            assert LCSketch.from_bytes(row["sketch"]).count == pytest.approx(row["count"])
        else:
            assert (row["count"] or 0) < 1e-300
