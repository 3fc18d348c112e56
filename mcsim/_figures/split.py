"""The task split and the time budget against a swept parameter."""

from typing import Any

import numpy as np

from mcsim._base.units import prefixed
from .chart import Chart, Trace, draw_line
from .colours import ink
from .curves import one_by_one
from .kinds import Request
from .sheet import finish, open_panels
from .strips import stretches
from .text import percent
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


def split(request: Request) -> np.ndarray:
    """Each run's first scheme: its mean task split above its mean time budget."""
    given = np.size(np.asarray(request.ax, dtype=object)) // 2
    arrangement = one_by_one(request, max(request.style.columns + 1, given), first_only=True)
    titles = [title for title, _ in arrangement.panels]
    count = len(titles)
    panels = open_panels(request, titles + [""] * count, count, "row")
    upper, lower = (Chart(request, arrangement, row) for row in (panels[:count], panels[count:]))

    title = "Share computed\nat the relay"
    shares = ValueAxis(title, [title], -0.05, 1.0, is_log=False)
    for trace in upper.traces:
        trace.panel.use("y", shares)
        for name, (label, line, marker) in _USERS.items():
            look = trace.panel.distinct({"color": ink(0.9), "linestyle": line, "marker": marker})
            user = trace._replace(curve=trace.curve._replace(name=label), look=look)
            draw_line(user, trace.curve.statistic(f"{name}_mean"), "split")
        is_unserved = trace.curve.statistic("optimal") == 0
        upper.explain(trace, {"no draw served": is_unserved}, is_named=False)
    upper.add_strips()

    times = [
        np.array([trace.curve.statistic(f"{name}_mean") for name in _SLOTS])
        for trace in lower.traces
    ]
    longest = np.fmax.reduce(np.concatenate([time.sum(axis=0) for time in times]))
    budget = ValueAxis("Time", ["Time"], 0 * longest, longest, *prefixed(longest, "s"), False)
    for trace, time in zip(lower.traces, times, strict=True):
        _draw_budget(trace, trace.panel.use("y", budget).place(time))

    served = np.concatenate(
        [t.curve.statistic("optimal") / t.curve.statistic("trials") for t in upper.traces]
    )
    omitted = 1 - served[served > 0].min(initial=1.0)
    note = "All values are means over served draws."
    warnings = [note, f"They omit unserved draws (up to {percent(omitted)})."] if omitted else []
    return finish(panels, [note], [*warnings, arrangement.note]).reshape(2, -1)


def _draw_budget(trace: Trace, times: np.ndarray) -> None:
    """Areas, which are columns where a value stands alone or the axis has cells."""
    axis, ax = trace.panel.axes["x"], trace.panel.ax
    tops, is_served = np.cumsum(times, axis=0), ~np.isnan(times[0])
    alone = [first for first, last in stretches(is_served) if first == last]
    columns = np.flatnonzero(is_served) if axis.in_cells else alone
    for (label, colour, hatch), top, time in zip(_SLOTS.values(), tops, times, strict=True):
        look: dict[str, Any] = {"facecolor": colour, "hatch": hatch, "edgecolor": "0.2", "lw": 0.5}
        is_area = is_served & (not axis.in_cells)
        area = ax.fill_between(trace.x, top - time, top, is_area, label=label, **look)
        trace.panel.add_entry(area, label)
        for place in columns:
            ends = axis.around(trace.x[place], trace.x[place])
            ends = trace.x[place] + (ends - trace.x[place]) * (0.6 if axis.in_cells else 1)
            ax.fill_between(ends, top[place] - time[place], top[place], **look)
