"""A plot shows the sketch's own answers, on axes where they can be read."""

import datetime as dt
from decimal import Decimal

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.support import sketch_of

matplotlib.use("Agg")
NORMAL = np.random.default_rng(0).normal(size=100_000)
LATENCIES = np.exp(3 + NORMAL)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def scales_of(ax):
    ax.figure.canvas.draw()
    return ax.get_xscale(), ax.get_yscale()


@pytest.mark.parametrize(
    ("values", "scales"),
    [
        (NORMAL, ("linear", "linear")),
        (NORMAL.round(1), ("linear", "linear")),
        (LATENCIES, ("log", "logit")),
        ((LATENCIES / 10).astype(int), ("asinh", "logit")),
        (NORMAL[1:] / NORMAL[:-1], ("asinh", "logit")),
    ],
)
def test_the_curve_and_the_band_are_the_sketchs_answers(values, scales):
    sketch = sketch_of(values)
    ax = sketch.plot()
    assert scales_of(ax) == scales
    x, y = (data[1::2] for data in ax.lines[0].get_data())
    assert y.tolist() == sketch.rank(x).tolist()
    (band,) = ax.collections
    corners = set(map(tuple, band.get_paths()[0].vertices))
    for ends in sketch.rank_bounds(x):
        assert set(zip(x, ends, strict=True)) <= corners


def test_the_high_percentiles_of_latencies_are_well_apart():
    sketch = sketch_of(LATENCIES)
    ax, p = sketch.plot(), [0.5, 0.9, 0.99, 0.999, 0.9999]
    assert {"p50", "p90", "p99", "p99.9", "p99.99"} <= {t.get_text() for t in ax.get_yticklabels()}
    places = (ax.transData - ax.transAxes).transform(np.column_stack([sketch.quantile(p), p]))
    assert (np.diff(places, axis=0, prepend=0, append=1) > 0.05).all()


def test_two_sketches_share_axes_that_hold_both():
    ax = sketch_of(NORMAL + 20).plot(label="before")
    assert sketch_of(LATENCIES).plot(ax, label="after") is ax
    sketch_of([-5, 10**6]).plot(ax)
    assert scales_of(ax) == ("asinh", "logit")
    assert ax.get_xlim()[0] < -5 < 10**6 < ax.get_xlim()[1]
    names = [text.get_text().split(",")[0] for text in ax.get_legend().get_texts()]
    assert names == ["before", "after", "sketch 3"]
    assert len({line.get_color() for line in ax.lines}) == 3


def test_the_callers_axes_and_choice_are_kept():
    sketch, ax = sketch_of(LATENCIES), plt.subplots()[1]
    ax.plot([0, 100], [0, 1])
    assert scales_of(sketch.plot(ax)) == scales_of(sketch.plot(tails=False)) == ("linear", "linear")
    assert scales_of(sketch_of(NORMAL + 20).plot(tails=True)) == ("linear", "logit")


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("tails", [None, True])
@pytest.mark.parametrize(
    ("values", "points"),
    [
        ([-np.inf, 1, 2, np.inf], 2),
        ([np.inf], 0),
        ([0], 1),
        ([Decimal("1.5")], 1),
        ([dt.date(2020, 1, 1)], 1),
        ([dt.datetime(2020, 1, 1)], 1),
        ([dt.datetime(2020, 1, 1, tzinfo=dt.timezone.utc)], 1),
        ([dt.timedelta(1), dt.timedelta(50)], 2),
    ],
)
def test_every_kind_of_value_and_the_smallest_sketches_draw(values, points, tails):
    ax = sketch_of(values).plot(tails=tails)
    assert scales_of(ax)[1] == ("logit" if tails else "linear")
    assert len(ax.lines[1].get_xdata()) == points


@pytest.mark.parametrize("label", ["$5_$10", "$5 to $10", "_internal", r"50% \$ #1"])
def test_a_label_is_shown_as_it_was_given(label):
    ax = plt.subplots()[1]
    ax.plot([0, 1], label="$x^2$")
    sketch_of([3, 4]).plot(sketch_of([1, 2]).plot(ax, label=label), label=label)
    ax.figure.canvas.draw()
    theirs, *ours = ax.get_legend().get_texts()
    assert (theirs.get_text(), theirs.get_parse_math()) == ("$x^2$", True)
    assert [(t.get_text(), t.get_parse_math()) for t in ours] == [(f"{label}, exact", False)] * 2
