"""The distribution of the cost, with one panel for each point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats
from .curves import Arrangement, Curve, arrange
from .gaps import explain_cost
from .panel import Panel
from .request import Request
from .sheet import finish, open_panels
from .value_axis import ValueAxis

_MARKER_GAP = 0.17  # in sides of the frame


class _Sample(NamedTuple):
    cost: Floats  # both edges of every occupied bin; empty if there is none
    below: Floats  # the fraction of all draws below each edge
    above: Floats


class _View(NamedTuple):
    """How a kind of figure shows a sample. Its x axis ends at the nearer of two limits."""

    y_axis: ValueAxis
    height: Callable[[_Sample], Floats]
    last_quantile: float  # of the feasible draws
    most_medians: float  # so many times their median


def draw_distribution(request: Request) -> np.ndarray:
    """The chance of exceeding each cost, on log scales, where a heavy tail is a straight line."""
    title = _chance_title(request, r"\geq")
    one_draw = 1 / max(row["trials"] for row in request.table.rows)
    view = _View(
        ValueAxis(title, [title], min(one_draw, 0.1), 1.0),
        height=lambda sample: np.maximum(sample.above, 1e-3 * one_draw),  # 0 is below the frame.
        last_quantile=1.0,
        most_medians=1e7,
    )
    return _draw(request, arrange(request, may_overlay=False), view)


def draw_cdf(request: Request) -> np.ndarray:
    title = _chance_title(request, r"\leq")
    view = _View(
        ValueAxis(title, [title], 0.0, 1.0, is_log=False),
        height=lambda sample: sample.below,
        last_quantile=0.99,
        most_medians=30.0,
    )
    return _draw(request, arrange(request), view)


def _chance_title(request: Request, relation: str) -> str:
    word = request.column("mean").quantity.lower()
    return f"P({word} ${relation}{{}}{word[0]}$)"


def _sample(curve: Curve) -> _Sample:
    run, (row,) = curve.run, curve.rows
    low, high, counts = run.tally.cost_bins(*row.cell)
    # The outer bins end at the extremes, so that a constant cost is a step.
    least, greatest = run.tally.extremes[row.cell][0]
    edges = np.clip(np.stack([low, high], axis=1).ravel(), least, greatest)
    edges = np.minimum.accumulate(edges[::-1])[::-1]  # A coarse bin ends where fine ones begin.
    cost_nothing = row["optimal"] - counts.sum()  # These draws are in no bin.
    below_high = cost_nothing + np.cumsum(counts)
    below = np.stack([below_high - counts, below_high], axis=1).ravel()
    return _Sample(edges, below / run.trials, (run.trials - below) / run.trials)


def _cost_range(samples: list[_Sample], view: _View) -> tuple[float, float]:
    starts, stops = [], []
    for cost, below, _ in samples:
        if cost.size:
            feasible = below[-1]
            median = float(cost[np.searchsorted(below, 0.5 * feasible)])
            last = float(cost[np.searchsorted(below, view.last_quantile * feasible)])
            starts.append(float(cost[0]))
            stops.append(min(last, median * view.most_medians))
    if not starts:
        return np.nan, np.nan
    return min(starts), min(max(stops), min(starts) * 1e4 * view.most_medians, 1e280)


def _marker_places(x: Floats, y: Floats, offset: float) -> list[int]:
    """Vertices evenly spaced along the part of a curve within the frame.

    Older matplotlib spaces markers along the whole curve, which can be millions of frames long.
    """
    length = np.append(0, np.cumsum(np.hypot(np.diff(x), np.diff(y))))
    places = np.arange(offset * _MARKER_GAP, length[-1], _MARKER_GAP)
    return np.unique(np.abs(length - places[:, None]).argmin(axis=1)).tolist()


def _fraction(axis: ValueAxis, values: Floats) -> Floats:
    """How far along the axis these SI values lie, from 0 to 1."""
    scale = np.log if axis.is_log else np.asarray
    return np.interp(scale(values), scale([axis.low, axis.high]), [0, 1])


def _draw(request: Request, arrangement: Arrangement, view: _View) -> np.ndarray:
    panels = open_panels(request, arrangement)
    explain_cost(panels[0], request)
    word = request.column("mean").quantity.lower()
    column = request.column("mean")._replace(title=f"{request.cost_words.capitalize()} ${word[0]}$")
    for panel, (_, curves) in zip(panels, arrangement.panels, strict=True):
        samples = [_sample(curve) for curve in curves]
        x_axis = panel.use("x", ValueAxis.of(column, *_cost_range(samples, view)))
        panel.use("y", view.y_axis)
        for number, (curve, sample) in enumerate(zip(curves, samples, strict=True)):
            _draw_curve(panel, curve, sample, view, offset=number / len(curves))

        drawn = [sample for sample in samples if sample.cost.size]
        if any(sample.above[-1] > 0 for sample in drawn):
            panel.notes.append(f"An outage counts as infinite {word}.")
        if any(sample.cost[-1] > x_axis.high for sample in drawn):
            panel.notes.append("The highest finite values lie beyond the frame.")
    return finish(panels)


def _draw_curve(panel: Panel, curve: Curve, sample: _Sample, view: _View, offset: float) -> None:
    if not sample.cost.size:
        reason = "0 J if feasible" if curve.rows[0]["optimal"] else "no feasible draw"
        panel.add_gap(curve.name, reason)
        return
    x_axis, y_axis = panel.scales["x"], panel.scales["y"]
    # Beyond the greatest finite cost the curve stays level.
    cost = np.append(sample.cost, np.inf)
    chance = view.height(sample)
    chance = np.append(chance, chance[-1])
    places = _marker_places(_fraction(x_axis, cost), _fraction(y_axis, chance), offset)
    look = panel.distinct(curve.look) | {"markevery": places, "markerfacecolor": "none"}
    line = panel.add_line(x_axis.place(cost), chance, label=curve.name, **look)
    panel.add_entry(line, y_axis.quantity)
