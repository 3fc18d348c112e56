"""The probability of an outage against a swept parameter."""

import numpy as np
from matplotlib.lines import Line2D

from mcsim._base.units import show
from mcsim_kernels.array_types import Floats
from .chart import Chart, Trace, draw_bars, draw_line, marked, shifted
from .colours import ink
from .curves import Look, arrange
from .kinds import Request
from .value_axis import ValueAxis

_TITLE = "Outage probability"
_BOUND: Look = {"linestyle": "", "marker": 11, "markersize": 4}


def outage(request: Request) -> np.ndarray:
    chart = Chart(request, arrange(request))
    tables = [
        np.array([trace.curve.statistic(f"outage{end}") for end in ("", "_low", "_high")])
        for trace in chart.traces
    ]
    seen = np.concatenate([table[table > 0] for table in tables])
    least, most = (seen.min() / 1.5, seen.max()) if seen.size else (np.nan, np.nan)
    most = np.minimum(np.maximum(most, 10 * least), 1.0)  # The axis spans a decade or more.
    budget = request.sources[0].energy_budget
    title = _TITLE if budget is None else f"P(outage or energy > {show(budget, 'J', 4)})"
    wanted = ValueAxis(_TITLE, [title], np.minimum(least, most / 10), most)
    has_bars = has_bounds = False
    for trace, (value, low, high) in zip(chart.traces, tables, strict=True):
        trace.panel.use("y", wanted)
        chart.explain(trace, {"never in outage": high == 0})
        # A line to an infeasible point would show a low outage where it is still certain.
        is_late = ~trace.curve.of(trace.curve.source.experiment.is_feasible)
        draw_line(trace, np.where(value > 0, value, np.nan), "outage", is_late)
        if (is_seen := (value > 0) & (low < high)).any():
            ends = np.where(is_seen, [np.maximum(low, 1e-3 * least), high], np.nan)
            draw_bars(trace, ends[0], ends[1], is_aside=False)
            has_bars = True
        if places := marked((value == 0) & (high > 0)):
            _draw_bounds(trace, trace.x[places], high[places])
            has_bounds = True
    if has_bounds:
        key = Line2D([], [], color=ink(0.8), **_BOUND)
        chart.panels[-1].add_entry(key, "Upper bound, where none occurred")
    return chart.finish(["Bars are 95% intervals."] if has_bars else [], [])


def _draw_bounds(trace: Trace, x: Floats, bounds: Floats) -> None:
    """The curve's own marker, with an arrowhead below it."""
    ax, look = trace.panel.ax, trace.look | {"linestyle": "", "markerfacecolor": "none"}
    ax.plot(x, bounds, gid="bound", **look)
    ax.plot(x, bounds, transform=shifted(ax, 0, -4), color=ink(0.8), **_BOUND)
