"""The mean energy by node and use, as stacked bars."""

import numpy as np
from matplotlib.patches import Patch

from mcsim._base.errors import InputError
from mcsim_kernels.array_types import Floats
from . import means
from .chart import Chart, Trace
from .colours import ink
from .curves import Curve, arrange, most_panels, one_by_one
from .kinds import Request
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
_REACH = 10.0
_MOST_OUTLINED = 40


def breakdown(request: Request) -> np.ndarray:
    """A panel for each scheme, or at a single point, the schemes side by side."""
    if request.along:
        arrangement = one_by_one(request, most_panels(request), first_only=False)
    else:
        arrangement = arrange(request, may_overlay=False)
    curves = [curve for _, some in arrangement.panels for curve in some]
    judged = [means.judge(curve) for curve in curves]
    parts = [_parts(curve, verdict) for curve, verdict in zip(curves, judged, strict=True)]
    totals = [values.sum(axis=0) for values in parts]
    low, high = range_to_show(totals if request.along else [np.concatenate(totals)], _REACH, _REACH)
    high = min(high, _REACH**2 * low)
    is_weighted = has_weights(request.sources)
    title = "Mean unweighted energy" if is_weighted else "Mean energy"
    wanted = ValueAxis.of_energy(title, 0 * high, high, is_log=False)
    wanted.quantity = "Energy by node and use"

    chart = Chart(request, arrangement, in_cells=True)
    for trace, verdict, values in zip(chart.traces, judged, parts, strict=True):
        trace.panel.use("y", wanted)
        trace.panel.ax.grid(False, axis="x")
        chart.explain(trace, verdict.gaps, is_named=not request.along)
        _draw(trace, values, verdict)
    for label, look in _PARTS.values():
        chart.panels[0].add_entry(Patch(**look, **_EDGE), label)  # type: ignore[arg-type]
    means.add_key(chart.panels[-1], [verdict.unserved for verdict in judged])
    warnings = means.warnings(judged, "mean transmit energy")
    if is_weighted:
        warnings.append("The optimum minimises a weighted sum, which these bars do not show.")
    return chart.finish([], warnings)


def _parts(curve: Curve, verdict: means.Means) -> Floats:
    """(part, point), and NaN at the points that are left out."""
    values = np.array([curve.statistic(name) for name in _PARTS])
    if np.isnan(values[:, verdict.is_shown]).any():
        raise InputError(
            curve.source.named("--kind breakdown needs each node's energy, which this file ")
            + "from an older mcsim does not hold; run it again with --overwrite"
        )
    return np.where(verdict.is_shown, values, np.nan)


def _draw(trace: Trace, values: Floats, verdict: means.Means) -> None:
    ax, x = trace.panel.ax, trace.x[verdict.is_shown]
    tops = trace.panel.axes["y"].place(np.cumsum(values[:, verdict.is_shown], axis=0))
    bottoms = np.vstack([0 * x, tops[:-1]])
    edge = _EDGE if trace.x.size <= _MOST_OUTLINED else _EDGE | {"linewidth": 0}
    for (label, look), bottom, top in zip(_PARTS.values(), bottoms, tops, strict=True):
        ax.bar(x, top - bottom, 0.7, bottom, label=label, **look, **edge)
    trace.panel.watch(trace.x, values.sum(axis=0), ink(0.9))
    is_partial = verdict.unserved[verdict.is_shown] > 0
    if is_partial.any():
        ax.plot(x[is_partial], tops[-1, is_partial], "o", color=ink(0.8), gid="unserved")
