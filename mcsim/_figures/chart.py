"""Curves against a swept parameter, with strips where they have no value."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.transforms import ScaledTranslation

from mcsim_kernels.array_types import Flags, Floats
from .colours import ink, tint
from .curves import Arrangement, Curve, Look
from .feasibility import infeasible_spans
from .kinds import Request
from .panel import Panel
from .parameter_axis import NameAxis, ParameterAxis
from .sheet import finish, open_panels
from .strips import Strip, merged, stretches

_MOST_MARKERS = 15


class Trace(NamedTuple):
    """A curve at its place in a panel."""

    panel: Panel
    curve: Curve
    x: Floats
    look: Look
    place: int  # among the panel's curves
    total: int


class Chart:
    def __init__(
        self,
        request: Request,
        arrangement: Arrangement,
        panels: list[Panel] | None = None,
        in_cells: bool = False,
    ) -> None:
        self._note, self._is_swept = arrangement.note, bool(request.along)
        self.panels = panels or open_panels(request, [title for title, _ in arrangement.panels])
        self.traces: list[Trace] = []
        self._strips: dict[Panel, list[Strip]] = {}
        everything = [curve for _, curves in arrangement.panels for curve in curves]
        for panel, (_, curves) in zip(self.panels, arrangement.panels, strict=True):
            panel.legend_title = arrangement.legend_title or panel.legend_title
            if request.along:
                (name,) = request.along
                values = [curve.values(name) for curve in everything]
                axis = panel.use("x", ParameterAxis(name, values, in_cells))
                places = [axis.place(curve.values(name)) for curve in curves]
            else:
                start = panel.use("x", NameAxis([curve.short_name for curve in curves])).start
                places = [np.array([start + place], float) for place in range(len(curves))]
            for place, (curve, x) in enumerate(zip(curves, places, strict=True)):
                look = panel.distinct(curve.look)
                self.traces.append(Trace(panel, curve, x, look, place, len(curves)))

    def explain(self, trace: Trace, gaps: Mapping[str, Flags], is_named: bool = True) -> None:
        """Add a strip where the curve is infeasible, and one for each other reason that applies."""
        axis, x, curve = trace.panel.axes["x"], trace.x, trace.curve

        def around(mask: Flags) -> Floats:
            return np.reshape([axis.around(*x[ends]) for ends in stretches(mask)], (-1, 2))

        is_explained = ~curve.of(curve.source.experiment.is_feasible)
        # Between two laws there is no law at which to look.
        is_stepwise = axis.in_cells or axis.has_distributions
        late = around(is_explained) if is_stepwise else infeasible_spans(curve, axis)
        spans = {"infeasible": late}
        for reason, mask in gaps.items():
            spans[reason], is_explained = around(mask & ~is_explained), is_explained | mask
        name, colour = (curve.short_name, trace.look["color"]) if is_named else ("", ink(0.6))
        self._strips.setdefault(trace.panel, []).extend(
            Strip(name, reason, found, colour, trace.panel.calls)
            for reason, found in spans.items()
            if found.size
        )

    def add_strips(self) -> None:
        for panel, strips in self._strips.items():
            curves = sum(trace.panel is panel for trace in self.traces)
            panel.strips += merged(strips, curves) if panel.calls == 1 else strips

    def finish(self, notes: Iterable[str], warnings: Iterable[str]) -> np.ndarray:
        self.add_strips()
        return finish(self.panels, notes, [*warnings, self._note])


def marked(mask: Flags) -> list[int]:
    """The places that get a marker: a few, and both ends of every stretch."""
    some = np.arange(0, mask.size, -(-mask.size // _MOST_MARKERS))
    return [int(place) for place in np.union1d(some[mask[some]], stretches(mask))]


def draw_line(trace: Trace, y: Floats, shows: str, is_apart: Flags | None = None) -> None:
    """The points that are apart keep their markers, and no line leads to them."""
    look = {"markerfacecolor": "none", "markevery": marked(~np.isnan(y)) or None, "zorder": 3}
    (line,) = trace.panel.ax.plot(trace.x, y, label=trace.curve.name, **look, **trace.look)
    if is_apart is not None and is_apart.any():
        line.set_linestyle("")
        (line,) = trace.panel.ax.plot(trace.x, np.where(is_apart, np.nan, y), **look, **trace.look)
    trace.panel.add_entry(line, trace.curve.name, shows)


def fill_markers(trace: Trace, y: Floats, omits_draws: Flags) -> None:
    if places := marked(omits_draws):
        look = trace.look | {"linestyle": ""}
        trace.panel.ax.plot(trace.x[places], y[places], gid="unserved", zorder=3, **look)


def shifted(ax: Any, right: float, up: float) -> Any:
    """Data coordinates, moved by so many points."""
    return ax.transData + ScaledTranslation(right / 72, up / 72, ax.figure.figure.dpi_scale_trans)


def draw_bars(trace: Trace, low: Floats, high: Floats, is_aside: bool = True) -> None:
    """Thin bars behind the curve. Those of different curves may step aside for each other."""
    ax, places = trace.panel.ax, marked(~np.isnan(low + high))
    points = 0.0
    if is_aside and isinstance(trace.panel.axes["x"], ParameterAxis):
        points = (trace.place - (trace.total - 1) / 2) * 2.5
    look: dict[str, Any] = {"color": tint(trace.look["color"], 0.6), "zorder": 1.8}
    x, ends = np.repeat(trace.x[places], 3), np.stack([low, high, np.nan * low], 1)[places].ravel()
    thin = {"linewidth": 0.7, "marker": "_", "markersize": 3, "markeredgewidth": 0.7}
    ax.plot(x, ends, transform=shifted(ax, points, 0), gid="bars", **thin, **look)
