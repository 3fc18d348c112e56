"""The probability of an outage against a swept parameter."""

import numpy as np
from matplotlib.lines import Line2D

from mcsim._base.units import show
from .chart import Chart, draw_bars, draw_line, marked
from .curves import arrange
from .kinds import Request
from .value_axis import ValueAxis

_TITLE = "Outage probability"
_BOUND = {"linestyle": "", "marker": 11}  # an arrowhead that hangs from its value


def outage(request: Request) -> np.ndarray:
    chart = Chart(request, arrange(request))
    tables = [
        np.array([trace.curve.statistic(f"outage{end}") for end in ("", "_low", "_high")])
        for trace in chart.traces
    ]
    seen = np.concatenate([table[table > 0] for table in tables])
    least, most = (seen.min(), seen.max()) if seen.size else (np.nan, np.nan)
    most = np.minimum(np.maximum(most, 10 * least), 1.0)  # The axis spans a decade or more.
    budget = request.sources[0].energy_budget
    title = _TITLE if budget is None else f"P(outage or energy > {show(budget, 'J', 4)})"
    wanted = ValueAxis(_TITLE, [title], np.minimum(least, most / 10), most)
    has_bars = has_bounds = False
    for trace, (value, low, high) in zip(chart.traces, tables, strict=True):
        trace.panel.use("y", wanted)
        chart.explain(trace, {"never in outage": high == 0})
        draw_line(trace, np.where(value > 0, value, np.nan), "outage")
        if (is_seen := (value > 0) & (low < high)).any():
            ends = np.where(is_seen, [np.maximum(low, 1e-3 * least), high], np.nan)
            draw_bars(trace, ends[0], ends[1], is_aside=False)
            has_bars = True
        if places := marked((value == 0) & (high > 0)):
            look = _BOUND | {"color": trace.look["color"], "gid": "bound"}
            # Curves that share a bound would hide each other's arrowheads.
            size = 5 + 2.5 * min(trace.total - 1 - trace.place, 3)
            trace.panel.ax.plot(trace.x[places], high[places], markersize=size, **look)
            has_bounds = True
    if has_bounds:
        key = Line2D([], [], color="0.2", **_BOUND)  # type: ignore[arg-type]
        chart.panels[-1].add_entry(key, "Upper bound, where none occurred")
    return chart.finish(["Bars are 95% intervals." * has_bars], [])
