"""The mean energy by node and use, as stacked bars."""

import numpy as np
from matplotlib.patches import Patch

from mcsim._base.errors import InputError
from mcsim_kernels.array_types import Floats
from .chart import Chart, Trace
from .colours import ink
from .curves import Curve, arrange, one_by_one
from .kinds import Request
from .means import ShownMeans, add_marker_key, mean_warnings, shown_means
from .value_axis import ValueAxis, range_to_show
from .weights import has_weights

# From the bottom up. The shade tells the node, and hatching the use. Transmit energy is on top,
# because it alone can leave the frame.
_NODES = {"1": ("User 1", "#2B83BA"), "2": ("User 2", "#C6E2F5"), "relay": ("Relay", "#E69F00")}
_USES = {"computing": "", "transmit": "/////"}
_PARTS = {
    f"{use}_energy_{node}_mean": (f"{name}, {use}", {"facecolor": colour, "hatch": hatch})
    for use, hatch in _USES.items()
    for node, (name, colour) in _NODES.items()
}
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
    y_axis = _energy_axis(request, [values.sum(axis=0) for values in parts])

    chart = Chart(request, arrangement, in_cells=True)
    for trace, means, values in zip(chart.traces, shown, parts, strict=True):
        trace.panel.use("y", y_axis)
        trace.panel.ax.grid(False, axis="x")
        chart.explain(trace, means.gaps, is_named=not request.along)
        _draw_stacks(trace, values, means)
    for label, look in _PARTS.values():
        chart.panels[0].add_entry(Patch(**look, **_EDGE), label)  # type: ignore[arg-type]
    add_marker_key(chart.panels[-1], [means.omitted for means in shown])
    warnings = mean_warnings(shown, "mean transmit energy")
    if has_weights(request.sources):
        warnings.append("The optimum minimises a weighted sum, which these bars do not show.")
    return chart.finish([], warnings)


def _energy_axis(request: Request, totals: list[Floats]) -> ValueAxis:
    if not request.along:  # The schemes then stand side by side, like the points of one curve.
        totals = [np.concatenate(totals)]
    least, greatest = range_to_show(totals, largest_step=_TALLEST, above_middle=_TALLEST)
    high = min(greatest, _TALLEST**2 * least)
    title = "Mean unweighted energy" if has_weights(request.sources) else "Mean energy"
    axis = ValueAxis.of_energy(title, 0.0, high, is_log=False)
    axis.quantity = "Energy by node and use"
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


def _draw_stacks(trace: Trace, values: Floats, means: ShownMeans) -> None:
    ax = trace.panel.ax
    x = trace.x[means.is_shown]
    tops = trace.panel.axes["y"].place(np.cumsum(values[:, means.is_shown], axis=0))
    bottoms = np.vstack([np.zeros_like(x), tops[:-1]])
    edge = _EDGE if trace.x.size <= _MOST_OUTLINED else _EDGE | {"linewidth": 0}
    for (label, look), bottom, top in zip(_PARTS.values(), bottoms, tops, strict=True):
        ax.bar(x, top - bottom, width=0.7, bottom=bottom, label=label, **look, **edge)
    trace.panel.mark_if_above(trace.x, values.sum(axis=0), ink(0.9))
    omits_draws = means.omitted[means.is_shown] > 0
    if omits_draws.any():
        ax.plot(x[omits_draws], tops[-1, omits_draws], "o", color=ink(0.8), gid="omits_draws")
