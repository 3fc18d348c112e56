"""The partition factors alpha_i and the times of the four slots, against a swept parameter."""

from collections.abc import Sequence

import numpy as np

from mcsim._rows.columns import Column
from mcsim_kernels.array_types import Floats
from . import chart
from .colours import ink
from .curves import one_by_one
from .gaps import add_warnings, shown_values
from .looks import Look
from .request import Request
from .sheet import finish, open_panels
from .value_axis import ValueAxis, extremes

_USERS = {
    "alpha_1_mean": (r"$\alpha_1$", "-", "o"),
    "alpha_2_mean": (r"$\alpha_2$", "--", "x"),
}
_SLOTS = {
    "tau_1_mean": (r"$\tau_1$: user 1 sends", "#0072B2", ""),
    "tau_2_mean": (r"$\tau_2$: user 2 sends", "#56B4E9", "////"),
    "tau_3_mean": (r"$\tau_3$: relay broadcasts", "#E69F00", "xxxx"),
    "tau_4_mean": (r"$\tau_4$: computing", "#E8E8E8", ""),
}


def draw_split(request: Request) -> np.ndarray:
    """Each run's first scheme: its mean partition factors above its mean times."""
    most_columns = max(request.style.columns + 1, request.given_axes.size // 2)
    arrangement = one_by_one(request, most_columns, first_only=True)
    columns = len(arrangement.panels)
    untitled = [("", curves) for _, curves in arrangement.panels]
    both_rows = arrangement._replace(panels=arrangement.panels + untitled)
    panels = open_panels(request, both_rows, columns, sharey="row")
    upper = chart.place_curves(request, arrangement, panels[:columns])
    _draw_partition_factors(upper)
    _draw_times(chart.place_curves(request, arrangement, panels[columns:]))

    shown = shown_values(request, arrangement.curves, "tau_1_mean")
    for trace, times in zip(upper, shown, strict=True):
        chart.explain(trace.panel, trace.curve, request.along, times.gaps)
    chart.add_marker_key(panels[0], (times.omitted for times in shown))
    panels[0].notes.append("All values are means over feasible draws.")
    add_warnings(panels[0], request, shown, "tau_1_mean")
    return finish(panels).reshape(2, columns)


def _draw_partition_factors(traces: Sequence[chart.Trace]) -> None:
    title = "Fraction computed\nat the relay"
    y_axis = ValueAxis(title, [title], 0.0, 1.0, is_log=False)
    for trace in traces:
        trace.panel.use("y", y_axis)
        for name, (label, line, marker) in _USERS.items():
            look = trace.panel.distinct({"color": ink(0.9), "linestyle": line, "marker": marker})
            user_trace = trace._replace(curve=trace.curve._replace(name=label), look=look)
            means = trace.curve.statistic(name)
            chart.draw_line(user_trace, means, "split")
            chart.fill_markers(user_trace, means, trace.curve.omitted(name) > 0)


def _draw_times(traces: Sequence[chart.Trace]) -> None:
    tables = [np.array([trace.curve.statistic(name) for name in _SLOTS]) for trace in traces]
    _, longest = extremes(times.sum(axis=0) for times in tables)
    y_axis = ValueAxis.of(Column("Time", "Time", "s"), 0.0, longest, is_log=False)
    for trace, times in zip(traces, tables, strict=True):
        placed = trace.panel.use("y", y_axis).place(times)
        _draw_stacked(trace, placed)
        dots = trace._replace(look={"color": ink(0.8), "marker": "o"})
        chart.fill_markers(dots, placed.sum(axis=0), trace.curve.omitted("tau_1_mean") > 0)


def _draw_stacked(trace: chart.Trace, times: Floats) -> None:
    """Areas for (slot, point), which are columns where a value stands alone or has a cell."""
    ax, in_cells = trace.panel.ax, trace.panel.scales["x"].in_cells
    has_value = ~np.isnan(times[0])
    alone = [first for first, last in chart.unbroken_ranges(has_value) if first == last]
    columns = np.flatnonzero(has_value).tolist() if in_cells else alone
    tops = np.cumsum(times, axis=0)
    for (label, colour, hatch), top, time in zip(_SLOTS.values(), tops, times, strict=True):
        look: Look = {"facecolor": colour, "hatch": hatch, "edgecolor": "0.2", "linewidth": 0.5}
        bottom = top - time
        area = ax.fill_between(
            trace.x, bottom, top, has_value & (not in_cells), label=label, **look
        )
        area.sticky_edges.y.append(0)
        trace.panel.add_entry(area)
        for point in columns:
            x = trace.x[point]
            half_width = 0.3 if in_cells else 0.03 * (abs(x) or np.abs(trace.x).max() or 1)
            ax.fill_between([x - half_width, x + half_width], bottom[point], top[point], **look)
