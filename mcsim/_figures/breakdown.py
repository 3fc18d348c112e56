"""The mean energy by node and use, and any weighted delay, as stacked bars."""

import numpy as np
from matplotlib.patches import Patch

from mcsim._base.errors import InputError
from mcsim_kernels.array_types import Floats
from .chart import Chart, Trace
from .colours import ink
from .curves import Curve, Look, arrange, one_by_one
from .kinds import Request
from .means import ShownMeans, add_marker_key, mean_warnings, shown_means
from .value_axis import ValueAxis, range_to_show
from .weights import NODE_WEIGHTS, cost_quantity, explain_cost, has_delay_weight, has_node_weights

# From the bottom up. The shade tells the node, and hatching the use. Transmit energy is above
# computing, because it can leave the frame.
_NODES = {"1": ("User 1", "#2B83BA"), "2": ("User 2", "#C6E2F5"), "relay": ("Relay", "#E69F00")}
_USES = {"computing": "", "transmit": "/////"}
_PARTS = {
    f"{use}_energy_{node}_mean": (f"{name}, {use}", {"facecolor": colour, "hatch": hatch})
    for use, hatch in _USES.items()
    for node, (name, colour) in _NODES.items()
}
# On top of them all, so that the parts below it still add up to the energy.
_WEIGHTED_DELAY = ("Weighted delay", {"facecolor": "#E8E8E8", "hatch": "...."})
_EDGE = {"edgecolor": "0.1", "linewidth": 0.4}
# On a linear axis, a bar this many times the typical one would flatten the rest.
_TALLEST = 10.0
_MOST_OUTLINED = 40


def draw_breakdown(request: Request) -> np.ndarray:
    """A panel for each scheme, or at a single point, the schemes side by side."""
    if request.along:
        arrangement = one_by_one(request, request.most_panels, first_only=False)
    else:
        arrangement = arrange(request, may_overlay=False)
    curves = arrangement.curves
    shown = [shown_means(curve) for curve in curves]
    parts = [_parts(curve, means) for curve, means in zip(curves, shown, strict=True)]
    looks = list(_PARTS.values())
    if has_delay_weight(request.sources):
        looks.append(_WEIGHTED_DELAY)
        parts = [np.vstack([x, _weighted_delay(c, x)]) for c, x in zip(curves, parts, strict=True)]
    y_axis = _value_axis(request, [values.sum(axis=0) for values in parts])

    chart = Chart(request, arrangement, in_cells=True)
    for trace, means, values in zip(chart.traces, shown, parts, strict=True):
        trace.panel.use("y", y_axis)
        trace.panel.ax.grid(False, axis="x")
        chart.explain(trace, means.gaps, is_named=not request.along)
        _draw_stacks(trace, values, means, looks)
    for label, look in looks:
        chart.panels[0].add_entry(Patch(**look, **_EDGE), label)  # type: ignore[arg-type]
    add_marker_key(chart.panels[-1], [means.omitted for means in shown])
    explain_cost(chart.panels[0], request.sources)
    subject = "mean cost" if has_delay_weight(request.sources) else "mean transmit energy"
    warnings = mean_warnings(shown, subject)
    if has_node_weights(request.sources):
        warnings.append("The optimum minimises a weighted sum, which these bars do not show.")
    return chart.finish([], warnings)


def _value_axis(request: Request, totals: list[Floats]) -> ValueAxis:
    if not request.along:  # The schemes then stand side by side, like the points of one curve.
        totals = [np.concatenate(totals)]
    least, greatest = range_to_show(totals, largest_step=_TALLEST, above_middle=_TALLEST)
    high = min(greatest, _TALLEST**2 * least)
    quantity = cost_quantity(request.sources)
    title = f"Mean {quantity.lower()}"
    if has_node_weights(request.sources):
        title = "Mean unweighted energy"
        if has_delay_weight(request.sources):
            title += " + weighted delay"
    axis = ValueAxis.of(quantity, title, 0.0, high, is_log=False)
    axis.quantity = f"{quantity} by node and use"
    return axis


def _parts(curve: Curve, means: ShownMeans) -> Floats:
    """(part, point), and NaN at the points that are left out."""
    values = np.array([curve.statistic(name) for name in _PARTS])
    if np.isnan(values[:, means.is_shown]).any():
        raise InputError(
            curve.source.named("--kind breakdown needs each node's energy, which this file ")
            + "from an older mcsim does not hold; run it again with --overwrite"
        )
    return np.where(means.is_shown, values, np.nan)


def _weighted_delay(curve: Curve, energies: Floats) -> Floats:
    """The mean of delay_weight x delay at each point. `energies` is as `_parts` gives it."""
    experiment = curve.source.experiment
    if not experiment.has_delay_weight:
        means = np.zeros(len(curve.points))
    elif "delay_weight" not in experiment.drawn:
        means = experiment.columns["delay_weight"][curve.points] * curve.statistic("delay_mean")
    elif experiment.drawn.keys().isdisjoint(NODE_WEIGHTS):
        # A greater weight shortens the delay, so the product of their means would be too great.
        weights = np.array([experiment.columns[name][curve.points] for name in NODE_WEIGHTS])
        by_node = energies.reshape(len(_USES), len(_NODES), -1).sum(axis=0)
        means = np.maximum(curve.statistic("mean") - (weights * by_node).sum(axis=0), 0)
    else:
        raise InputError(
            curve.source.named("--kind breakdown cannot tell the weighted delay from the energy ")
            + "where the delay weight and a node's weight are both random; use --kind cost"
        )
    return np.where(np.isnan(energies[0]), np.nan, means)


def _draw_stacks(
    trace: Trace, values: Floats, means: ShownMeans, looks: list[tuple[str, Look]]
) -> None:
    ax = trace.panel.ax
    x = trace.x[means.is_shown]
    tops = trace.panel.axes["y"].place(np.cumsum(values[:, means.is_shown], axis=0))
    bottoms = np.vstack([np.zeros_like(x), tops[:-1]])
    edge = _EDGE if trace.x.size <= _MOST_OUTLINED else _EDGE | {"linewidth": 0}
    for (label, look), bottom, top in zip(looks, bottoms, tops, strict=True):
        ax.bar(x, top - bottom, width=0.7, bottom=bottom, label=label, **look, **edge)
    trace.panel.mark_if_above(trace.x, values.sum(axis=0), ink(0.9))
    omits_draws = means.omitted[means.is_shown] > 0
    if omits_draws.any():
        ax.plot(x[omits_draws], tops[-1, omits_draws], "o", color=ink(0.8), gid="omits_draws")
