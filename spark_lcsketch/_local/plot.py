"""Draw a sketch: on plain axes, or on axes that spread out its tails."""

from typing import Any

import numpy as np

from spark_lcsketch._core.query.open_sketches import OpenSketches
from spark_lcsketch._kernels.curve.comparing import cut_into_pieces
from spark_lcsketch._kernels.data.header import DURATION, TIMESTAMP, TIMESTAMP_NTZ
from spark_lcsketch._kernels.runtime.arrays import Floats, Ints
from spark_lcsketch._values.conversion import doubles_of, floats_of
from spark_lcsketch._values.outputs import to_numpy
from spark_lcsketch._values.types import ValueType

from .snapshot import Snapshot

_OURS = "lcsketch"  # marks our curves among whatever else the axes hold
_VISIBLE_STEP = 2.0**-12  # a lighter step is under a pixel high, and is drawn as part of a slope
# A tail is heavy if the range is this many times that from p10 to p90. For a million values,
# it is 4 times if they are normal, and 7 if they are exponential.
_HEAVY = 8
_FEWEST_FOR_TAILS = 100  # fewer rows have no p99
_NINES = 10.0 ** -np.arange(1, 8)
# Between knots a curve is straight only on plain axes, so it is also drawn at these probabilities.
_SAMPLES = 1 / (1 + np.exp(np.linspace(16, -16, 641)))


def plot(now: Snapshot, ax: Any, label: str | None, tails: bool | None) -> Any:
    """Draw the curve, its band and its knots, as `LCSketch.plot` describes."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("plot needs matplotlib; install it, or the extra [plot]") from error
    now.require_weight()
    if not now.has_estimates:
        raise ValueError("this histogram has only a count, so there is nothing to draw")
    curve, sketch_type = now.opened, now.state.type
    if ax is None:
        ax = plt.subplots(figsize=(7, 4), layout="constrained")[1]
    ours = _find_our_lines(ax)
    if tails is None:
        # Axes that the caller has drawn on, or given a scale, stay as they are.
        is_free = ours or not (ax.has_data() or ax.get_xscale() != "linear")
        tails = bool(is_free and _has_heavy_tail(curve, sketch_type)) or ax.get_yscale() == "logit"

    ordinals, ranks, at_knots = _trace(curve, sketch_type)
    values, unit = _place(ordinals, sketch_type)
    sure = "certain" if now.bound_is_certain else "99%"
    about = f"ranks within ±{now.error_bound:.2g} ({sure})" if now.error_bound else "exact"
    name = label if label is not None else f"sketch {len(ours) + 1}" if ours else "rank"
    (line,) = ax.plot(values, ranks, linewidth=1.2, label=f"{name}, {about}", gid=_OURS)
    is_step_start = (np.arange(len(ordinals)) % 2 == 0) & (ordinals > sketch_type.ordinal_range[0])
    band = curve.rank_bounds(
        _only_sketch(len(ordinals)), ordinals - is_step_start, np.zeros_like(is_step_start)
    )
    ax.fill_between(values, *band, color=line.get_color(), alpha=0.3, linewidth=0)
    ax.plot(values[at_knots], ranks[at_knots], ".", color=line.get_color(), markersize=2)
    ax.set(xlabel=unit, ylabel="fraction of the weight at or below")
    if tails:
        _spread_tails(ax)
    _draw_legend(ax)
    return ax


def _draw_legend(ax: Any) -> None:
    """Show our labels as they are. matplotlib would hide one with `_`, and take `$` for maths."""
    ours = _find_our_lines(ax)
    others = [each for each in ax.get_legend_handles_labels()[0] if each not in ours]
    labels = [*(each.get_label() for each in others), *["sketch"] * len(ours)]
    legend = ax.legend([*others, *ours], labels, loc="lower right")
    for text, line in zip(legend.get_texts()[len(others) :], ours, strict=True):
        text.set(text=line.get_label(), parse_math=False, usetex=False)


def _find_our_lines(ax: Any) -> list[Any]:
    return [line for line in ax.lines if line.get_gid() == _OURS]


def _has_heavy_tail(curve: OpenSketches, sketch_type: ValueType) -> bool:
    if not (sketch_type.is_number or sketch_type.kind == DURATION):
        return False
    ordinals = curve.quantiles(_only_sketch(4), np.array([1e-6, 0.1, 0.9, 1 - 1e-6]))
    lowest, low, high, highest = _place(ordinals, sketch_type)[0].tolist()
    is_large = curve.headers["count"][0] >= _FEWEST_FOR_TAILS
    return bool(is_large and _HEAVY * (high - low) < highest - lowest < np.inf)


def _trace(curve: OpenSketches, sketch_type: ValueType) -> tuple[Ints, Floats, Any]:
    """Return the points to draw, each twice so that steps are upright, and which are knots."""
    _, firsts, lasts, _ = cut_into_pieces(
        curve.headers, curve.curves, _only_sketch(1), _VISIBLE_STEP
    )
    knots = cut_into_pieces(curve.headers, curve.curves, _only_sketch(1), np.inf)[2]
    one_row = 1 / max(curve.headers["count"][0], 1e4)
    probabilities = np.array([0, *np.clip(_SAMPLES, one_row, 1 - one_row), 1])
    samples = curve.quantiles(_only_sketch(len(probabilities)), probabilities)
    ordinals = np.unique(np.concatenate([firsts, lasts, samples]))
    before = np.append(0, curve.shares_up_to(_only_sketch(len(ordinals) - 1), ordinals[1:] - 1))
    shares = np.stack([before, curve.shares_up_to(_only_sketch(len(ordinals)), ordinals)], axis=1)
    at_knots = np.stack([np.zeros(len(ordinals), np.bool_), np.isin(ordinals, knots)], axis=1)
    # An infinity has no place, nor has the end of a ramp that leads to one.
    drawn = np.abs(floats_of(ordinals)) < 1e300 if sketch_type.has_float_ordinals else slice(None)
    return ordinals[drawn].repeat(2), shares[drawn].ravel(), at_knots[drawn].ravel()


def _place(ordinals: Ints, sketch_type: ValueType) -> tuple[Any, str]:
    """Return the positions of ordinals on the axis of values, and that axis's name."""
    if sketch_type.is_number:
        return doubles_of(ordinals, sketch_type), f"value ({sketch_type})"
    if sketch_type.kind == TIMESTAMP:
        return to_numpy(ordinals, ValueType(TIMESTAMP_NTZ, 0, sketch_type.scale)), "time (UTC)"
    if sketch_type.kind == DURATION:
        return ordinals / 10**sketch_type.scale, "seconds"
    return to_numpy(ordinals, sketch_type), f"value ({sketch_type})"


def _spread_tails(ax: Any) -> None:
    """Space p90, p99, p99.9 and so on evenly, far enough for all of our curves on the axes."""
    from matplotlib.ticker import NullLocator

    lines = _find_our_lines(ax)
    values = np.concatenate([line.get_xdata() for line in lines])
    ranks = np.concatenate([line.get_ydata() for line in lines])
    top = max(np.min(1 - ranks[ranks < 1], initial=0.01), _NINES[-1]) / 2
    bottom = max(np.min(ranks[ranks > 0], initial=0.01), _NINES[-1]) / 2
    if values.dtype.kind == "f" and len(values):
        middle, body = values[np.argmin(np.abs(ranks - 0.5))], values[np.abs(ranks - 0.5) <= 0.49]
        if _HEAVY * (middle - values.min()) < values.max() - middle and len(body):
            bottom, values = 0.008, values[values >= body.min()]  # the lower tail is light
        _choose_value_scale(ax, values, body)

    ax.set(ylim=(bottom, 1 - top), ylabel="percentile")
    ax.set_yscale("logit", nonpositive="clip")
    ticks = [p for p in (*_NINES[::-1], 0.5, *(1 - _NINES)) if bottom <= p <= 1 - top]
    ax.set_yticks(ticks, [f"p{100 * p:.5f}".rstrip("0").rstrip(".") for p in ticks])
    ax.yaxis.set_minor_locator(NullLocator())
    ax.grid(alpha=0.3)


def _choose_value_scale(ax: Any, values: Floats, body: Floats) -> None:
    """Make the axis of values logarithmic, with a linear stretch around 0 if they reach it.

    `body` has the values from p1 to p99.
    """
    lowest, highest, sizes = values.min(), values.max(), np.abs(body[body != 0])
    if lowest > 0:
        ax.set_xscale("log" if highest > 10 * lowest else "linear")
    else:
        bend = np.floor(np.log10(np.quantile(sizes, 0.25))) if len(sizes) else 0.0
        ax.set_xscale("asinh", linear_width=10**bend)
        # matplotlib's own ticks crowd around 0.
        reach = np.log10(np.maximum([-lowest, highest], 10**bend)) - bend
        stride = 1 + reach.sum() // 7
        below, above = (
            10 ** (bend + np.arange(float(stride > 1), end + 0.01, stride)) for end in reach
        )
        ax.set_xticks([*-below[::-1], 0, *above])
    if lowest < highest:
        scale = ax.xaxis.get_transform()
        left, right = scale.transform([lowest, highest])
        margin = 0.04 * (right - left)
        ax.set_xlim(scale.inverted().transform([left - margin, right + margin]))


def _only_sketch(questions: int) -> Ints:
    """Return the `sketch_index` that sends every question to the first sketch."""
    return np.zeros(questions, np.int64)
