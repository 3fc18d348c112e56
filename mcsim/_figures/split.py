"""The partition factors alpha_i and the times of the four slots, against a swept parameter."""

from typing import Any

import numpy as np

from mcsim._base.units import prefixed
from mcsim_kernels.array_types import Floats
from .chart import Chart, Trace, draw_line, fill_markers
from .colours import ink
from .curves import one_by_one
from .kinds import Request
from .means import add_marker_key, mean_delay_warnings
from .sheet import finish, open_panels
from .strips import unbroken_ranges
from .value_axis import ValueAxis

_USERS = {
    "alpha_1": (r"$\alpha_1$", "-", "o"),
    "alpha_2": (r"$\alpha_2$", "--", "x"),
}
_SLOTS = {
    "tau_1": (r"$\tau_1$: user 1 sends", "#0072B2", ""),
    "tau_2": (r"$\tau_2$: user 2 sends", "#56B4E9", "////"),
    "tau_3": (r"$\tau_3$: relay broadcasts", "#E69F00", "xxxx"),
    "tau_4": (r"$\tau_4$: computing", "#E8E8E8", ""),
}


def draw_split(request: Request) -> np.ndarray:
    """Each run's first scheme: its mean partition factors above its mean times."""
    most_columns = max(request.style.columns + 1, request.given_axes.size // 2)
    arrangement = one_by_one(request, most_columns, first_only=True)
    columns = len(arrangement.panels)
    panels = open_panels(request, arrangement.titles + [""] * columns, columns, sharey="row")
    upper = Chart(request, arrangement, panels[:columns])
    lower = Chart(request, arrangement, panels[columns:])
    _draw_partition_factors(upper)
    _draw_times(lower)

    add_marker_key(panels[-1], [curve.omitted("mean") for curve in arrangement.curves])
    note = "All values are means over feasible draws."
    warnings = mean_delay_warnings(arrangement.curves)
    return finish(panels, [note], [*warnings, arrangement.note]).reshape(2, columns)


def _draw_partition_factors(chart: Chart) -> None:
    title = "Fraction computed\nat the relay"
    y_axis = ValueAxis(title, [title], -0.05, 1.0, is_log=False)
    for trace in chart.traces:
        trace.panel.use("y", y_axis)
        for name, (label, line, marker) in _USERS.items():
            look = trace.panel.distinct({"color": ink(0.9), "linestyle": line, "marker": marker})
            user_trace = trace._replace(curve=trace.curve._replace(name=label), look=look)
            means = trace.curve.statistic(f"{name}_mean")
            draw_line(user_trace, means, "split")
            fill_markers(user_trace, means, trace.curve.omitted(f"{name}_mean") > 0)
        feasible = trace.curve.statistic("optimal")
        chart.explain(trace, {"no feasible draw": feasible == 0}, is_named=False)
    chart.add_strips()


def _draw_times(chart: Chart) -> None:
    tables = [
        np.array([trace.curve.statistic(f"{name}_mean") for name in _SLOTS])
        for trace in chart.traces
    ]
    longest = np.fmax.reduce(np.concatenate([times.sum(axis=0) for times in tables]))
    size, unit = prefixed(longest, "s")
    y_axis = ValueAxis("Time", ["Time"], 0.0, longest, size, unit, is_log=False)
    for trace, times in zip(chart.traces, tables, strict=True):
        _draw_stacked(trace, trace.panel.use("y", y_axis).place(times))
        total = trace.panel.axes["y"].place(times.sum(axis=0))
        dots = trace._replace(look={"color": ink(0.8), "marker": "o"})
        fill_markers(dots, total, trace.curve.omitted("tau_1_mean") > 0)


def _draw_stacked(trace: Trace, times: Floats) -> None:
    """Areas for (slot, point), which are columns where a value stands alone or has a cell."""
    ax = trace.panel.ax
    axis = trace.panel.axes["x"]
    tops = np.cumsum(times, axis=0)
    has_value = ~np.isnan(times[0])
    is_area = has_value & (not axis.in_cells)
    if axis.in_cells:
        columns = np.flatnonzero(has_value).tolist()
    else:
        columns = [first for first, last in unbroken_ranges(has_value) if first == last]
    column_width = 0.6 if axis.in_cells else 1
    for (label, colour, hatch), top, time in zip(_SLOTS.values(), tops, times, strict=True):
        look: dict[str, Any] = {"facecolor": colour, "hatch": hatch, "edgecolor": "0.2", "lw": 0.5}
        bottom = top - time
        area = ax.fill_between(trace.x, bottom, top, where=is_area, label=label, **look)
        trace.panel.add_entry(area, label)
        for point in columns:
            x = trace.x[point]
            ends = x + (axis.around(x, x) - x) * column_width
            ax.fill_between(ends, bottom[point], top[point], **look)
