"""The probability of an outage against a swept parameter."""

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWNBASE

from mcsim._base.units import show
from mcsim_kernels.array_types import Floats
from .chart import Chart, Trace, draw_bars, draw_line, marker_places, shifted
from .colours import ink
from .curves import Look, arrange
from .kinds import Request
from .value_axis import ValueAxis

_TITLE = "Outage probability"
_BOUND: Look = {"linestyle": "", "marker": CARETDOWNBASE, "markersize": 4}


def draw_outage(request: Request) -> np.ndarray:
    chart = Chart(request, arrange(request))
    tables = [trace.curve.with_interval("outage") for trace in chart.traces]
    positive = np.concatenate([table[table > 0] for table in tables])
    least = most = np.nan
    if positive.size:
        least = positive.min() / 1.5
        most = min(max(positive.max(), 10 * least), 1.0)  # The axis spans a decade or more.
    budget = request.sources[0].energy_budget
    title = _TITLE if budget is None else f"P(outage or energy > {show(budget, 'J', 4)})"
    y_axis = ValueAxis(_TITLE, [title], min(least, most / 10), most)

    has_bars = has_bounds = False
    for trace, (outage, low, high) in zip(chart.traces, tables, strict=True):
        trace.panel.use("y", y_axis)
        lacks_bound = (outage == 0) & np.isnan(high)
        chart.explain(trace, {"never in outage": high == 0, "no outage occurred": lacks_bound})
        # A line to an infeasible point would show a low outage where it is still certain.
        y = np.where(outage > 0, outage, np.nan)
        draw_line(trace, y, "outage", is_apart=trace.curve.is_infeasible)
        has_bar = (outage > 0) & (low < high)
        if has_bar.any():
            bottom = np.maximum(low, 1e-3 * least)  # 0 is below the frame.
            draw_bars(trace, *np.where(has_bar, [bottom, high], np.nan))
            has_bars = True
        if places := marker_places((outage == 0) & (high > 0)):
            _draw_bounds(trace, trace.x[places], high[places])
            has_bounds = True
    if has_bounds:
        key = Line2D([], [], color=ink(0.8), **_BOUND)
        chart.panels[-1].add_entry(key, "Upper bound, where none occurred")
    return chart.finish(["Bars are 95% intervals."] if has_bars else [], [])


def _draw_bounds(trace: Trace, x: Floats, bounds: Floats) -> None:
    """The curve's own marker, with an arrowhead below it."""
    ax = trace.panel.ax
    look = trace.look | {"linestyle": "", "markerfacecolor": "none"}
    ax.plot(x, bounds, gid="bound", **look)
    ax.plot(x, bounds, transform=shifted(ax, 0, -4), color=ink(0.8), **_BOUND)
